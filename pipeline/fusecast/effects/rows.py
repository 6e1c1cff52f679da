"""The effects at each row of a panel, and the panel with some of them taken out."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.encoding import with_given
from fusecast.clean.exclusions import stand_ins
from fusecast.clean.filling import fill_forward, flag_outliers
from fusecast.clean.panel import Inputs
from fusecast.clean.seasons import DAY
from fusecast.clean.status import Status
from fusecast.common.distribution import Forecast
from fusecast.common.errors import Note, some
from fusecast.effects.days import holidays_around
from fusecast.effects.fitted import Effects
from fusecast.effects.moments import Moments, Setting
from fusecast.effects.neighbours import absence_notes
from fusecast.effects.terms import Holiday, Term
from fusecast.effects.units import HOUR, HOURS

# What a member reads: the target as it is; without the calendar and the directed covariates; without any effect; or,
# if it has no season of its own, without the regression's seasons too.
Removal = Literal["none", "calendar", "all", "seasons"]
REMOVED = {"none": (), "calendar": ("calendar", "directed"), "all": ("calendar", "directed", "covariates")}
REMOVED["seasons"] = (*REMOVED["all"], "season")
OF_COVARIATES = ("directed", "covariates")
EFFECT_INPUT = "the known covariates together"
FURTHEST_LOG = 7.0
SMALLEST_FACTOR = 0.1  # dividing by less would magnify the noise too far, so such a step counts as a gap
ROWS_AT_ONCE = 1_000_000
KEPT_CELLS = 2_000_000  # rows times terms, up to which each term's values are kept


class RowEffects:
    """A value is the logarithm of a factor if the effects are multiplicative, and else in the target's units."""

    def __init__(self, fitted: Effects, panel: Panel, silent: Collection[str] = ()) -> None:
        self.fitted, self.panel, self.multiplicative = fitted, panel, fitted.multiplicative
        self._roles, self._totals = fitted.roles - set(silent), dict[frozenset, np.ndarray]()
        self._views: dict[str, tuple[Panel, Panel]] = {}

    @cached_property
    def setting(self) -> Setting:
        return self.fitted.setting(self.panel)

    @cached_property
    def coefficients(self) -> tuple[list[Term], np.ndarray]:
        return self.fitted.coefficients(self.panel)

    def total(self, roles: Collection[str]) -> np.ndarray | None:
        """For every row; None if no term has one of these roles."""
        if not (roles := frozenset(self._roles.intersection(roles))):
            return None
        if roles not in self._totals:
            total = np.zeros(len(self.panel.y), np.float32)
            if len(total) * len(self.fitted.terms) <= KEPT_CELLS:
                total[:] = sum(values for term, values in self._every_term if term.role in roles)
            else:
                for start in range(0, len(total), ROWS_AT_ONCE):
                    rows = np.arange(start, min(start + ROWS_AT_ONCE, len(total)))
                    total[rows] = sum(values for _, values in self._terms_at(self.setting.at(rows), roles))
            if self.multiplicative:
                total.clip(-FURTHEST_LOG, FURTHEST_LOG, out=total)
            self._totals[roles] = self._with_sums(total) if self.panel.keys.has_sums else total
        return self._totals[roles]

    def ahead(self, roles: Collection[str], origins: np.ndarray, steps: np.ndarray) -> np.ndarray | None:
        """(origin, step), from the issues that each origin knew."""
        rows, roles = origins[:, None] + steps, self._roles.intersection(roles)
        if self.panel.vintages is None or not roles.intersection(OF_COVARIATES):
            return None if (total := self.total(roles)) is None else total[rows]
        panel, keys = self.panel, self.panel.keys
        cells, series = np.arange(rows.size), panel.series[rows.ravel()]
        if keys.has_sums:  # each cell of a sum stands for those of its series
            of_sum = np.flatnonzero(keys.is_sum[series])
            links = keys.summing_matrix[series[of_sum] - keys.summing_matrix.shape[1]].tocoo()
            cells = np.append(np.delete(cells, of_sum), of_sum[links.row])
            series = np.append(np.delete(series, of_sum), links.col)
        own, exists = panel.row_at(series, panel.position[rows.ravel()][cells])
        at = self.setting.at(own, np.repeat(origins, rows.shape[1])[cells])
        values = sum((each for _, each in self._terms_at(at, roles)), np.zeros(len(own)))
        counts = (exists & (panel.status[own] < Status.CLOSED)) | ~keys.is_sum[panel.series[rows.ravel()]][cells]
        added = (np.bincount(cells, each * counts, rows.size) for each in self._addends(values, series))
        return self._effect_of_sums(*added).reshape(rows.shape)

    def parts(
        self, rows: np.ndarray, families: Collection[str] | None = None, origins: np.ndarray | None = None
    ) -> dict[tuple[str, str], np.ndarray]:
        """At these rows of single series, by role and part; of all terms, or those of some families."""
        at = self.setting.at(rows, origins)
        found: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(len(rows)))
        for term, values in self._terms_at(at, self._roles, families):
            for part, share in _shares(term, at):
                found[term.role, part] += values * share
        return dict(found)

    def put_back(self, values: np.ndarray, effect: np.ndarray) -> np.ndarray:
        return values * np.exp(effect, dtype=float) if self.multiplicative else values + effect

    def moved(self, forecast: Forecast, effect: np.ndarray) -> Forecast:
        """With this (origin, step) effect put back. A factor stretches the quantiles too."""
        scale = forecast.scale * np.exp(effect, dtype=float) if self.multiplicative else forecast.scale
        return replace(forecast, mean=self.put_back(forecast.mean, effect), scale=scale)

    def adjusted(self, panel: Panel, removal: Removal) -> Panel:
        """For members. Their covariates stay within the training range, since only the effects know what lies beyond.

        Where the covariates' effect stays in the target, it is one more input.
        """
        if removal not in self._views or self._views[removal][0] is not panel:
            view = self._taken_out(panel, REMOVED[removal])
            if covariates := [each for each in panel.cleaning.covariates if each.name in panel.given]:
                numeric = [each for each in covariates if each.categories is None]
                within = {each.name: np.clip(panel.given[each.name], each.low, each.high) for each in numeric}
                view = with_given(view, panel.given | within)
            if removal == "calendar" and covariates and panel.vintages is None:
                effect = self.total(["covariates"])
                scale = 1.0 if self.multiplicative else np.fmax(panel.spread, 1e-300)[panel.series]
                values = np.zeros(len(panel.y)) if effect is None else effect / scale
                known = np.vstack([view.known.values, values], dtype=np.float32)
                view = replace(view, known=Inputs(known, [*view.known.sources, EFFECT_INPUT]))
            self._views[removal] = panel, view
        return self._views[removal][1]

    def release_views(self) -> None:
        """Each adjusted panel holds a copy of the target. For a large panel, making it again is the lesser cost."""
        if len(self.panel.y) > ROWS_AT_ONCE:
            self._views.clear()

    def at_usual(self, panel: Panel) -> tuple[Panel, "RowEffects"]:
        """The panel as it would have been with each known covariate at its median, ahead too; and its effects."""
        if "usual" not in self._views or self._views["usual"][0] is not panel:
            medians = {name: own[panel.cell_series] for name, own in self.setting.medians.items()}
            self._views["usual"] = panel, with_given(self._taken_out(panel, OF_COVARIATES), medians)
        return self._views["usual"][1], self._without_covariates

    def explains(self) -> np.ndarray | bool:
        """Whether each row is an outlier, but less than half as far out once the effects are taken out."""
        panel = self.panel
        if not panel.outlier.any() or (effect := self.total(REMOVED["all"])) is None:
            return False
        limit = np.full(len(panel.y), np.inf)
        jumps = np.abs(np.diff(panel.y, prepend=panel.y[0]))
        limit[panel.outlier] = np.maximum(jumps, np.roll(jumps, 1))[panel.outlier] / 2
        return panel.outlier & ~flag_outliers(self.put_back(panel.y, -effect), panel.first_rows, limit)

    def notes(self) -> list[Note]:
        fitted, cleaning = self.fitted, self.panel.cleaning
        notes = [note for name, own in fitted.neighbours.items() for note in absence_notes(name, own, self.panel)]
        if self.panel.clock is not None and cleaning.events:
            now = self.panel.clock[self.panel.ends].max()
            coming = {event.name for event in cleaning.events if event.stop > now}
            if unlearned := sorted(coming - {term.part for term in fitted.terms}):
                text = (
                    f"The history shows no effect of the events {some(map(repr, unlearned))}, so the forecast has "
                    "none. List their earlier dates too, or name them like events that have happened."
                )
                notes.append(Note(text=text, warning=True))
        return notes

    @cached_property
    def _every_term(self) -> list[tuple[Term, np.ndarray]]:
        """At every row. A forecast asks for several totals, which share most of their terms."""
        return list(self._terms_at(self.setting.at(np.arange(len(self.panel.y))), self._roles))

    @cached_property
    def _without_covariates(self) -> "RowEffects":
        return RowEffects(self.fitted, self.panel, silent=[*OF_COVARIATES, "lead"])

    def _taken_out(self, panel: Panel, roles: Collection[str]) -> Panel:
        if (effect := self.total(roles)) is None:
            return panel
        y, starts = self.put_back(panel.y, -effect), panel.first_rows
        unreliable = (effect < np.log(SMALLEST_FACTOR)) & self.multiplicative
        filled = (panel.status == Status.MISSING) | panel.closed | (panel.outlier & panel.cleaning.drop_outliers)
        actual = np.where(unreliable, np.nan, self.put_back(panel.actual, -effect))
        mended = np.where(filled, np.nan, y)
        mended = stand_ins(mended, unreliable, starts, panel.grid) if unreliable.any() else fill_forward(mended, starts)
        return replace(panel, y=np.where(np.isnan(mended), y, mended), actual=actual, observed=~np.isnan(actual))

    def _terms_at(
        self,
        at: Moments,
        roles: Collection[str],
        families: Collection[str] | None = None,
    ) -> Iterator[tuple[Term, np.ndarray]]:
        terms, coefficients = self.coefficients
        hour, share = np.zeros((), int), None
        if self.fitted.by_hour:
            assert at.panel.clock is not None
            hour, into = np.divmod(at.panel.clock[at.rows] % DAY, HOUR)
            # Between the hours, whose first steps were fitted, the coefficients are interpolated.
            if (self.panel.grid.seconds or 0) < HOUR:
                share = into / HOUR
        for term, own in zip(terms, np.moveaxis(coefficients, -1, 0), strict=True):
            if term.role in roles and (families is None or term.family in families):
                slope = own[at.series, hour]
                slope = slope if share is None else slope + share * (own[at.series, (hour + 1) % HOURS] - slope)
                yield term, slope * term.column(at)

    def _with_sums(self, total: np.ndarray) -> np.ndarray:
        """Fills in the sums' rows, which follow those of all single series."""
        panel, links = self.panel, self.panel.keys.summing_matrix
        count = links.shape[1]
        first_sum, parents = panel.first_rows[count], links.tocsc().indices.reshape(count, -1).T
        added = np.zeros((2, len(total) - first_sum))
        for start in range(0, first_sum, ROWS_AT_ONCE):
            rows = start + np.flatnonzero(panel.status[start : min(start + ROWS_AT_ONCE, first_sum)] < Status.CLOSED)
            series, position = panel.series[rows], panel.position[rows]
            addends = self._addends(total[rows], series)
            for parent in parents:  # one level of the hierarchy after another
                into, exists = panel.row_at(count + parent[series], position)
                added += [np.bincount(into - first_sum, each * exists, added.shape[1]) for each in addends]
        total[first_sum:] = self._effect_of_sums(*added)
        return total

    def _addends(self, values: np.ndarray, series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What these effects add to their sums, and their weights. A factor counts by its series' size."""
        if not self.multiplicative:
            return values, np.ones(len(values))
        size = self._sizes[series] + 1e-100
        return size * np.exp(np.clip(values, -FURTHEST_LOG, FURTHEST_LOG), dtype=float), size

    def _effect_of_sums(self, added: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if not self.multiplicative:
            return added
        return np.log(np.divide(added, weights, out=np.ones(len(added)), where=weights > 0))

    @cached_property
    def _sizes(self) -> np.ndarray:
        return self.fitted.sizes[self.fitted.places(self.panel)]


def _shares(term: Term, at: Moments) -> Iterator[tuple[str, np.ndarray | float]]:
    """The parts that a term's value belongs to. What all public holidays share goes to those that fall in the step."""
    if not isinstance(term, Holiday) or term.name is not None:
        yield term.part, 1.0
        return
    listed = holidays_around(term.place, at.days)
    names = [name for name, days in listed.items() if name and np.isin(days, listed[None]).mean() > 0.5]
    columns = {name: term.model_copy(update={"name": name}).column(at) for name in names}
    total = sum(columns.values(), np.zeros(len(at.rows)))
    yield from ((name, column / np.maximum(total, 1)) for name, column in columns.items() if column.any())
    yield term.part, 1.0 * (total == 0)
