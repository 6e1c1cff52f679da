"""The day-ahead job, and what an archive of issues costs. The exit code is 1 if Fusecast misses a target.

    python -m benchmarks.day_ahead wind FOLDER [--options JSON]
    python -m benchmarks.day_ahead cost [--series 10] [--days 365] [--options JSON]

wind: the seven farms of GEFCom2012 (Hong, Pinson and Fan 2014). At 10:00 on each day from 1 July to 30 December 2010,
all of the next day is forecast, from readings that arrive six hours late and the weather forecasts issued by then. The
model is fitted once, on what was known at the first of these moments.

cost: the time and the peak memory of a fit with four issues per step, over those of one with only the newest.
"""

import argparse
import json
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import public_files
from benchmarks.scale import peak_gigabytes
from fusecast import Forecaster

POWER, WEATHER = "wind_2012_power.csv", "wind_2012_weather.csv"
MOMENTS = pd.date_range("2010-07-01 10:00", "2010-12-30 10:00", freq="D")
DELAY, DAY = pd.Timedelta("6h"), pd.Timedelta("1D")
ROLES = {"target": "power", "time": "time", "series": "farm", "bounds": (0, 1), "verbose": False}
SCHEDULE = {"issue_at": "10:00", "delay": "6h", "covers": "next_day"}
MOST_RMSE, MOST_WINKLER, COVERAGE, MOST_COST = 0.150, 0.475, (0.75, 0.85), 1.5
ISSUES_PER_STEP, HOURS_APART = 4, 12


def errors(rows: pd.DataFrame) -> dict[str, float]:
    if rows[["forecast", "lower_80", "upper_80"]].isna().any(axis=None):
        raise public_files.BenchmarkError("An hour of the next day has no forecast.")
    outside = (rows["power"] - rows["power"].clip(rows["lower_80"], rows["upper_80"])).abs()
    return {
        "rmse": np.sqrt(np.mean((rows["forecast"] - rows["power"]) ** 2)),
        "winkler_80": (rows["upper_80"] - rows["lower_80"] + 2 / 0.2 * outside).mean(),
        "coverage_80": (outside == 0).mean(),
    }


def score(
    power: pd.DataFrame, weather: pd.DataFrame, moments: pd.DatetimeIndex, options: dict[str, Any]
) -> dict[str, float]:
    def known_at(now: pd.Timestamp) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Cut here, so that the score does not rest on Fusecast's own cut."""
        return power[power["time"] <= now - DELAY], weather[weather["issued"] <= now]

    started, days = time.perf_counter(), []
    model = Forecaster(**ROLES | SCHEDULE | {"known": ["speed", "direction"], "issued": "issued"} | options)
    model.fit(*known_at(moments[0]))
    fitted = time.perf_counter()
    for now in moments:
        forecast = model.predict(*known_at(now), now=now)
        forecast["farm"] = forecast["series"].astype(power["farm"].dtype)
        tomorrow = power[power["time"].dt.normalize() == now.normalize() + DAY].dropna(subset="power")
        days.append(tomorrow.merge(forecast, how="left", on=["farm", "time"], validate="one_to_one"))
    return errors(pd.concat(days)) | {
        "claimed_rmse": model.leaderboard().set_index("model").loc["fused", "rmse"],
        "fit_seconds": fitted - started,
        "seconds": time.perf_counter() - started,
    }


def wind(arguments: argparse.Namespace) -> tuple[dict[str, float], bool]:
    for name in [] if arguments.any_copy else [POWER, WEATHER]:
        public_files.verify(arguments.folder, name)
    power = pd.read_csv(public_files.find(arguments.folder, POWER), parse_dates=["time"])
    weather = pd.read_csv(public_files.find(arguments.folder, WEATHER), parse_dates=["issued", "time"])
    found = score(power, weather, MOMENTS, arguments.options)
    calibrated = COVERAGE[0] <= found["coverage_80"] <= COVERAGE[1]
    return found, calibrated and found["rmse"] <= MOST_RMSE and found["winkler_80"] <= MOST_WINKLER


def generated(series: int, days: int, issues: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Hourly power, and the newest so many `issues` of each hour's wind speed. The older, the noisier."""
    random, hours = np.random.default_rng(0), np.arange(24 * days)
    times, power, weather = pd.date_range("2022-01-01", periods=len(hours), freq="h"), [], []
    for farm in range(series):
        speed = np.abs(7 + 12 * pd.Series(random.normal(size=len(hours))).ewm(span=18).mean().to_numpy())
        output = (1 / (1 + np.exp(4 - speed / 2)) + random.normal(0, 0.05, len(hours))).clip(0, 1)
        power.append(pd.DataFrame({"farm": farm, "time": times, "power": output}))
        for age, noise in enumerate(random.normal(size=(ISSUES_PER_STEP, len(hours)))[:issues]):
            lead = (hours - 1) % HOURS_APART + 1 + age * HOURS_APART
            issued, foreseen = times - pd.to_timedelta(lead, "h"), speed + 0.04 * lead * noise
            weather.append(pd.DataFrame({"farm": farm, "issued": issued, "time": times, "speed": foreseen}))
    return pd.concat(power), pd.concat(weather)


def measure(series: int, days: int, options: dict[str, Any], with_issues: bool) -> tuple[float, float]:
    """A fit's seconds, and its process's peak in GB. Both fits have the same schedule, and so the same horizon."""
    power, weather = generated(series, days, ISSUES_PER_STEP if with_issues else 1)
    model = Forecaster(**ROLES | SCHEDULE | {"known": ["speed"], "issued": "issued" if with_issues else None} | options)
    tables = (power, weather) if with_issues else (power.merge(weather.drop(columns="issued")),)
    started = time.perf_counter()
    model.fit(*tables)
    return time.perf_counter() - started, peak_gigabytes()


def cost(arguments: argparse.Namespace) -> tuple[dict[str, float], bool]:
    # A process each, so that one fit's peak and imports are not taken for the other's.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        without, archive = pool.map(
            partial(measure, arguments.series, arguments.days, arguments.options), [False, True]
        )
    found = {}
    for unit, plain, own in zip(["seconds", "gigabytes"], without, archive, strict=True):
        found |= {f"{unit}_without": plain, f"{unit}_with": own, f"{unit}_ratio": own / plain}
    return found, max(found["seconds_ratio"], found["gigabytes_ratio"]) <= MOST_COST


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    commands = parser.add_subparsers(required=True)
    real, made = commands.add_parser("wind"), commands.add_parser("cost")
    real.add_argument("folder", type=Path, help="holds the files of public_files.toml")
    real.add_argument("--any-copy", action="store_true", help="score files whose checksums differ")
    made.add_argument("--series", type=int, default=10)
    made.add_argument("--days", type=int, default=365)
    for command, run in [(real, wind), (made, cost)]:
        command.add_argument("--options", type=json.loads, default={}, help='for Forecaster: {"preset": "fast"}')
        command.set_defaults(run=run)
    arguments = parser.parse_args()
    figures, met = arguments.run(arguments)
    print(json.dumps({name: float(f"{value:.4g}") for name, value in figures.items()}))
    return int(not met)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except public_files.BenchmarkError as error:
        raise SystemExit(str(error)) from None
