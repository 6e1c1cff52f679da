"""MGE-SP's two speed claims, and the store behind its warm start.

python -m benchmarks.events match          the time of a match against the history's length
python -m benchmarks.events warm FOLDER    the warm start against a cold search, on public files
python -m benchmarks.events store          rebuild the store from generated series
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.replicate.command import load, running, show
from benchmarks.replicate.experiment import Experiment, in_order
from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Params, Study, search
from fusecast.features.examples import Span
from fusecast.features.feature_set import FeatureSet
from fusecast.models.events import EventMatcher, warm_start
from fusecast.models.events.options import EventOptions
from fusecast.models.events.regression import Objective, space
from fusecast.models.events.stretches import Stretches
from fusecast.models.events.warm_start import Entry, Store, traits_of

FEATURE_SET = FeatureSet(sizes=[1])
KINDS = ["cycle", "noisy cycle", "two cycles", "walk", "reverting", "spikes", "counts", "smooth", "ramps"]
SIZES = [(500, 1), (700, 8), (5_000, 1), (6_000, 12)]  # rows and horizon


def generate(kind: str, rows: int, random: np.random.Generator) -> np.ndarray:
    noise, period = random.normal(size=rows), random.integers(7, 50)
    phase = 2 * np.pi * np.arange(rows) / period
    cycle, drift = np.sin(phase) + 0.5 * np.sin(2 * phase + 1), lfilter([0.1], [1, -0.97], random.normal(size=rows))
    return {
        "cycle": cycle + 0.3 * drift + 0.04 * noise,
        "noisy cycle": cycle + drift + 0.5 * noise,
        "two cycles": cycle * (1 + 0.6 * (np.sin(phase / 7) > -0.5)) + drift + 0.1 * noise,
        "walk": np.cumsum(random.standard_t(4, rows)),
        "reverting": lfilter([1], [1, -0.9], noise * np.exp(drift)),
        "spikes": lfilter([1], [1, -0.6], random.exponential(size=rows) * (random.random(rows) < 0.05)) + 0.03 * noise,
        "counts": random.poisson(np.exp(3 + cycle + 0.5 * drift)),
        "smooth": lfilter([1], [1, -1.7, 0.73], noise),
        "ramps": np.cumsum(random.uniform(0.5, 1.5, rows)) % period + 0.3 * noise,
    }[kind].astype(float)


def experiment(values: np.ndarray | pd.Series, horizon: int, params: Params | None = None) -> Experiment:
    cuts = int(0.65 * len(values)), int(0.9 * len(values))
    return Experiment.of(in_order(pd.Series(values)), FEATURE_SET, *cuts, {"horizon": horizon} | (params or {}))


def objective_of(case: Experiment) -> Objective:
    return EventMatcher("mge_sp", case.settings).objective(case.examples, case.trials())


def run(objective: Objective, trials: int, seed: int, first: list[Params]) -> Study:
    return search("mge_sp", space, objective, trials=trials, seed=seed, runtime=Runtime(), first=first)


def generated() -> dict[str, Objective]:
    """No public file goes into the store, so every one of them is a fair test of it."""
    random = np.random.default_rng(0)
    return {
        f"{kind}, {rows} rows, horizon {horizon}": objective_of(experiment(generate(kind, rows, random), horizon))
        for kind in KINDS
        for rows, horizon in SIZES
    }


def winners(objectives: dict[str, Objective], trials: int) -> list[Entry]:
    entries: list[Entry] = []
    for name, objective in objectives.items():
        # Earlier winners warm each search, so that good settings are refined and not found anew.
        traits = traits_of(objective)
        first = [entry.params for entry in Store(entries=entries).nearest(traits)[:4]] if len(entries) > 4 else []
        best = run(objective, trials, len(entries), first).best.params
        params = {key: value if isinstance(value, int) else float(f"{value:.3g}") for key, value in best.items()}
        entries.append(Entry(name=name, traits=traits, params=params))
    return entries


def store(objectives: dict[str, Objective], entries: list[Entry]) -> None:
    """Rank every winner on every data set, and write the file."""
    for entry in entries:
        errors = np.array([objectives[entry.name](other.params, lambda *_: None) for other in entries])
        entry.ranks = (errors[:, None] > errors).sum(axis=1).tolist()
    lines = ",\n".join(f"  {entry.model_dump_json()}" for entry in entries)
    text = f'{{"version": {Store(entries=[]).version}, "entries": [\n{lines}\n]}}\n'
    Path(warm_start.__file__).with_suffix(".json").write_text(text)


def public(folder: Path) -> Iterator[tuple[str, pd.Series, int]]:
    yield "taxi", load(folder, "nyc_taxi.csv")["value"], 1
    yield "bike", load(folder, "bike_hour.csv")["cnt"], 12
    yield "Venice", load(folder, "venezia.csv").iloc[-8000:, 1], 12
    yield "machine", load(folder, "machine_temperature.csv")["value"], 6
    yield "PM2.5", load(folder, "beijing_pm25.csv")["pm2.5"], 1
    yield "appliances", load(folder, "appliances.csv")["Appliances"], 1
    yield "ETTh1", load(folder, "ETTh1.csv")["OT"], 24
    yield "Ping An", load(folder, "stock_000001.SZ.csv")["close"], 1


def warm(folder: Path, trials: int, seeds: int) -> None:
    """How many warm trials it takes to reach the lowest validation error of `trials` cold ones."""
    rows, needed = {}, []
    for name, values, horizon in public(folder):
        case = experiment(values[-8000:], horizon)
        objective = objective_of(case)
        first = Store.shipped().suggest(traits_of(objective), case.settings.train.mge_sp.warm_start)
        own, gaps = [], []
        for seed in range(seeds):
            cold = run(objective, trials, seed, []).best.value
            errors = np.array([trial.value for trial in run(objective, trials, seed, first).trials])
            own.append(np.argmax(errors <= cold) + 1 if (errors <= cold).any() else np.inf)
            gaps.append(100 * (errors[: trials // 2].min() / cold - 1))
        needed += own
        rows[name] = {
            "warm trials needed, per seed": " ".join(f"{count:.0f}" if count < np.inf else "never" for count in own),
            f"error after {trials // 2} warm trials against {trials} cold, %": f"{np.mean(gaps):+.2f}",
        }
    show(f"Reaching the best of {trials} cold trials", rows)
    within = sum(count <= trials / 2 for count in needed)
    print(f"\nMedian {np.median(needed):g} trials; within half the trials in {within} of {len(needed)} runs")


def fastest(work: Callable[[], object], repeats: int = 15) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        seconds.append(time.process_time() - started)
    return min(seconds)


def match_at(member: EventMatcher, case: Experiment, span: Span) -> None:
    member.match(Stretches.of(case.examples.at(span), member.options))


def match() -> None:
    """From raw values to the matched event, with every origin of the history in the tree."""
    rows = {}
    for length in (10_000, 100_000):
        params = {"train": {"examples": length, "mge_sp": {"examples": length, "trials": 1, "event_models": 0}}}
        case = experiment(generate("two cycles", length, np.random.default_rng(0)), 1, params)
        member, span = case.tuned("mge_sp"), case.test.subsample(500)
        assert isinstance(member, EventMatcher)
        seconds = fastest(partial(match_at, member, case, span))
        rows[length] = {"events": sum(1 for _ in member.tree), "microseconds per match": 1e6 * seconds / len(span)}
    show("A match, by the history's length", rows)
    print(f"\nRatio {rows[100_000]['microseconds per match'] / rows[10_000]['microseconds per match']:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["match", "warm", "store"])
    parser.add_argument("folder", type=Path, nargs="?", default=Path())
    parser.add_argument("--trials", type=int, help="default: 8 for warm, as in params.yaml, and 30 for store")
    parser.add_argument("--seeds", type=int, default=3)
    given = parser.parse_args()
    with running():
        if given.what == "match":
            match()
        elif given.what == "warm":
            warm(given.folder, given.trials or EventOptions().trials, given.seeds)
        else:
            problems = generated()
            store(problems, winners(problems, given.trials or 30))
