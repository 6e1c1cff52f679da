"""A planner's cases on generated demand. The exit code is 1 if a target is missed.

python benchmarks/demand.py [paths] [intermittent] [new] [stock_outs]
"""

import sys
import time

import numpy as np
import pandas as pd

from fusecast import Forecaster

HORIZON = 28


def table(values: np.ndarray, step: str = "D") -> pd.DataFrame:
    """From (item, time)."""
    items, length = values.shape
    times = pd.date_range("2022-01-01", periods=length, freq=step)
    return pd.DataFrame(
        {"item": np.repeat(np.arange(items), length), "time": np.tile(times, items), "y": values.ravel()}
    )


def fitted(frame: pd.DataFrame, horizon: int = HORIZON, preset: str = "balanced") -> Forecaster:
    return Forecaster("y", "time", horizon, series="item", preset=preset, verbose=False).fit(frame)


def paths() -> bool:
    frame = table(100 + np.random.default_rng(0).normal(size=(1000, 200)).cumsum(axis=1))
    model, started = fitted(frame, preset="fast"), time.perf_counter()
    rows, seconds = len(model.simulate(frame, paths=1000)), time.perf_counter() - started
    print(f"1,000 paths of 1,000 series, {rows:,} rows: {seconds:.1f} s (target 10)")
    return seconds <= 10


def intermittent() -> bool:
    """200 items that sell on 3% to 40% of 730 days, in lots of 1 to about 6. Errors are against the true rate."""
    random, items, days = np.random.default_rng(0), 200, 730
    chance, lot = random.uniform(0.03, 0.4, (items, 1)), random.uniform(0, 5, (items, 1))
    values = (random.random((items, days)) < chance) * (1 + random.poisson(lot, (items, days)))
    expected, frame = HORIZON * (chance * (1 + lot))[:, 0], table(values)
    totals = fitted(frame).totals(frame).set_index("series")["forecast"].sort_index().to_numpy()
    ours, plain = (np.abs(each / expected - 1).mean() for each in (totals, HORIZON * values.mean(axis=1)))
    print(f"Slow items' totals miss by {ours:.1%}, the plain mean's by {plain:.1%}: {ours / plain:.2f} (target 1.2)")
    return ours <= 1.2 * plain


def new() -> bool:
    """150 seasonal items with four years of months, beside 50 each with one, two and three values."""
    random, months, horizon, established = np.random.default_rng(0), 48, 6, 150
    season = 1 + 0.3 * np.sin(np.arange(months + horizon) * np.pi / 6)
    drift = np.exp(random.normal(0, 0.03, (2 * established, months + horizon)).cumsum(axis=1))
    values = random.lognormal(5, 1, (len(drift), 1)) * season * drift * random.lognormal(0, 0.15, drift.shape)
    frame, month = table(values, "MS"), np.tile(np.arange(months + horizon), len(values))
    frame["history"] = np.where(frame["item"] < established, months, 1 + frame["item"] % 3)
    past = frame[(month < months) & (month >= months - frame["history"])].drop(columns="history")
    forecast = fitted(past, horizon).predict(past).merge(frame.rename(columns={"item": "series"}))
    coverage = forecast["y"].between(forecast["lower_95"], forecast["upper_95"]).groupby(forecast["history"]).mean()
    print("95% coverage by values of history (target 85%):", coverage.round(3).to_dict())
    return bool(coverage.min() >= 0.85)


def stock_outs() -> bool:
    """200 seasonal items over three years of weeks. A fifth of the steps are short, in each of three ways."""
    random, items, weeks, horizon = np.random.default_rng(0), 200, 156, 8
    season = 1 + 0.3 * np.sin(np.arange(weeks + horizon) * 2 * np.pi / 52 + random.uniform(0, 1, (items, 1)))
    rates = random.lognormal(2.5, 1, (items, 1)) * season
    demand = random.poisson(rates * random.gamma(10, 0.1, rates.shape))[:, :weeks]
    in_runs = np.repeat(random.random((items, weeks // 3)) < 0.2, 3, axis=1)
    share = np.where(random.random(demand.shape) < 0.2, random.random(demand.shape), 1)
    shelf = np.ceil(rates[:, :weeks] + 0.84 * np.sqrt(rates + rates**2 / 10)[:, :weeks])  # near the 80% quantile
    kinds = {
        "runs of three weeks": (demand * ~in_runs, ~in_runs),
        "parts of weeks": (random.binomial(demand, share), share),
        "sold out when demand is high": (np.minimum(demand, shelf), demand < shelf),
    }
    biases = []
    for name, (sales, in_stock) in kinds.items():
        frame = table(sales, "W-MON").assign(in_stock=in_stock.ravel())
        model = Forecaster("y", "time", horizon, series="item", available="in_stock", verbose=False).fit(frame)
        biases.append(model.predict(frame)["forecast"].sum() / rates[:, weeks:].sum() - 1)
        print(
            f"Out of stock, {name}: bias {biases[-1]:+.1%} (target 3%); of sales {sales.sum() / demand.sum() - 1:+.1%}"
        )
    return bool(np.abs(biases).max() <= 0.03)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (paths, intermittent, new, stock_outs)}
    met = [cases[name]() for name in sys.argv[1:] or cases]
    sys.exit(not all(met))
