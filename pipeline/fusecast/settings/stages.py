"""One section of settings per stage."""

from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
)

from fusecast.common.distribution import DECILES
from fusecast.settings.periods import calendar_period
from fusecast.settings.planning import Bounds, Hierarchy, Periods
from fusecast.settings.reading import Reading
from fusecast.settings.section import AnyCase, Name, Names, OneOrMany, Section


def _period(written: str | None) -> str | None:
    if written is not None:
        calendar_period(written)
    return written


Aggregate = Literal["mean", "median", "min", "max", "sum", "owa"]
Partition = Literal["exponential", "uniform", "singletons", "linear", "explicit"]
Operator = Literal["wam", "owa", "iowa", "lf", "olf", "iolf"]
Stamp = Literal["start", "end"]
EffectsForm = Literal["auto", "multiplicative", "additive", "off"]
Share = Annotated[float, Field(gt=0, le=0.4)]


class Clean(Section):
    """Filling, scaling, seasons, effects and the split."""

    scaler: Literal["standard", "minmax", "robust"] = "standard"
    """How columns are scaled: standard, minmax or robust."""
    outlier_threshold: PositiveFloat = 10.0
    """A value is flagged when it jumps this many times as far as the series' larger usual moves."""
    drop_outliers: bool = False
    """Treat flagged values as gaps, except in scoring. Off, because a spike is often what matters most."""
    shocks: bool = True
    """Find stretches of weeks or months, and lone spikes, that lay far from the usual and ended, and exclude them."""
    late_for: NonNegativeInt | None = None
    """The open steps for which a series whose rows stop is late, not ended. When empty, a week, and at least two."""
    seasons: Annotated[list[Annotated[int, Field(ge=2)]], OneOrMany] = Field(default=[])
    """Season lengths in steps. Detected when empty."""
    holidays: Names = Field(default=[])
    """Public holidays to know about, by country or country and region, such as US or DE-BY."""
    effects: Annotated[EffectsForm, BeforeValidator(lambda given: "off" if given is False else given)] = "auto"
    """How the calendar, holidays and known covariates act: multiplicative, additive, auto for the likelier, or off."""
    max_categories: PositiveInt = 16
    """The most frequent categories of a column that get an input of their own."""
    test_share: Share = 0.15
    """The share of the history kept for the backtest."""
    validation_share: Share = 0.3
    """The share of the history, just before the test span, on which everything is chosen."""
    folds: Annotated[int, Field(ge=1, le=10)] = 2
    """Parts of the validation span. Members are refitted before each."""


class Select(Section):
    """Columns and their delays by grey wolf search, then lags by mutual information."""

    enabled: bool = True
    """Off keeps every column and every lag."""
    wolves: Annotated[int, Field(ge=3)] = 24
    """The size of the pack."""
    iterations: PositiveInt = 60
    """Rounds of the search."""
    hill_climb: bool = True
    """Finishes the search by adding or dropping one column at a time. Off leaves it to the wolves, as in the paper."""
    redundancy: NonNegativeFloat = 1.0
    """How much information shared between two columns counts against them."""
    size_penalty: NonNegativeFloat = 0.003
    """The information, in nats, that a column must add to be kept."""
    max_lag: PositiveInt = 720
    """The longest lag considered."""
    max_delay: NonNegativeInt = 96
    """The most steps by which a past covariate is suspected of leading the target."""


class Window(Section):
    """How the look-back window is cut into bins, and how the target is expressed."""

    partition: Partition = "exponential"
    """exponential, uniform, singletons, linear or explicit."""
    bins: PositiveInt = 12
    """The number of bins."""
    sizes: list[PositiveInt] = Field(default=[])
    """The bin sizes of an explicit partition, newest first."""
    length: PositiveInt | None = None
    """The window's length in steps. Tuned when empty."""
    epsilon: NonNegativeFloat | None = None
    """The growth of an exponential partition. Tuned when empty."""
    base: PositiveInt | None = None
    """The size of the newest bin. Tuned when empty."""
    rounding: Literal["floor", "nearest"] = "floor"
    """How bin sizes are made whole: floor or nearest."""
    aggregates: Annotated[list[Aggregate], OneOrMany] = Field(default=[])
    """Any of mean, median, min, max, sum and owa. Tuned when empty."""
    owa_weights: Annotated[list[NonNegativeFloat], Field(min_length=1)] = Field(default=[0.5, 0.3, 0.2])
    """Weights of the owa aggregate, largest value first. They are stretched to each bin's size."""
    trials: NonNegativeInt = 14
    """Optuna trials for the partition."""
    least_gain: Annotated[float, Field(ge=0, lt=1)] = 0.005
    """The share of the error that half of the trials must gain on the first for the rest to run. Zero runs all."""
    transform: Literal["auto", "none", "sqrt", "log"] = "auto"
    """The target's transform: auto, none, sqrt or log."""
    anchor: Literal["auto", "last", "season", "mean"] = "auto"
    """What members forecast the change from: last, season, mean, or auto for the better of the first two."""


class Sample(Section):
    method: Literal["none", "threshold", "stochastic", "inverse_histogram", "auto"] = "none"
    """none, threshold, stochastic, inverse_histogram, or auto for the lowest worst-case error."""
    weight: Name = "change"
    """What makes an example matter: change, level, a covariate's name, or package.module:function."""
    threshold: float | None = None
    """The weight that threshold sampling must exceed. The median weight when empty."""
    factor: PositiveFloat = 1.0
    """The power of the weight in stochastic sampling."""
    share: Annotated[float, Field(gt=0, le=1)] = 0.25
    """The share of the examples that a sampler draws."""
    model: Name = "ridge"
    shap: bool = False
    """Also compute that model's SHAP importance with and without sampling."""


class Networks(Section):
    """Every TensorFlow model."""

    epochs: PositiveInt = 24
    """The most passes over the examples."""
    patience: PositiveInt = 2
    """Passes without a better validation error before training stops."""
    batch_size: PositiveInt = 256
    """Examples per update."""
    learning_rate: PositiveFloat = 0.003
    """Adam's step size."""
    units: PositiveInt = 32
    """The width of recurrent and convolutional layers."""
    residual: bool = True
    """Learn what ridge misses, with lags and calendar beside the window. Off gives the papers' plain networks."""


class Train(Section):
    """What the members share. The groups that their classes declare join it in `fusecast.settings`."""

    examples: PositiveInt = 40_000
    """The most origins that a member trains on."""
    pairs: PositiveInt = 20_000
    """The most (origin, step) pairs for a scikit-learn regressor that is named by import path."""
    arguments: dict[str, dict[str, Any]] = Field(default={})
    """Arguments of models that are named by import path, under the class's name, such as {Lasso: {alpha: 0.01}}."""
    networks: Networks = Field(default_factory=Networks)


class Fuse(Section):
    """How the members' forecasts are joined, and the intervals."""

    operator: Annotated[Literal["auto", "mean", "best"] | Operator, AnyCase] = "auto"
    """auto, wam, owa, iowa, lf, olf, iolf, mean, or best for the best single member."""
    shrinkage: NonNegativeFloat | None = None
    """Pulls weights to the prior, or a named operator's to equality; zero is the paper's formula. Chosen when empty."""
    follow: Annotated[float, Field(ge=0, le=20)] = 3.0
    """How fast the weights of auto follow the members' errors on each series. Zero keeps them fixed."""
    correct_bias: bool = True
    """Accepted so that older files stay valid. It has no effect on a new fit."""
    levels: Annotated[list[Annotated[float, Field(ge=1, lt=100)]], OneOrMany] = Field(default=[80, 95])
    """Interval levels, in per cent."""


class Reconcile(Section):
    """How the forecasts of a hierarchy are made to add up."""

    method: Annotated[Literal["auto", "bottom_up", "ols", "wls", "mint"], AnyCase] = "auto"
    """bottom_up, ols, wls, mint, or auto for the least error in validation."""


class Evaluate(Section):
    """The backtest."""

    origins: PositiveInt = 3000
    """The most origins forecast in the test span, and in each validation fold."""


class Forecast(Section):
    """The final model."""

    refit: bool = True
    """Refit on all data. Off serves the very model that was backtested."""
    changes: bool = True
    """In that refit, scale the values before a level shift, and weigh up the examples after a change of behaviour."""


Metric = Literal["rmse", "mae", "mase", "quantile"]


class StageSettings(Reading):
    """All that the stages up to the members read."""

    preset: Annotated[Literal["fast", "balanced", "best", "full"], AnyCase] = "balanced"
    """fast (no TensorFlow), balanced, best (adds the pretrained chronos) or full (every model but chronos)."""
    metric: Annotated[Metric, AnyCase] = "rmse"
    """What losses, tuning and fusion minimise: rmse, mae, mase, or quantile for the scaled loss of `quantiles`."""
    time_limit: PositiveFloat | None = None
    """Seconds for the whole fit: a cap on top of the budgets in trials and epochs."""
    seed: Annotated[int, Field(ge=0, lt=2**31)] = 0
    """The same seed gives the same forecast, unless the time limit cuts work short."""
    quantiles: Annotated[list[Annotated[float, Field(gt=0, lt=1)]], OneOrMany] = Field(default=[])
    """Quantiles beside the intervals, such as [0.5, 0.95]. The quantile loss scores them, or else the deciles."""
    totals: Annotated[str | None, AfterValidator(_period)] = None
    """Also give sums over time: horizon for the whole of it, or a calendar period such as W, MS, QS or YS."""
    paths: PositiveInt | None = None
    """Also give so many simulated paths of each series."""
    hierarchy: Hierarchy = Field(default=[])
    """Sums to forecast too, each by the keys that it keeps, such as [[], [region]]; [] is the grand total. Or all."""
    bounds: Bounds = (None, None)
    """The lowest and the highest value that a series can take; either may be null."""
    exclude: Periods = Field(default=[])
    """Periods that will not recur, such as [["2020-03", "2020-10"]], both ends included: neither learned nor scored."""
    increasing: Names = Field(default=[])
    """Known covariates whose rise never lowers the forecast."""
    decreasing: Names = Field(default=[])
    """Known covariates whose rise never raises the forecast, such as a price."""
    stamp: Annotated[Stamp | None, AnyCase] = None
    """Whether a step bears its start or its end, as weeks often bear their last day. Detected when empty."""
    clean: Clean = Field(default_factory=Clean)
    select: Select = Field(default_factory=Select)
    window: Window = Field(default_factory=Window)
    sample: Sample = Field(default_factory=Sample)
    train: Train = Field(default_factory=Train)
    fuse: Fuse = Field(default_factory=Fuse)
    reconcile: Reconcile = Field(default_factory=Reconcile)
    evaluate: Evaluate = Field(default_factory=Evaluate)
    forecast: Forecast = Field(default_factory=Forecast)

    @property
    def scored_quantiles(self) -> list[float]:
        return sorted(set(self.quantiles)) or DECILES
