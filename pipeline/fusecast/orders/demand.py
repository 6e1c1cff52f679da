"""Paths of the demand of single series, over the first steps of a forecast."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fusecast.common.distribution import PER_ORIGIN, Forecast
from fusecast.forecast.outlook import Outlook
from fusecast.fuse.dependence import even_draws
from fusecast.reconcile.joint import DRAWS_AT_ONCE, Joint, Paths

# As many paths as so many draws allow. Even draws need a power of two.
DRAWS, PATH_COUNTS = 100_000_000, (4096, 2048, 1024, 512, 256)


def marginals(outlook: Outlook) -> Forecast:
    """Of the single series, which come first, and perhaps of the sums. Theirs are costly, and not needed."""
    return outlook.distribution.singles if type(outlook.distribution) is Joint else outlook.forecast


def demand_paths(outlook: Outlook, origins: np.ndarray, steps: int) -> Paths:
    """In parts: some places among `origins`, and their (origin, step, path) demand. Closed steps have none."""
    opened, joint = outlook.table.open_ahead(steps)[outlook.series[origins]], outlook.distribution
    for places, paths in _drawn(joint, origins, steps) if type(joint) is Joint else _picked(outlook, origins, steps):
        yield places, np.maximum(paths, 0) * opened[places, :, None]


def _drawn(joint: Joint, origins: np.ndarray, steps: int) -> Paths:
    """Series share their draws, since no order depends on another item's demand."""
    count = next((each for each in PATH_COUNTS if each * steps * len(origins) <= DRAWS), PATH_COUNTS[-1])
    draws, calibrator = even_draws(steps, count, joint.seed)[None], joint.fusion.calibrator
    singles = _first_steps(joint.singles, steps)
    for slow, dependence in ((False, calibrator.dependence), (True, calibrator.slow_dependence)):
        scores = dependence.correlator(steps)(draws)
        for places in _parts(np.flatnonzero(joint.slow[origins] == slow), DRAWS_AT_ONCE // (steps * count) + 1):
            yield places, singles.take(origins[places]).values_at(scores)


def _picked(outlook: Outlook, origins: np.ndarray, steps: int) -> Paths:
    """Any other distribution only gives the paths of its whole horizon."""
    places, waiting = np.full(len(outlook.series), -1), len(origins)
    places[origins] = np.arange(len(origins))
    for rows, paths in outlook.distribution.paths_for_totals():
        wanted = places[rows] >= 0
        yield places[rows[wanted]], paths[wanted, :steps]
        if not (waiting := waiting - int(wanted.sum())):
            return


def _first_steps(forecast: Forecast, steps: int) -> Forecast:
    by_step = {name: values for name in PER_ORIGIN if np.ndim(values := getattr(forecast, name)) > 1}
    return replace(forecast, **{name: values[:, :steps] for name, values in by_step.items()})


def _parts(places: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (places[start : start + size] for start in range(0, len(places), size))
