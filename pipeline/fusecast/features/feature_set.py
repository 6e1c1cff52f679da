"""Everything that decides how a history becomes a member's inputs."""

from typing import Literal

from pydantic import BaseModel

from fusecast.effects import Removal


class FeatureSet(BaseModel, frozen=True):
    sizes: list[int]  # of the bins, newest first
    aggregates: list[str] = ["mean"]
    owa_weights: list[float] = [1.0]
    lags: list[int] = []  # of the target, beside the bins; 0 is the origin
    columns: list[str] = []  # the past covariates in use
    linear_columns: list[str] = []  # those of them that also help ridge
    delays: dict[str, list[int]] = {}  # by column, the steps by which it leads the target
    seasons: dict[int, int] = {}  # length: how many of them to look back
    season: int = 1  # for the seasonal anchor, and for measuring volatility
    analogues: int = 0  # how many of those seasons are searched for ones like the present
    recent: int = 24  # steps over which level and volatility are measured
    calendar: list[Literal["day", "week", "year"]] = []
    effects: Removal = "none"  # which of them are taken out of the target for the members that learn
    nearby: bool = False  # whether the known covariates of the steps before and after a target are inputs
    transform: Literal["none", "sqrt", "log"] = "none"
    follows_decline: bool = False  # whether the logarithm stays one for a series far below its usual size
    anchor: Literal["last", "season", "mean"] = "last"
    volatility: bool = False  # whether examples are scaled by recent volatility, not by the series' spread
    equal_series: bool = False  # whether a calm series weighs as much as a restless one, as it does in MASE
    level: bool = True  # whether the series' level is an input, which lets a forecast revert to the mean
    change: tuple[int, float] | None = None  # the grid position of a lasting change, and the later examples' weight
    noise: dict[int, float] = {}  # step: error variance in relative units, which turns a transformed mean into a mean
    penalty: float = 0.003  # ridge's, per example
    # For a user's member, which reads the target as it is: what a search on that target chose.
    unadjusted: "FeatureSet | None" = None

    @property
    def context_length(self) -> int:
        """The steps of history that an example reads."""
        seasonal = (season * (depth + 1) for season, depth in [*self.seasons.items(), (self.season, self.analogues)])
        delays = (max(each) for each in self.delays.values())
        own = max([sum(self.sizes), self.recent, *self.lags, *seasonal, *delays]) + self.season + 1
        return max(own, self.unadjusted.context_length) if self.unadjusted else own

    def without(self, removal: Removal) -> "FeatureSet":
        """For a member from whose target these effects are taken out."""
        if removal == "none" and self.unadjusted:
            return self.unadjusted.but(columns=self.columns, change=self.change)
        return self.but(effects=removal)

    def but(self, **changes: object) -> "FeatureSet":
        return self.model_copy(update=changes)
