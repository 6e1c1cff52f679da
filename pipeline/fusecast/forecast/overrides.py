"""A planner's overrides of the forecast."""

from typing import Any

from fusecast.common.errors import Note
from fusecast.forecast.outlook import Outlook


def overridden(outlook: Outlook, source: Any) -> tuple[Outlook, list[Note]]:
    if source is None:
        return outlook, []
    raise NotImplementedError
