"""The open alerts, and the messages that each channel has yet to take. One file, which is replaced in one step."""

import logging
from collections.abc import Iterable
from datetime import datetime, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Literal
from uuid import UUID, uuid4

from pydantic import BaseModel, Field, ValidationError

from fusecast.common.atomic import write_text
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")
KEPT = timedelta(days=30)  # for a message that is not taken, and for the key of an episode that is over
MOST_LINES, MOST_SERIES, LONGEST_LINE = 10, 1000, 600  # of one message
Phase = Literal["started", "ended", "happened"]


class Kind(StrEnum):
    FAILURE = "failure"
    MISSED_RUN = "missed-run"
    STALE_INPUT = "stale-input"
    HIGH_ERROR = "high-error"
    ANOMALY = "anomaly"
    UNPUBLISHED = "unpublished"
    REGISTRY_DOWN = "registry-down"
    DAMAGED_CHAMPION = "damaged-champion"
    PROMOTION = "promotion"
    ROLLBACK = "rollback"


class Condition(BaseModel):
    """Something to tell. Its kind and key stay the same while it lasts; its text may change."""

    kind: Kind
    key: str = ""
    text: str
    series: str = ""
    over: bool = False  # an episode may have ended before it is first seen

    @property
    def name(self) -> str:
        return f"{self.kind} {self.key}"


class Alert(BaseModel):
    condition: Condition
    since: datetime


class Message(BaseModel):
    """All alerts of one kind that started or ended together, so that a thousand series make one message."""

    id: UUID = Field(default_factory=uuid4)  # the same in every attempt and channel
    at: datetime
    kind: Kind
    phase: Phase
    count: int
    lines: list[str]
    series: list[str]

    def title(self, workspace: str) -> str:
        phase = "" if self.phase == "happened" else f" {self.phase}"
        count = f" ({self.count:,})" if self.count > 1 else ""
        return f"Fusecast {_one_line(workspace)}: {self.kind.replace('-', ' ')}{phase}{count}"

    @property
    def text(self) -> str:
        lines = ["This is over:"] * (self.phase == "ended") + self.lines
        if more := self.count - len(self.lines):
            lines.append(f"And {more:,} more. `fusecast status --json` lists what holds now.")
        return "\n".join(lines)


class Queue(BaseModel):
    waiting: list[Message] = []
    fault: str | None = None  # of the last attempt

    def complaint(self, channel: str) -> str:
        return (
            f"Alerts cannot be sent to {channel}: {self.fault}. Check the address and the receiver. "
            f"Messages waiting for the next attempt: {len(self.waiting):,}."
        )


class AlertStore(BaseModel):
    champion: int | None = None  # the version that was last told of
    open: dict[str, Alert] = {}
    closed: dict[str, datetime] = {}  # episodes that were told to their end, and when each was last listed
    queues: dict[str, Queue] = {}  # by channel; an address is known only by its number

    def post(self, messages: list[Message]) -> None:
        for queue in self.queues.values():
            queue.waiting += messages

    def join(self, channel: str, now: datetime) -> None:
        """A new channel hears of what is open, and of nothing that is past."""
        if channel not in self.queues:
            self.queues[channel] = Queue(
                waiting=bundled([each.condition for each in self.open.values()], "started", now)
            )

    def expire(self, now: datetime) -> None:
        self.closed = {name: seen for name, seen in self.closed.items() if now - seen < KEPT}
        for queue in self.queues.values():
            queue.waiting = [message for message in queue.waiting if now - message.at < KEPT]


def bundled(conditions: Iterable[Condition], phase: Phase, now: datetime) -> list[Message]:
    by_kind: dict[Kind, list[Condition]] = {}
    for condition in conditions:
        by_kind.setdefault(condition.kind, []).append(condition)
    return [
        Message(
            at=now,
            kind=kind,
            phase=phase,
            count=len(group),
            lines=[_one_line(each.text) for each in group[:MOST_LINES]],
            series=list(dict.fromkeys(each.series for each in group if each.series))[:MOST_SERIES],
        )
        for kind, group in by_kind.items()
    ]


def path(workspace: Workspace) -> Path:
    return workspace.state / "alerts.json"


def read(workspace: Workspace) -> AlertStore | None:
    try:
        return AlertStore.model_validate_json(path(workspace).read_bytes())
    except FileNotFoundError:
        return None
    except ValidationError:
        log.warning("Warning: %s is damaged. The next run writes it anew, and repeats open alerts.", path(workspace))
        return None


def write(workspace: Workspace, store: AlertStore) -> None:
    write_text(path(workspace), store.model_dump_json())


def _one_line(text: str) -> str:
    """A name from the data must not begin a line of its own, nor steer a terminal."""
    line = "".join(sign if sign.isprintable() else " " for sign in text)
    return line if len(line) <= LONGEST_LINE else f"{line[:LONGEST_LINE]}..."
