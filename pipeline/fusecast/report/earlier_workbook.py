"""The workbook of an earlier run: it must not pass for the new forecast, and a planner's edits must not be lost."""

import zipfile
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from fusecast.common.errors import InputError, Note
from fusecast.common.exported import for_workbook
from fusecast.common.together import Draft
from fusecast.ingest.overrides import SHEET
from fusecast.report.sheets import CREATOR, NEVER_SAVED


def keep_typed_overrides(workbook: Path, overrides: Any) -> None:
    """A workbook that is written anew without them would lose what the planner has typed."""
    if overrides is None and typed_overrides(workbook):
        raise InputError(
            f"{workbook} holds overrides, which a new workbook would lose. "
            f"Keep them with --xlsx --overrides {workbook}, or remove the file."
        )


def typed_overrides(workbook: Path) -> bool:
    if not workbook.is_file():
        return False
    try:
        with CalamineWorkbook.from_path(workbook) as book:
            return book.get_sheet_by_name(SHEET).height > 1
    except CalamineError:
        return False


def is_planners(workbook: Path) -> bool:
    """By its sheets, since release 2 did not sign a workbook."""
    if not workbook.is_file():
        return False
    try:
        with CalamineWorkbook.from_path(workbook) as book:
            titles = book.sheet_names
    except CalamineError:
        return False
    return "forecast" in titles and any(title.startswith("lower_") for title in titles)


def retire(workbook: Path, beside: str, draft: Draft, is_input: bool) -> list[Note]:
    """For a run that replaces the file `beside`, and writes no workbook. Someone else's workbook is left alone."""
    about = _properties(workbook)
    signed = about.get("creator") == CREATOR
    if not (about.get("subject") == for_workbook(beside) if signed else is_planners(workbook)):
        return []
    if is_input:
        return [Note(text=f"{workbook} still shows the earlier forecast. Add --xlsx to renew it.", warning=True)]
    if signed and about.get("modified") == f"{NEVER_SAVED.isoformat()}Z" and not typed_overrides(workbook):
        draft.removed.append(workbook.name)
        return []
    names = (f"{workbook.stem}.earlier-{number}.xlsx" for number in count(1))
    draft.renamed[workbook.name] = name = next(name for name in names if not workbook.with_name(name).exists())
    text = f"{workbook} shows the earlier forecast and may hold your edits, so it is now {name}."
    return [Note(text=f"{text} Add --xlsx for a new one.", warning=True)]


def _properties(workbook: Path) -> dict[str, str | None]:
    """Empty for what is no workbook. Its sheets, which may be large, are not read."""
    try:
        with zipfile.ZipFile(workbook) as archive:
            listed = ElementTree.fromstring(archive.read("docProps/core.xml"))
    except (OSError, KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        return {}
    return {each.tag.rpartition("}")[2]: each.text for each in listed}
