"""Weight functions: how much each example matters."""

import pkgutil
from collections.abc import Callable

import numpy as np
import pandas as pd

from fusecast.common.errors import InputError, suggest
from fusecast.features.examples import Examples, Span


def weights(examples: Examples, span: Span, name: str) -> np.ndarray:
    """One per origin, never negative. In a panel, the target is measured in each series' own spread."""
    panel, origins = examples.panel, span.origins
    series = panel.series[origins]
    # The far end of the horizon, or the last step before the cut.
    ends = origins + np.minimum(panel.horizon, span.until - 1 - panel.position[origins])
    spread = np.where(panel.spread > 0, panel.spread, np.inf)[series] if len(panel.ids) > 1 else 1.0
    columns: dict[str, np.ndarray] = {}
    for inputs in (panel.past, panel.known):
        columns |= {
            source: values
            for source, values in zip(inputs.sources, inputs.values, strict=True)
            if inputs.sources.count(source) == 1
        }
    if name == "change":
        return np.abs(panel.y[ends] - panel.y[origins]) / spread
    if name == "level":
        return _from_zero(panel.y[ends] / spread)
    if name in columns:
        return _from_zero(columns[name][origins].astype(float))
    if ":" not in name:
        raise InputError(
            f"sample.weight is {name!r}, which is neither a numeric covariate nor package.module:function. "
            + suggest(name, ["change", "level", *columns])
        )
    covariates = pd.DataFrame({column: values[origins] for column, values in columns.items()}, index=range(len(span)))
    result = np.asarray(_imported(name)(panel.y[origins], panel.y[ends], covariates), float)
    if result.shape != origins.shape or not np.isfinite(result).all() or (result < 0).any():
        raise InputError(f"sample.weight {name!r} must return one finite, non-negative number per example.")
    return result


def _from_zero(values: np.ndarray) -> np.ndarray:
    return values - min(values.min(), 0)


def _imported(path: str) -> Callable[[np.ndarray, np.ndarray, pd.DataFrame], np.ndarray]:
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"sample.weight {path!r} cannot be imported ({error}). Put its folder on PYTHONPATH."
        ) from None
