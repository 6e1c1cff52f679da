"""What each part earns: the held-out scores with that part switched off, over those with everything on.

    python -m benchmarks.ablation --data FOLDER                  13 panels and 9 long series
    python -m benchmarks.ablation --data FOLDER --pretrained     on the panels, also the preset best
    python -m benchmarks.ablation --tasks m3_yearly              those of the competitions need no files

Each task's members are trained once, and their forecasts are kept in the cache. Empty it after a change to a member
or to a stage before them. Figures are per cent more error, as geometric means over the tasks: above 0, the part helps.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.ablation.worker import measured
from benchmarks.accuracy.tasks import choose


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data", type=Path, metavar="FOLDER", help="the folder of public files")
    parser.add_argument("--tasks", nargs="+", default=["panels", "long"], help="suites, names or suite/name")
    parser.add_argument("--cache", type=Path, default=Path(".fusecast/ablation"), metavar="FOLDER")
    parser.add_argument("--pretrained", action="store_true", help="needs the extra `pretrained`")
    parser.add_argument("--summary", action="store_true", help="only the scores with everything on")
    parser.add_argument("--jobs", type=int, default=1, help="tasks at once; with more, set OMP_NUM_THREADS=1")
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    tasks = choose(given.tasks)
    with ProcessPoolExecutor(given.jobs, get_context("spawn")) as pool:
        results = dict(zip((task.key for task in tasks), pool.map(partial(measured, given), tasks), strict=True))
    print(pd.DataFrame({key: own for key, (own, _) in results.items()}).T.to_string(float_format="{:.5g}".format))
    for column, score in enumerate([] if given.summary else ["error", "interval score"]):
        ratios = pd.DataFrame(
            {key: {name: both[column] for name, both in own.items()} for key, (_, own) in results.items()}
        )
        ratios = ratios.dropna()
        overall = {
            "overall": np.exp(np.log(ratios).mean(axis=1)),
            "least": ratios.min(axis=1),
            "most": ratios.max(axis=1),
        }
        table = (100 * (pd.DataFrame(overall) - 1)).round(1).assign(on=ratios.idxmax(axis=1))
        print(f"\nPer cent more {score} without:\n{table.to_string()}")


if __name__ == "__main__":
    main()
