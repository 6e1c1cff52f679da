"""Periods as planners write them. pandas' periods and strftime are the oracle."""

import pandas as pd
import pytest

from fusecast.common.errors import InputError
from fusecast.ingest import Layout, conform

QUARTERS = pd.period_range("2016Q3", periods=9, freq="Q")
MONTHS = pd.date_range("2019-08-01", periods=18, freq="MS")
WEEKS = pd.date_range("2019-11-04", periods=70, freq="W-MON")


def csv(labels, name="period"):
    """Newest first, so that merely numbering the rows would show."""
    return f"{name},y\n" + "".join(f"{label},{y}\n" for y, label in reversed(list(enumerate(labels))))


def times(table):
    assert table.values["y"].is_monotonic_increasing
    return table.tidy()["time"].tolist()


@pytest.mark.parametrize("form", ["%Y%q", "Q%q-%y", "%qQ%y", "%Y.%q", "Q%q%Y", "%q. Quartal %Y", "%y-Q%q", "T%q %Y"])
def test_quarters(table, form):
    assert times(table(csv(QUARTERS.strftime(form)))) == QUARTERS.start_time.tolist()


def spelled(form, starts, months):
    """`form` for each period of so many months. It may use y, n, and n as an ordinal, a word or a Roman numeral."""
    forms = [("1st", "First", "I"), ("2nd", "Second", "II"), ("3rd", "Third", "III"), ("4th", "Fourth", "IV")]
    for start in starts:
        nth, word, roman = forms[index := (start.month - 1) // months]
        yield form.format(y=start.year, n=index + 1, nth=nth, word=word, roman=roman)


@pytest.mark.parametrize(("unit", "months"), [("Quarter", 3), ("Qtr", 3), ("half", 6), ("Half-Year", 6)])
@pytest.mark.parametrize(
    "form",
    [
        *("{y}-{nth} UNIT", "{y} {word} UNIT", "{y}/{n}. UNIT", "{y} UNIT {roman}", "{y} ({nth} UNIT)"),
        *("{nth} UNIT {y}", "{word} UNIT of {y}", "{roman} UNIT {y}", "FY{y} {nth} UNIT"),
    ],
)
def test_ordinal_and_spelled_quarters_and_halves(table, form, unit, months):
    starts = pd.date_range("2016-07-01", periods=9, freq=f"{months}MS")
    assert times(table(csv(spelled(form.replace("UNIT", unit), starts, months), "x"))) == starts.tolist()


@pytest.mark.parametrize(
    ("header", "form", "months"),
    [
        ("year,quarter", "{y},{nth} Quarter", 3),
        ("year,quarter", "{y},{word}", 3),
        ("year,half", "{y},{word} half", 6),
        ("year,half", "{y},H{n}", 6),
        ("x", "{y}-S{n}", 6),
    ],
)
def test_periods_in_their_own_column_and_semesters(table, settings, write, header, form, months):
    starts = pd.date_range("2016-07-01", periods=9, freq=f"{months}MS")
    found = table(csv(spelled(form, starts, months), header))
    assert times(found) == starts.tolist()
    later = write(csv(spelled(form, starts[1:3], months), header))
    assert times(conform(later, found.layout, settings())) == starts[1:3].tolist()


def test_ordinal_quarters_across_a_sheet(table):
    found = table("Year,1st Quarter,2nd Quarter,3rd Quarter,4th Quarter\n2017,1,2,3,4\n2018,5,6,7,8\n")
    assert times(found) == pd.date_range("2017-01-01", periods=8, freq="QS").tolist()


def across(headers):
    headers = list(headers)
    return f"item,{','.join(headers)}\npens,{','.join(str(at * at + 0.5) for at in range(len(headers)))}\n"


@pytest.mark.parametrize(
    ("form", "months"),
    [("{y}-{nth} Quarter", 3), ("Sales {y} {word} Qtr", 3), ("{y}-{n} Act", 3), ("{y}-{nth} Half", 6)],
)
def test_the_unit_in_a_sheets_headers_is_not_dropped_as_a_common_word(table, form, months):
    starts = pd.date_range("2016-07-01", periods=9, freq=f"{months}MS")
    assert times(table(across(spelled(form, starts, months)))) == starts.tolist()


@pytest.mark.parametrize("form", ["{y}-{nth} Term", "{y}-{n} Term", "Term {n}/{y}", "{y} Term {n}"])
def test_headers_in_an_unknown_spelling_are_refused_unless_a_start_dates_them(table, form):
    starts = pd.date_range("2017-01-01", periods=9, freq="4MS")
    sheet = across(spelled(form, starts, 4))
    with pytest.raises(InputError, match="no column 'y'"):
        table(sheet)
    with pytest.raises(InputError, match=r"Term.* is no date that can be read"):
        table(sheet, layout="rows")
    assert times(table(sheet, layout="rows", start="2017-01-01", step="4MS")) == starts.tolist()


@pytest.mark.parametrize("given", [{}, {"time": "x"}])
@pytest.mark.parametrize("form", ["{y}-{nth}", "{nth} of {y}", "{y} Term {n}", "{y}-{roman}", "{y}年第{n}季度"])
def test_an_unknown_spelling_is_refused_and_never_read_as_other_times(table, form, given):
    with pytest.raises(InputError, match="is no date that can be read"):
        table(csv(spelled(form, QUARTERS.start_time, 3), "x"), **given)


@pytest.mark.parametrize("given", [{"ignore": "x"}, {"categorical": "x"}, {"start": "2016-07-01", "step": "QS"}])
def test_rows_with_an_unknown_spelling_are_taken_in_their_order_on_request(table, given):
    found = table(csv(spelled("{y} Term {n}", QUARTERS.start_time, 3), "x"), **given)
    assert found.values["y"].tolist() == list(range(8, -1, -1))


@pytest.mark.parametrize("name", ["period", "x"])
@pytest.mark.parametrize("form", ["%Y%m", "%Y.%m", "%m.%Y", "%Y_%m", "%Y0%m", "%Y P%m", "%Y%-m"])
def test_months(table, form, name):
    assert times(table(csv(MONTHS.strftime(form), name))) == MONTHS.tolist()


@pytest.mark.parametrize("form", ["%G%V", "%G-%V", "%G.%V", "KW %V/%G", "W%V-%g", "%G wk %V"])
def test_weeks(table, settings, write, form):
    found = table(csv(WEEKS.strftime(form)))
    assert times(found) == WEEKS.tolist()
    layout = Layout.model_validate_json(found.layout.model_dump_json())
    assert times(conform(write(csv(WEEKS[9:13].strftime(form))), layout, settings())) == WEEKS[9:13].tolist()


def test_the_header_or_the_flag_settles_two_readings(table, warned):
    labels = WEEKS[9:15].strftime("%G%V")
    assert "--time-format week" in warned(table(csv(labels)))
    assert times(table(csv(labels, "week"))) == times(table(csv(labels), time_format="week")) == WEEKS[9:15].tolist()
    assert table(csv(labels), time_format="steps").layout.grid.seconds is None


@pytest.mark.parametrize(
    ("labels", "given", "first"),
    [
        (["FY24 Q1", "FY24 Q2", "FY24 Q3"], {"fiscal_start": "October"}, "2023-10"),
        (["FY24 P11", "FY24 P12", "FY25 P01"], {"fiscal_start": 4, "fiscal_named_by": "start"}, "2025-02"),
        (["2017/18", "2018/19", "2019/20"], {"fiscal_start": 7}, "2017-07"),
        (["1022024", "2022024", "3022024"], {"time_format": "%d%m%Y"}, "2024-02"),
        (["3~17", "4~17", "1~18"], {"time_format": "%q~%y"}, "2017-07"),
    ],
)
def test_fiscal_years_and_patterns(table, labels, given, first):
    assert times(table(csv(labels), **given))[0] == pd.Timestamp(first)


def test_week_53_is_read_by_the_convention_that_has_it(table, warned):
    found = table(csv([202551, 202552, 202553, 202601, 202602], "week"))
    assert times(found) == pd.date_range("2025-12-14", periods=5, freq="W-SUN").tolist()
    assert "week 53" in warned(found)


def test_the_parts_of_a_split_week_are_added(table):
    found = table("year,week,y\n2021,52,7\n2021,53,6\n2022,1,1\n2022,2,7\n")
    assert (found.values["y"].tolist(), found.layout.spelling.weeks) == ([7, 7, 7], "us")


@pytest.mark.parametrize(
    ("labels", "given", "message"),
    [
        ([202152, 202153, 202201], {"weeks": "iso"}, "week 53"),
        ([202112, 202113, 202201], {}, "13 periods"),
        (["a", "b"], {"time": "period", "time_format": "%Y%j"}, "does not fit"),
        (["2024Q1", "2024Q2"], {"fiscal_start": 13}, "no month"),
    ],
)
def test_refusals_name_the_cause(table, labels, given, message):
    with pytest.raises(InputError, match=message):
        table(csv(labels), **given)
