"""How good and how quick the orders are. The exit code is 1 if Fusecast misses its target.

    python -m benchmarks.orders vn2 FOLDER [--back WEEKS]
    python -m benchmarks.orders counts|service|scale [--series N]

`vn2` plays the VN2 Inventory Planning Challenge: six weekly orders, each of which arrives in the third week. The other
three generate Poisson demand. All take --options for Forecaster, as JSON.
"""

import argparse
import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import public_files
from fusecast import Forecaster
from fusecast.orders.items import Items
from fusecast.orders.policy import decide
from fusecast.orders.shelf import Shelf

LEAD, HOLDING, SHORTAGE = 2, 0.2, 1.0
TERMS: dict[str, Any] = {"lead_time": LEAD, "holding_cost": HOLDING, "shortage_cost": SHORTAGE}
KEYS, STATIC = ["Store", "Product"], ["ProductGroup", "Department", "Format"]
CONTEST_ROUNDS, WEEKS, FITTED_ITEMS, FAST = 6, 156, 200, 10  # a fast item sells so many a week

Policy = Callable[[int, Items], np.ndarray]  # from the number of weeks known and the stock, the orders
Outcome = tuple[dict[str, float], bool]  # the figures, and whether they meet the target


def stocked(amounts: np.ndarray) -> Items:
    """From each item's stock on hand, and what is due in the weeks of the lead time."""
    terms = TERMS | {"review": 1, "service_level": np.nan, "pack": 1, "minimum": 0}
    return Items(amounts[:, 0], amounts[:, 1:], **{name: np.full(len(amounts), each) for name, each in terms.items()})


def play(policy: Policy, demand: np.ndarray, items: Items, rounds: int) -> float:
    """The cost over the last weeks of the (item, week) demand, from the first delivery on."""
    shelf, first = Shelf(items), demand.shape[1] - rounds - LEAD
    for week in range(first, demand.shape[1]):
        shelf.order(policy(week, shelf.items) if week < first + rounds else np.zeros(len(items)))
        shelf.sell(demand[:, week])
    return float(shelf.tally(demand[:, first:], np.ones(demand[:, first:].shape, bool))["cost"].sum())


def usual_stock(demand: np.ndarray, rounds: int) -> Items:
    """The mean of the eight weeks before the first order, in each place."""
    mean = demand[:, : -rounds - LEAD][:, -8:].mean(axis=1).round()
    return stocked(np.column_stack([mean] * (LEAD + 1)))


def forecaster(keys: list[str], options: dict[str, Any]) -> Forecaster:
    return Forecaster("sales", "week", LEAD + 1, keys, verbose=False, **options)


def fusecast_policy(frame: pd.DataFrame, keys: pd.DataFrame, rounds: int, options: dict[str, Any]) -> Policy:
    weeks = np.unique(frame["week"])
    model = forecaster(list(keys), options).fit(frame[frame["week"] < weeks[-rounds - LEAD]])

    def policy(week: int, items: Items) -> np.ndarray:
        due = {f"due_{step}": own for step, own in enumerate(items.due_within(LEAD).T, 1)}
        stock = keys.assign(on_hand=items.on_hand, **due)
        return model.orders(frame[frame["week"] < weeks[week]], stock, **TERMS)["order"].to_numpy()

    return policy


def contest_policy(frame: pd.DataFrame) -> Policy:
    """The contest's benchmark: stock for four weeks, by a mean of 13 weeks and a season that all items share."""
    sales = frame.assign(sales=frame["sales"].where(frame["in_stock"])).pivot(
        index=KEYS, columns="week", values="sales"
    )

    def policy(week: int, items: Items) -> np.ndarray:
        past = sales.iloc[:, :week]
        numbers = pd.date_range(past.columns[0], periods=week + 4, freq="7D").isocalendar()["week"].to_numpy()
        season = past.mean().groupby(numbers[:week]).mean()
        level = (past / season[numbers[:week]].to_numpy()).iloc[:, -13:].mean(axis=1).fillna(0).to_numpy()
        wanted = level * season[numbers[week:]].sum()
        return (wanted - items.on_hand - items.due.sum(axis=1)).clip(0).round()

    return policy


def vn2(folder: Path, back: int, options: dict[str, Any]) -> Outcome:
    frame = pd.read_csv(public_files.find(folder, "vn2_sales.csv"), parse_dates=["week"])
    frame = frame[frame["week"] <= np.unique(frame["week"])[-1 - back]]
    sales = frame.pivot(index=KEYS, columns="week", values="sales")
    demand, stock = sales.to_numpy(float), pd.read_csv(public_files.find(folder, "vn2_stock.csv"), index_col=KEYS)
    # The contest gives no earlier stock.
    items = usual_stock(demand, CONTEST_ROUNDS) if back else stocked(stock.loc[sales.index].to_numpy(float))
    roles = {"available": "in_stock", "static": STATIC, "params": {"ingest.categorical": STATIC}}
    ours = fusecast_policy(frame, sales.index.to_frame(index=False), CONTEST_ROUNDS, roles | options)
    cost, benchmark = (play(policy, demand, items, CONTEST_ROUNDS) for policy in (ours, contest_policy(frame)))
    target = 0.9 * benchmark if back else 3900
    return {"cost": cost, "benchmark": benchmark, "ratio": cost / benchmark}, cost <= target


def generated(count: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """A frame, and its (item, week) demand and rates: slow and fast items with a yearly season."""
    random = np.random.default_rng(0)
    rates = np.exp(random.normal(1.2, 1.3, (count, 1)) + 0.25 * np.sin(2 * np.pi * np.arange(WEEKS) / 52.18))
    demand, weeks = random.poisson(rates), pd.date_range("2021-01-04", periods=WEEKS, freq="7D")
    columns = {"item": np.arange(count).repeat(WEEKS), "week": np.tile(weeks, count), "sales": demand.ravel()}
    return pd.DataFrame(columns), demand, rates


def counts(series: int, rounds: int, options: dict[str, Any]) -> Outcome:
    (frame, demand, rates), random = generated(series), np.random.default_rng(1)

    def informed(week: int, items: Items) -> np.ndarray:
        paths = random.poisson(rates[:, week : week + LEAD + 1, None], (series, LEAD + 1, 4000))
        return decide(items, paths)[:, 0]

    ours = fusecast_policy(frame, pd.DataFrame({"item": range(series)}), rounds, options)
    cost, least = (play(policy, demand, usual_stock(demand, rounds), rounds) for policy in (ours, informed))
    return {"cost": cost, "from_true_rates": least, "ratio": cost / least}, cost <= 1.05 * least


def service(series: int, rounds: int, options: dict[str, Any]) -> Outcome:
    frame, _, rates = generated(series)
    model = forecaster(["item"], options)
    played = model.backtest_orders(frame, rounds, lead_time=LEAD, service_level=0.95, by_series=True)
    ours = played[played["policy"] == "fusecast"]
    achieved, fast = ours["service_level"], rates.mean(axis=1)[ours["item"]] >= FAST
    figures = {"fast": achieved[fast].mean(), "others": achieved[~fast].mean(), "fast_items": fast.sum()}
    return figures, 0.93 <= figures["fast"] <= 0.97


def scale(series: int, options: dict[str, Any]) -> Outcome:
    """The seconds include the forecast, and the memory the fit too."""
    frame, demand, _ = generated(series)
    model = forecaster(["item"], options).fit(frame[frame["item"] < FITTED_ITEMS])
    stock = pd.DataFrame({"item": range(series), "on_hand": demand[:, -1], "due_1": demand[:, -2]})
    started = time.perf_counter()
    model.orders(frame, stock, **TERMS)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)
    return {"seconds": seconds, "gigabytes": peak}, seconds <= 60 and peak <= 3


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("case", choices=["vn2", "counts", "service", "scale"])
    parser.add_argument("folder", type=Path, nargs="?", help="for vn2: holds the files of public_files.toml")
    parser.add_argument("--back", type=int, default=0, metavar="WEEKS", help="play vn2 so much earlier")
    parser.add_argument("--any-copy", action="store_true", help="score a file whose checksum differs")
    parser.add_argument("--series", type=int, help="(default: 300, and 30,000 for scale)")
    parser.add_argument("--rounds", type=int, default=20, help="the orders of counts and service (default: 20)")
    parser.add_argument("--options", type=json.loads, default={}, help='for Forecaster, as JSON: {"preset": "fast"}')
    arguments = parser.parse_args()
    if arguments.case == "vn2":
        if arguments.folder is None:
            parser.error("vn2 needs the folder of its files.")
        for name in () if arguments.any_copy else ("vn2_sales.csv", "vn2_stock.csv"):
            public_files.verify(arguments.folder, name)
        figures, met = vn2(arguments.folder, arguments.back, arguments.options)
    elif arguments.case == "scale":
        figures, met = scale(arguments.series or 30_000, arguments.options)
    else:
        case = counts if arguments.case == "counts" else service
        figures, met = case(arguments.series or 300, arguments.rounds, arguments.options)
    print(json.dumps({name: float(f"{value:.4g}") for name, value in figures.items()}))
    return int(not met)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except public_files.BenchmarkError as error:
        raise SystemExit(str(error)) from None
