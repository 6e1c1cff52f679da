import numpy as np
import pandas as pd
import pytest

from fusecast.anomalies.runs import Readings
from fusecast.clean import clean
from fusecast.ingest import read
from fusecast.settings import parse


@pytest.mark.parametrize(("dark_nights", "is_habit"), [(range(30), True), ([3, 11, 29], False)])
def test_a_run_that_comes_in_most_seasons_is_a_habit_even_if_it_was_taken_for_a_fault(dark_nights, is_habit):
    times = pd.date_range("2024-01-01", periods=30 * 24, freq="h")
    dark = np.isin(np.arange(len(times)) // 24, dark_nights) & (times.hour >= 18)
    frame = pd.DataFrame({"time": times, "y": np.random.default_rng(0).uniform(5, 9, len(times)) * ~dark})
    settings = parse({"target": "y", "horizon": 4, "clean.seasons": [24]})
    readings = Readings(clean(read(frame, settings), settings)[1])
    readings.faulty[readings.values == 0] = True
    assert readings.is_habit(len(readings.values) - 1) == is_habit
