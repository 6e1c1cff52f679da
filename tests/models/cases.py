"""Small data sets, and members trained on them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fusecast.clean import Split, clean
from fusecast.common.runtime import Runtime
from fusecast.effects import RowEffects, learn_effects
from fusecast.features.examples import Examples
from fusecast.features.feature_set import FeatureSet
from fusecast.features.loss import Loss
from fusecast.ingest import read
from fusecast.models.catalogue import create
from fusecast.models.member import Trials
from fusecast.settings import Settings, parse

SMALL = {
    "xgboost": {"trials": 1, "rounds": 60, "pairs": 4000},
    "networks": {"units": 12, "epochs": 6, "learning_rate": 0.01},
    "random_forest": {"trees": 8, "pairs": 3000},
    "bagging": {"trees": 6, "pairs": 3000},
    "gradient_boosting": {"rounds": 40, "pairs": 3000},
    "arima": {"examples": 500, "max_p": 2, "max_q": 2},
    "mge_sp": {"trials": 1, "rounds": 40, "event_models": 6},
    "lstm_autoencoder": {"pretrain_epochs": 1},
    "tcn": {"window": 12, "filters": 8},
    "tacn": {"window": 12, "filters": 8},
    "stacked_autoencoder": {"window": 9, "pretrain_epochs": 1, "lstm_units": [4, 8], "bottleneck": 32},
}
FEATURE_SET = FeatureSet(sizes=[1, 2, 3, 6], lags=list(range(20)), seasons={24: 2}, season=24, calendar=["day"])


def hourly(values, **columns):
    return pd.DataFrame({"time": pd.date_range("2024-01-01", periods=len(values), freq="h"), "y": values, **columns})


def daily_cycle(rows=1300, seed=0):
    return hourly(50 + 10 * np.sin(np.arange(rows) * 2 * np.pi / 24) + np.random.default_rng(seed).normal(size=rows))


def sites():
    """Three series of unlike size, phase and length, with gaps, a past covariate and a known one."""
    random, frames = np.random.default_rng(1), []
    for site, size, start in [("a", 1, 0), ("b", 300, 0), ("c", 0.02, 120)]:
        hours = np.arange(520)
        offer, wind = random.random(520) < 0.2, random.normal(size=520)
        y = 50 + 10 * np.sin((hours + start / 10) * 2 * np.pi / 24) + offer + 0.5 * np.roll(wind, 1)
        y = np.where(random.random(520) < 0.02, np.nan, size * (y + random.normal(size=520)))
        frames.append(hourly(y, site=site, offer=offer.astype(float), wind=wind)[start:])
    return pd.concat(frames, ignore_index=True)


@dataclass(frozen=True)
class Case:
    settings: Settings
    examples: Examples
    split: Split

    @classmethod
    def of(cls, frame, params=None, feature_set=FEATURE_SET, with_effects=False):
        settings = parse({"target": "y", "time": "time", "horizon": 6, "train": SMALL}, params or {})
        cleaned, panel = clean(read(frame, settings), settings)
        columns = list(dict.fromkeys(panel.past.sources))
        feature_set, effects = feature_set.but(columns=columns, linear_columns=columns), None
        if with_effects:
            effects = RowEffects(learn_effects(panel, cleaned.split.test), panel)
        return cls(settings, Examples(panel, feature_set, effects), cleaned.split)

    @property
    def test_span(self):
        return self.examples.testing(self.split.test, self.split.end)

    @property
    def test(self):
        return self.examples.at(self.test_span)

    def trained(self, name, runtime=None):
        """Tuned, and fitted on all before the test span."""
        examples, split, runtime = self.examples, self.split, runtime or Runtime()
        member, loss = create(name, self.settings), Loss.of(examples.panel, self.settings, split.test)
        validation = examples.testing(split.validation, split.test)
        member.tune(examples, Trials(examples.training(split.validation), validation, loss), runtime)
        member.fit(examples, examples.training(split.test), runtime)
        return member

    def reloaded(self, member, folder):
        member.save(folder)
        loaded = create(member.name, self.settings)
        loaded.load(folder)
        return loaded

    def spoiled(self, rows, known=False):
        """With other values of the target and the covariates in these rows."""
        panel, random = self.examples.panel, np.random.default_rng(9)

        def spoil(values):
            return np.where(rows, values * random.uniform(2, 3, values.shape) + 1, values).astype(values.dtype)

        changes = {
            "y": spoil(panel.y),
            "actual": spoil(panel.actual),
            "past": replace(panel.past, values=spoil(panel.past.values)),
        }
        if known:
            changes["known"] = replace(panel.known, values=spoil(panel.known.values))
        return replace(self, examples=replace(self.examples, panel=replace(panel, **changes)))

    def error(self, member):
        """RMSE on the test span, with each series in its own scale."""
        return Loss.of(self.examples.panel, self.settings.model_copy(update={"metric": "rmse"}), self.split.test)(
            self.test, member.predict(self.test)
        )
