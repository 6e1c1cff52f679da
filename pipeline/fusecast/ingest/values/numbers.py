"""Numbers as people write them, and the usual spellings of "missing"."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, quote
from fusecast.ingest.values.cells import Cells, cast, cleaned, distinct, is_text, sample, spread
from fusecast.ingest.values.spelling import Spelling

Mark = Literal[".", ","]

MISSING = frozenset(
    {"", "-", "--", "---", ".", "..", "...", "?", ":", "*", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "nan", "-nan", "nat", "<na>", "null", "(null)", "none", "nil", "nd", "n/d"}
    | {"missing", "no data", "not available", "undefined", "k.a."}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!", "#wert!"}
)
_WORDS = {"true": 1.0, "false": 0.0} | {
    sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")
}
_YES_NO = {"yes": 1.0, "y": 1.0, "no": 0.0, "n": 0.0}
_CURRENCY = r"(?:r\$|us\$|[$€£¥₹₩₽₺]|\b(?:usd|eur|gbp|chf|cad|aud|sek|nok|dkk|kr)\b)"
_ACCOUNTING_ZERO = rf"\(?(?:{_CURRENCY}\s*-+|-+\s*{_CURRENCY})\??\??\)?"


def _pattern(decimal: str, group: str) -> str:
    # Groups of three, or India's 12,34,567.
    grouped = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: pd.Series, missing: Iterable[str] = ()) -> np.ndarray:
    """For cleaned text."""
    return (text.isna() | text.str.lower().isin(MISSING | {value.strip().lower() for value in missing})).to_numpy()


def number_share(text: pd.Series, missing: Iterable[str] = ()) -> float:
    """The share of the values that are numbers; 1 if there are none."""
    if cast(text, pa.float64()) is not None:
        return 1.0
    text = cleaned(text)
    text = text[~is_missing(text, missing)]
    return float(are_numbers(text).mean()) if len(text) else 1.0


def are_numbers(text: pd.Series) -> np.ndarray:
    """For cleaned text."""
    text = _bare(text)
    point, comma = _fits(text)
    return point | comma | text.isin(_WORDS).to_numpy()


def choose_decimal(cells: Cells, fallback: Mark | None, log: Log) -> Mark | None:
    """The table's decimal mark, from all its columns; `fallback` settles what they leave open."""
    converted = cells.written and any(column.dtype.kind == "f" for column in cells.columns.values())
    votes = {".": 1000 * converted, ",": 0}
    unsure: dict[str, pd.Series] = {}
    for name in [name for name, column in cells.columns.items() if is_text(column)][:200]:
        text = _bare(cleaned(sample(cells.columns[name], 1000)))
        point, comma = _fits(text)
        if (point | comma).sum() >= 0.5 * (~is_missing(text)).sum():
            votes["."] += int((point & ~comma).sum())
            votes[","] += int((comma & ~point).sum())
            if text[point & comma].str.contains("[.,]").any():
                unsure[name] = text[point & comma]
    if cells.decimal and votes[","] > votes["."]:
        # A workbook's true numbers have a point, so nothing tells 1.701 the number from 1.701 the text.
        for name, text in unsure.items():
            if len(pointed := text[text.str.contains(".", regex=False)]):
                log.warn(
                    f"Read {pointed.iloc[0]} in {quote(name)} as a fraction, though other cells have a decimal comma. "
                    "If the point marks thousands, give --decimal ,"
                )
    if votes["."] or votes[","]:
        return "." if votes["."] >= votes[","] or cells.decimal else ","
    if fallback == "," and (cells.separator == "," or cells.decimal):
        fallback = None  # another kind of file than the one that had decimal commas
    if fallback or not unsure:
        return fallback
    # A comma says more than a point, which is the default.
    name = max(unsure, key=lambda name: unsure[name].str.contains(",").any())
    return _settle(name, unsure[name], cells, log)


def parse_numbers(name: str, column: pd.Series, cells: Cells, spelling: Spelling, log: Log) -> tuple[np.ndarray, ...]:
    """A text column's numbers, and a mask of the cells that hold neither a number nor "missing"."""
    plain = cast(column, pa.float64()) if spelling.decimal != "," else None
    if plain is not None:
        return plain, np.zeros(len(column), bool)
    codes, text = distinct(column)
    text = cleaned(text)
    absent = is_missing(text, spelling.missing)
    dashes = text.str.lower().str.fullmatch(_ACCOUNTING_ZERO).to_numpy(bool) & ~absent
    if dashes.any() and spelling.dash_is_zero and "-" not in spelling.missing:
        # Beside `$ -`, a bare dash is the same zero in a row whose format leaves the sign out.
        bare = (text == "-").to_numpy(bool)
        text, absent = text.mask(bare, "0"), absent & ~bare
    text = _bare(text.mask(absent, "") if spelling.dash_is_zero else text.mask(absent, "").mask(dashes, "-"))
    point, comma = _fits(text)
    unsure = point & comma & text.str.contains("[.,]").to_numpy()
    only_point, only_comma = point & ~comma, comma & ~point
    unsure_are_commas = False
    if only_point.any() and only_comma.any():
        both = f"The column {quote(name)} has both {text[only_point].iloc[0]} and {text[only_comma].iloc[0]}"
        if unsure.any() and np.mean(point | comma | absent) > 0.5:
            raise InputError(f"{both}, so {text[unsure].iloc[0]} could mean two things. Use one decimal mark in it.")
        log.warn(f"{both}; each was read with its own decimal mark.")
    elif unsure.any() and not only_point.any():
        mark = "," if only_comma.any() else spelling.decimal or _settle(name, text[point & comma], cells, log)
        unsure_are_commas = mark == ","
    if unsure.any() and spelling.decimal and (only_point if spelling.decimal == "," else only_comma).any():
        log.warn(
            f"The column {quote(name)} has {text[point ^ comma].iloc[0]}, so its {text[unsure].iloc[0]} was not read "
            f"with the table's decimal mark ({spelling.decimal}). If that is wrong, use one mark throughout."
        )
    digits = text.str.replace("[, '’]", "", regex=True)
    if (with_comma := comma if unsure_are_commas else only_comma).any():
        digits = digits.mask(with_comma, text.str.replace("[. '’]", "", regex=True).str.replace(",", "."))
    values = np.array(pc.cast(pa.array(digits.where(point | comma).str.lstrip("+")), pa.float64()))
    other = ~(point | comma)
    values[other] = text[other].map(_WORDS | (_YES_NO if other.all() else {})).to_numpy(np.float64)
    return spread(values, codes, np.nan), spread(np.isnan(values) & ~absent, codes, False)


def without_sentinels(values: np.ndarray, missing: list[str]) -> np.ndarray:
    """`--missing -999` also means -999.0."""
    sentinels = []
    for value in missing:
        with suppress(ValueError):
            sentinels.append(float(value.replace(",", ".")))
    if not sentinels:
        return values
    # In the column's own precision: -999.9 is another number in float32.
    found = np.isin(values, np.array(sentinels, values.dtype if values.dtype.kind == "f" else np.float64))
    return np.where(found, np.nan, values)


def _fits(text: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """Which values are numbers with a decimal point, and which with a decimal comma."""
    point, comma = (text.str.fullmatch(_PATTERNS[mark]).to_numpy(bool) for mark in ".,")
    return point, comma


def _bare(text: pd.Series) -> pd.Series:
    """Without a currency, a percent sign or the column's one unit, and with the sign in front."""
    text = text.str.lower()
    if not text.str.contains(r"[^\d.,]").any():
        return text
    text = text.str.replace(r'^="(.*)"$|^\'(.*)$', r"\1\2", regex=True)  # how spreadsheets mark text
    text = text.str.replace(f"^{_ACCOUNTING_ZERO}$", "0", regex=True)
    text = text.str.replace(rf" *{_CURRENCY} *| ?%$", "", regex=True)
    text = text.str.replace(r"(\d[.,])--?$", r"\g<1>00", regex=True)  # 12,- is a price without cents
    text = text.str.replace(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2", regex=True).str.replace(
        r"^- ", "-", regex=True
    )
    filled = text[~is_missing(text)]
    # After a space only: 1a and 2a are more likely labels, and 5k is not 5.
    unit = re.fullmatch(r"[+-]?[\d.,' ]*\d( [^\d\s]{1,6}|°[cf]?)", filled.iloc[0]) if len(filled) else None
    return text.str.removesuffix(unit[1]) if unit and filled.str.endswith(unit[1]).all() else text


def _settle(name: str, text: pd.Series, cells: Cells, log: Log) -> Mark:
    """Decide on values that are all like 1,234 or 987, which fit either decimal mark."""
    marked = text[text.str.contains("[.,]")]
    example = marked.iloc[0]
    mark: Mark = "," if "," in example else "."
    other: Mark = "." if mark == "," else ","
    # A program that writes 1.250 for a fraction would write 987.000, not 987.
    bare = text[~text.str.contains("[.,]")].str.lstrip("+-")
    grouped = marked.str.endswith("0").any() and (bare.str.len() == 3).any() and (bare.str.len() <= 3).all()
    if mark == "." and (cells.decimal or cells.separator == "," or (cells.separator != ";" and not grouped)):
        return "."
    if grouped or cells.separator == ",":
        chosen = other
    elif cells.separator == ";":
        chosen = mark
    else:
        raise InputError(
            f"In the column {quote(name)}, {example} could be {example.replace(',', '')} or "
            f"{example.replace(',', '.')}. Say which with --decimal . (the first) or --decimal , (the second)."
        )
    meaning = example.replace(mark, "." if chosen == mark else "")
    fix = f"--decimal {'.' if chosen == ',' else ','}"
    log.tell(f"Read {example} in {quote(name)} as {meaning}. If that is wrong, give {fix}", cells.separator != ",")
    return chosen
