"""Error measures. Each takes the terms of single forecasts, so that any grouping is a mean."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd


def point_terms(actual: np.ndarray, forecast: np.ndarray, scale: np.ndarray) -> dict[str, np.ndarray]:
    """`scale` is MASE's divisor; a series that has none is left out of MASE."""
    miss, size = np.abs(forecast - actual), np.abs(forecast) + np.abs(actual)
    return {
        "rmse": miss**2,
        "mae": miss,
        "mase": np.where(np.isfinite(scale), miss / scale, np.nan),
        "smape": 200 * miss / np.where(size > 0, size, 1),
    }


def planning_terms(
    actual: np.ndarray, forecast: np.ndarray, quantile_loss: np.ndarray, scale: np.ndarray
) -> dict[str, np.ndarray]:
    """WAPE and bias are shares of the volume, by which `summarise` divides them."""
    return {
        "quantile": np.where(np.isfinite(scale), quantile_loss / scale, np.nan),
        "wape": np.abs(forecast - actual),
        "bias": forecast - actual,
        "volume": np.abs(actual),
    }


def interval_terms(
    forecasts: Mapping[str, np.ndarray] | pd.DataFrame, levels: Sequence[float]
) -> dict[str, np.ndarray]:
    terms, actual = {}, np.asarray(forecasts["actual"])
    for level in levels:
        lower, upper = (np.asarray(forecasts[f"{side}_{level:g}"]) for side in ("lower", "upper"))
        outside = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
        terms[f"coverage_{level:g}"] = (outside == 0).astype(float)
        terms[f"winkler_{level:g}"] = upper - lower + 2 / (1 - level / 100) * outside
    return terms


def summarise(terms: dict[str, np.ndarray], groups: np.ndarray) -> pd.DataFrame:
    """A row per group, indexed by it."""
    table = pd.DataFrame(terms).groupby(groups).mean()
    volume = table.pop("volume").where(lambda volume: volume > 0)
    return table.assign(
        rmse=np.sqrt(table["rmse"]), wape=100 * table["wape"] / volume, bias=100 * table["bias"] / volume
    )


def level_figure(metric: str, level: str) -> str:
    """The name of one level's error, in the few characters that MLflow accepts."""
    return f"{metric}_by_level/{re.sub(r'[^A-Za-z0-9_ -]', '_', level)}"
