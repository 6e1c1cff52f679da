"""Work as a Prefect task."""

from collections.abc import Callable
from typing import Any

from prefect import Task
from prefect.cache_policies import NO_CACHE


def as_task(name: str, work: Callable[..., Any]) -> Task:
    """DVC alone decides what is up to date, so Prefect neither caches nor stores results."""

    def run(*args: Any) -> Any:
        return work(*args)

    return Task(run, name=name, task_run_name=name, cache_policy=NO_CACHE, persist_result=False)
