"""A fitted model: all that `predict` needs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from fusecast.clean import Panel, build
from fusecast.clean.demand import as_demand
from fusecast.clean.lifecycle import life_status, with_lives
from fusecast.clean.spikes import recent_spike_notes
from fusecast.clean.sums import with_sums
from fusecast.common.distribution import Forecast
from fusecast.common.errors import InputError, Note
from fusecast.common.runtime import one_blas_thread
from fusecast.effects import RowEffects
from fusecast.effects.departures import steps_read, with_unseen_series
from fusecast.evaluate.frames import QuantileColumns, backtest_frame
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.kinds import INTERMITTENT, RECENT_STEPS, ZERO_SEASONS
from fusecast.features.past_forecasts import track_length
from fusecast.forecast.late import Issue, from_last_readings, late_note
from fusecast.forecast.learned import Learned
from fusecast.forecast.new_series import for_new_series
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.parts import level_length
from fusecast.forecast.preparing import Prepared, prepare
from fusecast.forecast.record import Record
from fusecast.fuse import error_features
from fusecast.fuse.table import ForecastTable
from fusecast.ingest import NoForecast, Table, conform
from fusecast.ingest.events import with_events
from fusecast.ingest.issues import missing_issue_notes
from fusecast.ingest.lifecycle import with_lifecycle
from fusecast.models.member import Member
from fusecast.reconcile import Reconciliation
from fusecast.reconcile.joint import Joint, coherent
from fusecast.train import Issued, failure_notes, issue_with_record
from fusecast.train.costly import affordable
from fusecast.train.issuing import baseline_of, needs_baseline

FORMAT = 3  # of a saved model
BATCH_ORIGINS = 2500
Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


@dataclass(frozen=True)
class Base:
    """Each series' own forecast, before any is reconciled."""

    series: np.ndarray
    forecast: Forecast
    baseline: Forecast | None  # at the usual covariates
    of_new: Forecast | None
    slow: np.ndarray  # which are intermittent
    effects: RowEffects | None


@dataclass(frozen=True)
class Model:
    learned: Learned
    members: dict[str, Member]
    has_new_lifecycle: bool = field(default=False, kw_only=True)  # whose rows no fit has checked against the data
    spares_costly: bool = field(default=False, kw_only=True)  # whether costly members are masked, where others remain

    def write(self, record: Record, folder: Path) -> int:
        """Into a new folder. Returns the format of what it wrote."""
        for name, member in self.members.items():
            (folder / "members" / name).mkdir(parents=True)
            member.save(folder / "members" / name)
        (folder / "model.json").write_text(self.learned.model_dump_json(), encoding="utf-8")
        record.save(folder / "record")
        return FORMAT

    @cached_property
    def context_length(self) -> int:
        """The steps of history that a forecast reads."""
        intervals = error_features.context_length(self.learned.feature_set.season, self.learned.settings.horizon)
        kinds = max(RECENT_STEPS, ZERO_SEASONS * self.learned.feature_set.season)
        # A few more for the outlier flags and for the forecasts of one step before.
        return max(intervals, kinds, self._members_context, level_length(self.learned.layout.grid)) + 8

    @property
    def history_length(self) -> int:
        """With the steps on which the effects of a series outside the model's sample are fitted."""
        effects = self.learned.effects if self.learned.sample_of else None
        return max(self.context_length, steps_read(effects, self.learned.layout.grid.steps_per_day) if effects else 0)

    @property
    def _members_context(self) -> int:
        """With the forecasts that they redo, to see how they have fared lately."""
        learned, horizon = self.learned, self.learned.settings.horizon
        own = [learned.cleaning.seasons.repeated, *(member.context_length for member in self.members.values())]
        return track_length(horizon) + horizon + max(learned.feature_set.context_length, *own)

    def read(self, source: Any, whole: bool = False, future: Any = NoForecast.NO_FORECAST, now: Any = None) -> Table:
        """A frame, file or query, read as the training data was. For `outlook`, pass its `future`, even if None."""
        tail = None if whole else self.history_length
        return conform(source, self.learned.layout, self.learned.settings, tail, future, now)

    def read_past(self, source: Any, future: Any) -> Table:
        """All of a history, for `replay`. Only a model that reads issues needs the `future` table, and those."""
        return self.read(source, whole=True, future=future if self.learned.settings.issued else NoForecast.NO_FORECAST)

    def with_tables(self, events: Any = None, lifecycle: Any = None) -> Self:
        """With these in place of the tables that it was trained with. Events of a known name have its effect."""
        if events is None and lifecycle is None:
            return self
        layout = with_lifecycle(with_events(self.learned.layout, events), lifecycle)
        cleaning = self.learned.cleaning.model_copy(update={"events": layout.campaigns})
        return replace(
            self,
            learned=self.learned.model_copy(update={"layout": layout, "cleaning": cleaning}),
            has_new_lifecycle=self.has_new_lifecycle or lifecycle is not None,
        )

    def with_sums(self, table: Table) -> Table:
        """With the sums of the model's hierarchy, if it has one, as further series."""
        table = with_lives(as_demand(table), strict=False)
        return with_sums(table, self.learned.settings.hierarchy, self.learned.settings.clean.late_for)

    def outlook(self, table: Table, future: Any = None, spread: Map = map) -> tuple[Outlook, list[Note]]:
        """The forecast of the next steps after the end of each series in `table`, and of new series in `future`.

        `spread` runs the batches of series, perhaps on a cluster.
        """
        prepared = prepare(self.learned, table, future, self.context_length, self.has_new_lifecycle)
        return self.outlook_from(prepared, self.base(prepared, spread))

    def base(self, prepared: Prepared, spread: Map = map, wanted: np.ndarray | bool = True) -> "Base":
        """Of the prepared series that have a history, or of the `wanted` ones among them."""
        learned, panel = self.learned, prepared.issued_from
        series, new = np.flatnonzero((panel.starts <= panel.ends) & wanted), prepared.new
        if not len(series):
            raise InputError(f"Column {panel.target!r} holds no value to forecast from. Give some history.")
        effects, in_hierarchy = self.effects_on(panel), bool(learned.settings.hierarchy)

        def issued(at_usual: bool) -> Forecast:
            forecast = from_last_readings(panel, series, self.issuer(effects, spread, at_usual))
            if learned.sample_of and in_hierarchy and learned.fusion.gives_median:
                forecast = forecast.about(forecast.moments()[0])  # medians do not add up
            return forecast.certain_zero(panel.zero_in_sums(panel.ends[series]))

        forecast, baseline = issued(at_usual=False), None
        # One series' plan must move neither the others in a hierarchy, nor the new series that follow it.
        if panel.given and ((in_hierarchy and panel.cleaning.effects != "off") or (len(new) and effects)):
            baseline = issued(at_usual=True)
        usual = replace(baseline, whole=forecast.whole) if baseline else forecast
        added = for_new_series(panel, series, usual, new, effects) if len(new) else None
        slow = self._slow(panel, Span(panel.ends[series], learned.until))
        return Base(series, forecast, baseline, added, slow, effects)

    def outlook_from(self, prepared: Prepared, base: "Base") -> tuple[Outlook, list[Note]]:
        learned, table, panel, new = self.learned, prepared.table, prepared.panel, prepared.new
        horizon, series = learned.settings.horizon, base.series
        effects = base.effects if panel is prepared.issued_from else self.effects_on(panel)
        joint = Joint.of(
            panel.keys,
            series,
            base.forecast,
            base.slow,
            learned.fusion,
            self.reconciliation,
            learned.settings.seed,
            new,
            base.of_new,
            base.baseline,
            panel.zero_after(panel.ends[series]),
        )
        notes = panel.notes + recent_spike_notes(table, panel, effects.explains() if effects else False)
        notes += missing_issue_notes(table) + (effects.notes() if effects else [])
        notes += [note for member in self.members.values() for note in member.notes(panel)]
        notes += prepared.notes + late_note(table, panel)
        notes += [note for member in self.members.values() for note in failure_notes(member)]
        if len(new):
            new = np.union1d(new, np.setdiff1d(joint.series, series))  # a sum of new series has no history either
        origins, status = panel.position[panel.ends[joint.series]], life_status(table, horizon)
        prices = _prices(table, prepared.known, horizon)
        outlook = Outlook(table, joint.series, origins, joint, new, panel, effects, prices=prices, status=status)
        return outlook, list(dict.fromkeys(notes))

    @property
    def reconciliation(self) -> Reconciliation:
        """A sample cannot be reconciled with the sums of all series, so validation has chosen no method for it."""
        if not self.learned.sample_of:
            return self.learned.reconciliation
        method = self.learned.settings.reconcile.method
        return Reconciliation(method=method if method in ("bottom_up", "ols") else "wls")

    def issuer(self, effects: RowEffects | None, spread: Map = map, at_usual: bool = False) -> Issue:
        """Forecasts from any rows of the effects' panel, or of a copy with other values. They are not reconciled."""

        def issue(panel: Panel, origins: np.ndarray) -> Forecast:
            examples = Examples(panel, self.learned.feature_set, effects)
            return self._issue(examples, Span(origins, self.learned.until), spread, at_usual)

        return issue

    def effects_on(self, panel: Panel, until: int | None = None) -> RowEffects | None:
        """A series outside the model's sample gets its own from the panel's rows, or from those before `until`."""
        if (effects := self.learned.effects) is None:
            return None
        return RowEffects(with_unseen_series(effects, panel, until) if self.learned.sample_of else effects, panel)

    def describe(self, table: Table) -> dict[str, dict[str, Any]]:
        """What each member shows of its forecast after the end of `table`."""
        panel = build(self.with_sums(table), self.learned.cleaning, self.learned.settings.horizon)
        span = Span(panel.ends[panel.starts <= panel.ends], self.learned.until)
        examples = self._examples(panel)
        return {name: member.describe(member.sees(examples).at(span)) for name, member in self.members.items()}

    def replay(
        self, table: Table, start: int, origins: int | None = None, wanted: np.ndarray | None = None
    ) -> pd.DataFrame:
        """What it would have forecast for the grid positions from `start` on, in the backtest's form.

        A model with a costly member takes few origins, and only those at the `wanted` positions, if any are given.
        """
        settings = self.learned.settings
        table = self.with_sums(table)
        panel = build(table, self.learned.cleaning, settings.horizon)
        examples = Examples(panel, self.learned.feature_set)
        span = examples.scored(start, int(table.position.max()) + 1, origins or settings.evaluate.origins)
        for member in self.members.values():
            span = affordable(member, examples, span, wanted) if member.costly else span
        if not len(span):
            raise InputError("The data holds no value later than those the model learned from. Bring newer rows.")
        return backtest_frame(
            table,
            replace(examples.at(span), panel=panel.as_measured()),
            QuantileColumns.of(settings).read(self._replayed(panel, span)),
        )

    def _replayed(self, panel: Panel, span: Span) -> Forecast:
        learned = self.learned
        examples = self._examples(replace(panel, keys=panel.keys.as_gathered()) if learned.sample_of else panel)
        base = self._issue(examples, span)
        baseline = self._issue(examples, span, at_usual=True) if needs_baseline(panel) else None
        return coherent(
            replace(examples.at(span), panel=panel),
            base,
            learned.fusion,
            self.reconciliation,
            learned.settings.seed,
            baseline,
        )

    def _examples(self, panel: Panel) -> Examples:
        return Examples(panel, self.learned.feature_set, self.effects_on(panel, self.learned.until))

    def _slow(self, panel: Panel, span: Span) -> np.ndarray:
        batches = Examples(panel, self.learned.feature_set).chunks(span)
        return np.concatenate([batch.kinds.names == INTERMITTENT for batch in batches])

    def _issue(self, examples: Examples, span: Span, spread: Map = map, at_usual: bool = False) -> Forecast:
        """In batches of series, so that the working memory does not grow with their number."""
        batches = [span.origins[at : at + BATCH_ORIGINS] for at in range(0, len(span), BATCH_ORIGINS)]
        work = partial(_issue_part, self, examples, span.until, at_usual)
        parts = list((spread if batches[1:] else map)(work, batches))
        for name, member in self.members.items():  # on a cluster it was a copy of the member that failed
            member.failed_series.update(*(failures[name] for _, failures in parts))
        return Forecast.joined([forecast for forecast, _ in parts])

    def _issue_batch(self, batch: Batch, at_usual: bool) -> Forecast:
        """Only the members with weight for the batch's kinds of series are run."""
        stacker = self.learned.fusion.stacker
        needed = [stacker.by_kind[kind] for kind in set(batch.kinds.names)]
        members = {name: self.members[name] for weights in needed for name in weights.members}
        ranked = any(weights.order == "precision" for weights in needed)
        batch = baseline_of(batch) if at_usual else batch
        cheap = {name: member for name, member in members.items() if not member.costly}
        issued = issue_with_record((self.spares_costly and cheap) or members, batch, self.learned.until, ranked)
        issued |= {name: Issued.alone(Forecast(np.full(batch.shape, np.nan))) for name in members.keys() - issued}
        return self.learned.fusion.apply(ForecastTable(batch, np.full(batch.shape, np.nan), issued))


def _prices(table: Table, known: pd.DataFrame, horizon: int) -> np.ndarray | None:
    """(series, step); NaN for a sum. A step without one keeps the price before it."""
    if (name := table.layout.price) is None:
        return None
    latest = table.values[name].groupby(table.row_series()).last().to_numpy(float)[~table.keys.is_sum]
    ahead = pd.DataFrame(np.column_stack([latest, known[name].to_numpy(float).reshape(-1, horizon)])).ffill(axis=1)
    return ahead.reindex(range(len(table.ids))).to_numpy()[:, 1:]


def _issue_part(
    model: Model, examples: Examples, until: int, at_usual: bool, origins: np.ndarray
) -> tuple[Forecast, dict[str, set]]:
    """The forecast, and the series on which each member has failed."""
    with one_blas_thread():
        parts = [model._issue_batch(batch, at_usual) for batch in examples.chunks(Span(origins, until))]
    return Forecast.joined(parts), {name: member.failed_series for name, member in model.members.items()}
