"""How `time_limit` is shared among stages and members."""

import sys
from collections.abc import Sequence
from typing import Protocol

from fusecast.common.runtime import Runtime
from fusecast.models.catalogue import BASELINES, is_network, member_class
from fusecast.settings import Settings

SHARES = {"window": 0.14, "sample": 0.03, "train": 0.6, "evaluate": 0.02, "forecast": 0.14}
TENSORFLOW_IMPORT = 4.0  # seconds
PLANNED = 0.82  # of a member's share; it overruns by the work that no clock stops
CLOSING, LEAST_CLOSING = 2.8, 1.5  # the work after the members: so many times that of ridge, and at least these seconds
NO_TIME = "the time limit left no time for it"


class Cost(Protocol):
    """The times in a `train.Training`, which is in a later layer and cannot be imported here."""

    @property
    def name(self) -> str: ...
    @property
    def seconds(self) -> float: ...
    @property
    def fit_seconds(self) -> float: ...


def _least(name: str) -> float:
    return member_class(name).least_seconds


def member_allowance(
    name: str, waiting: Sequence[str], done: Sequence[Cost], runtime: Runtime, cleaning_seconds: float
) -> Runtime | None:
    """The time for the first of the `waiting` members; None if it is too little."""
    # No clock stops the building of inputs. Ridge does little else, so it shows what that costs on this data, on this
    # machine and under its present load.
    inputs = sum(each.seconds for each in done if each.name == "ridge")
    # Nor does a clock stop fusion, the backtest and a second cleaning. And each member so far needs one more fit.
    closing = max(LEAST_CLOSING, CLOSING * inputs) + cleaning_seconds
    reserve = closing + sum(each.fit_seconds for each in done)
    available = runtime.share(1.0, reserve).left
    needs = _least(name) + TENSORFLOW_IMPORT * (is_network(name) and "tensorflow" not in sys.modules)
    if max(0.0, available - inputs * member_class(name).reads_inputs) < needs:
        return None
    return runtime.share(PLANNED * member_share(name, waiting, available), reserve)


def member_share(name: str, waiting: Sequence[str], seconds: float) -> float:
    """Its part of `seconds`, shared among as many of the `waiting` members, in order, as fit in them."""
    if name in BASELINES:
        return 1.0
    total = 0.0
    for other in waiting:
        if total and total + _least(other) > seconds:
            break
        total += max(_least(other), 0.5 * (other not in BASELINES))
    return min(1.0, max(_least(name), 0.5) / total)


def stage_seconds(settings: Settings, stage: str, member: str | None = None) -> float | None:
    """For drivers that run stages apart, so that none can use what another left."""
    if settings.time_limit is None:
        return None
    seconds = settings.time_limit * SHARES[stage]
    if member is None:
        return seconds
    names = settings.members()
    if sum(map(_least, names[: names.index(member) + 1])) > seconds and _least(member):
        return 0.0
    return seconds * member_share(member, names, seconds)
