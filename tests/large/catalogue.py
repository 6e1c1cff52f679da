"""A chain's daily sales with what makes partitions awkward. Its settings make a few thousand rows count as large."""

import numpy as np
import pandas as pd

DAYS, HORIZON = pd.date_range("2023-01-02", periods=127), 7
LARGE = {"ingest.rows_in_memory": 7000, "select.enabled": False, "window.trials": 0, "train.models": ["ridge", "ets"]}
ROLES = {"target": "y", "time": "day", "horizon": HORIZON, "series": ["shop", "item"], "known": ["price"]}
ROLES |= {"static": ["aisle"], "price": "price"}


def sales():
    """The history in no order, and the plan. Shop 4 has closed, and one item is late."""
    random, parts = np.random.default_rng(0), []
    for shop in range(1, 5):
        for item in ["=first", "007", "a/b", *(f"i{number}" for number in range(17))]:
            price = np.where(random.random(len(DAYS)) < 0.15, 0.7, 1.0) * random.uniform(2, 3)
            rate = random.lognormal(1.5, 1.5) * (1 + 0.5 * (DAYS.day_of_week >= 5)) * (price / price.max()) ** -2
            columns = {"shop": shop, "item": item, "aisle": "xy"[len(item) % 2], "day": DAYS, "price": price}
            parts.append(pd.DataFrame(columns | {"y": random.poisson(rate) * 1.0}))
    table = pd.concat(parts, ignore_index=True)
    table = table[(table["shop"] < 4) | (table["day"] < DAYS[80])]
    ahead = table["day"] >= DAYS[-HORIZON]
    late = (table["shop"] == 2) & (table["item"] == "i3") & (table["day"] >= DAYS[-HORIZON - 3])
    history = table[~ahead].assign(y=table["y"].mask(late))
    return history.sample(frac=1, random_state=0), table[ahead].drop(columns="y")


def as_folder(table, folder, files=3):
    folder.mkdir()
    for number in range(files):
        table[number::files].to_parquet(folder / f"{number}.parquet")
    return folder


def in_order(table):
    return table.sort_values([name for name in ("series", "time", "part") if name in table], ignore_index=True)


def assert_same(ours, theirs, tolerance=1e-5):
    pd.testing.assert_frame_equal(in_order(ours), in_order(theirs), rtol=tolerance, atol=1e-4)


def assert_written(file, expected, figures=("forecast", "lower_80", "upper_95")):
    """A CSV file has other types, and an apostrophe before =first."""
    written = pd.read_csv(file, parse_dates=["time"] * ("time" in expected))
    columns = [name for name in ("series", "time", "part") if name in expected] + list(figures)
    pd.testing.assert_frame_equal(
        in_order(written)[columns], in_order(expected)[columns], check_dtype=False, rtol=1e-5, atol=1e-4
    )


HISTORY, PLAN = sales()
STOCK = PLAN[["shop", "item"]].drop_duplicates().assign(on_hand=3)
