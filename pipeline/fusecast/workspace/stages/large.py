"""What the stages do differently for a table that is larger than memory.

`ingest` stores only a sample, with a digest of all rows. The stages that need every series partition the data again.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from fusecast.ingest import Layout, Table, conform
from fusecast.large.catalogued import Catalogued, catalogued, is_large
from fusecast.large.sources import state
from fusecast.large.tasks import Tasks
from fusecast.settings import Settings
from fusecast.settings.reading import TABLES
from fusecast.workspace.faults import Fault
from fusecast.workspace.held_back import HeldBack
from fusecast.workspace.inputs import Whole

if TYPE_CHECKING:
    from fusecast.forecast.model import Model
    from fusecast.forecast.record import Record
    from fusecast.large.results import Result
    from fusecast.large.runs import Fitted, Run
    from fusecast.workspace.stages.work import Work


def read_sample(work: "Work") -> Table | None:
    """None for a table that is to be read whole."""
    source, settings = work.workspace.source(work.settings.data), work.workspace.located(work.settings, TABLES)
    # Only the forecast stage depends on these. It reads the whole table if they ask for that.
    if not is_large(source, settings, overrides=None, paths=None, to_date=False):
        return None
    from fusecast.large.sample import check_plan, sample_of

    before = state(source)
    with _catalogued(work, settings) as (data, tasks):
        if data is None:
            return None
        table, data = sample_of(data, settings, tasks)
        if data.future is not None:
            check_plan(data, table.layout, settings)
        Whole(rows=data.catalogue.rows, digest=data.digest(table, settings, tasks)).write(work.out)
    if state(source) != before:
        raise Fault(f"{source} changed while it was read. Run again once it is fully written.")
    return table


def with_sums(work: "Work", sample: Table) -> Table:
    from fusecast.large.sample import with_gathered_sums

    held = HeldBack.read(work.workspace.root) if work.workspace.settings().anomalies.hold_back else HeldBack()
    with _catalogued(work, work.settings, sample.layout) as (data, tasks):
        if data is None:
            raise Fault("The data has lost most of its series since the stage ingest. Run again once it is whole.")
        return with_gathered_sums(sample, data.timed(sample.layout, tasks), work.settings, tasks, held.left_out_of)


@contextmanager
def forecast_of_all(
    work: "Work", refit: Callable[[Table | None], "Fitted"]
) -> Iterator[tuple["Model", "Record", dict[str, "Result"] | None]]:
    """The model, its record, and the tables if they were made in partitions. `refit` may get a table to forecast."""
    table, settings = work.stored.ingested, work.workspace.located(work.settings)
    if not table.sample_of or (table.layout.known and not settings.future and table.plan is None):
        yield *refit(None), None
        return
    from fusecast.forecast.limits import check_limits
    from fusecast.large.runs import result_names

    with partitions(work) as run:
        if run:
            model, record = run.kept(partial(refit, None))
            record, results = run.reported(model, record)
            yield model, record, results.tables(result_names(settings))
        else:
            whole = conform(settings.data, table.layout, settings, future=settings.future or None)
            check_limits(whole, settings.future or None, settings)
            yield *refit(whole), None


@contextmanager
def partitions(work: "Work", model: "Model | None" = None, **given: Any) -> Iterator["Run | None"]:
    """None unless the models learned from a sample, and all that is asked for can be done in partitions."""
    if not work.stored.ingested.sample_of:
        yield None
        return
    from fusecast.large.runs import partitioned

    source, settings = work.workspace.source(work.settings.data), work.workspace.located(work.settings)
    purpose = model.learned.model_dump_json() if model else ""
    with partitioned(
        source, settings.future or None, _on_cluster(work, settings), model, given, result=work.out, purpose=purpose
    ) as run:
        yield run


def _catalogued(
    work: "Work", settings: Settings, layout: Layout | None = None
) -> AbstractContextManager[tuple[Catalogued | None, Tasks]]:
    source = work.workspace.source(settings.data)
    future = work.workspace.source(settings.future) if settings.future and layout is None else None
    return catalogued(source, future, _on_cluster(work, settings), layout, result=work.out)


def _on_cluster(work: "Work", settings: Settings) -> Settings:
    """A stage's own settings have no cluster, since that changes no result."""
    return settings.model_copy(update={"cluster": work.workspace.cluster()})
