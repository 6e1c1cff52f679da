"""Generated tables whose effects are known, and the effects that are learned from them."""

from dataclasses import dataclass

import holidays
import numpy as np
import pandas as pd

from fusecast.clean import Panel, build
from fusecast.clean.cleaning import learn
from fusecast.effects import RowEffects, learn_effects
from fusecast.ingest import read
from fusecast.settings import parse


def table(times, logs, noise=0.03, seed=0, **columns):
    """A site for each row of `logs`, at a level of its own. Further columns are (site, time), or the same for all."""
    logs = np.atleast_2d(logs)
    sites = np.arange(len(logs))
    y = 100.0 * (1 + sites[:, None]) * np.exp(logs + np.random.default_rng(seed).normal(0, noise, logs.shape))
    own = {name: np.broadcast_to(values, logs.shape).ravel() for name, values in {"y": y, **columns}.items()}
    keys = {"site": np.repeat([f"s{site:02}" for site in sites], len(times))}
    return pd.DataFrame(keys | {"time": times[np.tile(np.arange(len(times)), len(logs))]} | own)


def days_of(place, name=""):
    listed = holidays.country_holidays(place, years=range(2008, 2027), language="en_US")
    return pd.DatetimeIndex(sorted(day for day, written in listed.items() if name in written))


@dataclass
class Learned:
    """Effects that never saw the last `ahead` steps."""

    panel: Panel
    effects: RowEffects
    until: int

    @classmethod
    def of(cls, frame, ahead=0, **params):
        settings = parse({"target": "y", "time": "time", "series": "site", "horizon": 6}, params)
        rows = read(frame, settings)
        until = int(rows.position.max()) + 1 - ahead
        panel = build(rows, learn(rows, settings, until, until)[0], settings.horizon)
        return cls(panel, RowEffects(learn_effects(panel, until), panel), until)

    @property
    def fitted(self):
        return self.effects.fitted

    def parts(self):
        """By name, (site, time)."""
        panel, found = self.panel, {}
        rows = panel.starts[:, None] + np.arange(panel.ends[0] - panel.starts[0] + 1)
        for (_, name), values in self.effects.parts(rows.ravel()).items():
            found[name] = found.get(name, 0) + values.reshape(rows.shape)
        return found

    def error(self, truth, last=None):
        """The largest miss of all effects together in the `last` steps. A constant belongs to the level."""
        miss = sum(self.parts().values(), np.zeros(np.atleast_2d(truth).shape)) - truth
        return np.abs(miss - np.median(miss, axis=1, keepdims=True))[:, -(last or 0) :].max()
