"""Planted faults and false alarms: python -m benchmarks.anomalies real FOLDER, or generated.

real       Each long series is fitted on its first 80%. The rest is scanned as it is, and then with one fault at a time,
           planted at random in a history that ends 6 steps after the fault begins (a spike is seen for as long).
           A spike is 5 to 10 standard deviations of the series, and a shift 2 to 3, upwards; half of each are a
           factor instead, of 4 to 6 and of 2 or 0.4. Then the day after such a spike is forecast as a refresh does.
generated  Sound series of several kinds, with holidays, closed hours and slow items.
"""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.data import load
from benchmarks.accuracy.tasks import Task, choose
from fusecast import Forecaster
from fusecast.anomalies import Episode, scan
from fusecast.anomalies.holding import held_back
from fusecast.ingest import Table
from fusecast.settings.service import Anomalies

KINDS = ("spike", "stuck", "dead", "shift")
WITHIN, JUDGED = 6, 30  # steps after a fault's start, and before the history's end
TARGETS = {"named": 0.9, "false alarms": 1.0, "error": 1.05}


def planted(y: pd.Series, at: int, kind: str, random: np.random.Generator, as_factor: bool) -> pd.Series:
    y, spread = y.copy(), y.iloc[:at].std()
    if kind == "spike":
        y.iloc[at] = y.iloc[at] * random.uniform(4, 6) if as_factor else y.iloc[at] + random.uniform(5, 10) * spread
    elif kind == "shift":
        y.iloc[at:] = (
            y.iloc[at:] * random.choice([2, 0.4]) if as_factor else y.iloc[at:] + random.uniform(2, 3) * spread
        )
    else:
        y.iloc[at:] = y.iloc[at - 1] if kind == "stuck" else 0.0
    return y


def watched(model: Forecaster, frame: pd.DataFrame, latest: int) -> tuple[Table, list[Episode]]:
    table = model._model.read_past(frame, None)
    return table, scan(model._model, model.backtest(), table, Anomalies(), latest=latest).episodes


def fitted(task: Task, frame: pd.DataFrame, models: Path | None) -> Forecaster:
    if models and (models / task.name).exists():
        return Forecaster.load(models / task.name)
    model = Forecaster("y", "time", task.horizon, known=list(task.known), verbose=False).fit(frame)
    if models:
        model.save(models / task.name)
    return model


def real(task: Task, folder: Path, models: Path | None, faults: int, seed: int) -> dict[str, float]:
    frame, random = load(task, folder).drop(columns="id"), np.random.default_rng(seed)
    cut = int(0.8 * len(frame))
    model, row = fitted(task, frame[:cut], models), {"steps": len(frame) - cut}
    row["episodes"] = len(watched(model, frame, len(frame) - cut)[1])
    sound = frame["y"].notna().rolling(WITHIN + 2, center=True).sum() == WITHIN + 2
    places = np.flatnonzero(sound.shift(-2, fill_value=False))
    places = places[(places > cut + JUDGED) & (places < len(frame) - 3 * task.horizon)]
    for kind in KINDS:
        for index, at in enumerate(random.choice(places, faults)):
            history = frame[: at + WITHIN].assign(y=planted(frame["y"], at, kind, random, index % 2 == 1))
            found = watched(model, history, JUDGED)[1]
            start, end = pd.DatetimeIndex(frame["time"].iloc[[at, at + WITHIN - 1]]).as_unit("us").asi8
            named = any(each.kind == kind and each.start <= end and each.end >= start for each in found)
            row[kind] = row.get(kind, 0) + named / faults
    errors = []
    for index, at in enumerate(random.choice(places, faults)):
        # The spike is the newest reading, or lies up to a horizon back.
        end = at + 1 + index // 2 % 2 * random.integers(1, task.horizon)
        spiked = frame.assign(y=planted(frame["y"], at, "spike", random, index % 2 == 1))
        ahead = frame[end : end + task.horizon]
        future = ahead[["time", *task.known]] if task.known else None
        tables = [held_back(*watched(model, each[:end], task.horizon + JUDGED)) for each in (frame, spiked)]
        tables.append(model._model.read_past(spiked[:end], None))
        forecasts = [model._model.outlook(table, future)[0].by_step(model._columns()) for table in tables]
        errors.append([np.nanmean((each["forecast"].to_numpy() - ahead["y"].to_numpy()) ** 2) for each in forecasts])
    mean_squares, newest = np.array(errors), np.arange(faults) // 2 % 2 == 0
    for name, cases, column in (
        ("error", slice(None), 1),
        ("if newest", newest, 1),
        ("if older", ~newest, 1),
        ("unguarded", slice(None), 2),
    ):
        row[name] = np.sqrt(np.nanmean(mean_squares[cases, column]) / np.nanmean(mean_squares[cases, 0]))
    return row


def generated(seed: int) -> dict[str, dict[str, float]]:
    random = np.random.default_rng(seed)
    hours, days = pd.date_range("2023-01-02", periods=24 * 120, freq="h"), pd.date_range("2021-01-01", periods=1200)
    months = pd.date_range("2010-01-01", periods=120, freq="MS")
    wave, week = np.sin(2 * np.pi * (hours.hour.to_numpy() - 6) / 24), 1 + 0.4 * (days.day_of_week >= 5)
    festive = ((days.month == 12) & (days.day == 25)) | ((days.month == 1) & (days.day == 1))

    def clouds() -> np.ndarray:
        return np.repeat(random.uniform(0.2, 1, 120), 24) * random.uniform(0.8, 1, len(hours))

    cases = {
        "meters": (hours, 24, 4, lambda: 100 + 30 * wave + random.normal(0, 3, len(hours))),
        "heavy tails": (hours, 24, 4, lambda: 100 + 30 * wave + 3 * random.standard_t(3, len(hours))),
        "random walks": (days, 14, 10, lambda: 500 + random.normal(0, 3, len(days)).cumsum()),
        "solar": (hours, 24, 4, lambda: 50 * np.maximum(wave - 0.01, 0) * clouds()),
        "closed at night": (hours, 24, 4, lambda: np.where(wave > 0.1, random.poisson(5 + 20 * np.abs(wave)), np.nan)),
        "closed on holidays": (days, 14, 10, lambda: random.poisson(200 * week) * ~festive),
        "slow items": (days, 14, 20, lambda: random.poisson(np.exp(random.uniform(-4, 1)) * week)),
        "lumpy items": (days, 14, 20, lambda: (random.random(len(days)) < 0.05) * random.geometric(0.1, len(days))),
        "months": (months, 6, 100, lambda: (100 + 20 * np.sin(months.month / 2)) * random.lognormal(0, 0.1, 120)),
    }
    rows = {}
    for name, (times, horizon, count, draw) in cases.items():
        frame = pd.concat(pd.DataFrame({"id": each, "time": times, "y": draw()}) for each in range(count)).dropna()
        cut = times[int(0.6 * len(times))]
        model = Forecaster("y", "time", horizon, "id", preset="fast", verbose=False).fit(frame[frame["time"] < cut])
        found = model.anomalies(frame)
        rows[name] = {"steps": (frame["time"] >= cut).sum(), "episodes": (found["start"] >= cut).sum()}
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["real", "generated"])
    parser.add_argument("folder", type=Path, nargs="?", help="of the public files")
    parser.add_argument("--tasks", nargs="+", default=["long"])
    parser.add_argument("--faults", type=int, default=20, help="of each kind in each series")
    parser.add_argument("--models", type=Path, help="a folder that keeps the fitted models for the next run")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.part == "real":
        rows = {task.name: real(task, args.folder, args.models, args.faults, args.seed) for task in choose(args.tasks)}
    else:
        rows = generated(args.seed)
    table = pd.DataFrame(rows).T
    print(table.round(2).to_string())
    figures = {"false alarms": 1000 * table["episodes"].sum() / table["steps"].sum()}
    if args.part == "real":
        figures |= {"named": table[list(KINDS)].mean(axis=None), "error": np.exp(np.log(table["error"]).mean())}
    missed = [name for name, value in figures.items() if (value < TARGETS[name]) == (name == "named")]
    for name, value in figures.items():
        print(f"{name}: {value:.3f}; the target is {TARGETS[name]}{', which is missed' * (name in missed)}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
