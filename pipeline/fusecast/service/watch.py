"""Watching a workspace's series from refresh to refresh, and holding their suspect readings back."""

import shlex
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pydantic import ValidationError

from fusecast.anomalies import Episode, Watched, episode_table, scan
from fusecast.anomalies.episodes import in_order
from fusecast.anomalies.holding import held_back
from fusecast.anomalies.limits import SHIFT_STEPS
from fusecast.common import atomic
from fusecast.common.errors import InputError, some, suggest
from fusecast.forecast.model import Map, Model
from fusecast.forecast.record import Record
from fusecast.ingest import Layout, Table
from fusecast.ingest.log import count
from fusecast.service.history import subject
from fusecast.service.suspects import Suspect, largest_first
from fusecast.settings import Settings
from fusecast.settings.service import Anomalies
from fusecast.workspace.faults import Fault
from fusecast.workspace.held_back import FILE, HeldBack
from fusecast.workspace.workspace import Workspace

MEMORY = "watch.json"
# Series that are new to the watch are judged over seven horizons, and fewer steps where they are very many.
FIRST_HORIZONS, FIRST_READINGS = 7, 50_000
DESCRIBED = 3  # episodes in a warning


class Memory(Watched):
    subject: str = ""
    held: HeldBack = HeldBack()  # without its periods

    @classmethod
    def of(cls, layout: Layout, found: Watched) -> "Memory":
        return cls(**dict(found), subject=subject(layout), held=HeldBack(target=layout.target, step=layout.grid.label))

    def about(self, layout: Layout) -> Watched:
        """Nothing, if it is of another target or grid."""
        return self if self.subject == subject(layout) else Watched()


@dataclass(frozen=True)
class Sightings:
    """What one refresh found. Nothing is stored before `keep`, since the data may yet be refused."""

    memory: Memory
    episodes: list[Episode]  # of the series that the data has now
    layout: Layout
    holds_back: bool

    def suspects(self, since: int) -> list[Suspect]:
        """The episodes that go on, or that ended at this stamp or later."""
        show = self.layout.grid.show
        return [
            Suspect(
                **each.model_dump(include={"kind", "actual", "expected"}),
                series=each.series if self.layout.keys else "",
                start=show(each.start),
                end=show(each.end),
                held_back=self.holds_back and each.is_suspect,
                ongoing=each.open and each.is_suspect,
            )
            for each in self.episodes
            if each.open or each.end >= since
        ]

    def keep(self, workspace: Workspace) -> None:
        _keep(workspace, self.memory, self.holds_back)


@dataclass(frozen=True)
class Watch:
    """The scan of a table."""

    table: Table
    memory: Memory
    holds_back: bool

    @classmethod
    def over(
        cls, workspace: Workspace, model: Model, record: Record, table: Table, settings: Settings, spread: Map = map
    ) -> "Watch":
        earlier = remembered(workspace).about(table.layout)
        return cls.of(model, record.backtest.forecasts, table, settings.anomalies, earlier, len(table.ids), spread)

    @classmethod
    def of(
        cls,
        model: Model,
        backtest: pd.DataFrame,
        table: Table,
        options: Anomalies,
        earlier: Watched,
        among: int,
        spread: Map = map,
    ) -> "Watch":
        """`among` counts all series, of which the table may be a partition."""
        latest = min(max(FIRST_HORIZONS * model.learned.settings.horizon, 28), FIRST_READINGS // among)
        found = scan(model, backtest, table, options, earlier, max(latest, SHIFT_STEPS), spread)
        return cls(table, Memory.of(table.layout, found), options.hold_back)

    @cached_property
    def episodes(self) -> list[Episode]:
        """Of the series that the data has now."""
        return in_order(self.table, self.memory.episodes)

    @property
    def to_forecast(self) -> Table:
        return held_back(self.table, self.episodes) if self.holds_back else self.table

    @cached_property
    def to_score(self) -> Table:
        return _held(self.memory).left_out_of(self.table) if self.holds_back else self.table

    @property
    def frame(self) -> pd.DataFrame:
        """The table of `anomalies`, with `held_back`."""
        table = episode_table(self.table, self.episodes)
        return table.assign(held_back=np.array([self.holds_back and each.is_suspect for each in self.episodes], bool))

    @property
    def sightings(self) -> Sightings:
        return Sightings(self.memory, self.episodes, self.table.layout, self.holds_back)


def left_out_warning(suspects: list[Suspect]) -> str | None:
    """A real surge must not vanish from the forecast in silence."""
    if not (held := largest_first([each for each in suspects if each.held_back])):
        return None
    told = " ".join(str(each.model_copy(update={"held_back": False})) for each in held[:DESCRIBED])
    more = f" There are {len(held) - DESCRIBED:,} more in published/live/anomalies.csv." * (len(held) > DESCRIBED)
    name = f" {'-- ' * held[0].series.startswith('-')}{shlex.quote(held[0].series)}" * bool(held[0].series)
    return f"The forecast leaves out suspect readings. {told}{more} If they are real, run `fusecast accept{name}`."


def accept(workspace: Workspace, series: str | None, latest_only: bool = False) -> str:
    """Declare a series' suspect readings real. Returns what was done, in words."""
    with workspace.lock():
        memory = remembered(workspace)
        suspects = [each for each in memory.episodes if each.is_suspect]
        names = sorted({each.series for each in suspects})
        if not names:
            raise InputError("No readings are held back. `fusecast status` names them once a refresh has found any.")
        if series is None and len(memory.resume_at) > 1:
            raise InputError(f"Name the series whose readings are real. These have suspect ones: {some(names)}.")
        if not (own := [each for each in suspects if series in (None, each.series)]):
            raise InputError(f"Series {series!r} has no suspect readings. {suggest(str(series), names)}")
        own = [max(own, key=lambda each: each.start)] if latest_only else own
        memory.episodes = [each.as_real() if each in own else each for each in memory.episodes]
        _keep(workspace, memory, workspace.settings().anomalies.hold_back)
    return f"Took {count(len(own), 'episode')} as real. The next refresh and the next retrain read them."


def _held(memory: Memory) -> HeldBack:
    periods = sorted((each.series, each.start, each.end) for each in memory.episodes if each.is_suspect)
    return memory.held.model_copy(update={"periods": periods})


def _keep(workspace: Workspace, memory: Memory, holds_back: bool) -> None:
    atomic.write_text(workspace.published / MEMORY, memory.model_dump_json())
    if holds_back or (workspace.root / FILE).exists():
        _held(memory).write(workspace.root)


def remembered(workspace: Workspace) -> Memory:
    path = workspace.published / MEMORY
    try:
        return Memory.model_validate_json(path.read_bytes())
    except FileNotFoundError:
        return Memory()
    except ValidationError:
        raise Fault(f"{path} is damaged. Restore it, or move it away, which releases what was held back.") from None
