"""Polars frames and Arrow tables. The same rows in pandas are the oracle."""

import subprocess
import sys
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal

from fusecast import Forecaster, InputError
from fusecast.ingest import read, source_files

KINDS = {"polars": lambda frame: frame, "lazy": pl.DataFrame.lazy, "arrow": pl.DataFrame.to_arrow}
DAYS = [date(2024, 3, 25) + timedelta(days) for days in range(12)]
HOURS = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz=ZoneInfo("Europe/Oslo"))  # the clocks go back
LONG_IDS = [2**62 + 1] * 5 + [2**62 + 2] * 6 + [None]
OFFERS = ["sale", "none", None] * 4
# A column in Polars, and in pandas.
COLUMNS = {
    "dates": ("time", pl.Series(DAYS), pd.to_datetime(DAYS)),
    "zone": ("time", pl.Series(HOURS.tz_convert("UTC").to_pydatetime().tolist()), HOURS.tz_convert("UTC")),
    "clock change": ("time", pl.Series(pa.array(HOURS.as_unit("ns"))), HOURS),
    "text dates": ("time", pl.Series(map(str, DAYS)), list(map(str, DAYS))),
    "decimals": ("y", pl.Series([Decimal("1.25"), None, Decimal(3)] * 4), [1.25, np.nan, 3] * 4),
    "whole with nulls": ("y", pl.Series([1, None, 3] * 4, dtype=pl.UInt8), [1, np.nan, 3] * 4),
    "wide integers": ("y", pl.Series([1, None, 3] * 4, dtype=pl.Int128), [1, np.nan, 3] * 4),
    "nan and null": ("y", pl.Series([1.5, None, np.nan, 2] * 3), [1.5, np.nan, np.nan, 2] * 3),
    "ids": ("id", pl.Series([10] * 6 + [9] * 6), [10] * 6 + [9] * 6),
    "long ids": ("id", pl.Series(LONG_IDS), pd.array(LONG_IDS, "Int64")),
    "categorical ids": ("id", pl.Series(["b"] * 6 + ["007"] * 6, dtype=pl.Categorical), ["b"] * 6 + ["007"] * 6),
    "categorical": ("x", pl.Series(OFFERS, dtype=pl.Categorical), pd.Categorical(OFFERS)),
    "enum": ("x", pl.Series(OFFERS, dtype=pl.Enum(["unused", "sale", "none"])), pd.Categorical(OFFERS)),
    "text": ("x", pl.Series(OFFERS), OFFERS),
    "flags": ("x", pl.Series([True, None, False] * 4), pd.array([True, None, False] * 4, "boolean")),
    "durations": ("x", pl.Series([timedelta(hours=1), None] * 6), pd.to_timedelta(["1h", None] * 6)),
    "clocks": ("x", pl.Series([time(6, 30)] * 12), [time(6, 30)] * 12),
    "only nulls": ("x", pl.Series([None] * 12), [None] * 12),
    "lists": ("x", pl.Series([[1, 2], [3]] * 6), [np.array([1, 2]), np.array([3])] * 6),
}


@pytest.mark.parametrize(
    ("kind", "column"),
    # pyarrow has no integers of 128 bits.
    [(kind, column) for kind in KINDS for column in COLUMNS if (kind, column) != ("arrow", "wide integers")],
)
def test_each_type_is_read_as_in_pandas(table, kind, column):
    name, in_polars, in_pandas = COLUMNS[column]
    rows = {"time": [datetime.combine(day, time()) for day in DAYS], "y": np.arange(12.0), "id": ["a"] * 12}
    source = KINDS[kind](pl.DataFrame(rows | {name: in_polars}))
    found, expected = table(source, series="id"), table(pd.DataFrame(rows | {name: in_pandas}), series="id")
    assert_frame_equal(found.tidy(), expected.tidy())
    assert (list(found.ids), found.layout, found.notes) == (list(expected.ids), expected.layout, expected.notes)
    assert source_files(source) == []


def test_every_method_takes_them_for_the_history_and_the_future():
    random = np.random.default_rng(0)
    days, offer = pd.date_range("2024-01-01", periods=130), random.integers(2, size=260)
    rows = pd.DataFrame({"day": days.repeat(2), "shop": [7, 12] * 130, "offer": offer})
    rows["y"] = 20 + 5 * offer + random.normal(size=260)
    fitted, history, future = rows[:220], rows[:-6], rows[-6:].drop(columns="y")

    def results(convert):
        params = {"window.trials": 1}
        model = Forecaster("y", horizon=3, series="shop", known=["offer"], models=["ridge"], params=params)
        model.fit(convert(fitted), convert(rows.drop(columns="y")))
        assert model.describe(convert(rows.assign(y=rows.y[:-6]))) == {}
        ahead = [method(convert(history), convert(future)) for method in (model.predict, model.totals, model.simulate)]
        return [*ahead, model.backtest(convert(history))]

    expected = results(pd.DataFrame)
    for convert in KINDS.values():
        for found, table in zip(results(lambda rows, to=convert: to(pl.from_pandas(rows))), expected, strict=True):
            assert_frame_equal(found, table)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pl.LazyFrame({"y": range(100)}), "11 rows or more"),
        (pa.table({"y": range(100)}), "100 rows or more"),
        (pl.LazyFrame({"y": [1]}).select("sold"), "cannot be collected.*sold"),
        (pl.DataFrame({"y": []}), "no rows"),
        (pl.Series("y", [1, 2]), "cannot be read as a table"),
        (pa.table({"y": [1]}).to_reader(), "read_all"),
        ([1, 2], "a Polars frame"),
    ],
)
def test_refusals_name_the_cause(settings, source, message):
    with pytest.raises(InputError, match=message):
        read(source, settings(max_rows=10))


def test_polars_is_not_imported():
    script = "import sys, fusecast.ingest; sys.exit('polars' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
