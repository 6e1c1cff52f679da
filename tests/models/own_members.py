"""Members as a user would write them."""

import numpy as np

from fusecast import Batch, Forecast, Rule


class PhaseQuantiles(Rule):
    """The quantiles of the last ten values at the target's hour."""

    context_length = 11 * 24

    def predict(self, batch: Batch) -> np.ndarray:
        return self.forecast(batch).mean

    def forecast(self, batch: Batch) -> Forecast:
        history = batch.history
        earlier = np.stack([history.at(history.seasons_back(24) + 24 * days) for days in range(10)])
        quantiles = {share: np.quantile(earlier, share, axis=0, method="weibull") for share in (0.1, 0.5, 0.9)}
        return Forecast.from_quantiles(earlier.mean(axis=0), quantiles)


class Unfinished(Rule):
    pass


class NotFinite(PhaseQuantiles):
    def forecast(self, batch: Batch) -> Forecast:
        return Forecast(np.where(batch.history.last[:, None] > 1000, np.inf, super().forecast(batch).mean))


class Raising(PhaseQuantiles):
    def forecast(self, batch: Batch) -> Forecast:
        if (batch.history.last > 1000).any():
            raise ArithmeticError("too large")
        return super().forecast(batch)


class SlowOracle(Rule):
    """Knows the daily cycle of `synthetic.cycle`, and counts the origins that it is asked for."""

    costly = True
    asked = 0

    def affordable_origins(self, batch):
        return 100

    def predict(self, batch):
        SlowOracle.asked += len(batch)
        return 50 + 10 * np.sin(2 * np.pi * batch.panel.position[batch.origins[:, None] + batch.steps] / 24)


class LowOnItems(Rule):
    """Knows that each of 60 items has the mean 50, yet forecasts them 1% too low. Their total it gets right."""

    def predict(self, batch):
        return np.where(batch.panel.keys.is_sum[batch.history.series, None], 3000, 49.5) * np.ones(batch.shape)


class AsksForNegativeLags(Rule):
    def predict(self, batch):
        return batch.history.at(-batch.steps)


class ReadsTheTruth(Rule):
    def predict(self, batch):
        return np.where(np.isnan(batch.truth), batch.history.last[:, None], batch.truth)


class ReadsThePanel(Rule):
    def predict(self, batch):
        return batch.panel.y[batch.origins[:, None] + batch.steps]


class Noisy(Rule):
    random = np.random.default_rng(0)

    def predict(self, batch):
        return batch.history.last[:, None] + self.random.normal(size=batch.shape)


class LearnsByHeart(Rule):
    def fit(self, examples, span, runtime):
        self.values = examples.panel.y

    def predict(self, batch):
        return self.values[batch.origins[:, None] + batch.steps]
