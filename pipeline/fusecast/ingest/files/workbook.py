"""Excel and OpenDocument workbooks."""

import io
from datetime import date, datetime, time, timedelta

from fusecast.common.errors import InputError, some, suggest
from fusecast.ingest.files.delimited import text_columns, without_empty_rows
from fusecast.ingest.files.header import HEAD, find_header
from fusecast.ingest.limits import check_shape
from fusecast.ingest.log import Log, quote
from fusecast.ingest.values.cells import Cells
from fusecast.ingest.values.names import fold
from fusecast.settings.reading import Ingest

ALL_SHEETS = "all"


def every_sheet(data: bytes, options: Ingest) -> list[str]:
    """The visible sheets, if this is a workbook, `--sheet all` was given, and no sheet has that name."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    if fold(options.sheet or "") != ALL_SHEETS:
        return []
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    except CalamineError:
        return []
    titles = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    return [] if ALL_SHEETS in map(fold, titles) else titles


def read_workbook(name: str, data: bytes, options: Ingest, expected: list[str], log: Log) -> Cells:
    """The chosen sheet, or else the first that has the expected columns. Cells become text, as in a CSV file."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    wanted = {fold(column) for column in expected}
    scores = {}
    try:
        with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
            sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
            titles = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
            best = None
            for title in [_named(options.sheet, [each.name for each in sheets], name)] if options.sheet else titles:
                sheet = book.get_sheet_by_name(title)
                if sheet.height > 1:
                    check_shape(sheet.height - 1, sheet.width, options)
                    head = sheet.to_python(nrows=HEAD)
                    named = max(len(wanted & {fold(_text(cell)) for cell in row}) for row in head)
                    scores[title] = named, sheet.width > 1  # a cover sheet has one column
                    best = sheet if max(scores, key=lambda title: scores[title]) == title else best
            if best is None:
                return Cells({})
            rows = [[_text(cell) for cell in row] for row in best.to_python(skip_empty_area=False)]
    except CalamineError as error:
        raise InputError(
            f"{name} is no workbook that can be read ({error}). If it has a password, save it without; "
            "if it is still being written, wait."
        ) from None
    log.how["sheet"] = best.name
    if rivals := [title for title, score in scores.items() if title != best.name and score == scores[best.name]]:
        fix = f"--sheet chooses, and --sheet {ALL_SHEETS} joins them."
        log.warn(f"Read the sheet {quote(best.name)} of {name}, not {some(map(quote, rivals))}. {fix}")
    used = [index for index in range(len(rows[0])) if any(row[index].strip() for row in rows)]
    rows = [[row[index] for index in used] for row in rows]
    above = next((index for index, row in enumerate(rows) if any(cell.strip() for cell in row)), None)
    if above is None:
        return Cells({})
    header = find_header(name, rows[: above + HEAD + (options.header or 0)], options, expected, log)
    columns = text_columns(rows[header.first :], len(header.names))
    return without_empty_rows(
        Cells(dict(zip(header.names, columns, strict=True)), written=True, decimal=".", headings=header.headings)
    )


def _named(sheet: str, titles: list[str], name: str) -> str:
    for title in titles:
        if fold(title) == fold(sheet):
            return title
    if sheet.isdecimal() and 1 <= int(sheet) <= len(titles):
        return titles[int(sheet) - 1]
    raise InputError(f"{name} has no sheet {sheet!r} (--sheet). {suggest(sheet, titles)}")


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() else repr(cell)
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime) and not 10_000 <= cell.microsecond <= 990_000:
        # Adding 1/24 row after row leaves a spreadsheet's hours a few milliseconds off.
        return str((cell + timedelta(milliseconds=10)).replace(microsecond=0))
    return str(cell)
