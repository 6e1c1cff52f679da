"""Tables as a workbook's sheets: text that stays text, readable numbers and times, and headers that stay in view."""

import zipfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.atomic import replacing
from fusecast.common.exported import for_workbook

MOST_ROWS, MOST_COLUMNS, LONGEST_TITLE = 1_048_576, 16_384, 31  # of a sheet
NARROWEST, WIDEST = 12, 40  # a column, in characters
TEXT, WHOLE, GENERAL = "@", "#,##0", "General"
TRUTH = '"TRUE";"TRUE";"FALSE"'  # LibreOffice would show 1 and 0
FIXED_FORMATS = {"stockout_risk": "0.0%", "revenue": WHOLE}  # of columns that are not in the target's units
HEADER_COLOUR = "E4E9F0"
CREATOR = "Fusecast"
NEVER_SAVED = datetime(1980, 1, 1)  # as the time of change, which any program that saves the workbook replaces


@dataclass(frozen=True)
class Sheet:
    table: pd.DataFrame
    labels: int  # how many leading columns name a row; they are text, and stay in view
    is_form: bool = False  # the user types in it, so its empty cells have formats too, and no figure is rounded

    @property
    def fits(self) -> bool:
        return len(self.table) < MOST_ROWS and self.table.shape[1] <= MOST_COLUMNS


def write_sheets(sheets: dict[str, Sheet], path: Path, beside: str | None = None) -> None:
    """`beside` names the file of the same forecast, with which the workbook goes out of date."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    book = Workbook(write_only=True)
    book.properties.creator, book.properties.modified = CREATOR, NEVER_SAVED
    book.properties.subject = beside and for_workbook(beside)
    try:
        for title, sheet in sheets.items():
            _fill(book.create_sheet(title[:LONGEST_TITLE]), sheet)
        with (
            replacing(path) as draft,
            draft.open("wb") as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
        ):
            ExcelWriter(book, archive).write_data()
    except BaseException:
        for page in book.worksheets:
            _abandon(page)
        raise


def _abandon(page: Any) -> None:
    """openpyxl streams each sheet to a temporary file. Left open on a full disk, each prints a traceback at exit."""
    for stream in filter(None, (page._rows, page._writer)):
        with suppress(Exception):
            stream.close()
    if page._writer:
        with suppress(OSError):
            page._writer.cleanup()


def _fill(page: Any, sheet: Sheet) -> None:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    table = sheet.table
    periods = [name for name in table.columns if isinstance(name, pd.Timestamp)]
    shown, period_format = _times(pd.Series(periods)) if periods else ([], GENERAL)
    headers = dict(zip(periods, shown, strict=True))
    number_formats = [GENERAL] * len(table) if sheet.is_form else _number_formats(table.iloc[:, sheet.labels :], table)
    header, columns = [], []
    for index, (name, column) in enumerate(table.items()):
        is_label = index < sheet.labels
        values, own_format = _values(column, is_label)
        columns.append((values, own_format or FIXED_FORMATS.get(str(name))))
        cell = _holding(WriteOnlyCell(page), headers.get(name, name))
        cell.font, cell.fill = Font(name="Calibri", size=11, bold=True), PatternFill("solid", fgColor=HEADER_COLOUR)
        cell.alignment = Alignment(horizontal="left" if own_format == TEXT else "right")
        if name in headers:
            cell.number_format = period_format
        header.append(cell)
        dimension = page.column_dimensions[get_column_letter(index + 1)]
        longest = max(len(str(cell.value)), _longest(column, values, own_format))
        dimension.width = int(np.clip(longest + 3, NARROWEST, WIDEST))
        if sheet.is_form and own_format:
            dimension.number_format = own_format
            if own_format == TEXT:
                dimension.width = max(dimension.width, WIDEST // 2 if is_label else WIDEST)
    page.freeze_panes = f"{get_column_letter(sheet.labels + 1)}2"
    page.append(header)

    # A row is written as it is appended, so its cells can serve again. Styling each anew takes twice as long.
    styled: dict[tuple[int, str], Any] = {}

    def cell_of(index: int, value: Any, number_format: str) -> Any:
        if value is None:
            return None
        if (index, number_format) not in styled:
            styled[index, number_format] = WriteOnlyCell(page)
            styled[index, number_format].number_format = number_format
        return _holding(styled[index, number_format], value)

    for row, usual in enumerate(number_formats):
        page.append([cell_of(index, values[row], own or usual) for index, (values, own) in enumerate(columns)])


def _holding(cell: Any, value: Any) -> Any:
    if isinstance(value, str):
        cell.value = for_workbook(value)
        cell.data_type = "s"  # or a name that starts with = would be run as a formula
    else:
        cell.value = value
    return cell


def _values(column: pd.Series, is_label: bool) -> tuple[list[Any], str | None]:
    """With their format, unless they are amounts. An id is text, since a spreadsheet keeps 15 digits of a number."""
    if column.dtype.kind == "M" and not is_label:
        return _times(column)
    values = column.astype(object).where(column.notna(), None).tolist()
    if column.dtype.kind == "b":
        return values, TRUTH
    if is_label or column.dtype.kind not in "iuf":
        return [None if value is None else str(value) for value in values], TEXT
    return values, None if column.dtype.kind == "f" else GENERAL


def _times(times: pd.Series) -> tuple[list[Any], str]:
    """By the local clock, as a cell has no zone. A time that the clocks repeat is text with its offset from UTC."""
    wall = times.dt.tz_localize(None)
    has_clock, has_seconds = ((wall.dropna() != wall.dropna().dt.floor(unit)).any() for unit in ("D", "min"))
    as_text = wall.dt.year < 1900  # where a spreadsheet's calendar starts
    if times.dt.tz is not None:
        as_text |= wall.dt.tz_localize(times.dt.tz, ambiguous="NaT").isna()
    shown: dict[Any, Any] = {}
    for time, local, is_text in zip(times, wall, as_text, strict=True):
        if time is pd.NaT or time.value in shown:
            continue
        if is_text:
            shown[time.value] = time.isoformat(" ") if has_clock else local.date().isoformat()
        else:
            shown[time.value] = local.to_pydatetime(warn=False) if has_clock else local.date()
    clock = " hh:mm:ss" if has_seconds else " hh:mm" if has_clock else ""
    return [shown.get(time.value) for time in times], f"yyyy-mm-dd{clock}"


def _number_formats(figures: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """For each row: three digits of its series' largest amount, so that a slow item does not show as zeros."""
    amounts = figures.select_dtypes("float").drop(columns=list(FIXED_FORMATS), errors="ignore")
    sizes, is_whole = amounts.abs().max(axis=1), (amounts.fillna(0) % 1 == 0).all(axis=1)
    series = table["series"] if "series" in table else np.zeros(len(table))
    sizes, is_whole = sizes.groupby(series).transform("max"), is_whole.groupby(series).transform("all")
    decimals = np.where(is_whole, 0, 2 - np.floor(np.log10(sizes.where(sizes > 0, 100).to_numpy(float))))
    return [WHOLE if count <= 0 else "0.00E+00" if count > 8 else f"{WHOLE}.{'0' * int(count)}" for count in decimals]


def _longest(column: pd.Series, values: list[Any], own_format: str | None) -> int:
    """In characters. A number that is too wide for its column would show as ###."""
    if own_format is None:
        return len(f"{-column.abs().max():,.0f}")
    return max((len(str(value)) for value in values if value is not None), default=len(own_format))
