"""The members' forecasts side by side. Out of fold, and with the truth, this is all that fusion learns from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from fusecast.clean import Split
from fusecast.common.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.settings import Settings
from fusecast.train import Issued, Trained, backtest_spans
from fusecast.train.issuing import baseline_of

CELLS_AT_ONCE = 100_000  # origins times steps


@dataclass(frozen=True)
class ForecastTable:
    """A member has NaN where it gave no forecast, because it failed there or is too slow for every origin."""

    batch: Batch
    truth: np.ndarray  # (origin, step); NaN where unknown
    issued: Mapping[str, Issued]
    baselines: Mapping[str, Issued] = field(default_factory=dict)  # the same at the usual covariates, for a hierarchy

    @cached_property
    def members(self) -> list[str]:
        """Sorted, so that the order in which they were named changes nothing."""
        return sorted(self.issued)

    @cached_property
    def points(self) -> np.ndarray:
        """(origin, step, member)"""
        return np.stack([self.issued[name].forecast.mean for name in self.members], axis=-1)

    @cached_property
    def present(self) -> np.ndarray:
        """(origin, member): the mask."""
        return ~np.isnan(self.points[:, 0])

    @property
    def positions(self) -> np.ndarray:
        return self.batch.panel.position[self.batch.origins]

    def __len__(self) -> int:
        return len(self.batch)

    def forecast(self, member: str) -> Forecast:
        return self.issued[member].forecast

    def column(self, field: str) -> np.ndarray:
        """(origin, member): one of the fields of `Issued` that hold a number for each origin."""
        return np.stack([getattr(self.issued[name], field) for name in self.members], axis=-1)

    def at_usual(self) -> Self | None:
        return type(self)(baseline_of(self.batch), self.truth, self.baselines) if self.baselines else None

    def only(self, members: Sequence[str]) -> Self:
        return replace(self, issued={name: self.issued[name] for name in members})

    def take(self, wanted: np.ndarray) -> Self:
        """At the origins of a mask, or of rising row numbers."""
        rows = np.flatnonzero(wanted) if wanted.dtype == bool else wanted
        if len(rows) == len(self):
            return self
        batch = replace(self.batch, origins=self.batch.origins[rows], whole=None)
        issued, baselines = (
            {name: each.take(rows) for name, each in own.items()} for own in (self.issued, self.baselines)
        )
        return type(self)(batch, self.truth[rows], issued, baselines)

    def parts(self) -> Iterator[Self]:
        """One after the other, which bounds the working memory."""
        count = 1 + self.truth.size // CELLS_AT_ONCE
        return (self.take(rows) for rows in np.array_split(np.arange(len(self)), min(count, len(self))))

    def sampled(self, cells: int) -> Self:
        """With about so many origins times steps. Origins that few members forecast give way to complete ones."""
        most, complete = max(1, cells // self.batch.panel.horizon), np.asarray(self.present.all(axis=1))
        rows = Span(np.arange(len(self)), 0).subsample(most).origins
        if not complete.all():
            rows = np.union1d(rows[~complete[rows]], Span(np.flatnonzero(complete), 0).subsample(most).origins)
        return self.take(rows)


def out_of_fold(
    examples: Examples, split: Split, trained: Sequence[Trained], settings: Settings, blocks: slice
) -> ForecastTable:
    """Of these blocks of the split: the validation folds, and last the test span."""
    spans = backtest_spans(examples, split, settings)[blocks]
    origins = np.concatenate([span.origins for span in spans])
    order = np.argsort(origins, kind="stable")
    truth = np.concatenate([examples.at(span).truth for span in spans])
    issued = {each.summary.name: Issued.joined(each.issued[blocks]).take(order) for each in trained if each.issued}
    baselines = {
        each.summary.name: Issued.joined(each.baselines[blocks]).take(order) for each in trained if each.baselines
    }
    return ForecastTable(
        examples.before(split.test).at(replace(spans[-1], origins=origins[order])), truth[order], issued, baselines
    )
