import numpy as np
import pandas as pd
import pytest

from fusecast.models import theta


def test_thetas_smoothing_equals_that_of_pandas():
    values = np.random.default_rng(0).normal(size=(30, 40)).cumsum(axis=1) + np.random.default_rng(1).normal(size=40)
    real = np.arange(40) < np.arange(10, 40)[:, None]
    for row, kept, level, constant in zip(values, real, *theta._smooth(values, real), strict=True):
        series = pd.Series(row[kept][::-1])
        levels = {alpha: series.ewm(alpha=alpha, adjust=False).mean() for alpha in theta.SMOOTHINGS}
        assert constant == min(levels, key=lambda alpha: ((series - levels[alpha].shift()) ** 2).sum())
        assert level == pytest.approx(levels[constant].iloc[-1])
