import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fusecast.common.keys import SeriesKeys

KEY = st.text("a/*\\", max_size=3)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.lists(st.tuples(KEY, KEY), min_size=1, max_size=12, unique=True))
def test_ids_are_unique_and_each_grouping_counts_every_series_once(values):
    keys = SeriesKeys(("shop", "item"), values)
    sums, matrix = keys.sums([[], ["shop"], ["item"]])
    assert len({*keys.ids, *sums.ids}) == len(keys) + len(sums)
    for (shop, item), row in zip(sums.values, matrix.toarray(), strict=True):
        np.testing.assert_array_equal(row, [shop in (None, own[0]) and item in (None, own[1]) for own in values])
