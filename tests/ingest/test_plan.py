"""The plan in the history's own file."""

import numpy as np
import pandas as pd
import pytest

from fusecast.common.errors import InputError
from fusecast.ingest import Table, conform, read, read_future

DAYS = pd.date_range("2025-07-01", periods=12)
FILE = pd.DataFrame({"day": DAYS[:9], "offer": list("aabbaabca"), "y": [1, 2, 3, 4, 5, 6, *[np.nan] * 3]})


@pytest.fixture
def given(settings):
    return settings(known=["offer"], horizon=3)


@pytest.mark.parametrize("future", [None, FILE, FILE[6:]])
def test_the_last_rows_are_the_future(given, future, tmp_path):
    found = read(FILE, given, future)
    found.save(tmp_path)
    for each in (found, Table.load(tmp_path), conform(FILE, found.layout, given, tail=2, future=future)):
        assert each.tidy()["time"].iloc[-1] == DAYS[5]
        assert read_future(future, each, 3, given)["offer"].tolist() == list("bca")
    assert not [note for note in found.notes if note.warning]


def test_a_future_after_the_empty_rows_keeps_its_start(given):
    future = pd.DataFrame({"day": DAYS, "offer": "a"})
    found = read(FILE, given, future)
    assert (len(found.values), found.plan) == (9, None)


def test_empty_rows_without_known_covariates_stay(settings):
    assert len(read(FILE, settings(), None).values) == 9


def test_too_short_a_plan_is_named(given):
    found = read(FILE[:-1], given, None)
    assert found.plan is None
    with pytest.raises(InputError, match=r"no row for 2025-07-09.*a row for each step, with 'y' empty"):
        read_future(None, found, 3, given)


def test_an_item_only_in_the_plan_is_new(settings):
    given = settings(known=["offer"], horizon=3, series="item", static=["size"])
    found = read(pd.concat([FILE.assign(item="a", size=1), FILE[7:].assign(item="b", size=2)]), given, None)
    assert found.tidy().iloc[-1][["series", "time", "size"]].tolist() == ["b", DAYS[5], 2]
    assert read_future(None, found, 3, given)["offer"].tolist()[4:] == ["c", "a"]


def test_a_wide_table_may_hold_the_plan(settings):
    given = settings("units", known=["offer"], horizon=3, layout="wide")
    found = read(FILE.assign(z=FILE["y"]), given, None)
    assert read_future(None, found, 3, given)["offer"].tolist() == list("bcabca")
    assert len(read(FILE, given).values) == 6
