"""Two sites whose output follows the wind, and forecasts of that wind whose errors grow with their age."""

import warnings

import numpy as np
import pandas as pd

from fusecast import DataWarning, Forecaster
from fusecast.clean import clean
from fusecast.ingest import read, scheduled
from fusecast.settings import parse

HOUR = pd.Timedelta("1h")
SLOPE, NOISE, NOISE_PER_HOUR = 10.0, 0.5, 0.03
ROLES = {"target": "y", "time": "time", "series": "site"}
ISSUES = {"known": ["wind"], "issued": "issued"}
DAY_AHEAD = {"issue_at": "10:00", "delay": "6h", "covers": "next_day"}
QUICK = {"window.trials": 0, "evaluate.origins": 100, "select.max_lag": 24, "select.iterations": 1, "clean.folds": 1}


def farms(days=30, start="2024-01-01", zone=None, every=12, reach=72):
    """The history, and an issue `every` so many hours, which is exact at first."""
    random, times = np.random.default_rng(0), pd.date_range(start, periods=24 * days + reach, freq="h", tz=zone)
    shared, history, issues = random.normal(size=len(times)), [], []
    issue, lead = (each.ravel() for each in np.mgrid[0 : 24 * days : every, 1 : reach + 1])
    for site in "ab":
        wind = 0.9 * shared + 0.45 * random.normal(size=len(times))
        y = 100 + SLOPE * wind + random.normal(0, NOISE, len(times))
        history.append(pd.DataFrame({"time": times, "site": site, "y": y})[: 24 * days])
        foreseen = wind[issue + lead] + NOISE_PER_HOUR * lead * random.normal(size=len(lead))
        issues.append(
            pd.DataFrame({"issued": times[issue], "time": times[issue + lead], "site": site, "wind": foreseen})
        )
    return pd.concat(history, ignore_index=True), pd.concat(issues, ignore_index=True)


def plain(start, steps, freq, zone=None):
    times = pd.date_range(start, periods=steps, freq=freq, tz=zone)
    return pd.DataFrame({"time": times, "site": "a", "y": np.random.default_rng(0).normal(100, 1, steps)})


def fit(history, future=None, models=("ridge",), params=None, **arguments):
    model = Forecaster(**ROLES | arguments, models=models, params=QUICK | (params or {}), verbose=False)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return model.fit(history, future)


def table_of(history, future=None, now=None, **arguments):
    return read(history, parse(ROLES | arguments), future, now)


def cleaned(history, future=None, **arguments):
    """The clean stage's result, and the panel."""
    table = table_of(history, future, **arguments)
    return clean(table, scheduled(parse(ROLES | arguments), table.layout))


def unknown_changed(history, issues, now, delay=6 * HOUR):
    history, issues = history.copy(), issues.copy()
    history.loc[history.time > now - delay, "y"] *= 1.3
    issues.loc[issues.issued > now, "wind"] *= -0.7
    return history, issues


def widths(forecast):
    return forecast.upper_80 - forecast.lower_80
