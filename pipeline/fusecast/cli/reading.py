"""The flags that say how to read a table, shared by every command that reads one."""

from argparse import ArgumentParser, Namespace
from typing import Any

_MANY: dict[str, Any] = {"action": "append", "metavar": "COLUMN"}
_SWITCH: dict[str, Any] = {"action": "store_const", "const": True}
_LIMIT: dict[str, Any] = {"type": int, "metavar": "N"}

# Flag, then argparse's options. Each is the setting of the same name.
_COLUMNS: dict[str, dict[str, Any]] = {
    "time": _MANY | {"help": "the time column; repeat it for date and clock (default: detected)"},
    "series": _MANY | {"help": "a column that tells series apart, or 'file' or 'sheet' for a series each; repeatable"},
    "known": _MANY | {"help": "a covariate whose future values are known; repeatable"},
    "static": _MANY | {"help": "an attribute with one value per series; repeatable"},
    "future": {"metavar": "FILE", "help": "the known covariates of the steps to forecast"},
    "events": {"metavar": "FILE", "help": "your own holidays and campaigns: name, start, perhaps end, and any keys"},
    "available": {"metavar": "COLUMN", "help": "false, or below 1, where demand could not be met"},
    "lifecycle": {"metavar": "FILE", "help": "keys, and any of starts, ends, replaces, like and scale"},
    "price": {"metavar": "COLUMN", "help": "a known covariate by which results also give the revenue"},
    "issued": {"metavar": "COLUMN", "help": "the column of --future that says when each row became known"},
    "issue_at": {"action": "append", "metavar": "TIME", "help": "when forecasts are made, such as 10:00; repeatable"},
    "delay": {
        "action": "append",
        "metavar": "[COLUMN=]TIME",
        "help": "how late the target's values arrive, such as 6h, or those of a column; repeatable",
    },
    "covers": {"metavar": "STEPS", "help": "what is wanted: next_day, next_week, next_month, or steps such as 3-6"},
    "step": {"help": "the grid's step, such as 15min, h, D, B, W or MS (default: detected)"},
    "timezone": {"metavar": "ZONE", "help": "the zone of the stamps, such as Europe/Oslo"},
    "missing": {
        "action": "append",
        "metavar": "VALUE",
        "help": "a further value that means 'not measured'; repeatable",
    },
}
# These are settings of the section `ingest`.
_FILE: dict[str, dict[str, Any]] = {
    "layout": {
        "type": str.lower,
        "choices": ["long", "wide", "rows"],
        "help": "wide: a column per series; rows: a row per series (default: long)",
    },
    "aggregate": {
        "type": str.lower,
        "choices": ["count", "sum", "mean"],
        "help": "gather a log of events per --step",
    },
    "ignore": _MANY | {"help": "a column to leave out; repeatable"},
    "categorical": _MANY | {"help": "a covariate whose numbers are categories; repeatable"},
    "start": {"metavar": "DATE", "help": "the first row's date, for a table without dates; needs --step"},
    "keep_totals": _SWITCH | {"help": "keep a sheet's rows and columns of totals as series"},
    "time_format": {"metavar": "FORM", "help": "week, month, quarter, steps, or a pattern such as %%d%%m%%Y"},
    "weeks": {"metavar": "RULE", "help": "iso, retail, us, us-monday, first-sunday or first-monday"},
    "fiscal_start": {"metavar": "MONTH", "help": "the month in which the years of numbered periods begin"},
    "fiscal_named_by": {"choices": ["end", "start"], "help": "whether FY2024 ends in 2024 (default) or starts in it"},
    "encoding": {"metavar": "NAME", "help": "such as utf-8, cp1252 or shift_jis"},
    "separator": {"metavar": "CHAR", "help": "the character between fields, or tab or space"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark: . or ,"},
    "sheet": {"metavar": "NAME", "help": "the workbook's sheet, by name or by number from 1, or all"},
    "header": {"type": int, "metavar": "ROW", "help": "the row with the column names, from 1; 0 for none"},
}
_ABSENCES: dict[str, dict[str, Any]] = {
    "absent": {"type": str.lower, "choices": ["zero", "gap"], "help": "what a step without a row means"},
    "open_steps": _SWITCH | {"help": "count only the open steps of the weekly timetable"},
    "closed_on": _MANY | {"metavar": "PLACE", "help": "closed on the holidays of US, DE-BY, NYSE, ...; repeatable"},
    "always_open": _SWITCH | {"help": "forecast also the hours and days that never have rows"},
    "keep_partial": _SWITCH | {"help": "keep an incomplete first or last period of gathered rows"},
}
_LIMITS: dict[str, dict[str, Any]] = {
    "rows_in_memory": _LIMIT | {"help": "rows beyond which a table of many series is taken in partitions"},
    "max_rows": _LIMIT | {"help": "rows to read"},
    "max_columns": _LIMIT | {"help": "columns to read"},
    "max_horizon": _LIMIT | {"help": "steps to forecast"},
    "max_unpacked_mb": _LIMIT | {"help": "megabytes in the files, once unpacked"},
    "max_grid_cells": _LIMIT | {"help": "values on the grid: steps of all series, times columns"},
}


def add_reading_flags(parser: ArgumentParser) -> None:
    sections = {
        "columns and time": _COLUMNS,
        "the file's form (detected unless given)": _FILE,
        "steps without rows": _ABSENCES,
        "limits, to raise for very large data": _LIMITS,
    }
    groups = [parser.add_argument_group(title) for title in sections]
    for group, flags in zip(groups, sections.values(), strict=True):
        for name, options in flags.items():
            group.add_argument("--" + name.replace("_", "-"), **options)
    order = groups[0].add_mutually_exclusive_group()
    for flag, value, meaning in (("--day-first", True, "1 February"), ("--month-first", False, "2 January")):
        order.add_argument(flag, dest="day_first", action="store_const", const=value, help=f"01/02/2024 is {meaning}")


def reading_options(args: Namespace) -> dict[str, Any]:
    """Nested settings, of only the flags that were given."""

    def given(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(args, name, None)) is not None}

    ingest = given(*_FILE, *_ABSENCES, *_LIMITS)
    columns = given(*_COLUMNS, "day_first")
    if len(columns.get("series", ())) == 1:  # as the settings store it
        columns["series"] = columns["series"][0]
    if delays := [written.rpartition("=") for written in columns.get("delay", [])]:
        target = (getattr(args, "target", None) or [""])[0]
        by_column = {name or target: length for name, _, length in delays}
        columns["delay"] = by_column if any(name for name, _, _ in delays) else delays[-1][2]
    return columns | ({"ingest": ingest} if ingest else {})
