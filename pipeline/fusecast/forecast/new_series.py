"""Items with no history, forecast from the series that share their keys and static attributes."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from fusecast.clean import Panel
from fusecast.common.distribution import PROBABILITIES, SCORES, Forecast
from fusecast.effects.rows import OF_COVARIATES, RowEffects

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PENALTY = 0.5  # an attribute's effect is shrunk as if so many series without it had been seen
SMALLEST_LEVEL = 0.02  # of the median; it gives a series that is forecast at zero a logarithm
FEWEST_FOLDS, MOST_FOLDS = 2, 10
UNKNOWN_SPREAD = 1.0  # of the logarithm of the level, where too few series show it
PRIOR_SERIES = 2


def for_new_series(
    panel: Panel,
    series: np.ndarray,
    forecast: Forecast,
    new: np.ndarray,
    effects: RowEffects | None = None,
) -> Forecast:
    """From the forecast of `series` at their usual covariates. The single ones that still sell serve as examples.

    The new series' own plans then act by the effects of their groups.
    """
    size = np.abs(forecast.mean).sum(axis=1)
    alike = ~panel.keys.is_total[series] & ((size > 0) | (forecast.deviation().sum(axis=1) > 0) | (not size.any()))
    examples = forecast.take(alike)
    borrowed = replace(from_like_series(panel, series[alike], examples, new), holds_mean=0.0)
    if effects and (effect := effects.total(OF_COVARIATES)) is not None:
        borrowed = effects.moved(borrowed, effect[panel.ends[new, None] + np.arange(1, panel.horizon + 1)])
    # A step that is zero in all the examples has made their floor zero too.
    floor = np.where(np.isnan(panel.low[new]), np.min(examples.low), panel.low[new])[:, None]
    borrowed = replace(borrowed.within(floor, borrowed.high), whole=bool(np.all(examples.whole)))
    return borrowed.about(borrowed.mean).certain_zero(panel.zero_after(panel.ends[new]))


def from_like_series(panel: Panel, known: np.ndarray, forecast: Forecast, new: np.ndarray) -> Forecast:
    """For the `new` series, from the forecast of the `known` ones.

    The level is a ridge regression of the others' log levels on their attributes. Its cross-validated error, with the
    others' own noise, makes the intervals. The course over the horizon is the mean of the most alike series'.
    """
    from scipy.special import stdtrit

    attributes, size = _attributes(panel, known, new), np.abs(forecast.mean).mean(axis=1)
    floor = SMALLEST_LEVEL * (np.median(size[size > 0]) if size.any() else 1.0)
    level, residuals = _regression(attributes[known], np.log(size + floor), attributes[new])
    variance = (residuals @ residuals + PRIOR_SERIES * UNKNOWN_SPREAD**2 * (len(residuals) < MOST_FOLDS)) / max(
        len(residuals), 1
    )
    level = np.maximum(np.exp(level) - floor, 0)[:, None]

    course, noise = np.empty((2, len(new), panel.horizon))
    relative, deviation = forecast.mean / (size + floor)[:, None], forecast.deviation() / (size + floor)[:, None]
    for row, series in enumerate(new):
        shared = (attributes[known] @ attributes[[series]].T).toarray()[:, 0]
        alike = shared >= shared.max() - 0.5
        course[row], noise[row] = relative[alike].mean(axis=0), np.median(deviation[alike], axis=0)
    mean = level * course / np.maximum(np.abs(course).mean(axis=1, keepdims=True), 1e-12)
    scores = stdtrit(max(3, len(residuals)), PROBABILITIES)
    spread = np.sqrt(variance + np.log1p(noise**2))[..., None]
    offsets = (np.abs(mean) + floor)[..., None] * np.expm1(np.minimum(spread * scores, -SCORES[0] * 3))
    lowest = np.fmax(panel.low[new], np.min(forecast.low))[:, None]
    return Forecast(mean, offsets.astype(np.float32), np.ones(mean.shape)).within(
        lowest, np.fmin(panel.high[new], np.inf)[:, None]
    )


def _attributes(panel: Panel, known: np.ndarray, new: np.ndarray) -> "csr_array":
    """(series, attribute): a mark for each value of each key and static category, and the numeric static columns."""
    from scipy.sparse import csr_array, hstack

    count, blocks = len(panel.ids), []
    for labels in panel.groups.values():
        # A key whose values are new, as an item's own name is, would only make the known series look easy to foretell.
        if np.isin(labels[new], labels[known]).mean() < 0.5:
            continue
        blocks.append(csr_array((np.ones(count), (np.arange(count), np.unique(labels, return_inverse=True)[1]))))
    numeric = panel.static.only([name for name in panel.static.sources if name not in panel.groups])
    # Halved, so that a number counts for less than a shared category in telling which series are alike.
    return hstack([*blocks, csr_array(numeric.values.T / 2), csr_array(np.ones((count, 1)))], format="csr")


def _regression(known: "csr_array", levels: np.ndarray, new: "csr_array") -> tuple[np.ndarray, np.ndarray]:
    """The new series' levels, and the known ones' cross-validated errors."""
    from sklearn.linear_model import Ridge
    from sklearn.model_selection import KFold, cross_val_predict

    regression, residuals = Ridge(PENALTY), np.empty(0)
    if len(levels) >= FEWEST_FOLDS:
        folds = KFold(min(len(levels), MOST_FOLDS), shuffle=True, random_state=0)
        residuals = levels - cross_val_predict(regression, known, levels, cv=folds)
    return regression.fit(known, levels).predict(new), residuals
