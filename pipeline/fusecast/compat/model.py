"""A saved model of format 1 or 2, which forecasts as it did in its release."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from fusecast.clean import Panel, build
from fusecast.clean.status import NEVER, last_measured
from fusecast.clean.sums import extended, future_with_sums, with_sums
from fusecast.common.distribution import Forecast
from fusecast.common.errors import InputError, Note, some
from fusecast.compat import error_features
from fusecast.compat.fusion import Fusion, members_of
from fusecast.compat.hierarchy import OldReconciliation, with_launches
from fusecast.compat.outlook import OldDistribution
from fusecast.compat.weights import MemberForecasts
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.past_forecasts import PastForecasts
from fusecast.forecast.model import Learned, Map, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.record import Record
from fusecast.ingest import Table, read_future, with_new_series
from fusecast.models.member import Member
from fusecast.models.ridge import save_linear
from fusecast.train import failure_notes, issue_at, step_before
from fusecast.window.ridge_solver import Linear

LATE_STEPS = 2  # a series whose last value is older than this has ended
FEW_ORIGINS = 8  # up to so many, features cost by the call, so the reference ridge and the members share one


class OldLearned(Learned):
    fusion: Fusion  # type: ignore[assignment]
    reconciliation: OldReconciliation = Field(default_factory=OldReconciliation)


@dataclass(frozen=True)
class OldModel(Model):
    learned: OldLearned
    reference: Linear | None  # the ridge whose recent errors scale the intervals
    written: dict[str, bytes]  # the files whose form has changed since, so that it is saved again as it was
    written_format: int

    def write(self, record: Record, folder: Path) -> int:
        super().write(record, folder)
        if self.reference is not None:
            save_linear(self.reference, folder)
        for name, content in self.written.items():
            (folder / name).write_bytes(content)
        return self.written_format

    @cached_property
    def context_length(self) -> int:
        feature_set, horizon = self.learned.feature_set, self.learned.settings.horizon
        return max(error_features.context_length(feature_set, horizon), self._members_context) + 8

    def with_sums(self, table: Table) -> Table:
        return with_sums(replace(table, ended_from=np.where(_ended(table), 0, NEVER)), self.learned.settings.hierarchy)

    def outlook(self, table: Table, future: Any = None, spread: Map = map) -> tuple[Outlook, list[Note]]:
        learned, settings, established = self.learned, self.learned.settings, len(table.ids)
        launches, table = (
            np.flatnonzero(table.launches),
            replace(with_new_series(table, future, settings), launched_at=None),
        )
        new, gone = np.append(launches, np.arange(established, len(table.ids))), np.zeros(len(table.ids), bool)
        if settings.hierarchy:
            gone = _ended(table)
            table = extended(table, ~gone)
        known, table = read_future(future, table, settings.horizon, settings), self.with_sums(table)
        panel = build(table, learned.cleaning, settings.horizon, future_with_sums(known, table.keys, settings.horizon))
        series, notes = np.flatnonzero(panel.starts <= panel.ends), panel.notes
        if not len(series):
            raise InputError(f"Column {panel.target!r} holds no value to forecast from. Give some history.")
        if len(empty := np.setdiff1d(np.arange(established), np.append(series, new))):
            names = some(table.ids[index] for index in empty)
            notes.append(Note(text=f"Series {names}: no measured value, so no forecast.", warning=True))

        forecast = self._issue(Examples(panel, learned.feature_set), Span(panel.ends[series], learned.until), spread)
        if gone.any():
            forecast = forecast.zero_at(np.isin(series, np.flatnonzero(gone)))
            names = some(table.ids[index] for index in np.flatnonzero(gone))
            fix = "If they are only late, add their newer rows."
            notes.append(Note(text=f"Series {names}: ended, so they add zero to the sums. {fix}", warning=True))
        forecast = learned.reconciliation.at(forecast, panel, panel.ends[series])
        if len(new):
            series, forecast = with_launches(panel, series, forecast, new)
            names = some(table.ids[index] for index in new)
            text = f"Series {names}: no history, so forecast from like series, and marked in the column no_history."
            notes.append(Note(text=text))
        notes += [note for member in self.members.values() for note in failure_notes(member)]
        opened, error_model = table.open_ahead(settings.horizon)[series], learned.fusion.error_model
        distribution = OldDistribution(forecast, table.keys.take(series), opened, error_model, settings.seed)
        return Outlook(table, series, panel.position[panel.ends[series]], distribution, new, panel), notes

    def _replayed(self, panel: Panel, span: Span) -> Forecast:
        base = self._issue(Examples(panel, self.learned.feature_set), span)
        return self.learned.reconciliation.at(base, panel, span.origins)

    def _issue_batch(self, batch: Batch, at_usual: bool) -> Forecast:
        fusion, none = self.learned.fusion, np.empty(0, int)
        combiners = fusion.combiners(batch).values()
        ranked, adapting = (
            any(each.needs_precision for each in combiners),
            any(each.adaptation_rate or each.corrects_bias for each in combiners),
        )
        past_forecasts = PastForecasts.track(batch, self.learned.until)
        groups = [
            batch.origins,
            step_before(batch) if ranked else none,
            past_forecasts.origins if adapting else none,
        ]
        if self.reference is not None and len(batch) <= FEW_ORIGINS:
            every = np.unique(np.concatenate([*groups, error_features.reference_forecasts(batch).origins]))
            batch.whole = replace(batch, origins=every)
        forecasts, before, due = _issue_at({name: self.members[name] for name in members_of(combiners)}, batch, *groups)
        of_members = MemberForecasts(
            forecasts=forecasts,
            earlier={name: each.mean[:, 0] for name, each in before.items()},
            past_forecasts=past_forecasts,
            due={name: each.mean for name, each in due.items()},
        )
        (costly,) = _issue_at({name: self.members[name] for name in fusion.blends}, batch, batch.origins)
        return fusion.apply(batch, of_members, self.reference, costly)


def _issue_at(members: dict[str, Member], like: Batch, *groups: np.ndarray) -> list[dict[str, Forecast]]:
    """Where a member fails, the seasonal naive forecast stands in."""
    issued = issue_at(members, like, *groups)
    for origins, forecasts in zip(groups, issued, strict=True):
        for name, forecast in forecasts.items():
            if (failed := np.isnan(forecast.mean)).any():
                history = replace(like, origins=origins).history
                standing_in = np.clip(history.repeated_season(), *history.bounds)
                forecasts[name] = replace(forecast, mean=np.where(failed, standing_in, forecast.mean))
    return issued


def _ended(table: Table) -> np.ndarray:
    last = last_measured(table)
    return table.open_steps_after(np.where(last > -NEVER, last, last.max()), LATE_STEPS + 1) > LATE_STEPS
