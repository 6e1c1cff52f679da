"""A peer's forecast of the large catalogue, in the peers' environment: large_peers.py NAME FOLDER HORIZON OUT"""

import sys

import pandas as pd

ITEMS = 1_000_000  # more than there are, so that shop and item fit in one id


def by_statsforecast(sales: pd.DataFrame, horizon: int) -> pd.DataFrame:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    # One process, so that its peak memory is all of it.
    return StatsForecast([AutoETS(season_length=7, alias="forecast")], freq="D").forecast(df=sales, h=horizon)


def by_mlforecast(sales: pd.DataFrame, horizon: int) -> pd.DataFrame:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean, SeasonalRollingMean

    means = {1: [RollingMean(7), RollingMean(28)], 7: [SeasonalRollingMean(7, 8)]}
    trees = {"forecast": LGBMRegressor(objective="poisson", verbosity=-1)}
    model = MLForecast(trees, "D", lags=[1, 7, 14, 28], lag_transforms=means, date_features=["dayofweek", "dayofyear"])
    return model.fit(sales, static_features=[]).predict(horizon)


if __name__ == "__main__":
    name, folder, horizon, out = sys.argv[1:]
    sales = pd.read_parquet(folder)
    sales = pd.DataFrame(
        {
            "unique_id": sales["shop"] * ITEMS + sales["item"],
            "ds": sales["time"].astype("M8[ns]"),
            "y": sales["y"].astype("float32"),
        }
    )
    forecast = {"statsforecast": by_statsforecast, "mlforecast": by_mlforecast}[name](sales, int(horizon))
    shop, item = divmod(forecast["unique_id"], ITEMS)
    pd.DataFrame({"shop": shop, "item": item, "time": forecast["ds"], "forecast": forecast["forecast"]}).to_parquet(out)
