import pytest

from fusecast import Forecaster
from large.catalogue import HISTORY, LARGE, PLAN, ROLES, as_folder


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return as_folder(HISTORY, tmp_path_factory.mktemp("large") / "sales [all]")


@pytest.fixture(scope="session")
def saved(made_once, folder):
    """The folders of a model of single series, and of one of a hierarchy."""

    def make(place):
        kinds = {"flat": {"bounds": (0, 5000)}, "summed": {"hierarchy": [[], ["shop"], ["item"]], "metric": "mae"}}
        for name, own in kinds.items():
            Forecaster(**ROLES, **own, params=LARGE, verbose=False).fit(folder, PLAN).save(place / name)

    return made_once("large models", make)


@pytest.fixture(scope="session")
def flat(saved):
    return Forecaster.load(saved / "flat")


@pytest.fixture(scope="session")
def summed(saved):
    return Forecaster.load(saved / "summed")
