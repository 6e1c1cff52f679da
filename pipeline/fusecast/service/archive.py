"""The issues of a large table, each as one Parquet file in published/issues.

The history's SQLite file would grow by millions of rows at each refresh, so it holds only the monitored series.
"""

import filecmp
from datetime import UTC, datetime
from pathlib import Path

from fusecast.workspace.workspace import Workspace

WAITING = ".issue.parquet"  # among the live files, until it is collected


def folder(workspace: Workspace) -> Path:
    return workspace.published / "issues"


def issues(workspace: Workspace) -> list[Path]:
    """The oldest first."""
    return sorted(folder(workspace).glob("[0-9]*.parquet"))


def collect(workspace: Workspace, live: Path, issued: datetime, version: int) -> None:
    """Take the issue from the `live` files, unless it only repeats the last one."""
    if not (waiting := live / WAITING).exists():
        return
    earlier, ending = issues(workspace), f"-version-{version}.parquet"
    if earlier and earlier[-1].name.endswith(ending) and filecmp.cmp(earlier[-1], waiting, shallow=False):
        waiting.unlink()
        return
    number = int(earlier[-1].name.partition("-")[0]) + 1 if earlier else 1
    folder(workspace).mkdir(exist_ok=True)
    waiting.replace(folder(workspace) / f"{number:06d}-{issued.astimezone(UTC):%Y%m%dT%H%M%SZ}{ending}")
