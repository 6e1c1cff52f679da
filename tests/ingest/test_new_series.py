import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fusecast.common.errors import InputError
from fusecast.ingest import read_future, with_new_series

DAYS = pd.date_range("2024-01-01", periods=8)
HISTORY = pd.DataFrame({"date": DAYS[:4], "item": 1, "kind": "ink", "price": 2.0, "y": [1, 2, 3, 4], "z": 0})
GIVEN = {"series": "item", "static": ["kind"], "known": ["price"], "horizon": 3}


def plan(item, days, kind="ink"):
    return pd.DataFrame({"date": days, "item": item, "kind": kind, "price": days.day})


def test_a_new_item_gets_an_empty_row_with_its_attributes(table, settings, write):
    future = pd.concat([plan(1, DAYS[4:7]), plan(2, DAYS[4:7], "cap"), plan(3, DAYS[5:8]), plan(4, DAYS[:2])])
    future = write(future.to_csv(index=False))
    found = with_new_series(table(HISTORY, **GIVEN), future, settings(**GIVEN))
    assert (found.ids, found.is_new.tolist()) == ([1, 2, 3], [False, True, True])
    rows = found.tidy()
    assert rows["time"][4:].tolist() == [DAYS[3]] * 2
    assert rows["kind"].tolist() == ["ink"] * 4 + ["cap", "ink"]
    assert_array_equal(read_future(future, found, 3, settings(**GIVEN))["price"], [5, 6, 7, 5, 6, 7, np.nan, 6, 7])


def test_a_launched_item_needs_all_its_later_steps(table, settings):
    future = pd.concat([plan(1, DAYS[4:7]), plan(2, DAYS[4:6])])
    found = with_new_series(table(HISTORY, **GIVEN), future, settings(**GIVEN))
    with pytest.raises(InputError, match="no row for 2024-01-07 in series '2'"):
        read_future(future, found, 3, settings(**GIVEN))


def test_a_bare_list_names_new_items_for_every_target(table, settings):
    given = {"target": ["y", "z"], "series": ["kind", "item"]}
    found = with_new_series(table(HISTORY, **given), pd.DataFrame({"kind": "ink", "item": [1, 5]}), settings(**given))
    assert found.ids == ["ink/1/y", "ink/1/z", "ink/5/y", "ink/5/z"]
    assert len(set(found.last_positions)) == 1


def test_some_of_the_keys_name_no_new_series(table, settings):
    given = {"series": ["kind", "item"]}
    history = table(HISTORY, **given)
    assert with_new_series(history, plan(9, DAYS[4:]).drop(columns="kind"), settings(**given)) is history
