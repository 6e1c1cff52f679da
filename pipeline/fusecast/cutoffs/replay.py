"""The fit and the forecast at one cut-off."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from fusecast import chain
from fusecast.common.errors import InputError, Note
from fusecast.common.runtime import Runtime
from fusecast.cutoffs.choosing import Cutoff
from fusecast.cutoffs.snapshot import Snapshot
from fusecast.evaluate.frames import QuantileColumns
from fusecast.features.examples import Examples, Span
from fusecast.forecast.model import Model
from fusecast.forecast.outlook import Outlook
from fusecast.ingest.future import NotKnownYet
from fusecast.settings import Settings

Replayed = tuple[pd.DataFrame, list[str]]  # the forecasts, and the warnings
GAPS = "The history lacks rows for some steps after the cut-off, so their known covariates count as missing."


@dataclass(frozen=True)
class Replay:
    """It names no file, so it can travel to another machine."""

    history: Snapshot
    issues: Snapshot
    events: Snapshot
    settings: Settings
    model: Model | None = None  # serves every cut-off, in place of a fit at each
    fit_notes: tuple[Note, ...] = ()

    def fitted_at(self, cutoff: Cutoff) -> Self:
        with self._opened(cutoff) as (history, issues), self.events.opened() as events:
            # Totals and paths would be worked out for nothing, and today's overrides were not known then.
            plain = dict.fromkeys(["totals", "paths", "overrides"])
            settings = self.settings.model_copy(update={"events": events} | plain)
            model, record = chain.fit(history, settings, Runtime.within(settings.time_limit), issues, now=cutoff.now)
        # The fit's own forecast may have lacked covariates that the one below is given.
        return replace(self, model=model, fit_notes=tuple(record.notes if record.forecast is not None else ()))

    def __call__(self, cutoff: Cutoff) -> Replayed:
        if (model := self.model) is None:
            return self.fitted_at(cutoff)(cutoff)
        with self._opened(cutoff) as (history, issues):
            table = model.read(history, future=issues, now=cutoff.now)
            try:
                outlook, notes = model.outlook(table, issues)
            except NotKnownYet:
                if cutoff.plan is None:
                    raise
                outlook, notes = model.outlook(replace(table, plan=cutoff.plan))
                notes.append(Note(text=GAPS, warning=True))
        warnings = [note.text for note in [*self.fit_notes, *table.notes, *notes] if note.warning]
        return _forecasts(model, outlook), list(dict.fromkeys(warnings))

    @contextmanager
    def _opened(self, cutoff: Cutoff) -> Iterator[tuple[Any, Any]]:
        with self.history.opened() as history, self.issues.opened() as issues:
            try:
                yield history, issues
            except InputError as error:
                hint = " Or start at a later cut-off." if str(error).startswith("Too ") else ""
                raise InputError(f"At the cut-off {cutoff.label}: {error}{hint}") from None


def _forecasts(model: Model, outlook: Outlook) -> pd.DataFrame:
    """With the plain baselines, which a series without history lacks."""
    frame = outlook.by_step(QuantileColumns.of(model.learned.settings)).drop(columns="no_history", errors="ignore")
    frame.insert(frame.columns.get_loc("time"), "origin", outlook.row_origins)
    panel, series, origin = outlook.panel, outlook.series, np.zeros(len(frame), int)
    if "series" in frame:
        origin = pd.Index(outlook.table.ids).take(series).get_indexer(frame["series"])
    batches = Examples(panel, model.learned.feature_set).chunks(Span(panel.ends[series], model.learned.until))
    rules = [(batch.history.last, batch.history.repeated_season()) for batch in batches]
    last, season = (np.concatenate(parts) for parts in zip(*rules, strict=True))
    new = np.isin(series[origin], outlook.new)
    return frame.assign(
        naive=np.where(new, np.nan, last[origin]),
        seasonal_naive=np.where(new, np.nan, season[origin, frame["step"] - 1]),
    )
