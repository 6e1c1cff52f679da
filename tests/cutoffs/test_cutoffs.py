"""Backtests at the user's cut-offs."""

import numpy as np
import pandas as pd
import pytest

from fusecast import DataWarning, Forecaster, InputError, chain
from fusecast.cli import main
from synthetic import cycle, panel

QUICK = {"window.trials": 0, "evaluate.origins": 50, "select.enabled": False, "fuse.operator": "mean", "clean.folds": 1}
FLAGS = ["--target=y", "--models=ridge", *(f"--set={key}={value}" for key, value in QUICK.items())]


def forecaster(**arguments):
    return Forecaster("y", "time", **{"horizon": 4, "models": ["ridge"], "params": QUICK, "verbose": False} | arguments)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def fits(monkeypatch):
    """The moment of each fit."""
    moments, fit = [], chain.fit
    monkeypatch.setattr(chain, "fit", lambda *given, now=None: moments.append(now) or fit(*given, now=now))
    return moments


def test_a_cutoff_equals_a_fit_on_the_table_cut_there(capsys):
    frame = panel({"a": cycle(120), "b": cycle(120, seed=1)})
    frame["offer"] = np.random.default_rng(0).random(240)
    frame["y"] += 5 * frame["offer"]
    cut = frame["time"][110]
    history, later = frame[frame["time"] <= cut], frame[frame["time"] > cut]
    model = forecaster(series="site", known=["offer"]).fit(history)
    before = model._fitted
    found = model.cross_validate(frame.assign(forecast=frame["y"] + 1), [cut], against="forecast")
    expected = model.predict(history, later.drop(columns="y"))
    pd.testing.assert_frame_equal(found[list(expected)], expected, rtol=1e-9)
    assert model._fitted is before and capsys.readouterr().err == ""
    assert list(found.drop(columns=["cutoff", "forecast_"])) == list(model.backtest())
    np.testing.assert_allclose(found["forecast_"] - found["actual"], 1)
    own, values = found[found["series"] == "a"], frame["y"].to_numpy()
    np.testing.assert_allclose(own["actual"], values[111:115])
    np.testing.assert_allclose(own["naive"], values[110], rtol=1e-6)
    np.testing.assert_allclose(own["seasonal_naive"], values[87:91], rtol=1e-6)


def test_a_count_takes_the_latest_moments_of_issue(fits):
    frame = cycle(400, start="2024-03-17").assign(time=lambda own: own["time"].dt.tz_localize("UTC"))
    frame["time"] = frame["time"].dt.tz_convert("Europe/Oslo")
    issues = pd.DataFrame({"time": frame["time"], "wind": np.cos(np.arange(400))})
    issues["issued"] = issues["time"] - pd.Timedelta("48h")
    timing = {"issue_at": "10:00", "delay": "6h", "covers": "next_day", "issued": "issued", "known": ["wind"]}
    found = forecaster(horizon=None, **timing).cross_validate(frame, 2, issues, refit=False)
    assert fits == [pd.Timestamp("2024-03-30 10:00", tz="Europe/Oslo")]
    sizes = found.groupby("cutoff").size()
    assert sizes.tolist() == [23, 24] and found["time"].is_unique


def test_finished_cutoffs_are_reused_for_the_same_data_and_then_removed(fits, cache, monkeypatch):
    frame, fit = cycle(100), chain.fit

    def interrupted(frame):
        def once(*given, now):
            if now == frame["time"][95]:
                raise KeyboardInterrupt
            return fit(*given, now=now)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(chain, "fit", once)
            forecaster().cross_validate(frame, 2)

    interrupted(frame.assign(y=frame["y"] + 1))
    interrupted(frame)
    found = forecaster().cross_validate(frame, 2)
    assert fits == frame["time"][[91, 91, 95]].tolist()
    assert found["actual"].tolist() == frame["y"][92:].tolist()
    assert len(list(cache.rglob("*.parquet"))) == 1, "that of the other data"


def test_a_step_without_a_row_has_no_score_and_stops_nothing():
    frame = cycle(100).assign(offer=np.cos(np.arange(100))).drop(index=92)
    with pytest.warns(DataWarning, match="lacks rows"):
        found = forecaster(known=["offer"]).cross_validate(frame, [frame["time"][90]])
    assert found["step"].tolist() == [1, 3, 4]


def test_the_cutoff_of_a_log_knows_its_whole_step():
    frame = cycle(24 * 40)
    found = forecaster(params=QUICK | {"step": "D", "ingest.aggregate": "sum"}).cross_validate(frame, ["2024-02-01"])
    assert found["naive"][0] == pytest.approx(frame["y"][24 * 31 : 24 * 32].sum())


@pytest.mark.parametrize(
    ("cutoffs", "against", "message"),
    [
        (["2024-01-01 05:00"], None, "At the cut-off 2024-01-01 05:00:00: Too little history"),
        (["2023-01-01"], None, "before the data"),
        (["2025-01-01"], None, "nothing to score"),
        (["soon"], None, "no moment"),
        ([], None, "is empty"),
        (0, None, "at least 1"),
        (99, None, "room for 24 cut-offs"),
        (1, "plan", "plan"),
        (1, "y", "one role"),
    ],
)
def test_bad_input(cutoffs, against, message):
    with pytest.raises(InputError, match=message):
        forecaster().cross_validate(cycle(100), cutoffs, against=against)


def test_the_command_writes_a_table_and_a_report(tmp_path, capsys):
    frame, name, out = panel({"a": cycle(100), "b": cycle(100, seed=1)}), "<i>plan</i>", tmp_path / "out"
    frame.assign(**{name: (frame["y"] + 9).mask(frame.index == 99)}).to_csv(tmp_path / "y.csv", index=False)
    flags = ["--horizon=4", "--series=site", "--hierarchy=total", "--cutoffs=2", "--no-refit", f"--against={name}"]
    assert main(["backtest", str(tmp_path / "y.csv"), *FLAGS, *flags, f"--out={out}"]) == 0
    assert sorted(path.name for path in out.iterdir()) == ["backtest.csv", "backtest.html"]
    table = pd.read_csv(out / "backtest.csv")
    assert table[name].isna().sum() == 2, "the series, and the sum above it"
    table = table.dropna(subset=name)
    np.testing.assert_allclose(table[name] - table["actual"], np.where(table["series"] == "*", 18, 9))
    page, printed = (out / "backtest.html").read_text(), capsys.readouterr()
    assert name not in page and all(text in page for text in ("&lt;i&gt;plan", "By cut-off", "By step", "By level"))
    assert "cut-off 2 of 2" in printed.err and "9.000" in printed.out


def test_issues_that_end_too_soon_are_refused_before_the_training(tmp_path, capsys):
    frame = cycle(100)
    frame.to_csv(tmp_path / "y.csv", index=False)
    cycle(104).rename(columns={"y": "wind"}).assign(issued="2024-01-01").to_csv(tmp_path / "wind.csv", index=False)
    flags = ["--horizon=4", "--known=wind", "--issued=issued", f"--future={tmp_path / 'wind.csv'}", f"--out={tmp_path}"]
    assert main(["forecast", str(tmp_path / "y.csv"), *FLAGS, *flags, "--now=2024-01-05 05:00"]) == 2
    printed = capsys.readouterr().err
    assert "no row for 2024-01-05 08:00" in printed and " s  clean" not in printed
