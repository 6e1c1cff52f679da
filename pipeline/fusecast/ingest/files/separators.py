"""What separates the fields of a text file."""

import csv
import re
from collections import Counter

import pandas as pd

from fusecast.common.errors import InputError
from fusecast.ingest.time.moments import moment_share
from fusecast.ingest.values.names import fold

# In a tie the earlier wins: it is the less likely to stand inside values.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "pipe", ",": "comma", " ": "space"}
ONE_COLUMN = "\x1f"


def given_separator(separator: str | None) -> str | None:
    if not separator:
        return None
    spelled = {word: sign for sign, word in SEPARATORS.items()} | {"\\t": "\t"}
    separator = spelled.get(separator.lower(), separator)
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise InputError(f"--separator takes one plain character or the word tab or space, not {separator!r}.")
    return separator


def sniff_separator(lines: list[str], expected: list[str]) -> str:
    """The separator that brings out the expected names, and gives the most rows the same number of fields."""
    lines = [line for line in lines if line.strip()][:100]
    wanted = {fold(name) for name in expected}
    scores = {}
    for separator in SEPARATORS:
        try:
            plain = [" ".join(line.split()) for line in lines] if separator == " " else lines
            rows = list(csv.reader(plain, delimiter=separator, skipinitialspace=separator != " "))
        except csv.Error:
            continue
        widths = Counter(len(row) for row in rows[len(rows) // 3 :])
        width = widths.most_common(1)[0][0]
        several = sum(number for fields, number in widths.items() if fields > 1) > widths[1]
        if several:
            named = max((len(wanted & set(map(fold, row))) for row in rows if len(row) > 1), default=0)
            # Spaces are also found in titles and between a date and its clock.
            even = sum(len(row) == width for row in rows) / len(rows) if separator != " " else 0
            scores[separator] = (named, even)
    best = max(scores, key=lambda separator: scores[separator], default=ONE_COLUMN)
    if (
        best == " "
        and not scores[best][0]
        and moment_share(pd.Series(lines[1:], dtype="str").str.strip(' "\r\n')) > 0.5
    ):
        return ONE_COLUMN  # the space between a date and its clock
    alone = any(fold(line.strip().strip('"')) in wanted for line in lines)
    return ONE_COLUMN if alone and not scores.get(best, (0,))[0] else best


def quoted_whole(lines: list[str], expected: list[str]) -> bool:
    """A spreadsheet that opened the file with the wrong separator saves each line as one cell."""
    cells = [re.fullmatch(r'"((?:[^"]|"")*)"', line.strip()) for line in lines if line.strip()]
    if not cells or not all(cells) or cells[0] is None:
        return False
    return bool(re.search("[,;\t]", cells[0][1])) and fold(cells[0][1]) not in map(fold, expected)
