"""A user's own members, written against release 2. This file is never edited."""

import json

import numpy as np

from fusecast import Batch, Forecast, Member, Rule, Unsuitable
from fusecast.models.networks.network import Network
from fusecast.sections.section import Section

# The latest forecast of each member, by its class's name and the value at the origin.
LATEST = {}


def noted(member: Member, batch: Batch, forecast: np.ndarray) -> np.ndarray:
    for last, row in zip(batch.history.last, forecast, strict=True):
        LATEST[type(member).__name__, round(float(last), 3)] = row
    return forecast


def same_phase(batch: Batch, seasons: int) -> list[np.ndarray]:
    history, season = batch.history, batch.feature_set.season
    return [history.at(history.seasons_back(season) + season * back) for back in range(seasons)]


class SeasonalMedian(Rule):
    name = "seasonal_median"
    description = "the median of the last seven seasons"

    def predict(self, batch: Batch) -> np.ndarray:
        return noted(self, batch, np.median(same_phase(batch, 7), axis=0))

    @property
    def context_length(self) -> int:
        return 7 * 168


class SeasonalSpread(Rule):
    """Brings quantiles of its own."""

    context_length = 11 * 7

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        earlier = np.stack(same_phase(batch, 10))
        quantiles = {share: np.quantile(earlier, share, axis=0) for share in (0.1, 0.5, 0.9)}
        forecast = Forecast.from_quantiles(noted(self, batch, earlier.mean(axis=0)), quantiles)
        assert np.allclose(forecast.quantiles([0.5])[..., 0], quantiles[0.5], rtol=1e-4)
        return forecast


class Regression(Member):
    """Learns from examples, and has a setting."""

    class Options(Section):
        penalty: float = 1.0

    def fit(self, examples, span, runtime) -> None:
        batch = examples.at(span)
        target = batch.target.ravel()
        inputs, target = self.inputs(batch)[~np.isnan(target)], target[~np.isnan(target)]
        penalty = self.options.penalty * np.eye(inputs.shape[1])
        self.coefficients = np.linalg.solve(inputs.T @ inputs + penalty, inputs.T @ target)

    def predict(self, batch: Batch) -> np.ndarray:
        return noted(self, batch, batch.restore((self.inputs(batch) @ self.coefficients).reshape(batch.shape)))

    def inputs(self, batch: Batch) -> np.ndarray:
        return np.column_stack([np.nan_to_num(batch.pairs), np.ones(len(batch.pairs))])

    def describe(self, batch: Batch) -> dict:
        return {"inputs": len(self.coefficients)}

    def save(self, folder) -> None:
        (folder / "coefficients.json").write_text(json.dumps(self.coefficients.tolist()))

    def load(self, folder) -> None:
        self.coefficients = np.array(json.loads((folder / "coefficients.json").read_text()))


class SlowRegression(Regression):
    costly = True

    def affordable_origins(self, batch: Batch) -> int:
        return 120


class SmallNetwork(Network):
    width = 8

    def encode(self, sequence):
        from keras import layers

        return layers.Dense(4, activation="tanh")(layers.Flatten()(sequence))

    def predict(self, batch: Batch) -> np.ndarray:
        return noted(self, batch, super().predict(batch))


class Hourly(SeasonalMedian):
    def fit(self, examples, span, runtime) -> None:
        if examples.at(span).feature_set.season != 24:
            raise Unsuitable("it needs hourly data")
