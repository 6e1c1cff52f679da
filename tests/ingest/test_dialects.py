"""A random table, written in a random dialect, reads back as itself."""

import csv
import gzip
import io
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fusecast.common.errors import InputError

DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y", "%Y/%m/%d", "%m/%d/%y"]
CLOCKS = ["%H:%M", "%H:%M:%S", "%I:%M %p"]
MARKS = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ","), ("'", ".")]


def random_table(pick):
    freq = pick.choice(["10min", "h", "D", "B", "W-THU", "ME"])
    # From the 13th on, so that the dates show their order.
    start = pd.Timestamp(pick.randint(1995, 2030), pick.randint(1, 12), pick.randint(13, 20))
    times = pd.date_range(start, periods=pick.randint(25, 60), freq=freq)
    ids = sorted(pick.sample(["007", "7", "NA", "Köln", "a, b", "1.50", 'the "old" one'], pick.randint(1, 3)))
    table = pd.DataFrame([(id, time) for id in ids for time in times], columns=["id", "time"])
    for name in ("y", "x"):
        scale = 10 ** pick.randint(0, 6)
        table[name] = [np.nan if pick.random() < 0.1 else round(pick.gauss(0, scale), 2) for _ in table.index]
    return table


def in_random_dialect(table, pick):
    date, clock, (group, decimal) = pick.choice(DATES), pick.choice(CLOCKS), pick.choice(MARKS)
    missing, padding = pick.choice(["", "NA", "n/a", "-", "NULL", "#N/A"]), pick.choice(["", "", " "])

    def number(value):
        return missing if np.isnan(value) else padding + f"{value:,.2f}".translate({44: group, 46: decimal})

    columns = {"Site": table.id, "Größe": table.y.map(number), "x": table.x.map(number)}
    if pick.random() < 0.3:
        columns |= {"Date": table.time.dt.strftime(date), "Time": table.time.dt.strftime(clock)}
    else:
        dates_only = (table.time == table.time.dt.normalize()).all() and pick.random() < 0.7
        columns["when"] = table.time.dt.strftime(date if dates_only else f"{date} {clock}")
    names = pick.sample(list(columns), len(columns))
    rows = [list(row) for row in zip(*(columns[name] for name in names), strict=True)]
    pick.choice([pick.shuffle, list.reverse, len])(rows)
    above = pick.choice([[], [["Monthly report; final"], []], [["Exported", "2024-05-01"], ["Rows", "120"]]])
    below = pick.choice([[], [[]], [["Total" if name == "Site" else "" for name in names]]])
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick.choice(",;\t|"),
        lineterminator=pick.choice(["\n", "\r\n", "\r"]),
        quoting=pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows([*above, names, *rows, *below])
    data = text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if pick.random() < 0.2 else data


@pytest.mark.parametrize("seed", range(60))
def test_a_table_survives_any_dialect(table, seed):
    pick = random.Random(seed)
    expected = random_table(pick)
    tidy = table(in_random_dialect(expected, pick), target="größe", series="site").tidy()
    assert tidy.series.tolist() == expected.id.tolist()
    assert tidy.time.tolist() == expected.time.tolist()
    assert_array_equal(tidy[["Größe", "x"]], expected[["y", "x"]])


@pytest.mark.parametrize("seed", range(30))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(table, seed):
    pick = random.Random(seed)
    data = bytearray(in_random_dialect(random_table(pick), pick))
    for _ in range(pick.randint(1, 6)):
        at = pick.randrange(len(data))
        data[at : at + pick.choice([0, 1, 1, 30])] = pick.choice([b"", b'"', b"\n", b",", b"9", b"\xff", b"\0", b"-"])
    try:
        found = table(bytes(data[: pick.choice([None, pick.randrange(len(data))])]), target="größe", series="site")
    except InputError:
        return
    assert len(found.tidy()) == found.starts[-1]
