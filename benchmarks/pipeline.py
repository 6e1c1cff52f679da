"""Time and memory of the main job, in a fresh clone of the last commit.

    python benchmarks/pipeline.py [FOLDER]

The clone installs its own environment first, which is not timed. Prefect starts without a database, as on a new
machine. Give a FOLDER to keep it.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

ROOT = Path(__file__).resolve().parents[1]


def measure(command: list[str], folder: Path) -> tuple[float, float]:
    """Seconds, and the most gigabytes that all its processes held together."""
    started, peak = time.perf_counter(), 0
    process = psutil.Popen(command, cwd=folder, stdout=sys.stderr)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
        time.sleep(0.2)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    return time.perf_counter() - started, peak / 1e9


def typical(command: list[str], folder: Path) -> float:
    """The median seconds of five runs, none of which may run a stage."""
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        output = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
        seconds.append(time.perf_counter() - started)
        if "Running stage" in output:
            sys.exit(f"A stage ran although nothing changed:\n{output}")
    return statistics.median(seconds)


def main(clone: Path) -> int:
    subprocess.run(["git", "clone", "--quiet", ROOT, clone], check=True)
    subprocess.run(["make", "install"], cwd=clone, check=True, stdout=sys.stderr)
    os.environ["PREFECT_HOME"] = str(clone.resolve() / ".fusecast" / "prefect")
    seconds, gigabytes = measure(["make", "run"], clone)
    rows = [
        ("make run", seconds, 90, "s"),
        ("make run, peak memory", gigabytes, 2.5, "GB"),
        ("dvc repro, nothing changed", typical([".venv/bin/dvc", "repro"], clone), 5, "s"),
        ("fusecast --help", typical([".venv/bin/fusecast", "--help"], clone), 0.5, "s"),
    ]
    print(f"On {len(psutil.Process().cpu_affinity()) if sys.platform == 'linux' else psutil.cpu_count()} cores:")
    for name, value, target, unit in rows:
        print(f"{name:<28}{value:8.2f} {unit:<3} target {target:g}{'' if value <= target else '  MISSED'}")
    return any(value > target for _, value, target, _ in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(parser.parse_args().folder or Path(scratch, "clone")))
