"""Reaching the Dask cluster that the settings name. Dask is imported only if they name one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from fusecast.large.tasks import AsFinished
from fusecast.settings import Settings


def spread_over(settings: Settings) -> AsFinished | None:
    """None without `cluster.address`. It connects each time that it is given work."""

    def as_finished(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        from fusecast_flows.stage import workers_for

        with workers_for(settings, None) as workers:
            yield from workers.as_finished(function, items)

    return as_finished if settings.cluster.address else None
