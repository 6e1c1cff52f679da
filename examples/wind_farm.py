"""Writes eight weeks of a made-up wind farm's hourly power, and the weather forecasts that were issued meanwhile:
`python examples/wind_farm.py READINGS ISSUES`.

The wind is forecast every six hours for the next 60, and the error of an issue grows with its lead.
"""

import sys

import numpy as np
import pandas as pd

HOURS = 55 * 24 + 5  # up to 04:00: the readings that have arrived by 10:00
EVERY, REACH = 6, 60


def tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    random, time = np.random.default_rng(0), pd.date_range("2025-01-06", periods=HOURS + EVERY + REACH, freq="h")
    gusts = pd.Series(random.normal(0, 12, len(time) + 48)).ewm(halflife=8, adjust=False).mean()
    wind = (8 + gusts.to_numpy()[48:]).clip(0)  # m/s
    power = (20 / (1 + np.exp(-0.6 * (wind - 8))) + random.normal(0, 0.4, len(time))).clip(0)  # MW
    issued, lead = (each.ravel() for each in np.mgrid[0 : HOURS + EVERY : EVERY, 1 : REACH + 1])
    foreseen = (wind[issued + lead] + random.normal(0, 0.1 + 0.03 * lead)).clip(0)
    readings = pd.DataFrame({"time": time, "power": power})[:HOURS]
    issues = pd.DataFrame({"issued": time[issued], "time": time[issued + lead], "wind": foreseen})
    return readings.round({"power": 2}), issues.round({"wind": 1})


if __name__ == "__main__":
    for table, path in zip(tables(), sys.argv[1:3], strict=True):
        table.to_csv(path, index=False)
