"""The questions that were put to release 2's saved models, and the comparison with its answers.

An archive in release_2/ holds `model/`, the inputs `newer.parquet` and perhaps `future.parquet`, and `answers/`.
"""

import json
import tarfile
import warnings
from pathlib import Path

import pandas as pd

from fusecast import Forecaster

RELEASE_2 = Path(__file__).with_name("release_2")
EVERY = 11  # of a backtest's rows, one is kept. It divides no horizon, so all steps occur.


def unpack(name, folder):
    with tarfile.open(RELEASE_2 / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def inputs(folder):
    future = folder / "future.parquet"
    return pd.read_parquet(folder / "newer.parquet"), pd.read_parquet(future) if future.exists() else None


def answers(model, newer, future):
    return {
        "predict": model.predict(newer, future),
        "quantiles": model.predict(newer, future, levels=[50, 99], quantiles=[0.05, 0.5, 0.7]),
        "totals": model.totals(newer, future, quantiles=[0.9]),
        "monthly_totals": model.totals(newer, future, by="MS"),
        "simulate": model.simulate(newer, future, paths=5),
        "newer_backtest": model.backtest(newer)[::EVERY],
        "backtest": model.backtest()[::EVERY],
        "leaderboard": model.leaderboard(),
        "explain": model.explain(),
    }


def assert_opens_whole(folder, trusted=(), rtol=1e-4):
    """The default tolerance allows for another processor's float32 sums."""
    (newer, future), shown = inputs(folder), json.loads((folder / "answers/shown.json").read_text())
    with warnings.catch_warnings(action="error", category=UserWarning):  # its age is no cause for a warning
        model = Forecaster.load(folder / "model", trusted=trusted)
    given = answers(model, newer, future)
    for name, answer in given.items():
        expected = pd.read_parquet(folder / "answers" / f"{name}.parquet")
        pd.testing.assert_frame_equal(answer, expected, rtol=rtol, atol=10 * rtol, obj=name)

    assert all(member in repr(model) for member in shown["members"])
    assert "not fitted" not in repr(model)
    assert any(len(trace.y) for trace in model.plot(shown["series"]).data)
    page = model.report(folder / "report.html").read_text(encoding="utf-8")
    assert all(member.rpartition(".")[2] in page for member in shown["members"])

    model.save(folder / "again")
    again = Forecaster.load(folder / "again", trusted=trusted)
    pd.testing.assert_frame_equal(again.predict(newer, future), given["predict"])
    pd.testing.assert_frame_equal(again.simulate(newer, future, paths=5), given["simulate"])
    pd.testing.assert_frame_equal(again.leaderboard(), given["leaderboard"])
