"""Generated data with known truth: the worst case against the simple rules.

    python -m benchmarks.generated [--seeds 0 1] [--preset fast] [--kinds step spike]

Each kind of series is drawn short (four years of months, eight series) and long (two years of days, two series). The
figure is the RMSE over that of the better of two rules: the last value, and the last season. A ratio above 1.5 is a
failure, unless the run gave a warning that names the cause.
"""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fusecast import Forecaster

WORST_RATIO = 1.5


@dataclass(frozen=True)
class Length:
    step: str
    history: int
    horizon: int
    season: int
    series: int


LENGTHS = {"short": Length("MS", 48, 12, 12, 8), "long": Length("D", 730, 28, 7, 2)}
# From the steps since the history's end (−1 is its last), a factor on a level with a season and noise.
Course = Callable[[np.ndarray, Length], np.ndarray]
COURSES: dict[str, Course] = {
    "level": lambda t, n: np.ones(len(t)),
    "step long ago": lambda t, n: np.where(t >= -n.history // 2, 2.0, 1.0),
    "step a horizon ago": lambda t, n: np.where(t >= -n.horizon - 2, 2.0, 1.0),
    "step down lately": lambda t, n: np.where(t >= -n.horizon // 3, 0.5, 1.0),
    "spike at the end": lambda t, n: np.where(t == -1, 12.0, 1.0),
    "spike lately": lambda t, n: np.where(t == -3, 12.0, 1.0),
    "spike long ago": lambda t, n: np.where(t == -n.history // 2, 12.0, 1.0),
    "trend": lambda t, n: 2 + t / n.history,
    "trend that stopped": lambda t, n: 2 + np.minimum(t, -1.5 * n.horizon) / n.history,
    "growth": lambda t, n: np.exp(2.5 * t / n.history),
    "decline": lambda t, n: np.exp(-3.0 * (t / n.history + 1)),
    "peak each season": lambda t, n: np.where(t % n.season == n.season // 2, 4.0, 1.0),
}
# The words by which a warning names a kind's cause.
CAUSES = {"step": ("level shift", "lasting change"), "spike": ("spike", "shock")}
KINDS = [*COURSES, "slow items", "random walk"]


def draw(kind: str, length: Length, seed: int) -> np.ndarray:
    """(series, step), with the horizon at the end."""
    random, t = np.random.default_rng(seed), np.arange(-length.history, length.horizon)
    shape = (length.series, len(t))
    if kind == "slow items":
        return random.poisson(random.uniform(0.05, 0.6, (length.series, 1)), shape).astype(float)
    if kind == "random walk":
        return 1000 + random.normal(0, 5, shape).cumsum(axis=1)
    season = 1 + 0.2 * np.sin(2 * np.pi * t / length.season + random.uniform(0, 1, (length.series, 1)))
    levels = np.exp(random.normal(6, 0.3, (length.series, 1)))
    return levels * season * COURSES[kind](t, length) * (1 + random.normal(0, 0.05, shape))


def score(kind: str, length: Length, seed: int, preset: str) -> tuple[float, bool]:
    """The ratio, and whether a warning named the cause."""
    history, truth = np.split(draw(kind, length, seed), [length.history], axis=1)
    times = pd.date_range("2019-01-01", periods=length.history, freq=length.step)
    frame = pd.concat(pd.DataFrame({"time": times, "id": index, "y": own}) for index, own in enumerate(history))
    with warnings.catch_warnings(record=True, action="always") as told:
        model = Forecaster("y", "time", length.horizon, "id", preset=preset, verbose=False).fit(frame)
        forecast = model.predict(frame).forecast.to_numpy().reshape(truth.shape)
    last_season = history[:, np.arange(length.horizon) % length.season - length.season]
    own, *rules = (np.sqrt(np.mean((each - truth) ** 2)) for each in (forecast, history[:, -1:], last_season))
    said = " ".join(str(each.message) for each in told)
    return own / min(rules), any(word in said for word in CAUSES.get(kind.split()[0], ()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--preset", default="fast")
    parser.add_argument("--lengths", nargs="+", choices=list(LENGTHS), default=list(LENGTHS))
    parser.add_argument("--kinds", nargs="+", default=[""], help="the beginnings of their names; all by default")
    given, silent = parser.parse_args(), [0.0]
    for kind in (each for each in KINDS if each.startswith(tuple(given.kinds))):
        for name in given.lengths:
            scores = [score(kind, LENGTHS[name], seed, given.preset) for seed in given.seeds]
            silent += [ratio for ratio, warned in scores if not warned]
            print(f"{kind:20} {name:6}", *(f"{r:.2f}{' warned' * warned}" for r, warned in scores), flush=True)
    print(f"The worst without a warning: {max(silent):.2f}; the target is {WORST_RATIO}")


if __name__ == "__main__":
    main()
