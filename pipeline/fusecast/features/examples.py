"""The examples of a panel: which origins a span offers, and how errors at them are weighed."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fusecast.clean import Panel
from fusecast.clean.panel import Inputs
from fusecast.effects import Removal, RowEffects
from fusecast.features.batch import MOST_CELLS, Batch
from fusecast.features.feature_set import FeatureSet

T = TypeVar("T")
FEWEST_POSITIONS = 12  # of a hierarchy's origins in a span, where memory allows
# Far steps hardly depend on the origin, so a long horizon needs few origins: so many of them times steps, for a fit and
# for a span of the backtest.
LONG_HORIZON, FAR_CELLS, FAR_SCORED_CELLS, FEWEST_FAR_ORIGINS = 100, 400_000, 120_000, 60


@dataclass(frozen=True)
class Span:
    origins: np.ndarray  # rows of the panel, ascending; an origin is the last row that a forecast may read
    until: int  # no target at or after this grid position is seen
    scored: bool = False  # whether only the steps that `covers` wants have a target

    def __len__(self) -> int:
        return len(self.origins)

    def subsample(self, most: int, seed: int = 0) -> "Span":
        """At most `most` origins, one from each of as many stretches, so that no phase of a season is favoured."""
        if len(self) <= most:
            return self
        edges = np.arange(most + 1) * len(self) // most
        return replace(self, origins=self.origins[np.random.default_rng(seed).integers(edges[:-1], edges[1:])])


@dataclass(frozen=True)
class Examples:
    """Holds no features: a `Batch` builds them for the origins that were sampled."""

    panel: Panel
    feature_set: FeatureSet
    effects: RowEffects | None = None  # those in force
    by_cut: Mapping[int, RowEffects] = field(default_factory=dict)  # in a backtest, those fitted before each cut
    shared: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def past(self) -> Inputs:
        return self.panel.past.only(self.feature_set.columns)

    def remembered(self, key: Hashable, work: Callable[[], T]) -> T:
        """What `work` gave the first time. Members share their spans, their loss and their ridge fits this way."""
        if key not in self.shared:
            self.shared[key] = work()
        return self.shared[key]

    def viewed(self, feature_set: FeatureSet) -> "Examples":
        """The same examples under another feature set."""
        return self if feature_set == self.feature_set else replace(self, feature_set=feature_set)

    def before(self, cut: int) -> "Examples":
        """With the effects that were fitted before this cut of the backtest."""
        return self._sharing(effects=self.by_cut[cut]) if cut in self.by_cut else self

    def adjusted(self, removal: Removal) -> "Examples":
        """With those effects taken out of the target."""
        feature_set = self.feature_set.without(removal)
        if removal == "none" and (self.effects or self.feature_set.unadjusted):
            return self._sharing(feature_set=feature_set)
        if self.effects is None:
            return self
        return self._sharing(panel=self.effects.adjusted(self.panel, removal), feature_set=feature_set, effects=None)

    def release_views(self) -> None:
        """Frees the memory that `adjusted` has taken, for every cut."""
        for effects in filter(None, [self.effects, *self.by_cut.values()]):
            effects.release_views()

    def _sharing(self, **changes: Any) -> "Examples":
        """A remembered fit is known by its cut and its feature set, so these examples may share them."""
        other = replace(self, **changes)
        object.__setattr__(other, "shared", self.shared)
        return other

    def at(self, span: Span, steps: np.ndarray | None = None) -> Batch:
        """`steps` count from 1: one row for all origins, or a row for each. All steps by default."""
        steps = np.arange(1, self.panel.horizon + 1) if steps is None else steps
        steps = np.atleast_2d(steps)
        return Batch(
            self.panel,
            self.feature_set,
            self.past,
            span.origins,
            steps,
            span.until,
            effects=self.effects,
            scored=span.scored,
        )

    def chunks(self, span: Span) -> Iterator[Batch]:
        return self.at(span).chunks(span.origins)

    def training(self, until: int) -> Span:
        """Origins whose next value is measured and lies before `until`, and those at closing time."""
        panel = self.panel
        usable = panel.observed[1:] & (panel.position[1:] < until)
        # Most forecasts are made at closing time, so the models must have seen such origins.
        closing = np.flatnonzero(panel.observed[:-1] & panel.closed[1:])
        ahead = closing[:, None] + np.arange(1, panel.horizon + 1)
        usable[closing] = (panel.observed[ahead] & (panel.position[ahead] < until)).any(axis=1)
        # Ages are counted in 32 bits, since a catalogue has tens of millions of rows.
        age = np.arange(len(usable), dtype=np.int32) - panel.starts.astype(np.int32)[panel.series[1:]]
        usable &= age >= 0
        if not usable.any():
            return Span(np.empty(0, int), until)
        # A young origin's window is mostly filler, but a short history cannot afford to wait for a full one.
        context = (self.feature_set.unadjusted or self.feature_set).context_length
        least = min(context, np.quantile(age[usable], 0.25, method="lower"))
        return Span(np.flatnonzero(usable & (age >= least)), until)

    def testing(self, start: int, end: int) -> Span:
        """Measured origins whose targets lie from `start` to `end`: all of them, where the span is long enough.

        With a schedule, only the origins of its moments of issue.
        """
        panel = self.panel
        latest = end - 1 - (panel.horizon if end - start >= 1.25 * panel.horizon + 4 else 1)
        if panel.schedule and not (panel.schedule.scored(panel.grid, start, end) <= latest).any():
            latest = end - 2
        rows = np.flatnonzero((panel.position >= start - 1) & (panel.position <= latest))
        series = panel.series[rows]
        rows = rows[(rows >= panel.starts[series]) & (rows < panel.ends[series])]
        measured, reach = np.cumsum(panel.observed), np.minimum(panel.horizon, end - 1 - panel.position[rows])
        first, last = panel.wanted_steps(rows) if panel.schedule else (1, reach)
        usable = measured[rows + np.clip(last, 0, reach)] > measured[rows + np.minimum(first - 1, reach)]
        rows = rows[usable & panel.issue_moments(rows)[1] if panel.schedule else usable]
        return Span(rows[panel.observed[rows]] if panel.observed[rows].any() else rows, end, scored=True)

    def scored(self, start: int, end: int, most: int) -> Span:
        """About `most` of the origins that `testing` gives. A hierarchy is reconciled as a whole, so it keeps every
        series of fewer positions."""
        span, panel = self.testing(start, end), self.panel
        if panel.horizon > LONG_HORIZON:
            most = min(most, max(2 * len(panel.ids), FEWEST_FAR_ORIGINS, FAR_SCORED_CELLS // panel.horizon))
        if not panel.keys.has_sums or not len(span):
            return self.limit(span, most)
        positions = np.unique(panel.position[span.origins])
        count = max(
            1, len(self.limit(span, max(most, FEWEST_POSITIONS * len(panel.ids)))) * len(positions) // len(span)
        )
        positions = positions[np.unique(np.linspace(0, len(positions) - 1, count).astype(int))]
        rows = panel.ends[:, None] - (panel.position[panel.ends, None] - positions)
        return Span(rows[rows >= panel.starts[:, None]], end, scored=True)

    def limit(self, span: Span, most: int, seed: int = 0) -> Span:
        """Thin a span to `most` origins, and further where a long horizon or many known inputs would fill memory."""
        known_inputs = len(self.panel.known.sources) * (2 + len(self.feature_set.seasons))
        cells = MOST_CELLS * 30 // max(30, known_inputs)
        if self.panel.horizon > LONG_HORIZON:
            cells = min(cells, FAR_CELLS)
        return span.subsample(min(most, max(FEWEST_FAR_ORIGINS, cells // self.panel.horizon)), seed)


def latest_origins(panel: Panel, until: int) -> np.ndarray:
    """Each series' last row before the grid position `until`."""
    rows = panel.ends - np.maximum(panel.position[panel.ends] - (until - 1), 0)
    return rows[rows >= panel.starts]


def moments_of(panel: Panel, origins: np.ndarray) -> list[np.ndarray]:
    """The places among these rising origins, in groups that share a grid position."""
    positions = panel.position[origins]
    by_time = np.argsort(positions, kind="stable")
    return np.split(by_time, np.flatnonzero(np.diff(positions[by_time])) + 1)
