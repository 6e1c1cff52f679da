import inspect
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import fusecast
from fusecast import DataWarning, Forecaster, InputError
from fusecast.models.ridge import Ridge
from synthetic import cycle, fitted, panel


@pytest.fixture(scope="module")
def frame():
    return panel({"a": cycle(700), "b": cycle(700, 1)})


@pytest.fixture(scope="module")
def model(frame):
    return fitted(frame, models=["ridge", "boosted_ridge"], params={"fuse.operator": "mean"})


def test_the_public_surface(frame, model):
    assert all(getattr(fusecast, name).__doc__ for name in fusecast.__all__) and issubclass(InputError, ValueError)
    assert list(model.predict(frame)) == [
        "series",
        "time",
        "step",
        "forecast",
        "lower_80",
        "upper_80",
        "lower_95",
        "upper_95",
    ]
    assert set(model.leaderboard().model) == {"naive", "seasonal_naive", "ridge", "boosted_ridge", "fused"}
    assert "1,400 steps of 1 hour in 2 series" in repr(model)
    assert repr(Forecaster("y", horizon=3)) == "Forecaster(target='y', horizon=3), not fitted"


def test_a_saved_model_forecasts_the_same_in_a_new_process_without_tensorflow(frame, model, tmp_path):
    model.save(tmp_path / "model")
    frame.to_parquet(tmp_path / "history.parquet")
    script = (
        "import sys; from fusecast import Forecaster;"
        "Forecaster.load('model').predict('history.parquet').to_parquet('forecast.parquet');"
        "Forecaster('y', 'time', 2, 'site', models=['naive'], params={'window.trials': 1}).fit('history.parquet');"
        "assert not {'tensorflow', 'mlflow', 'prefect', 'dvc'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "forecast.parquet"), model.predict(frame))
    assert {path.suffix for path in (tmp_path / "model").rglob("*.*")} == {".json", ".npy", ".ubj", ".parquet"}
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").leaderboard(), model.leaderboard())


def test_a_clone_is_unfitted_and_fits_the_same_also_from_a_loaded_model(frame, model, tmp_path):
    model.save(tmp_path)
    assert clone(model).get_params() == model.get_params() and "not fitted" in repr(clone(model))
    again = clone(Forecaster.load(tmp_path)).set_params(verbose=False)
    pd.testing.assert_frame_equal(again.fit(frame).predict(frame), model.predict(frame))
    assert again.set_params(horizon=2, models=["ridge"]).predict(frame).step.max() == 6
    assert again.fit(frame).predict(frame).step.max() == 2 and "boosted_ridge" not in set(again.leaderboard().model)
    with pytest.raises(InputError, match="Did you mean 'horizon'"):
        again.set_params(seed=5, horizn=3)
    assert again.seed == 0


def test_plot_takes_a_series_or_newer_data(frame, model, tmp_path):
    def drawn(figure, name):
        return next(list(trace.y) for trace in figure.data if trace.name == name)

    newer = panel({"a": cycle(750), "b": cycle(750, 1)})
    newer.to_parquet(tmp_path / "newer.parquet")
    old, new = (model.predict(each).groupby("series").forecast.agg(list) for each in (frame, newer))
    assert drawn(model.plot("b"), "Forecast") == drawn(model.plot(series="b"), "Forecast") == pytest.approx(old["b"])
    assert drawn(model.plot(newer, series="b"), "Forecast") == new["b"]
    assert drawn(model.plot(newer, series="b"), "Actual")[-1] == newer.y.iloc[-1]
    assert drawn(model.plot(str(tmp_path / "newer.parquet")), "Forecast") == new["a"]
    with pytest.raises(InputError, match="Unknown series 'c'"):
        model.plot("c")


def test_a_damaged_or_newer_model_is_refused(model, tmp_path):
    model.save(tmp_path)
    (tmp_path / "members/ridge/ridge_step.npy").write_bytes(b"cut")
    with pytest.raises(InputError, match=r"damaged.*ridge_step"):
        Forecaster.load(tmp_path)
    (tmp_path / "manifest.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        Forecaster.load(tmp_path)


def test_saving_never_replaces_other_files(model, tmp_path):
    (tmp_path / "thesis.txt").write_text("years of work")
    with pytest.raises(InputError, match="left alone"):
        model.save(tmp_path)
    assert (tmp_path / "thesis.txt").read_text() == "years of work"


@pytest.mark.parametrize("fault", [OSError, KeyboardInterrupt])
def test_a_save_that_fails_at_its_last_step_keeps_the_earlier_model(frame, model, tmp_path, monkeypatch, fault):
    model.save(tmp_path / "model")
    rename = shutil.move

    def failing(source, destination):
        if source.name == "new":
            raise fault
        return rename(source, destination)

    monkeypatch.setattr(shutil, "move", failing)
    with pytest.raises((fault, InputError)):
        model.save(tmp_path / "model")
    pd.testing.assert_frame_equal(Forecaster.load(tmp_path / "model").predict(frame), model.predict(frame))
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_newer_history_is_forecast_and_backtested_without_refitting(model):
    newer = panel({"a": cycle(900), "b": cycle(900, 1)})
    assert model.predict(newer).time.min() == newer.time.max() + pd.Timedelta("1h")
    assert model.backtest(newer).time.min() == cycle(701).time.max()


def test_a_seed_reproduces_a_run(frame, model):
    again = fitted(frame, models=["ridge", "boosted_ridge"], params={"fuse.operator": "mean"})
    pd.testing.assert_frame_equal(again.predict(frame), model.predict(frame), check_exact=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "why"}, "why"),
        ({"horizon": 500}, "Too little history.*lower --horizon"),
        ({"horizon": 0}, "horizon = 0"),
        ({"models": ["xgbost"]}, "Did you mean 'xgboost'"),
        ({"metric": "mape"}, "'mae', 'mase' or 'quantile'"),
        ({"params": {"fuse": {"operater": "lf"}}}, "Did you mean 'operator'"),
        ({"levels": [0.8]}, "fuse.levels"),
    ],
)
def test_bad_input_names_cause_and_fix(frame, arguments, message):
    with pytest.raises(InputError, match=message):
        fitted(frame, **arguments)


def test_an_unfitted_forecaster_says_so(frame):
    with pytest.raises(InputError, match="call fit"):
        Forecaster("y", horizon=3).predict(frame)


def test_a_failing_member_is_reported_and_left_out(frame, monkeypatch):
    monkeypatch.setattr(Ridge, "fit", lambda *_: 1 / 0)
    with pytest.warns(DataWarning, match="ridge is left out.*ZeroDivisionError"):
        model = fitted(frame, models=["ridge", "theta"], params={"sample.model": "naive"})
    assert set(model.leaderboard().model) == {"naive", "seasonal_naive", "theta", "fused"}


def test_with_no_time_the_cheap_members_still_run_and_the_cuts_are_told(frame):
    model = fitted(frame, models=None, time_limit=1e-3)
    assert set(model.leaderboard().model) == {"naive", "seasonal_naive", "ridge", "fused"}
    assert "lstm is left out: the time limit left no time for it." in [note.text for note in model._record.notes]


@pytest.mark.parametrize("member", ["ridge", "xgboost"])
def test_the_metric_steers_the_losses(member):
    frame = cycle(3000, swing=0, noise=0)
    frame.y = np.random.default_rng(0).exponential(10, 3000)
    params = {"window.transform": "none", "window.anchor": "mean", "train.xgboost.rounds": 100, "fuse.operator": "best"}
    means = {
        metric: fitted(frame, 1, [member], params, metric=metric).backtest().forecast.mean()
        for metric in ("rmse", "mae")
    }
    assert means["rmse"] == pytest.approx(10, abs=0.7) and means["mae"] < means["rmse"] - 0.7


def test_every_public_argument_is_documented():
    methods = {name: each for name, each in inspect.getmembers(Forecaster, inspect.isroutine) if name[0] != "_"}
    for name, method in (methods | {"Forecaster": Forecaster}).items():
        for argument in inspect.signature(method).parameters.keys() - {"self"}:
            assert f"    {argument}: " in method.__doc__, (name, argument)
