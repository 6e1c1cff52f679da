"""The members' out-of-fold forecasts, gathered for the stages that learn from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fusecast.clean import Split
from fusecast.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.past_forecasts import PastForecasts
from fusecast.fuse.combiner import MemberForecasts, OutOfFold
from fusecast.fuse.fusion import Fusion
from fusecast.regression.loss import Loss
from fusecast.settings import Settings
from fusecast.train import Trained, backtest_spans, most_examples

MOST_CELLS, FEWEST_ORIGINS = 250_000, 300  # origins times steps that weights are fitted on, unless that is too few


@dataclass(frozen=True)
class Fold:
    """A validation fold or the test span, with what the members forecast in it."""

    start: int  # the members learned from the grid positions before it
    examples: int  # and from at most so many examples
    batch: Batch
    of_members: MemberForecasts
    costly: dict[str, Forecast]  # of the members that have NaN at most origins

    def sampled(self, cells: int) -> "Fold":
        """With at most so many origins times steps."""
        count = len(self.batch)
        rows = Span(np.arange(count), 0).subsample(max(FEWEST_ORIGINS, cells // self.batch.panel.horizon)).origins
        return self if len(rows) == count else self.take(rows)

    def take(self, rows: np.ndarray) -> "Fold":
        whole, past = self.of_members, self.of_members.past_forecasts
        of_members = MemberForecasts(
            forecasts={name: each.take(rows) for name, each in whole.forecasts.items()},
            earlier={name: each[rows] for name, each in whole.earlier.items()},
            past_forecasts=replace(past, index=past.index[rows], step=past.step[rows], actual=past.actual[rows]),
            due=whole.due,
        )
        costly = {name: each.take(rows) for name, each in self.costly.items()}
        return replace(
            self, batch=replace(self.batch, origins=self.batch.origins[rows]), of_members=of_members, costly=costly
        )

    def complete(self) -> "Fold":
        """At the origins that every member forecast."""
        known = [~np.isnan(each.mean[:, 0]) for each in self.costly.values()]
        return self.take(np.flatnonzero(np.all(known, axis=0))) if known else self

    def fused(
        self, fusion: Fusion, examples: Examples, settings: Settings, scores: np.ndarray | None = None
    ) -> Forecast:
        """In parts, which bounds the working memory. With `scores`, only the quantiles at those are kept."""
        reference, count = fusion.reference(examples, self.start, settings, self.examples), len(self.batch)
        parts = (
            self.take(rows) for rows in np.array_split(np.arange(count), 1 + count * settings.horizon // MOST_CELLS)
        )
        fused = (fusion.apply(part.batch, part.of_members, reference, part.costly) for part in parts)
        return Forecast.joined([each if scores is None else each.only_at(scores) for each in fused])


def read_folds(
    examples: Examples, split: Split, trained: Sequence[Trained], settings: Settings, with_test: bool
) -> list[Fold]:
    """Those that hold an origin, in order of time."""
    members = {each.summary.name: each for each in trained if not each.summary.left_out}
    costly = {name: members.pop(name) for name, each in list(members.items()) if each.summary.costly}
    folds = []
    for block, span in enumerate(backtest_spans(examples, split, settings)[: None if with_test else -1]):
        if len(span):
            start, batch = split.blocks[block][0], examples.at(span)
            of_members = MemberForecasts(
                forecasts={name: each.forecasts[block] for name, each in members.items()},
                earlier={name: each.earlier[block] for name, each in members.items()},
                past_forecasts=PastForecasts.track(batch, start),
                due={name: each.due[block] for name, each in members.items()},
            )
            sampled = {name: each.forecasts[block] for name, each in costly.items()}
            folds.append(Fold(start, most_examples(start, split, settings), batch, of_members, sampled))
    return folds


def out_of_fold(folds: list[Fold], loss: Loss, wanted: np.ndarray) -> OutOfFold:
    """A sample of the `wanted` among their origins, in order of time."""
    panel, names = folds[0].batch.panel, list(folds[0].of_members.forecasts)
    origins = np.concatenate([fold.batch.origins for fold in folds])
    by_time = np.argsort(panel.position[origins], kind="stable")
    rows = Span(by_time[wanted[by_time]], 0).subsample(max(FEWEST_ORIGINS, MOST_CELLS // panel.horizon)).origins
    means = [np.concatenate([fold.of_members.forecasts[name].mean for fold in folds])[rows] for name in names]
    earlier = [np.concatenate([fold.of_members.earlier[name] for fold in folds])[rows] for name in names]
    return OutOfFold(
        names=names,
        forecasts=np.stack(means, axis=-1),
        truth=np.concatenate([fold.batch.truth for fold in folds])[rows],
        scale=loss.scale[panel.series[origins[rows]]],
        last=panel.y[origins[rows]],
        earlier=np.stack(earlier, axis=-1),
        metric=loss.metric,
        quantiles=loss.quantiles,
    )
