"""Encodings, separators, headers and numbers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fusecast.common.errors import InputError

BODY = "2024-01-13,1.5\n2024-01-14,2.5\n2024-01-15,3.5\n2024-01-16,4.5\n"
PLAIN = "date,y\n" + BODY


def column(values, separator=";"):
    days = pd.date_range("2024-01-01", periods=len(values))
    return f"date{separator}y\n" + "".join(f"{day:%F}{separator}{x}\n" for day, x in zip(days, values, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        PLAIN.replace("\n", "\r"),
        PLAIN.rstrip(),
        PLAIN + "\x1a",
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " | "),
        PLAIN.replace("\n", ",\n") + ",,\n,,\n",
        "".join(f",{line}\n" for line in PLAIN.splitlines()),
        "sep=:\n" + PLAIN.replace(",", ":"),
        "Load report, January\n\n" + PLAIN,
        "variable,y\nexported,2024-02-01\nlatitude,52.5\n\n" + PLAIN,
        "# by the logger\n# date,y\n" + BODY,
        "date,y\n,kW\n" + BODY,
        "when,how much\ndate,y\n" + BODY,
        PLAIN + "Total,12\n",
        PLAIN + ",12\n\nSource: the meter, as read by day, unchecked\n",
        PLAIN.replace("2024-01-15", "date,y\n2024-01-15"),
        PLAIN.replace("2024-01-15", "   \n\n2024-01-15"),
        " Date , Y \n" + BODY,
        "date,y\n" + "".join(f"{number},{line}\n" for number, line in enumerate(BODY.splitlines(), 1)),
        "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
        "```\n" + PLAIN + "```\n",
    ],
)
def test_the_table_is_found_among_its_trimmings(table, text):
    tidy = table(text).tidy()
    assert tidy.shape == (4, 2)
    assert tidy.time.tolist() == pd.date_range("2024-01-13", periods=4).tolist()
    assert tidy.iloc[:, 1].tolist() == [1.5, 2.5, 3.5, 4.5]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *((each, "Größe") for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")),
        ("cp1251", "Нагрузка"),
        ("cp1250", "Zużycie"),
        ("cp1254", "Sıcaklık"),
        ("gbk", "用电量"),
        ("cp932", "電力使用量"),
        ("cp949", "전력량"),
    ],
)
def test_a_named_column_settles_the_encoding(table, warned, encoding, name):
    read = table(f"date,{name}\n{BODY}".encode(encoding), target=name.lower())
    assert read.values[name].tolist() == [1.5, 2.5, 3.5, 4.5]
    assert not warned(read)


@pytest.mark.parametrize(("encoding", "ids"), [("cp1252", ["Málaga", "Zürich"]), ("cp1251", ["Москва", "Новосибирск"])])
def test_a_guessed_code_page_is_shown(table, warned, encoding, ids):
    text = "site,date,y\n" + "".join(f"{site},{line}\n" for site in ids for line in BODY.splitlines())
    read = table(text.encode(encoding), series="site")
    assert read.ids == ids
    assert "--encoding" in warned(read)
    assert not warned(table(text.encode(encoding), series="site", encoding=encoding))


def test_one_stray_byte_does_not_garble_the_rest(table):
    text = "site,date,y\n" + "".join(f"Zürich,{line}\n" for line in BODY.splitlines())
    assert table(text.encode().replace("ü".encode(), b"\xfc", 1), series="site").ids == ["Zürich"]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,5", "-2,25", "1.234,5"], [1.5, -2.25, 1234.5]),
        (["1,234.5", "12", "1,234,567"], [1234.5, 12, 1234567]),
        (["1\xa0234,5", "2\u202f000", "3 000,25"], [1234.5, 2000, 3000.25]),
        (["1'234.5", "12,34,567", "5"], [1234.5, 1234567, 5]),
        (['"  60"', " 7 ", "+8"], [60, 7, 8]),
        (["(12.5)", "3.5-", "−4", "１２"], [-12.5, -3.5, -4, 12]),
        (["$1,200.50", "-$3.25", "$ 4"], [1200.5, -3.25, 4]),
        (["12,5 %", "1,5%", "100 %"], [12.5, 1.5, 100]),
        (["12 kWh", "1.5 kWh", "n/a"], [12, 1.5, np.nan]),
        (["1,5E+03", "2e-2", "0,125"], [1500, 0.02, 0.125]),
        (["1.250", "987", "2.031"], [1250, 987, 2031]),
        (["1", "NA", "#DIV/0!", "null", "-", "", "\\N", "2"], [1, *[np.nan] * 6, 2]),
        (["TRUE", "false", "True"], [1, 0, 1]),
        (["0.1234567890123456789", "1e-320", "9007199254740993"], [0.12345678901234568, 1e-320, 9007199254740992]),
    ],
)
def test_numbers(table, cells, expected):
    assert_array_equal(table(column(cells)).values.y, expected)


def test_other_columns_settle_the_decimal_mark(table, warned):
    read = table("date\ty\tx\n2024-01-01\t1.234\t0,5\n2024-01-02\t2.345\t1,5\n")
    assert read.values.y.tolist() == [1234, 2345]
    assert not warned(read)


def test_an_open_decimal_mark_is_never_guessed_silently(table, warned):
    cells = ["1,234", "2,345", "3,456"]
    with pytest.raises(InputError, match="--decimal"):
        table(column(cells, "\t"))
    assert table(column(cells, "\t"), decimal=".").values.y[0] == 1234
    assert table(column(cells, "\t"), decimal=",").values.y[0] == 1.234
    assert "--decimal" in warned(table(column(cells, ";")))
    with pytest.raises(InputError, match="one decimal mark"):
        table(column(["1.5", "2,5", "3,456"]))


def test_a_few_words_among_numbers_are_reported_and_many_refused(table, warned):
    read = table(column(["1", "about 2", "3", "4"]))
    assert_array_equal(read.values.y, [1, np.nan, 3, 4])
    assert "'about 2'" in warned(read)
    with pytest.raises(InputError, match="--missing 'off'"):
        table(column(["1", "off", "off", "4"]))
    assert table(column(["1", "off", "off", "4"]), missing=["OFF"]).values.y.count() == 2


@pytest.mark.parametrize("sentinel", ["-999", "9999", "-99.9"])
def test_a_sentinel_is_noticed(table, warned, sentinel):
    text = column([20, 21, f"{float(sentinel):.2f}", 23, 22])
    assert f"--missing {sentinel}" in warned(table(text))
    assert_array_equal(table(text, missing=[sentinel]).values.y, [20, 21, np.nan, 23, 22])


def test_a_likely_value_is_no_sentinel(table, warned):
    assert not warned(table(column([950, 999, 900, 980, 930])))


@pytest.mark.parametrize(
    ("early", "late", "expected"), [("987", "1.234,5", 1234.5), ("1.5", "n/a", np.nan), ("5", "5.25", 5.25)]
)
def test_the_first_rows_do_not_bind_the_rest(table, early, late, expected):
    assert_array_equal(table(column([early] * 400 + [late])).values.y, [float(early)] * 400 + [expected])


@pytest.mark.parametrize("usual", ["0", "None", ""])
def test_rare_labels_make_a_column_categorical(table, usual):
    rows = pd.DataFrame({"t": range(9000), "y": 1.5, "holiday": [usual] * 4501 + ["Easter"] + [usual] * 4498})
    assert table(rows.to_csv(index=False)).values.holiday[4501] == "Easter"


def test_aligned_columns_keep_a_date_with_its_clock(table):
    read = table("time              y\n2024-01-01 00:00  5\n2024-01-01 01:00  7\n")
    assert (read.layout.grid.label, read.values.y.tolist()) == ("1 hour", [5, 7])


def test_a_table_without_header_or_time(table, warned):
    read = table("0.5,10\n0.6,11\n0.7,12\n", target="2")
    assert read.tidy().to_dict("list") == {"time": [1, 2, 3], "column_2": [10, 11, 12], "column_1": [0.5, 0.6, 0.7]}
    assert "--time" in warned(read)


def test_one_column_keeps_its_commas_and_its_gaps(table):
    assert_array_equal(table("y\n1,5\n\n2,5\n3,25\n").values.y, [1.5, np.nan, 2.5, 3.25])


def test_a_given_header_row_wins(table):
    assert table("a,1\n7,8\n2024-01-01,5\n2024-01-02,6\n", target="8", header=2).values["8"].tolist() == [5, 6]


def test_quoted_text_may_hold_separators_and_line_ends(table):
    read = table('date,y,note\n2024-01-01,1,"a, ""b""\nc"\n2024-01-02,2,d\n')
    assert read.values.note.tolist() == ['a, "b"\nc', "d"]


@pytest.mark.parametrize("rest", ["2024-01-3", "2024-01-31,", "2024-01-31,1", "2024-01-31,130.", '2024-01-31,"13'])
def test_a_cut_off_last_line_is_left_out_with_a_warning(table, warned, rest):
    read = table(column([f"{100 + day}.25" for day in range(30)], ",") + rest)
    assert read.values.y.tolist() == [100.25 + day for day in range(30)]
    assert "cut off" in warned(read)


def test_a_whole_last_line_needs_no_line_end(table):
    assert table(column([10.5] * 30 + [9.5], ",").rstrip()).values.y.iloc[-1] == 9.5


@pytest.mark.parametrize(
    ("text", "given", "message"),
    [
        ("", {}, "no rows"),
        ("date,y\n", {}, "no rows"),
        (PLAIN, {"target": "dat", "time": "date"}, "Did you mean 'date'"),
        ("date,Load,LOAD\n2024-01-01,1,2\n2024-01-02,1,2\n", {"target": "load"}, "Write it exactly"),
        (PLAIN, {"known": ["y"]}, "both --target and --known"),
        (PLAIN.replace("2.5", "2,500.5"), {}, "Line 3 .* has 3 fields"),
        (PLAIN.replace(".", ","), {}, "Line 2 .* has 3 fields"),
        (PLAIN.replace("1.5", '"1.5'), {}, "Line 2 .* quote"),
        ("<!DOCTYPE html><html>Sign in</html>", {}, "web page"),
        (bytes(range(256)) * 8, {}, "not a table"),
        (PLAIN, {"encoding": "klingon"}, "Unknown --encoding"),
        (column(["", "NA"]), {}, "holds no values"),
    ],
)
def test_refusals_name_the_cause(table, text, given, message):
    with pytest.raises(InputError, match=message):
        table(text, **given)
