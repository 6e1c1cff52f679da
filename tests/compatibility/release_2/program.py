"""A user's program, written against release 2. It is never edited: every later release must run it as it is.

It writes what its own members scored and forecast. The window and the selection are fixed, so no search moves that.
"""

import numpy as np
import pandas as pd
import shop_members

from fusecast import Forecaster

OWN = ["SeasonalMedian", "SeasonalSpread", "Regression", "SmallNetwork"]
PATHS = [f"shop_members.{name}" for name in OWN]
PARAMS = {
    "select.enabled": False,
    "window": {"trials": 0, "length": 28, "bins": 6, "transform": "none", "anchor": "last", "aggregates": ["mean"]},
    "clean": {"seasons": [7], "folds": 1},
    "train.networks.epochs": 3,
    "train.arguments": {"Regression": {"penalty": 30.0}, "Lasso": {"alpha": 0.01}},
    "fuse.operator": "mean",
}


def sales() -> pd.DataFrame:
    random, days = np.random.default_rng(0), pd.date_range("2023-01-02", periods=580)
    table = pd.concat(pd.DataFrame({"day": days, "shop": shop, "size": size}) for shop, size in [(7, 1), (12, 3)])
    table["promo"] = (random.random(len(table)) < 0.2).astype(int)
    table["usual"] = table["size"] * (100 + 20 * (table.day.dt.day_of_week >= 5) + 30 * table.promo)
    return table.assign(units=(table.usual + random.normal(0, 3, len(table))).round(3)).reset_index(drop=True)


def main() -> None:
    table = sales()
    later = table.day > table.day.max() - pd.Timedelta(days=7)
    history, plan = table[~later].drop(columns="usual"), table.loc[later, ["day", "shop", "promo"]]
    models = [*PATHS, "shop_members.Hourly", "sklearn.linear_model.Lasso"]
    options = {"static": ["size"], "quantiles": [0.5], "bounds": (0, None), "verbose": False}
    model = Forecaster("units", "day", 7, "shop", ["promo"], models=models, params=PARAMS, **options).fit(history)

    board = model.leaderboard().set_index("model")
    assert set(board.index) == {*PATHS, "sklearn.linear_model.Lasso", "fused", "naive", "seasonal_naive"}
    board.loc[PATHS, ["rmse", "mae", "mase", "smape", "wape"]].to_csv("scores.csv")

    shop_members.LATEST.clear()
    forecast = model.predict(history, future=plan, levels=[50], quantiles=[0.95])
    assert list(forecast) == ["series", "time", "step", "forecast", "lower_50", "upper_50", "q0.95"]
    assert np.allclose(forecast.forecast, table.usual[later], rtol=0.2)
    last = history.groupby("shop").units.last()
    refitted = {f"{name} {shop}": shop_members.LATEST[name, value] for name in OWN for shop, value in last.items()}
    pd.DataFrame(refitted).to_csv("refitted.csv", index=False)

    totals = model.totals(history, future=plan, levels=[50], quantiles=[0.95])
    assert list(totals) == ["series", "time", "steps", "forecast", "lower_50", "upper_50", "q0.95"]
    assert np.allclose(totals.forecast, forecast.groupby("series").forecast.sum())
    assert model.totals(history, plan, "MS").steps.tolist() == [4, 3, 4, 3]
    paths = model.simulate(history, future=plan, paths=2000)
    assert list(paths) == ["series", "time", "step", "path", "value"] and paths.path.min() == 1
    sums = paths.groupby(["series", "path"]).value.sum()
    assert np.allclose(sums.groupby("series").quantile(0.95), totals["q0.95"], rtol=0.02)
    assert model.describe(history)["shop_members.Regression"]["inputs"] > 1

    model.save("model")
    loaded = Forecaster.load("model", trusted=PATHS)
    pd.testing.assert_frame_equal(loaded.simulate(history, plan, 2000), paths)


if __name__ == "__main__":
    main()
