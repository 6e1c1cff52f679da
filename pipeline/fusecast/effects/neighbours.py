"""The few other series whose known covariates explain what a series' own do not, such as a rival brand's price."""

from collections.abc import Mapping

import numpy as np

from fusecast.clean import Panel
from fusecast.common.errors import Note, some
from fusecast.effects import terms
from fusecast.effects.pooling import group_sums
from fusecast.effects.regression import Regression
from fusecast.effects.terms import Term

MOST_NEIGHBOURS = 2  # of one series, for one covariate
FALSE_FINDS = 0.002  # the chance that a series gets a neighbour for a covariate by luck
ALIKE = 0.9  # a second neighbour that correlates so much with the first says nothing new


def find_neighbours(fit: Regression) -> dict[str, np.ndarray]:
    """By covariate, the (series, rank) neighbours of the panel's series; -1 for none.

    With several keys, a neighbour differs in only one of them: another brand in the shop, or the brand in another.
    """
    from scipy.special import stdtrit

    units, found = fit.units, {}
    series, index = np.unique(units.series, return_inverse=True)
    keys = np.array([[str(value) for value in units.panel.keys.values[each]] for each in series])
    eligible = (keys[:, None] != keys).sum(axis=-1) == 1 if len(series) > 1 else np.zeros((1, 1), bool)
    if not eligible.any():
        return {}

    def by_series(values: np.ndarray) -> np.ndarray:
        sums = group_sums(values.T.astype(float), index)
        return sums / np.maximum(np.linalg.norm(sums, axis=1, keepdims=True), 1e-12)

    errors, times = by_series(fit.noise()[0]), np.maximum(np.count_nonzero(by_series(fit.seen), axis=1) - 3, 1)
    needed = -stdtrit(times, FALSE_FINDS / 2 / np.maximum(eligible.sum(axis=1), 1))
    for column, term in enumerate(fit.terms):
        if not isinstance(term, terms.Slope) or term.family != "covariate":
            continue
        values = by_series(fit.filter(fit.columns[..., [column]])[..., 0])
        correlation = np.clip(errors @ values.T, -0.9999, 0.9999)
        score = np.abs(correlation) * np.sqrt(times[:, None] / (1 - correlation**2)) * eligible
        neighbours = np.full((len(units.panel.ids), MOST_NEIGHBOURS), -1)
        for rank in range(MOST_NEIGHBOURS):
            best = score.argmax(axis=1)
            neighbours[series, rank] = np.where(score.max(axis=1) > needed, series[best], -1)
            score *= np.abs(values[best] @ values.T) < ALIKE
        if (neighbours >= 0).any():
            found[term.name] = neighbours
    return found


def neighbour_terms(fit: Regression, names: list[str]) -> list[Term]:
    own = [term for term in fit.terms if isinstance(term, terms.Slope) and term.family == "covariate"]
    return [
        term.model_copy(update={"part": f"{term.name} of other series", "family": "neighbour", "neighbour": rank})
        for term in own
        for rank in range(MOST_NEIGHBOURS)
        if term.name in names
    ]


def absence_notes(covariate: str, neighbours: Mapping[str, list[str]], panel: Panel) -> list[Note]:
    present = set(panel.keys.labels)
    absent = sorted({other for label in present for other in neighbours.get(label, [])} - present)
    text = (
        f"The forecast reads {covariate!r} of series {some(absent)}, which the data lacks, so its usual value stands "
        "in. Give those series too."
    )
    return [Note(text=text, warning=True)] * bool(absent)
