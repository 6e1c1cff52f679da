"""Keeping params.yaml readable for DVC, and in step with the keys that dvc.yaml names."""

import logging
import re

from fusecast.common import atomic
from fusecast.common.errors import InputError, some
from fusecast.settings import Settings
from fusecast.settings.render import entries
from fusecast.workspace.graph import MODELLING, PLANNING
from fusecast.workspace.workspace import Workspace
from fusecast.workspace.yaml_text import quote_dates, read_yaml

log = logging.getLogger("fusecast")
# Spares each stage a second parse of a file that plainly holds no date outside its comments.
MAY_HOLD_DATE = re.compile(r"^(?!\s*#).*\d{4}-\d\d?-\d", re.MULTILINE)


def mend(workspace: Workspace, settings: Settings, graph: str) -> None:
    """Quote dates, and append the top-level keys that the text `graph` of dvc.yaml names. No value changes."""
    text = workspace.params.read_text(encoding="utf-8-sig")
    mended = quote_dates(text) if MAY_HOLD_DATE.search(text) else text
    if mended != text:
        log.info("Put the dates in params.yaml in quotes, which DVC needs.")
    absent = set(Settings.model_fields) - settings.model_fields_set
    if absent and (missing := absent & _named(workspace, graph) - set(workspace.written())):
        mended = f"{mended.rstrip()}\n\n{entries(settings, missing)}"
        try:
            read_yaml(mended, "params.yaml")
        except InputError:  # it is written in braces, or ends with a document marker
            raise InputError(f"params.yaml lacks {some(sorted(missing))}. `fusecast init` adds them.") from None
        log.info("Added %s to params.yaml.", some(sorted(missing), len(missing)))
    if mended != text:
        atomic.write_text(workspace.params, mended)


def require_watched(workspace: Workspace, settings: Settings) -> None:
    """DVC would not notice a change of a setting that an earlier release's dvc.yaml does not name."""
    if not workspace.graph.exists():
        return
    graph, fields = workspace.graph.read_text(encoding="utf-8"), Settings.model_fields
    keys = [*MODELLING, *PLANNING]
    given = {key for key in keys if getattr(settings, key) != fields[key].get_default(call_default_factory=True)}
    # Parsing dvc.yaml is slow, and needless while it lists each key as Fusecast writes it.
    doubtful = {key for key in given if f"- {key}\n" not in graph}
    if doubtful and (named := _named(workspace, graph)) and (unwatched := doubtful - named):
        raise InputError(
            f"params.yaml sets {some(sorted(unwatched))}, which this workspace's dvc.yaml is too old to watch. "
            "Run `fusecast init` here to renew it."
        )


def _named(workspace: Workspace, graph: str) -> set[str]:
    """The top-level keys of params.yaml on which some stage depends."""
    stages = (read_yaml(graph, str(workspace.graph)) or {}).get("stages") or {}
    lists = (stage.get("do", stage).get("params") or [] for stage in stages.values())
    return {key.partition(".")[0] for keys in lists for key in keys if isinstance(key, str)}
