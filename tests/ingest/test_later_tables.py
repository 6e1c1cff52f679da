"""Later histories, and the known covariates of the steps to forecast."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fusecast.common.errors import InputError
from fusecast.ingest import Layout, conform, read, read_future

DAYS = pd.date_range("2024-01-01", periods=60)


def panel(ids, days=DAYS):
    return pd.concat(
        [
            pd.DataFrame({"shop": id, "date": days, "y": 1.0 * days.day_of_year, "price": id * 100.0 + days.day})
            for id in ids
        ],
        ignore_index=True,
    )


@pytest.mark.parametrize("seed", range(12))
def test_a_tail_fills_forward_like_the_whole_history(settings, seed):
    random = np.random.default_rng(seed)
    rows = panel(range(1 + seed % 3))
    rows["kind"] = random.choice(["a", "b", None, None], len(rows))
    rows["price"] = rows.price.mask(random.random(len(rows)) < 0.8, random.choice([np.nan, np.inf]))
    rows = pd.concat(
        [rows.sample(frac=0.7, random_state=seed), rows.sample(seed % 2 * 4, random_state=0).assign(y=0.0)]
    )
    given, tail = settings(series="shop"), int(random.integers(1, 70))
    whole = read(rows, given)
    kept = conform(rows, Layout.model_validate_json(whole.layout.model_dump_json()), given, tail)

    def filled(table):
        tidy = table.tidy().assign(position=table.position)
        return tidy.groupby(tidy.series.to_numpy()).ffill()

    assert_frame_equal(filled(kept), filled(whole).groupby("series").tail(tail).reset_index(drop=True))
    later_rows = kept.tidy().groupby("series").tail(-1)
    assert (
        later_rows.y.isna().sum() == whole.tidy().groupby("series").tail(tail).groupby("series").tail(-1).y.isna().sum()
    )


def test_a_later_file_is_read_as_the_first_was(write, settings):
    given = settings(missing=[-999])
    first = read(write("Tag;y;code\n30/01/2024;1,5;A\n31/01/2024;2,5;B\n"), given)
    later = conform(write("TAG;code;Y;new\n01/02/2024;7;1.234;0\n02/02/2024;A;-999;0\n"), first.layout, settings())
    assert later.position.tolist() == [first.position[-1] + 1, first.position[-1] + 2]
    assert_array_equal(later.values.y, [1234, np.nan])
    assert later.values.code.tolist() == ["7", "A"]
    assert conform(write("Tag,y,code\n2024-02-01,1.234,A\n"), first.layout, given).values.y[0] == 1.234


def test_new_series_and_single_rows_land_on_the_same_scale(settings):
    given = settings(series="shop")
    first = read(panel([1, 2]), given)
    later = conform(panel([9], DAYS[-1:]), first.layout, given)
    assert (later.ids, later.position[0]) == ([9], first.position[-1])


def test_later_times_come_in_the_training_zone(settings):
    hours = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Oslo")
    first = read(pd.DataFrame({"time": hours, "y": 1.0}), settings())
    for times in (hours.tz_convert("UTC"), hours.tz_localize(None)):
        assert_frame_equal(
            conform(pd.DataFrame({"time": times, "y": 1.0}), first.layout, settings()).tidy(), first.tidy()
        )


def test_later_events_are_gathered_again(settings):
    given = settings(step="W", aggregate="sum")
    first = read(panel([1]), given)
    later = conform(panel([1], DAYS[7:21]), first.layout, given)
    assert later.values.y.tolist() == [sum(range(8, 15)), sum(range(15, 22))]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (panel([1]).drop(columns="price"), "no column 'price'"),
        (panel([1]).drop(columns="date"), "no column 'date'"),
        (panel([1]).drop(columns="shop"), "no column 'shop'"),
        (panel([1]).assign(price="high"), "'price' has to hold numbers"),
        (panel([1]).assign(date=range(60)), "step numbers"),
        (panel([1], pd.date_range("2024", periods=50, freq="h")), "1 day, but these rows are closer"),
        (panel([1], pd.date_range("2024", periods=5, freq="MS")), "1 day, but these rows are further"),
    ],
)
def test_a_history_that_does_not_fit_is_refused(settings, rows, message):
    given = settings(series="shop")
    with pytest.raises(InputError, match=message):
        conform(rows, read(panel([1]), given).layout, given, tail=10)


@pytest.fixture
def future(settings):
    given = settings(series="shop", known=["price"])
    history = read(pd.concat([panel([1, 2], DAYS[:20]), panel([3], DAYS[:5])]), given)
    return lambda source: read_future(source, history, 2, given).price.tolist()


def test_future_rows_are_joined_in_any_order(future, write):
    rows = panel([1, 2, 3, 4]).sample(frac=1, random_state=0)
    assert future(rows) == [121, 122, 221, 222, 306, 307]
    assert future(write(rows.to_csv(sep=";", decimal=",", date_format="%d/%m/%Y"))) == future(rows)
    assert future(pd.concat([rows, rows]).rename(columns={"shop": "series", "date": "time"})) == future(rows)


def test_an_ended_series_gets_gaps(future):
    assert_array_equal(future(panel([1, 2], DAYS[20:22])), [121, 122, 221, 222, np.nan, np.nan])


def test_a_future_without_series_serves_all(future):
    assert future(panel([0]).drop(columns="shop")) == [21, 22, 21, 22, 6, 7]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "--future"),
        (panel([1, 2], DAYS[20:22])[:-1], "no row for 2024-01-22 in series '2'"),
        (panel([1, 2]).drop(columns="price"), "no column 'price'"),
        (panel([1, 2]).drop(columns="shop"), "two values of 'price' for 2024-01-21"),
    ],
)
def test_a_future_that_does_not_fit_is_refused(future, source, message):
    with pytest.raises(InputError, match=message):
        future(source)


def test_future_text_and_a_table_without_times(settings):
    given = settings(known=["kind"])
    history = read(pd.DataFrame({"y": [1.0, 2.0], "kind": ["a", "b"]}), given)
    assert read_future(pd.DataFrame({"kind": ["c", "a", "b"]}), history, 2, given).kind.tolist() == ["c", "a"]
    assert read_future(pd.DataFrame({"time": [4, 3], "kind": ["c", "a"]}), history, 2, given).kind.tolist() == [
        "a",
        "c",
    ]


def test_without_known_covariates_the_source_is_not_opened(settings):
    given = settings(series="shop")
    assert read_future("nowhere.csv", read(panel([1, 2]), given), 3, given).shape == (6, 0)
