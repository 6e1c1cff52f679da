"""Writes a made-up chain's weekly sales and its planner's tables: `python examples/shop_sales.py FOLDER`.

The sales have what real ones have: seasons, promotions, slow sellers, a shop that closed for a refit, a stock-out, an
item that came late, one that only the plan knows, and one that replaces another. FOLDER/next has the files as they are
four weeks later.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

WEEKS, PLANNED, LATER = 140, 13, 4
MONDAYS = pd.date_range("2023-01-02", periods=WEEKS + PLANNED + LATER, freq="W-MON")
SHOPS = {"Aberdeen": ("north", 1.0), "Leeds": ("north", 1.8), "Bristol": ("south", 1.4), "London": ("south", 3.0)}
# The category, the units of an ordinary week, the price, and the first week on sale.
ITEMS = {
    "coffee": ("hot drinks", 60, 6.0, 0),
    "tea": ("hot drinks", 45, 3.5, 0),
    "cocoa": ("hot drinks", 20, 4.0, 0),
    "chai": ("hot drinks", 25, 4.5, WEEKS - 3),
    "lemonade": ("cold drinks", 40, 1.5, 0),
    "iced tea": ("cold drinks", 22, 2.0, 0),
    "cola": ("cold drinks", 70, 1.5, 0),
    "ginger beer": ("cold drinks", 30, 2.5, WEEKS),
    "teapot": ("kitchen", 0.4, 20.0, 0),
    "grinder": ("kitchen", 0.25, 35.0, 0),
}
WINTER_LIFT = {"hot drinks": 0.3, "cold drinks": -0.4, "kitchen": 0.0}
DISCOUNT, PROMOTION_LIFT, CHRISTMAS_LIFT = 0.2, 0.6, 0.5
REFIT = ("Leeds", range(60, 70))
STOCK_OUT = ("London", "coffee", range(WEEKS - 3, WEEKS))
SUCCESSION = ("cocoa", "dark cocoa", WEEKS + 2)
LATE_PROMOTION = ("cola", WEEKS + 8)  # decided after the first plan
KEYS = ["region", "shop", "item"]


def sales(promoted: tuple[str, int] | None = None) -> pd.DataFrame:
    """Indexed by the week's number. `promoted` is an item and a week with one more promotion."""
    tables = []
    winter, christmas = np.cos(2 * np.pi * MONDAYS.day_of_year / 365), (MONDAYS.month == 12) & (MONDAYS.day < 25)
    for seed, (item, (category, usual, price, first)) in enumerate(ITEMS.items()):
        random = np.random.default_rng(seed)
        promotion = random.random(len(MONDAYS)) < 0.12
        lift = (
            (1 + WINTER_LIFT[category] * winter) * (1 + PROMOTION_LIFT * promotion) * (1 + CHRISTMAS_LIFT * christmas)
        )
        if promoted and promoted[0] == item:
            promotion[promoted[1]] = True
        prices = (price * (1 - DISCOUNT * promotion)).round(2)
        for shop, (region, size) in SHOPS.items():
            units, in_stock = random.poisson(usual * size * lift), np.ones(len(MONDAYS), int)
            if shop == REFIT[0]:
                units[REFIT[1]] = 0
            if (shop, item) == STOCK_OUT[:2]:
                units[STOCK_OUT[2]] = in_stock[STOCK_OUT[2]] = 0
            keys = {"region": region, "shop": shop, "item": item, "category": category}
            values = {"price": prices, "in_stock": in_stock, "units": units}
            tables.append(pd.DataFrame({"week": MONDAYS, **keys, **values})[first:])
    table = pd.concat(tables)
    table["item"] = table["item"].mask((table["item"] == SUCCESSION[0]) & (table.index >= SUCCESSION[2]), SUCCESSION[1])
    return table


def write_month(table: pd.DataFrame, week: int, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    table[table.index < week].to_csv(folder / "sales.csv", index=False)
    planned = table[(table.index >= week) & (table.index < week + PLANNED)]
    planned.drop(columns=["in_stock", "units"]).to_csv(folder / "prices.csv", index=False)


def stock(table: pd.DataFrame) -> pd.DataFrame:
    """A week and a half of each item in each shop, and nothing where it is sold out or new."""
    recent = table[(table.index >= WEEKS - 3) & (table.index < WEEKS)].groupby(KEYS)["units"].mean()
    items = pd.MultiIndex.from_frame(table[table.index >= WEEKS][KEYS].drop_duplicates())
    rows = (1.5 * recent.reindex(items, fill_value=0)).round().astype(int).rename("on_hand").reset_index()
    return rows.assign(pack=np.where(rows["item"].isin(["teapot", "grinder"]), 1, 6))


if __name__ == "__main__":
    table, folder = sales(), Path(sys.argv[1])
    write_month(table, WEEKS, folder)
    write_month(sales(LATE_PROMOTION), WEEKS + LATER, folder / "next")
    stock(table).to_csv(folder / "stock.csv", index=False)
    successor = {"item": SUCCESSION[1], "replaces": SUCCESSION[0], "starts": MONDAYS[SUCCESSION[2]]}
    pd.DataFrame([successor]).to_csv(folder / "lifecycle.csv", index=False)
    fair = {"region": "north", "shop": "Leeds", "item": None, "time": MONDAYS[WEEKS + 6], "until": MONDAYS[WEEKS + 7]}
    pd.DataFrame([fair | {"factor": 1.2, "reason": "food fair"}]).to_csv(folder / "overrides.csv", index=False)
