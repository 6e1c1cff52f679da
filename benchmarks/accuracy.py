"""Accuracy and speed beside the peers, held against the targets. The exit code is 1 if one is missed.

    python benchmarks/accuracy.py ARENA [--seconds 25] [--peer-python PYTHON]

ARENA is the folder of the comparison's harness (run.py, peers.json), described in docs/benchmarks.md. With
--peer-python, an interpreter that has mlforecast, that peer runs too, so that answer times come from one run.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd


def contend(python: str, arena: Path, name: str, seconds: float) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "figures.json")
        subprocess.run([python, arena / "run.py", name, "--seconds", str(seconds), "--out", out], check=True)
        return pd.read_json(out).T


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(np.log(ratios).mean()))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("arena", type=Path)
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--peer-python")
    options = parser.parse_args()

    own = contend(sys.executable, options.arena, "product", options.seconds)
    peers = [pd.DataFrame(tasks).T for tasks in json.loads((options.arena / "peers.json").read_text()).values()]
    best = pd.concat(peers).groupby(level=0).min()
    checks = [
        ("RMSE / better peer", geometric_mean(own.rmse / best.rmse), 0.88 if options.seconds >= 120 else 0.93),
        ("worst task / better peer", (own.rmse / best.rmse).max(), 1.02),
        ("worst task / naive", (own.rmse / own.naive_rmse).max(), 1.02),
        ("Winkler / better peer", geometric_mean(own.winkler_80 / best.winkler_80), 0.80),
        ("furthest coverage from 80%", (own.coverage_80 - 0.8).abs().max(), 0.08),
        ("longest fit / time limit", own.fit_s.max() / options.seconds, 1.10),
    ]
    if options.peer_python:
        peer = contend(options.peer_python, options.arena, "mlforecast", options.seconds)
        checks.append(("worst answer time / mlforecast", (own.answer_s / peer.answer_s).max(), 0.5))
    for name, value, target in checks:
        print(f"{name:32} {value:6.3f}  at most {target:.2f}  {'ok' if value <= target else 'MISSED'}")
    return int(any(value > target for _, value, target in checks))


if __name__ == "__main__":
    sys.exit(main())
