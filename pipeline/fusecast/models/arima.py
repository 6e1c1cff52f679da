"""ARIMA with orders by AIC. With its coefficients fixed, a forecast is one linear map of the latest values."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, NonNegativeInt

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.member import Member, Trials, Unsuitable
from fusecast.settings.section import Section

LONGEST_SEASON, MOST_SERIES, FEWEST_VALUES = 400, 20, 20
MEMORY, SEASONS, LONGEST_MEMORY = 200, 14, 2_000  # what a forecast reads: in steps, in seasons, and at most
SEASONAL_MA = [0.0, -0.3, -0.5, -0.7, -0.8, -0.9, -0.95]
GAP = 10  # missing values between two series, over which the filter forgets the first


class Orders(BaseModel, frozen=True):
    """ARIMA(p, d, q), times (0, 1, 1) over `season` steps if that is more than 1."""

    p: int = 0
    d: int = 0
    q: int = 0
    season: int = 1
    seasonal_ma: float = 0.0
    constant: bool = True  # whether the differenced values have a mean

    @property
    def differences(self) -> np.ndarray:
        """The lag polynomial of all differences."""
        seasonal = self.seasonal(-1.0)
        return np.convolve(np.polynomial.polynomial.polypow([1, -1], self.d), seasonal)

    def seasonal(self, coefficient: float) -> np.ndarray:
        return np.r_[1, np.zeros(self.season - 1), coefficient] if self.season > 1 else np.ones(1)


def forecast_map(orders: Orders, ar: np.ndarray, ma: np.ndarray, length: int, horizon: int) -> np.ndarray:
    """(value, step): takes the last `length` values, oldest first, to their exact forecast.

    It equals running the Kalman filter over those values, which would cost a pass per origin.
    """
    from scipy.linalg import solve_toeplitz
    from scipy.signal import lfilter
    from statsmodels.tsa.arima_process import arma_acovf

    differences = orders.differences
    lost = len(differences) - 1
    count = length - lost
    ma = np.convolve(np.r_[1, ma], orders.seasonal(orders.seasonal_ma))
    covariance = arma_acovf(np.r_[1, -ar], ma, count + horizon + len(ma))
    ahead = covariance[count - np.arange(count)[:, None] + np.arange(horizon)]
    weights = solve_toeplitz(covariance[:count] + 1e-10 * covariance[0] * (np.arange(count) == 0), ahead)
    if orders.constant:
        weights += (1 - weights.sum(axis=0)) / count  # the mean is the window's own, so no series needs one stored
    # Undoing the differences adds to each step what the known values contribute to it.
    driving = np.zeros((length, horizon))
    for lag in np.flatnonzero(differences).tolist():
        driving[lost - lag : length - lag] += differences[lag] * weights
        steps = np.arange(min(lag, horizon))
        driving[length - lag + steps, steps] -= differences[lag]
    return lfilter([1.0], differences, driving, axis=1)


def _stationary(series: list[np.ndarray], orders: Orders) -> list[np.ndarray]:
    """Differenced and freed of the seasonal moving average; NaN where that needs a value that was not measured."""
    from scipy.signal import lfilter

    parts, differences = [], orders.differences
    for values in series:
        lost = len(differences) - 1
        if len(values) > lost:
            change = sum(
                differences[lag] * values[lost - lag : len(values) - lag] for lag in np.flatnonzero(differences)
            )
            if (seen := ~np.isnan(change)).any():
                centred = np.where(seen, change - orders.constant * np.mean(change, where=seen), 0)
                parts.append(np.where(seen, lfilter([1.0], orders.seasonal(orders.seasonal_ma), centred), np.nan))
    return parts


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *(np.r_[part, np.full(GAP, np.nan)] for part in parts)])[:-GAP]


def _one_step_variance(series: list[np.ndarray], orders: Orders, skip: int) -> float:
    """Of a short autoregression: a cheap stand-in for the likelihood, on the same values for any seasonal part."""
    values = _joined([part[skip - len(orders.differences) + 1 :] for part in _stationary(series, orders)])
    if len(values) < FEWEST_VALUES:
        return np.inf
    rows = np.lib.stride_tricks.sliding_window_view(values, 5)
    if len(rows := rows[~np.isnan(rows).any(axis=1)]) < FEWEST_VALUES:
        return np.inf
    return float(np.mean((rows[:, -1] - rows[:, :-1] @ np.linalg.lstsq(rows[:, :-1], rows[:, -1])[0]) ** 2))


def choose_differences(series: list[np.ndarray], season: int, most: int) -> Orders:
    """The seasonal part if it lowers the one-step error, then plain differences until KPSS finds no unit root."""
    from statsmodels.tsa.stattools import kpss

    candidates = [Orders()]
    if most and season > 1:
        candidates += [Orders(season=season, seasonal_ma=value) for value in SEASONAL_MA]
    orders = min(candidates, key=lambda orders: _one_step_variance(series, orders, season))
    while True:
        taken = orders.d + (orders.season > 1)
        parts = _stationary(series, orders.model_copy(update={"constant": False, "seasonal_ma": 0.0}))
        values = max((part[~np.isnan(part)] for part in parts), key=len, default=np.zeros(1))
        with warnings.catch_warnings(action="ignore"):  # p-values beyond its table
            if taken >= most or len(values) < 10 or np.ptp(values) < 1e-6 or kpss(values)[1] >= 0.05:
                drifts = abs(values.mean()) * np.sqrt(len(values)) > 4 * values.std()
                return orders.model_copy(update={"constant": bool(taken == 0 or (taken == 1 and drifts))})
        orders = orders.model_copy(update={"d": orders.d + 1})


def estimate(values: np.ndarray, p: int, q: int) -> Any:
    """statsmodels' maximum-likelihood ARMA; None where it fails."""
    from statsmodels.tsa.arima.model import ARIMA

    with warnings.catch_warnings(action="ignore"):  # of starting values and convergence, which AIC judges anyway
        try:
            result = ARIMA(values, order=(p, 0, q), trend="n").fit(cov_type="none", method_kwargs={"maxiter": 30})
        except (np.linalg.LinAlgError, ValueError, IndexError):
            return None
        # A root on the unit circle breaks the filter, which then reports a likelihood of zero.
        sound = np.isfinite(result.aic) and result.llf != 0 and (np.abs(result.arroots) > 1.0001).all()
        return result if sound else None


def choose_arma(values: np.ndarray, max_p: int, max_q: int, runtime: Runtime) -> tuple[int, int]:
    """Hyndman and Khandakar's stepwise search: move to a neighbouring order while AIC falls."""
    scores: dict[tuple[int, int], float] = {}
    due = [(0, 0), (1, 0), (0, 1), (2, 2)]
    while due := [(p, q) for p, q in due if 0 <= p <= max_p and 0 <= q <= max_q and (p, q) not in scores]:
        for order in due:
            if scores and runtime.out_of_time("the search for ARIMA's orders"):
                return min(scores, key=scores.__getitem__)
            result = estimate(values, *order)
            scores[order] = np.inf if result is None else result.aic
        p, q = min(scores, key=scores.__getitem__)
        due = [(p - 1, q), (p, q - 1), (p - 1, q - 1), (p + 1, q), (p, q + 1), (p + 1, q + 1)]
    return min(scores, key=scores.__getitem__)


class Arima(Member):
    name = "arima"
    description = "a classical statistical model"
    fewest_examples = 30
    reads_inputs = False
    orders = Orders()
    weights: np.ndarray

    class Options(Section):
        """arima: orders by AIC, one set of coefficients for all series."""

        max_p: NonNegativeInt = 3
        """The highest autoregressive order."""
        max_d: Annotated[int, Field(ge=0, le=2)] = 2
        """The most differences, the seasonal one included."""
        max_q: NonNegativeInt = 3
        """The highest moving-average order."""
        seasonal: bool = True
        """Allow a seasonal difference with a seasonal moving average."""
        examples: Annotated[int, Field(ge=50)] = 2_000
        """About how many of the latest values the coefficients are estimated from."""

    @property
    def context_length(self) -> int:
        return min(max(MEMORY, SEASONS * self.orders.season), LONGEST_MEMORY)

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        options, season = self.options, examples.panel.cleaning.seasons.shortest
        season = season if options.seasonal and season <= LONGEST_SEASON else 1
        series = self._series(examples, trials.train, season)
        self.orders = choose_differences(series, season if len(series[0]) >= 3 * season else 1, options.max_d)
        p, q = choose_arma(self._values(series), options.max_p, options.max_q, runtime)
        self.orders = self.orders.model_copy(update={"p": p, "q": q})

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        orders = self.orders
        values = self._values(self._series(examples, span, orders.season))
        # Orders chosen on one span may fail on the next; simpler ones then stand in.
        results = (estimate(values, p, q) for p, q in [(orders.p, orders.q), (1, 1), (0, 0)])
        if (result := next((result for result in results if result is not None), None)) is None:
            raise Unsuitable("its likelihood has no maximum on this data")
        panel = examples.panel
        longest = int((span.origins - panel.starts[panel.series[span.origins]]).max()) + 1
        length = min(self.context_length, max(longest, len(orders.differences) + 4))
        self.weights = forecast_map(orders, result.arparams, result.maparams, length, panel.horizon)

    def predict(self, batch: Batch) -> np.ndarray:
        history = batch.history
        return history.restore(history.relative(history.at(np.arange(len(self.weights))[::-1])) @ self.weights)

    def describe(self, batch: Batch) -> dict[str, Any]:
        return self.orders.model_dump()

    def _series(self, examples: Examples, span: Span, season: int) -> list[np.ndarray]:
        """The latest stretch of the longest series, each in units of its usual move, with NaN in its gaps."""
        panel, budget = examples.panel, self.options.examples
        numbers = np.unique(panel.series[span.origins])
        starts = panel.starts[numbers]
        ends = np.minimum(panel.ends[numbers], starts + span.until - 1 - panel.position[starts])
        enough = min(max(8 * season, 100), int((ends - starts).max()) + 1)
        count = int(np.clip(budget // enough, 1, min(MOST_SERIES, len(numbers))))
        series = []
        for index in np.argsort(starts - ends, kind="stable"):
            rows = np.arange(starts[index], ends[index] + 1)
            rows = rows[: np.flatnonzero(panel.observed[rows])[-1] + 1][-max(enough, budget // count) :]
            history = examples.at(replace(span, origins=rows[-1:])).history
            values = history.relative(panel.y[rows][None])[0].astype(float)
            if len(rows) > 2 and (move := np.abs(np.diff(values)).mean()) > 0:
                series.append(np.where(panel.observed[rows], values / move, np.nan))
            if len(series) == count:
                break
        if not series:
            raise Unsuitable("the target never changes where it would learn")
        return series

    def _values(self, series: list[np.ndarray]) -> np.ndarray:
        values = _joined(_stationary(series, self.orders))
        if (count := np.count_nonzero(~np.isnan(values))) < FEWEST_VALUES:
            raise Unsuitable(f"it needs {FEWEST_VALUES} measured changes of the target, and there are {count}")
        # An exact pattern leaves nothing after differencing, and a likelihood without noise is unbounded.
        noise = np.random.default_rng(self.settings.seed).normal(size=len(values))
        return values / spread if (spread := np.nanstd(values)) > 1e-4 else noise

    def save(self, folder: Path) -> None:
        (folder / "orders.json").write_text(self.orders.model_dump_json())
        np.save(folder / "forecast_map.npy", self.weights)

    def load(self, folder: Path) -> None:
        self.orders = Orders.model_validate_json((folder / "orders.json").read_text())
        self.weights = np.load(folder / "forecast_map.npy")
