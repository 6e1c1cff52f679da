"""What a driver lends to a step: time, a memory of finished trials, and a place to run them."""

import math
import time
from collections.abc import Callable, Iterable, MutableMapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import import_module
from typing import Any

from threadpoolctl import ThreadpoolController

from fusecast.common.errors import Note


def one_blas_thread() -> AbstractContextManager[Any]:
    """Our matrices are too small to gain from BLAS's threads, which spin while idle and starve the other libraries."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("numpy")  # only libraries that are loaded can be found
    return ThreadpoolController()


@dataclass(frozen=True)
class Runtime:
    deadline: float = math.inf  # by the wall clock, so that it means the same in another process
    journal: MutableMapping[str, str] | None = None  # lets a killed search resume
    map: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map
    cuts: list[str] = field(default_factory=list)

    @classmethod
    def within(cls, seconds: float | None) -> "Runtime":
        return cls(math.inf if seconds is None else time.time() + seconds)

    @property
    def left(self) -> float:
        return max(0.0, self.deadline - time.time())

    def share(self, fraction: float, reserve: float = 0.0) -> "Runtime":
        """A part of the time that is left once `reserve` seconds are set aside."""
        if math.isinf(self.deadline):
            return self
        return replace(self, deadline=time.time() + fraction * max(0.0, self.left - reserve))

    def out_of_time(self, work: str, needs: float = 0.0) -> bool:
        """Whether `work` must stop here. If so, the report will say that it was cut short."""
        if self.left > needs:
            return False
        if work not in self.cuts:
            self.cuts.append(work)
        return True

    def take_notes(self) -> list[Note]:
        notes = [Note(text=f"The time limit cut short {work}.") for work in self.cuts]
        self.cuts.clear()
        return notes
