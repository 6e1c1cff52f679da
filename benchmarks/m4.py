"""MASE and sMAPE on the 414 hourly series of the M4 competition, from one model with a limit of five minutes.

python -m benchmarks.m4 FOLDER
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.public_files import BenchmarkError, find
from fusecast import Forecaster

HORIZON, SEASON, TIME_LIMIT = 48, 24, 300
LAST_HOUR = pd.Timestamp("2018-01-01")  # the files have no dates, so every series ends here


def long_table(wide: pd.DataFrame) -> pd.DataFrame:
    """The training file has a row per series, with empty cells after its end."""
    rows = wide.stack().dropna().droplevel(1).rename("y").rename_axis("id").reset_index()
    return rows.assign(time=LAST_HOUR - pd.to_timedelta(rows.groupby("id").cumcount(ascending=False), "h"))


def main(folder: Path) -> None:
    train, actual = (pd.read_csv(find(folder, f"m4_hourly_{part}.csv"), index_col=0) for part in ("train", "test"))
    history, started = long_table(train), time.perf_counter()
    model = Forecaster("y", "time", HORIZON, series="id", metric="mase", time_limit=TIME_LIMIT, verbose=False)
    rows = model.fit(history).predict(history)
    forecast = rows.pivot(index="series", columns="step", values="forecast").loc[actual.index].to_numpy()
    error, scale = (actual - forecast).abs(), train.T.diff(SEASON).abs().mean()
    mase, smape = (error.mean(axis=1) / scale).mean(), np.mean(200 * error / (actual.abs() + np.abs(forecast)))
    print(f"MASE {mase:.3f}, sMAPE {smape:.2f}, in {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="holds the files of public_files.toml")
    try:
        main(parser.parse_args().folder)
    except BenchmarkError as error:
        raise SystemExit(str(error)) from None
