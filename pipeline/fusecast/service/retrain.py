"""A retrain: the pipeline, the challenge for the alias, and a forecast from whichever model won."""

import logging
from collections.abc import Callable
from datetime import datetime

from fusecast.forecast.model import Map
from fusecast.service import live
from fusecast.service.journal import history, noting_failure
from fusecast.service.promotion import consider
from fusecast.service.refresh import check_input, refresh
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")


def retrain(
    workspace: Workspace,
    pipeline: Callable[[], object],
    reason: str = "it was asked for",
    now: datetime | None = None,
    spread: Map = map,
    as_of: str | None = None,
) -> str:
    """`pipeline` brings `published/latest` up to date. Returns the decision in words."""
    with workspace.lock():
        log.info("Retraining, as %s.", reason)
        with noting_failure(workspace, "retrain"):
            check_input(workspace)
            pipeline()
            decision = consider(workspace)
            last = live.current(workspace)
            text = f"Ran because {reason}. {decision}"
            history(workspace).note("retrain", text, stamp=last.newest if last else None)
        log.info("%s", decision)
        refresh(workspace, now=now, spread=spread, as_of=as_of)
        return decision
