"""The wind and load tracks of GEFCom2014 (Hong et al. 2016). The exit code is 1 if Fusecast misses its target.

    python -m benchmarks.gefcom fusecast|trees wind|load FOLDER [--preset NAME] [--refit MONTHS]

Each month of the last year is forecast whole, as 99 quantiles, from the hours before it. The rating is the gain in
pinball loss over the contest's own benchmark, with the k-th month weighted by k. The winners' ratings are as charted
in github.com/Kristof-K/IDR-on-GEFCom14.
"""

import argparse
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GroupKFold, cross_val_predict

from benchmarks import public_files

PERCENTS = np.arange(1, 100)
LEVELS = PERCENTS / 100
HORIZON = 31 * 24
ERROR_GROUPS = 30

# From the history and a month's rows without their target, a row of 99 quantiles for each of those rows.
Predictor = Callable[[pd.DataFrame, pd.DataFrame], np.ndarray]


def past_quantiles(history: pd.DataFrame, ahead: pd.DataFrame) -> np.ndarray:
    by_farm = {farm: np.nanquantile(power, LEVELS) for farm, power in history.groupby("farm")["power"]}
    return np.stack([by_farm[farm] for farm in ahead["farm"]])


def year_before(history: pd.DataFrame, ahead: pd.DataFrame) -> np.ndarray:
    load = history.set_index("time").loc[ahead["time"] - pd.DateOffset(years=1), ["load"]]
    return load.to_numpy().repeat(len(LEVELS), axis=1)


@dataclass(frozen=True)
class Track:
    file: str
    target: str
    year: int
    benchmark: Predictor
    winner: float  # a rating, as is the goal
    goal: float
    series: str | None = None
    known: tuple[str, ...] = ()
    bounds: tuple[float, float] | None = None

    @property
    def keys(self) -> list[str]:
        return [self.series, "time"] if self.series else ["time"]


TRACKS = {
    "wind": Track(
        "wind_2014.csv", "power", 2013, past_quantiles, 0.566, 0.55, "farm", ("u10", "v10", "u100", "v100"), (0, 1)
    ),
    # The contest gave no temperatures for the month ahead.
    "load": Track("load_2014.csv", "load", 2011, year_before, 0.508, 0.48),
}


def whole_plan(ahead: pd.DataFrame, track: Track) -> pd.DataFrame:
    """A plan must cover the horizon, so a short month's last hour is repeated. The real hours would leak."""
    hours = pd.date_range(ahead["time"].min(), periods=HORIZON, freq="h")
    grid = pd.MultiIndex.from_product([ahead[track.series].unique(), hours], names=track.keys)
    return ahead.set_index(track.keys).reindex(grid).groupby(track.series).ffill().reset_index()


def fit_fusecast(training: pd.DataFrame, track: Track, **options: Any) -> Predictor:
    """The public interface, on the columns as they are."""
    from fusecast import Forecaster

    roles = {"series": track.series, "known": list(track.known) or None, "bounds": track.bounds}
    model = Forecaster(track.target, "time", HORIZON, **roles, metric="quantile", verbose=False)
    model.set_params(**options).fit(training)

    def predict(history: pd.DataFrame, ahead: pd.DataFrame) -> np.ndarray:
        rows = model.predict(history, whole_plan(ahead, track) if track.known else None, quantiles=LEVELS.tolist())
        if track.series:
            rows = rows.rename(columns={"series": track.series}).astype({track.series: ahead[track.series].dtype})
        rows = ahead[track.keys].merge(rows, how="left", on=track.keys, validate="one_to_one")
        return rows[[f"q{level:g}" for level in LEVELS]].to_numpy(float)

    return predict


def tree_inputs(rows: pd.DataFrame, track: Track) -> np.ndarray:
    """The calendar. For wind, also the speed in the hours around and at every farm. No past values of the target."""
    clock = rows["time"].dt
    if not track.known:
        return np.column_stack([clock.hour, clock.day_of_year, clock.day_of_week])
    rows = rows.assign(speed=np.hypot(rows["u100"], rows["v100"]))
    own = [rows["farm"], np.hypot(rows["u10"], rows["v10"]), np.arctan2(rows["u100"], rows["v100"])]
    around = [rows.groupby("farm")["speed"].shift(hours) for hours in range(-3, 4)]
    everywhere = rows.pivot(index="time", columns="farm", values="speed").loc[rows["time"]]
    return np.column_stack([clock.hour, clock.day_of_year, *own, *around, everywhere])


def fit_trees(training: pd.DataFrame, track: Track) -> Predictor:
    """A boosted model of the mean, plus the quantiles of its held-out errors among forecasts of a like size."""
    measured = training[track.target].notna().to_numpy()
    inputs, actual = tree_inputs(training, track)[measured], training[track.target].to_numpy()[measured]
    trees = HistGradientBoostingRegressor(max_iter=200, min_samples_leaf=50, early_stopping=False, random_state=0)
    # Neighbouring hours are alike, so whole fortnights are held out.
    fortnights = (training["time"] - training["time"].min()).dt.days[measured] // 14
    held_out = cross_val_predict(trees, inputs, actual, groups=fortnights, cv=GroupKFold(3))
    edges = np.quantile(held_out, np.arange(1, ERROR_GROUPS) / ERROR_GROUPS)
    groups, errors = np.digitize(held_out, edges), actual - held_out
    spreads = np.stack([np.quantile(errors[groups == group], LEVELS) for group in range(ERROR_GROUPS)])
    trees.fit(inputs, actual)

    def predict(history: pd.DataFrame, ahead: pd.DataFrame) -> np.ndarray:
        mean = trees.predict(tree_inputs(ahead, track))
        return (mean[:, None] + spreads[np.digitize(mean, edges)]).clip(*track.bounds or (0, None))

    return predict


def pinball(quantiles: np.ndarray, actual: np.ndarray) -> float:
    """Hours that were not measured are left out. A missing forecast is not: it makes the loss NaN."""
    measured = ~np.isnan(actual)
    excess = quantiles[measured] - actual[measured, None]
    return float(np.mean(excess * ((excess > 0) - LEVELS)))


def coverage(quantiles: np.ndarray, actual: np.ndarray) -> float:
    """Of the 80% interval."""
    lower, upper = quantiles[:, np.isin(PERCENTS, [10, 90])].T
    return float(np.mean((lower <= actual) & (actual <= upper), where=~np.isnan(actual)))


def rating(losses: np.ndarray, benchmark_losses: np.ndarray) -> float:
    """From the months' losses, in order."""
    return float(np.average(1 - losses / benchmark_losses, weights=1 + np.arange(len(losses))))


def months(frame: pd.DataFrame, year: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """The rows before each month, and its own. An hour is stamped with its end, so midnight closes a month."""
    for start in pd.date_range(str(year), periods=12, freq="MS"):
        past = frame["time"] <= start
        yield frame[past], frame[~past & (frame["time"] <= start + pd.DateOffset(months=1))]


def score(
    fit: Callable[[pd.DataFrame, Track], Predictor], frame: pd.DataFrame, track: Track, refit: int
) -> dict[str, float]:
    started, cpu_started, scores = time.perf_counter(), time.process_time(), []
    for index, (history, month) in enumerate(months(frame, track.year)):
        if index % refit == 0:
            predict = fit(history, track)
        ahead, actual = month[[*track.keys, *track.known]], month[track.target].to_numpy()
        own, benchmark = predict(history, ahead), track.benchmark(history, ahead)
        scores.append([pinball(own, actual), pinball(benchmark, actual), coverage(own, actual)])
        print(f"month {index + 1}: pinball {scores[-1][0]:.4g}, the benchmark's {scores[-1][1]:.4g}", file=sys.stderr)
    losses, benchmark_losses, coverages = np.transpose(scores)
    return {
        "rating": rating(losses, benchmark_losses),
        "winner": track.winner,
        "pinball": losses.mean(),
        "benchmark": benchmark_losses.mean(),
        "coverage_80": coverages.mean(),
        "seconds": time.perf_counter() - started,
        "cpu_seconds": time.process_time() - cpu_started,
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("contender", choices=["fusecast", "trees"])
    parser.add_argument("track", choices=TRACKS)
    parser.add_argument("folder", type=Path, help="holds the files of public_files.toml")
    parser.add_argument("--preset", default="balanced")
    parser.add_argument("--options", type=json.loads, default={}, help='for Forecaster, as JSON: {"time_limit": 60}')
    parser.add_argument(
        "--refit", type=int, choices=range(1, 13), default=6, metavar="MONTHS", help="between fits (default: 6)"
    )
    parser.add_argument("--any-copy", action="store_true", help="score a file whose checksum differs")
    arguments = parser.parse_args()
    track, ours = TRACKS[arguments.track], arguments.contender == "fusecast"
    if not arguments.any_copy:
        public_files.verify(arguments.folder, track.file)
    frame = pd.read_csv(public_files.find(arguments.folder, track.file), parse_dates=["time"])
    fit = partial(fit_fusecast, **{"preset": arguments.preset} | arguments.options) if ours else fit_trees
    figures = score(fit, frame.sort_values(track.keys), track, arguments.refit)
    print(json.dumps({name: float(f"{value:.4g}") for name, value in figures.items()}))
    return int(ours and not figures["rating"] >= track.goal)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except public_files.BenchmarkError as error:
        raise SystemExit(str(error)) from None
