"""Sixty days of arriving data with a planted regime change, served with and without retraining.

    python benchmarks/replay.py [--every HOURS] [--seed N ...]

Hourly load has a daily and a weekly shape. On day 20 of the replay the plant goes over to two shifts and begins to
follow a published price. Both workspaces start from the same model and the shipped thresholds; in one of them the
alarm starts the real pipeline. There is no scheduled retrain.
"""

import argparse
import logging
import shutil
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from fusecast.cli.terminal import print_table, silence_libraries
from fusecast.service.journal import history
from fusecast.service.refresh import refresh
from fusecast.service.retrain import retrain
from fusecast.settings import parse
from fusecast.workspace import scaffold
from fusecast.workspace.workspace import Workspace
from fusecast_flows.api import prefect_api

BEFORE, DAYS, CHANGE, HORIZON = 42, 60, 20, 24
# The error with retraining over that without, in these days, as a geometric mean over the seeds.
TARGETS = {(CHANGE, CHANGE + 10): 1.0, (CHANGE, DAYS): 0.75}
START = pd.Timestamp("2024-01-01") + pd.Timedelta(days=BEFORE)
SETTINGS = {
    "data": "load.csv",
    "future": "prices.csv",
    "target": "load",
    "time": "time",
    "known": "price",
    "horizon": HORIZON,
    "train.models": ["ridge"],
    "window.trials": 4,
}


def generate(seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    time = pd.date_range(end=START + pd.Timedelta(days=DAYS + 1), periods=24 * (BEFORE + DAYS + 1) + 1, freq="h")
    turn, price = 2 * np.pi * time.hour.to_numpy() / 24, random.normal(40, 8, len(time))
    old = 100 - 20 * np.cos(turn)
    new = 105 - 15 * np.cos(2 * turn) - 1.5 * (price - 40)
    load = np.where(time < START + pd.Timedelta(days=CHANGE), old, new) - 8 * (time.dayofweek >= 5)
    return pd.DataFrame({"time": time, "load": load + random.normal(0, 3, len(time)), "price": price}).round(
        {"load": 2, "price": 2}
    )


def deliver(workspace: Workspace, data: pd.DataFrame, moment: pd.Timestamp) -> datetime:
    data[data["time"] < moment].to_csv(workspace.root / "load.csv", index=False)
    data[data["time"] >= moment][["time", "price"]][:HORIZON].to_csv(workspace.root / "prices.csv", index=False)
    return moment.to_pydatetime().replace(tzinfo=UTC)


def replay(folder: Path, data: pd.DataFrame, every: int) -> tuple[dict[str, pd.DataFrame], list[float]]:
    """Each workspace's history, and the days on which the alarm started a retrain."""
    from fusecast_flows.pipeline import run_pipeline

    watched, frozen, alarms = Workspace(folder / "watched"), Workspace(folder / "frozen"), []
    watched.root.mkdir()
    now = deliver(watched, data, START)
    scaffold.create(watched, parse(SETTINGS))
    retrain(watched, lambda: run_pipeline(str(watched.root)), now=now)
    shutil.copytree(watched.root, frozen.root, symlinks=True)
    for hour in range(every, 24 * DAYS + 1, every):
        moment = START + pd.Timedelta(hours=hour)
        refresh(frozen, now=deliver(frozen, data, moment))
        now = deliver(watched, data, moment)
        if reason := refresh(watched, now=now):
            alarms.append(hour / 24)
            decision = retrain(watched, lambda: run_pipeline(str(watched.root)), reason, now)
            print(f"day {hour / 24:4.1f}: {reason}\n          {decision}", flush=True)
    return {"retraining": history(watched).read(), "never": history(frozen).read()}, alarms


def scores(issued: pd.DataFrame, first: int, last: int) -> tuple[float, float]:
    issued = issued.drop_duplicates(["origin", "time"], keep="last")  # a retrain issues again
    day = (issued["time"] - START) / pd.Timedelta(days=1)
    rows = issued[(day >= first) & (day < last)].dropna(subset="actual")
    rmse = np.sqrt(np.mean((rows["actual"] - rows["forecast"]) ** 2))
    return float(rmse), float(rows["actual"].between(rows["lower_80"], rows["upper_80"]).mean())


def one_seed(seed: int, every: int) -> tuple[list[float], bool]:
    """The error with retraining over that without in each judged span, and whether the alarm waited for the change."""
    with tempfile.TemporaryDirectory() as folder:
        issued, alarms = replay(Path(folder), generate(seed), every)
    spans = [(0, CHANGE), *((day, day + 10) for day in range(CHANGE, DAYS, 10)), (CHANGE, DAYS)]
    print_table(
        ["days", *(f"{name} {figure}" for name in issued for figure in ("RMSE", "80% coverage"))],
        [[f"{a} to {b}", *(value for each in issued.values() for value in scores(each, a, b))] for a, b in spans],
    )
    ratios = [scores(issued["retraining"], *span)[0] / scores(issued["never"], *span)[0] for span in TARGETS]
    return ratios, bool(alarms) and alarms[0] > CHANGE


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--every", type=int, default=24, metavar="HOURS", help="between two refreshes")
    parser.add_argument("--seed", type=int, nargs="+", default=range(5), help="five by default")
    args = parser.parse_args()
    silence_libraries()
    logging.getLogger("mlflow").setLevel(logging.ERROR)
    with prefect_api():
        ratios, timely = zip(*(one_seed(seed, args.every) for seed in args.seed), strict=True)

    means, met = np.exp(np.log(ratios).mean(axis=0)), all(timely)
    print(f"no false alarm, and a retrain after the change: {'met' if met else 'MISSED'}")
    for ((first, last), target), mean in zip(TARGETS.items(), means, strict=True):
        print(f"days {first} to {last}: {mean:.3f} of the RMSE without retraining, at most {target:.2f} wanted")
        met &= mean <= target
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
