"""Members named by import path, and estimators given as objects."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.decomposition import PCA
from sklearn.ensemble import ExtraTreesRegressor, StackingRegressor
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from fusecast import Forecaster, InputError
from fusecast.cli import main
from synthetic import cycle, fitted

OWN = "models.own_members.PhaseQuantiles"


@pytest.fixture(scope="module")
def frame():
    """Noisy at three hours that no smooth curve picks out."""
    frame = cycle(1500, noise=0)
    noise = np.where(frame.time.dt.hour.isin([3, 10, 17]), 6, 0.1)
    return frame.assign(y=frame.y + noise * np.random.default_rng(0).normal(size=1500))


def test_a_users_member_brings_its_quantiles_and_loads_only_when_trusted(frame, tmp_path, monkeypatch):
    model = fitted(frame, 12, [OWN], params={"fuse.operator": "best"})
    forecast = model.predict(frame)
    width, noisy = forecast.upper_80 - forecast.lower_80, forecast.time.dt.hour.isin([3, 10, 17])
    assert width[noisy].min() > 10 * width[~noisy].max()

    model.save(tmp_path / "model")
    frame.to_csv(tmp_path / "data.csv", index=False)
    monkeypatch.delitem(sys.modules, "models.own_members")
    with pytest.raises(InputError, match=f"--trust {OWN}"):
        Forecaster.load(tmp_path / "model", trusted=["models.own_members.Unfinished"])
    assert "models.own_members" not in sys.modules
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model", trusted=[OWN]).predict(frame), forecast)
    monkeypatch.setattr("fusecast.cli.entry.silence_libraries", lambda: None)
    command = ["predict", *(str(tmp_path / name) for name in ("model", "data.csv")), "--out", str(tmp_path / "f.csv")]
    assert main(command) == 2 and main([*command, "--trust", OWN, "--totals", "horizon"]) == 0
    assert pd.read_csv(tmp_path / "f.csv").forecast.tolist() == [pytest.approx(forecast.forecast.sum())]


@pytest.mark.parametrize(
    ("path", "arguments"),
    [
        ("sklearn.linear_model.Lasso", {"alpha": 0.001}),
        ("sklearn.ensemble.HistGradientBoostingRegressor", {"max_iter": 30}),
        ("sklearn.neighbors.KNeighborsRegressor", {"algorithm": "kd_tree"}),
    ],
)
def test_a_scikit_learn_regressor_learns_and_needs_no_trust(path, arguments, tmp_path):
    frame, name = cycle(600), path.rpartition(".")[2]
    model = fitted(frame, models=[path], params={f"train.arguments.{name}": arguments, "train.pairs": 2000})
    assert model._model.members[path].estimator.get_params().items() >= arguments.items()
    errors = model.leaderboard().set_index("model").rmse
    assert errors[path] < 0.3 * errors["naive"]
    model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(frame), model.predict(frame))


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("nowhere.Model", "cannot be imported: No module named 'nowhere'"),
        ("pathlib.Path", "is no model"),
        ("models.own_members.Unfinished", "Give it predict"),
        ("sklearn.linear_model.LogisticRegression", "is a classifier"),
        ("sklearn.ensemble.VotingRegressor", "Correct train.arguments.VotingRegressor"),
    ],
)
def test_a_class_that_cannot_serve_is_refused_before_training(path, message):
    with pytest.raises(InputError, match=message):
        fitted(cycle(100), models=[path])


def test_estimators_are_copied_told_apart_and_survive_saving_and_cloning(tmp_path):
    frame, path = cycle(400), "sklearn.linear_model.Lasso"
    trees = make_pipeline(PCA(3), ExtraTreesRegressor(3, max_depth=4))
    given = [Lasso(alpha=0.01), Lasso(alpha=100), make_pipeline("passthrough", Lasso(alpha=0.01)), trees, path]
    before = pickle.dumps(given)
    params = {"train.arguments.Lasso": {"alpha": 0.01}, "train.pairs": 1000, "fuse.operator": "mean"}
    model = fitted(frame, models=given, params=params)
    assert pickle.dumps(given) == before and model.models is given
    errors = model.leaderboard().set_index("model").rmse
    assert errors["Lasso-1"] == errors["Pipeline-1"] == errors[path] < 0.5 * errors["Lasso-2"]

    model.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    assert repr(loaded.models) == repr(given)
    for other in (loaded, clone(loaded).set_params(verbose=False).fit(frame)):
        pd.testing.assert_frame_equal(other.predict(frame), model.predict(frame))


def test_estimators_made_of_others_are_taken_and_need_no_trust(tmp_path):
    given = [StackingRegressor([("lasso", Lasso())], cv=2), GridSearchCV(Lasso(), {"alpha": [0.1, 1]}, cv=2)]
    fitted(cycle(200), models=given, params={"train.pairs": 200, "fuse.operator": "mean"}).save(tmp_path)
    assert {"StackingRegressor-1", "GridSearchCV-1"} < set(Forecaster.load(tmp_path)._model.members)


def halved(inputs):
    return inputs / 2


@pytest.mark.parametrize(("alpha", "others"), [(0.01, []), (100, ["ridge"])], ids=["with weight", "without"])
def test_a_function_in_an_estimator_loads_only_when_trusted(alpha, others, tmp_path):
    frame, path = cycle(300), f"{__name__}.halved"
    own = make_pipeline(FunctionTransformer(halved), Lasso(alpha=alpha))
    model = fitted(frame, models=[own, *others], params={"fuse.operator": "best"})
    model.save(tmp_path)
    assert (tmp_path / "members" / "Pipeline-1").exists() == (alpha < 1)
    with pytest.raises(InputError, match=f"holds objects of {path}"):
        Forecaster.load(tmp_path)
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path, trusted=path).predict(frame), model.predict(frame))


class ForgetsItsArgument(Lasso):
    def __init__(self, strength=1):
        super().__init__(alpha=strength)


class KeepsAClosure(BaseEstimator):
    def fit(self, inputs, target):
        self.rule_ = lambda rows: np.full(len(rows), target.mean())

    def predict(self, inputs):
        return self.rule_(inputs)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (Lasso, r"such as Lasso\(\)"),
        (make_pipeline(PCA(), LogisticRegression()), "is a classifier"),
        (make_pipeline(PCA()), "must end in one"),
        (3, "is no regressor"),
        (make_pipeline(FunctionTransformer(lambda inputs: inputs), Lasso()), "without pickle.*lambdas"),
        (KeepsAClosure(), "without pickle"),
        (ForgetsItsArgument(), "keep each argument"),
        ("chronos-2", "Did you mean 'chronos'"),
    ],
)
def test_an_object_that_cannot_serve_is_refused_before_the_data_is_read(given, message):
    with pytest.raises(InputError, match=message):
        Forecaster("y", horizon=3, models=["ridge", given]).fit("no such file.csv")
