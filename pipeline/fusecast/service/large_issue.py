"""The issue of a table that is larger than memory.

A first pass over the partitions watches every series, and a second forecasts them. The live error can only be set
against the backtest's for the series that have one, so the history keeps some of those and the archive all.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.anomalies import Watched
from fusecast.clean.demand import as_demand
from fusecast.common import outputs
from fusecast.evaluate.backtest import LEVEL
from fusecast.forecast.model import Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.record import Record
from fusecast.large.catalogued import Catalogued, residents
from fusecast.large.cluster import spread_over
from fusecast.large.forecasting import MOST_SHOWN, ready_for
from fusecast.large.partitions import PARTITIONS_IN_MEMORY
from fusecast.large.results import Results, piece_file
from fusecast.large.runs import Run, partitioned, result_names, worst_series
from fusecast.large.tallies import gathered, write_tallies
from fusecast.large.tasks import AsFinished
from fusecast.service import champion, timing
from fusecast.service.history import subject
from fusecast.service.issue import Issue, as_issued
from fusecast.service.journal import history
from fusecast.service.monitoring import window
from fusecast.service.scoring import actuals, keyed, last_stamps
from fusecast.service.watch import Memory, Sightings, Watch, remembered
from fusecast.settings import Settings
from fusecast.workspace.faults import Fault, warn_of_lost_cluster
from fusecast.workspace.workspace import Workspace

FEWEST_MONITORED = 50  # series, however long their horizon
MEMORY, ENDS = "memory.json", "ends.json"
DEMAND, MONITORED, ARCHIVED = "demand", "monitored", "archived"  # tables


@contextmanager
def partitions(workspace: Workspace, model: Model, settings: Settings, **given: Any) -> Iterator[Run | None]:
    """None for a table that is to be read whole."""
    located = workspace.located(settings)
    # The data is read as the model's was, and the results are as today's settings ask.
    asked = ("quantiles", "totals", "to_date", "paths", "overrides", "orders", "anomalies", "monitor", "events")
    own = model.learned.settings
    today = {name: getattr(located, name) for name in asked} | {
        "cluster": workspace.cluster(),
        "fuse": own.fuse.model_copy(update={"levels": settings.fuse.levels}),
        "ingest": own.ingest.model_copy(update={"rows_in_memory": settings.ingest.rows_in_memory}),
    }
    settings, serving = own.model_copy(update=today), champion.current(workspace)
    with partitioned(
        located.data,
        located.future or None,
        settings,
        model,
        given,
        result=workspace.state / "refresh",
        purpose=f"{serving and serving.fingerprint} {remembered(workspace).model_dump_json()}",
        spread=_or_here(spread) if (spread := spread_over(settings)) else None,
    ) as run:
        yield run


@dataclass(frozen=True)
class Survey:
    """What the first pass found."""

    sightings: Sightings
    ends: dict[str, int]
    results: Results  # with the tables of anomalies and of demand

    @classmethod
    def of(cls, workspace: Workspace, run: Run, model: Model, record: Record, scored: frozenset[str]) -> "Survey":
        """`scored` are the series whose actuals are wanted."""
        run.data, layout = ready_for(model, run.data, run.tasks), model.learned.layout
        backtest, settings = record.backtest.forecasts, run.settings
        earlier = remembered(workspace).about(layout)
        watching = _Watching(model, run.data, settings, backtest, earlier, scored)
        folders = run.tasks.run("watch the series", watching, run.data.catalogue.count)
        pieces = [Watched.model_validate_json((each / MEMORY).read_bytes()) for each in folders]
        ends = {name: end for each in folders for name, end in json.loads((each / ENDS).read_bytes()).items()}
        episodes = [episode for piece in pieces for episode in piece.episodes]
        memory = Memory.of(
            layout,
            Watched(
                episodes=[each for each in earlier.episodes if each.series not in ends] + episodes,
                resume_at=earlier.resume_at | {name: at for piece in pieces for name, at in piece.resume_at.items()},
                quiet_until={name: at for piece in pieces for name, at in piece.quiet_until.items()},
            ),
        )
        if model.learned.settings.hierarchy:
            folders += run.tasks.run("gather the sums", partial(watching.sums, list(folders)))
        sightings = Sightings(memory, episodes, layout, settings.anomalies.hold_back)
        return cls(sightings, ends, Results(folders, run.tasks))


def large_issue(workspace: Workspace, run: Run, model: Model, record: Record) -> Issue:
    """It can be published only as long as the partitions last."""
    settings, trained = run.settings, model.learned.settings
    watched = monitored(record, settings, timing.steps_per_issue(model.learned))
    # An earlier champion's series still get their actuals.
    scored = watched | history(workspace).unscored_series(subject(model.learned.layout))
    survey = Survey.of(workspace, run, model, record, scored)
    episodes = survey.sightings.episodes
    newest = sorted(episodes, key=lambda each: (not each.open, -each.end, -abs(each.actual - each.expected)))
    names = [*result_names(settings), outputs.PARTS]
    results = run.forecast(
        model,
        [*names, outputs.REPORT],
        worst=worst_series(record) | {each.series for each in newest[:MOST_SHOWN]},
        suspects=episodes if settings.anomalies.hold_back else None,
        further={
            ARCHIVED: partial(as_issued, settings=settings, trained=trained),
            MONITORED: partial(_as_issued_for, watched, settings, trained),
        },
    )
    report, anomalies = results.shown_in(record, with_notes=False), survey.results.frame(outputs.ANOMALIES)
    shown = report.findings.settings.model_copy(update={"quantiles": settings.quantiles})
    return Issue(
        tables={**results.tables(names), outputs.ANOMALIES: anomalies},
        origin=results.origin,
        report=replace(report, findings=report.findings.model_copy(update={"settings": shown}), anomalies=anomalies),
        notes=results.notes,
        sightings=survey.sightings,
        ends=survey.ends,
        for_history=results.frame(MONITORED),
        demand=survey.results.frame(DEMAND),
        for_archive=results.table(ARCHIVED),
    )


def monitored(record: Record, settings: Settings, horizon: int) -> frozenset[str]:
    """Evenly from each level of the backtest, so many that their forecasts in the window fill one partition."""
    rows = settings.ingest.rows_in_memory // PARTITIONS_IN_MEMORY
    most = max(FEWEST_MONITORED, rows // (window(horizon, settings.monitor) * horizon))
    series = keyed(record.backtest.by_series).drop_duplicates("series")
    levels = (
        [own["series"].to_numpy() for _, own in series.groupby(LEVEL)]
        if LEVEL in series
        else [series["series"].to_numpy()]
    )
    share = max(1, most // len(levels))
    return frozenset(name for names in levels for name in names[np.linspace(0, len(names) - 1, share).astype(int)])


def _as_issued_for(series: frozenset[str], settings: Settings, trained: Settings, outlook: Outlook) -> pd.DataFrame:
    rows = as_issued(outlook, settings, trained)
    return rows[rows["series"].astype(str).isin(series)]


@dataclass(frozen=True)
class _Watching:
    model: Model
    data: Catalogued
    settings: Settings
    backtest: pd.DataFrame
    earlier: Watched
    scored: frozenset[str]

    def __call__(self, folder: Path, partition: int) -> None:
        learned = self.model.learned
        table, _, guests = self.data.table(partition, learned.layout, learned.settings, None, planned=False)
        is_own = residents(table, guests)
        labels = set(table.keys.labels)
        own = {label for label, is_resident in zip(table.keys.labels, is_own, strict=True) if is_resident}
        earlier, among = self.earlier.of_series(labels), len(self.data.catalogue)
        watch = Watch.of(self.model, self.backtest, table, self.settings.anomalies, earlier, among)
        (folder / MEMORY).write_text(watch.memory.of_series(own).model_dump_json())
        (folder / ENDS).write_text(json.dumps({name: end for name, end in last_stamps(table).items() if name in own}))
        anomalies, demand = watch.frame, actuals(as_demand(watch.to_score), in_stock=True)
        anomalies[anomalies["series"].astype(str).isin(own)].to_parquet(
            piece_file(folder, outputs.ANOMALIES), index=False
        )
        demand[demand["series"].isin(own & self.scored)].to_parquet(piece_file(folder, DEMAND), index=False)
        if learned.settings.hierarchy:
            write_tallies(as_demand(watch.to_score), is_own, learned.settings, folder)

    def sums(self, tallied: list[Path], folder: Path, _: int) -> None:
        learned = self.model.learned
        demand = actuals(gathered(tallied, learned.layout, learned.settings)[0], in_stock=True)
        demand[demand["series"].isin(self.scored)].to_parquet(piece_file(folder, DEMAND), index=False)


def _or_here(spread: AsFinished) -> AsFinished:
    """A forecast does not fail for want of a cluster."""
    is_lost = False

    def as_finished(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        nonlocal is_lost
        waiting = dict(enumerate(items))
        try:
            for at, result in [] if is_lost else spread(function, items):
                del waiting[at]
                yield at, result
        except (OSError, Fault) as error:
            is_lost = True
            warn_of_lost_cluster(error)
        yield from ((at, function(item)) for at, item in waiting.items())

    return as_finished
