"""Sheets made for the eye: periods across, merged cells, totals and accounting formats."""

import pandas as pd
import pytest

from fusecast.common.errors import InputError
from fusecast.ingest import Layout, conform

BODY = "North,ink,1,2,3,6\n,pen,4,5,6,15\n{},5,7,9,21\nSouth,Colgate Total,7,8,9,24\nGrand Total,,12,15,18,45\n"


@pytest.mark.parametrize("given", [{}, {"series": ["region", "item"], "layout": "rows"}])
@pytest.mark.parametrize("subtotal", ["North Total,", ",Subtotal", "North,"])
@pytest.mark.parametrize("periods", ["Jan-24,Feb-24,Mar-24,Total", "202401,202402,202403,Q1 2024"])
def test_keys_fill_down_and_totals_are_left_out(table, settings, write, told, periods, subtotal, given):
    text = f"region,item,{periods}\n" + BODY.format(subtotal)
    found = table(text, **given)
    assert found.ids == ["North/ink", "North/pen", "South/Colgate Total"]
    assert found.values["y"].tolist() == list(range(1, 10))
    assert found.tidy()["time"][2] == pd.Timestamp("2024-03")
    assert "2 rows of totals" in told(found)
    assert conform(write(text), found.layout, settings(**given)).values.equals(found.values)


@pytest.mark.parametrize("header", [",2023,,2024,,\nitem,Q3,Q4,Q1,Q2,Q3", "item,2023,,2024,,\n,Q3,Q4,Q1,Q2,Q3"])
def test_years_may_stand_above_their_periods(table, header):
    found = table(f"{header}\na,1,2,3,4,5\nb,6,7,8,9,10\n", series="item")
    assert found.tidy()["time"][:5].tolist() == pd.date_range("2023-07", periods=5, freq="QS").tolist()


def test_products_across_are_suggested_and_lose_their_total(table, settings, write):
    text = "date,ink,pen,Total\n2024-01-01,1,2,3\n2024-01-02,3,4,7\n"
    with pytest.raises(InputError, match="--layout wide"):
        table(text, target="units")
    found = table(text, layout="wide")
    assert found.ids == ["ink", "pen"]
    assert "Total" in table(text, layout="wide", keep_totals=True).ids
    release_1 = Layout.model_validate(found.layout.model_dump(exclude={"sheet_rules"}))
    assert "Total" in conform(write(text), release_1, settings()).ids


def test_a_long_table_s_merged_key_fills_down(table):
    found = table("shop,t,y\na,1,1\n,2,2\n,3,3\nb,1,4\n,2,5\n,3,6\n", series="shop")
    assert (found.ids, found.values["y"].tolist()) == (["a", "b"], [1, 2, 3, 4, 5, 6])


@pytest.mark.parametrize(
    "cells",
    [
        ("$ 1,200.50", "$ -   ", "-", "$ (3.00)"),
        ("1.200,50 €", "- €", "€ -", "-3,- €"),
        ("CHF 1200.50", "CHF -", "0", "-3"),
    ],
)
def test_an_accounting_dash_is_zero(table, warned, cells):
    found = table("t;y\n" + "".join(f"{t};{cell}\n" for t, cell in enumerate(cells)))
    assert (found.values["y"].tolist(), warned(found)) == ([1200.5, 0, 0, -3], "")
