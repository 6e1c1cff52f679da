import json

import numpy as np
import pandas as pd
import pytest

from fusecast.common.errors import InputError
from fusecast.ingest import Layout, Table, conform, read_future

KEYS = ["shop", "item"]
DAYS = pd.date_range("2024-01-01", periods=5)


def sales(days=DAYS[:3], shops=("north", "south"), items=("ink", "pen")):
    frame = pd.MultiIndex.from_product([shops, items, days], names=[*KEYS, "date"]).to_frame(index=False)
    return frame.assign(y=np.arange(len(frame), dtype=float), price=np.arange(len(frame)) + 0.5)


def test_one_name_in_a_list_is_that_name(settings):
    one, several = settings(["y"], series=["shop", "shop"]), settings(["y", 2019], series=KEYS)
    assert (one.target, one.series, one.targets, one.keys) == ("y", "shop", ["y"], ["shop"])
    assert (several.keys, several.target_label, settings(series=[]).keys) == (KEYS, "y, 2019", [])


@pytest.mark.parametrize("given", [{}, {"step": "D", "aggregate": "sum"}])
def test_each_combination_of_keys_is_a_series(table, given):
    found = table(sales().sample(frac=1, random_state=0), series=KEYS, **given)
    assert found.ids == ["north/ink", "north/pen", "south/ink", "south/pen"]
    assert list(found.tidy()) == ["series", *KEYS, "time", "y", "price"]
    assert found.values["y"].tolist() == list(range(12))
    assert found.layout.series == "shop, item"


def test_an_empty_key_is_kept_under_a_name(table, warned):
    text = "date,shop,item,y\n2024-01-01,a,,1\n2024-01-02,a,,2\n2024-01-01,a,x,3\n2024-01-01,,,4\n"
    found = table(text, series=KEYS)
    assert found.keys.values == [("a", "x"), ("a", "(blank)")]
    assert "'item' is empty in 2 rows" in warned(found)
    assert "Left out 1 row with no series" in warned(found)


@pytest.mark.parametrize("seed", range(5))
def test_any_keys_survive_as_ids_alone(table, settings, seed):
    random = np.random.default_rng(seed)
    shops, items = ({"".join(random.choice(list("a/\\*7"), random.integers(1, 4))) for _ in range(4)} for _ in KEYS)
    found = table(sales(shops=sorted(shops), items=sorted(items)), series=KEYS)
    again = conform(found.tidy().drop(columns=KEYS), found.layout, settings(series=KEYS))
    assert len(set(found.ids)) == len(shops) * len(items)
    pd.testing.assert_frame_equal(again.tidy(), found.tidy())


def test_a_later_table_needs_every_key(table, settings):
    with pytest.raises(InputError, match="no column 'item'"):
        conform(sales().drop(columns="item"), table(sales(), series=KEYS).layout, settings(series=KEYS))


@pytest.mark.parametrize(
    ("columns", "prices"),
    [
        ({"shop": ["south", "north"] * 2, "item": ["ink", "ink", "pen", "pen"], "price": [1, 2, 3, 4]}, [2, 4, 1, 3]),
        ({"series": ["south/pen", "south/ink", "north/pen", "north/ink", "*/*"], "price": range(5)}, [3, 2, 1, 0]),
        ({"item": ["pen", "ink"], "price": [1, 2]}, [2, 1, 2, 1]),
        ({"price": [9]}, [9, 9, 9, 9]),
    ],
)
@pytest.mark.parametrize("targets", [["y"], ["y", "z"]])
def test_a_future_row_serves_every_series_that_it_fits(table, settings, columns, prices, targets):
    given = {"target": targets, "series": KEYS, "known": ["price"]}
    found = table(sales().assign(z=1), **given)
    known = read_future(pd.DataFrame(columns).assign(date=DAYS[3]), found, 1, settings(**given))
    assert known["price"].tolist() == np.repeat(prices, len(targets)).tolist()


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("wide", "date,a/x,a/y,b/x\n2024-01-01,1,3,5\n2024-01-02,2,4,6\n"),
        ("wide", "date,shop,x,y\n2024-01-01,a,1,3\n2024-01-02,a,2,4\n2024-01-01,b,5,\n2024-01-02,b,6,\n"),
        ("rows", "shop,item,2024-01-01,2024-01-02\na,x,1,2\na,y,3,4\nb,x,5,6\n"),
    ],
)
def test_other_layouts_take_several_keys(table, settings, write, layout, text):
    given = {"target": "units", "series": KEYS, "layout": layout}
    found = table(text, **given)
    assert (found.ids, found.values["units"].tolist()) == (["a/x", "a/y", "b/x"], [1, 2, 3, 4, 5, 6])
    for later in (write(text), found.tidy()):
        pd.testing.assert_frame_equal(conform(later, found.layout, settings(**given)).tidy(), found.tidy())


def test_a_frame_s_column_levels_are_keys(table):
    wide = sales(items=("a_b", "c/d")).pivot_table("y", "date", KEYS)
    assert table(wide, series=KEYS, layout="wide").keys.values[1] == ("north", "c/d")


@pytest.mark.parametrize("keys", [[], ["shop"]])
def test_several_targets_are_one_more_key(table, settings, keys):
    frame = sales(shops=["north"], items=["ink"]).drop(columns="item").assign(cost=[7, 8, 9])
    given = {"target": ["y", "cost"], "series": keys}
    found = table(frame, **given)
    assert (found.layout.target, found.layout.targets, found.layout.keys) == ("y, cost", ["y", "cost"], keys)
    assert found.tidy()["target"].tolist() == ["y"] * 3 + ["cost"] * 3
    assert found.values["y, cost"].tolist() == [0, 1, 2, 7, 8, 9]
    assert found.values["price"].tolist() == [0.5, 1.5, 2.5] * 2
    for later in (frame, found.tidy()):
        again = conform(later, found.layout, settings(**given)).tidy().sort_values("y, cost", ignore_index=True)
        pd.testing.assert_frame_equal(again, found.tidy())


def test_per_cents_that_kept_their_range_are_named(table):
    text = "t,a,b,c (%),d\n1,5%,90%,3,4\n2,100%,120%,4,5\n"
    assert table(text, target=["a", "b", "c (%)", "d"]).layout.percent == ["a", "c (%)"]


def test_keys_are_stored(table, tmp_path):
    found = table(sales(items=(7, 8)), target=["y", "price"], series=KEYS)
    found.save(tmp_path)
    loaded = Table.load(tmp_path)
    assert (loaded.keys, loaded.layout) == (found.keys, found.layout)


def test_a_table_of_release_1_loads(table, tmp_path):
    found = table(sales(items=["ink"]), series="shop")
    found.save(tmp_path)
    record = json.loads((tmp_path / "table.json").read_text())
    del record["keys"], record["layout"]["keys"]
    (tmp_path / "table.json").write_text(json.dumps(record | {"ids": ["north", "south"]}))
    assert Table.load(tmp_path).keys == found.keys
    assert Layout.model_validate(record["layout"]).keys == ["shop"]
