"""Work as a Prefect task."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE


def as_task(name: str, function: Callable[..., Any]) -> Task:
    """DVC alone decides what is up to date, so Prefect neither caches nor stores results."""
    return Task(function, name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)


@dataclass
class _StaysHere:
    work: Callable[[], Any] | None

    def __reduce__(self) -> tuple[type, tuple[None]]:
        return type(self), (None,)


def local_task(name: str, work: Callable[[], Any]) -> Task:
    """Prefect sends a parent task to the cluster along with its children, but locks and connections cannot travel."""
    held = _StaysHere(work)

    def run() -> Any:
        assert held.work is not None
        return held.work()

    return as_task(name, run)
