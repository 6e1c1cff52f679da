"""The inputs of an example, in blocks that remember what they were made from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from fusecast.clean.panel import Inputs, Panel
from fusecast.clean.seasons import calendar_cycles
from fusecast.features import calendar, profiles
from fusecast.features.history import History
from fusecast.features.partition import aggregate
from fusecast.features.threads import in_parts

LINEAR, TREE, BOTH, SEQUENCE = ("linear",), ("tree",), ("linear", "tree"), ("sequence",)
CALENDAR_NAMES = {"day": "time of day", "week": "day of the week", "year": "time of year"}
# The fields of a feature set that decide the target's relative units and its anchor.
UNIT_FIELDS = ("transform", "follows_decline", "volatility", "anchor", "season", "recent")


@dataclass(frozen=True)
class Block:
    source: str  # in the user's words: a column's name, a season, a part of the calendar
    values: np.ndarray  # (origin, input), (origin, step, input), or (origin, bin, channel) for sequences
    uses: tuple[str, ...]
    prior_scale: np.ndarray | float = 1.0  # per input: the size that ridge expects of its coefficient


@dataclass(frozen=True, eq=False)
class Recipe:
    """How to build one family of blocks. Within a panel, equal recipes give equal blocks, so those can be kept."""

    name: str
    history: History
    make: Callable[[History], Iterator[Block]]
    fields: tuple[str, ...]  # those of the feature set that it reads

    @cached_property
    def _depends_on(self) -> tuple:
        history = self.history
        values = repr([getattr(history.feature_set, each) for each in (*self.fields, "effects")])
        return self.name, history.origins.tobytes(), history.steps.tobytes(), values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Recipe) and self._depends_on == other._depends_on

    def __hash__(self) -> int:
        return hash(self._depends_on)

    def build(self) -> list[Block]:
        parts = in_parts(lambda rows: list(self.make(self.history.part(rows))), len(self.history.origins))
        if len(parts) == 1:
            return parts[0]
        return [
            replace(same[0], values=np.concatenate([part.values for part in same])) for same in zip(*parts, strict=True)
        ]


def recipes(history: History, past: Inputs) -> list[Recipe]:
    feature_set = history.feature_set

    def recipe(name: str, make: Callable[[History], Iterator[Block]], *fields: str) -> Recipe:
        return Recipe(name, history, make, fields)

    return [
        recipe("recent", _recent, *UNIT_FIELDS, "sizes", "aggregates", "owa_weights", "lags", "level"),
        recipe("covariates", partial(_covariates, past=past), "season", "sizes", "columns", "linear_columns", "delays"),
        recipe("known", _known, "season", "seasons", "nearby"),
        recipe("calendar", _calendar, "calendar"),
        *(
            recipe(f"{depth} seasons of {season}", partial(_seasonal, season=season, depth=depth), *UNIT_FIELDS)
            for season, depth in feature_set.seasons.items()
        ),
        recipe("analogues", _analogues, *UNIT_FIELDS, "analogues", "calendar"),
        recipe("static", _static),
    ]


def recent_source(panel: Panel) -> str:
    return f"recent {panel.target}"


def season_source(panel: Panel, season: int) -> str:
    name = calendar_cycles(panel.grid).get(season)
    return f"{panel.target} in earlier {name}s" if name else f"{panel.target} in earlier cycles of {season} steps"


def _last_axis(*parts: np.ndarray) -> np.ndarray:
    """The first part sets the shape."""
    stacked = np.empty((*parts[0].shape, len(parts)), np.float32)
    for index, part in enumerate(parts):
        stacked[..., index] = part
    return stacked


def _recent(history: History) -> Iterator[Block]:
    feature_set, source = history.feature_set, recent_source(history.panel)
    window = history.relative(history.at(np.arange(max(sum(feature_set.sizes), 13))))
    bins = np.stack(
        [aggregate(window, feature_set.sizes, how, feature_set.owa_weights) for how in feature_set.aggregates], axis=-1
    )
    yield Block(source, bins.reshape(len(bins), -1), BOTH)
    yield Block(source, bins[:, ::-1], SEQUENCE)
    lags = np.array([0, 1, 2, 3, *feature_set.lags])
    changes = history.relative(history.at(lags))
    if feature_set.anchor == "season":
        # Against a seasonal anchor, what matters is how each value differed from a season before.
        changes -= history.relative(history.at(lags + feature_set.season))
    seasonal = season_source(history.panel, feature_set.season) if feature_set.season > 1 else source
    half_season = 4 + int(np.searchsorted(feature_set.lags, feature_set.season // 2))
    for name, part in [(source, slice(4, half_season)), (seasonal, slice(half_season, None))]:
        yield Block(name, changes[:, part], LINEAR, prior_scale=(1 + lags[part] / 6) ** -0.5)
    yield Block(source, changes[:, :4], TREE)
    moves = np.abs(np.diff(window[:, :13], axis=1)).mean(axis=1)
    yield Block(source, _last_axis(moves, np.log(history.volatility / history.fixed_unit)), TREE)
    yield Block(source, _last_axis(history.relative(history.recent_mean)), BOTH)
    if feature_set.level:
        yield Block(source, _last_axis(history.relative(history.centre)), BOTH)
        yield Block(source, _last_axis(np.clip((history.last - history.centre) / history.spread, -50, 50)), TREE)
    yield Block(seasonal if feature_set.anchor == "season" else source, _last_axis(history.anchor), BOTH)
    yield Block("step", _last_axis(np.broadcast_to(history.steps / history.panel.horizon, history.anchor.shape)), TREE)


@cache
def _recent_lags(length: int) -> np.ndarray:
    return np.unique(np.geomspace(1, max(2, length), 9).astype(int)) - 1


def _seasonal(history: History, season: int, depth: int) -> Iterator[Block]:
    source = season_source(history.panel, season)
    lags, back = _recent_lags(min(season, history.feature_set.season)), history.seasons_back(season)
    earlier = np.hstack([back, np.broadcast_to(lags + season, (len(back), len(lags)))])
    at_target, at_lags = np.split(profiles.plain(history, earlier, season, depth), [back.shape[1]], axis=1)
    at_target = at_target - history.anchor[..., None]
    # How the last few values, and the last stretch as a whole, stood against their own seasons.
    excess = history.relative(history.at(lags))[..., None] - at_lags
    yield Block(source, at_target, BOTH)
    yield Block(source, excess.reshape(len(excess), -1), LINEAR)
    yield Block(source, np.hstack([excess[:, 0], excess.mean(axis=1)[:, [0, -1]]]), TREE)
    yield Block(source, (at_target + excess[:, :1])[..., [0, -1]], TREE)


def _analogues(history: History) -> Iterator[Block]:
    if not history.feature_set.analogues:
        return
    source, lags = season_source(history.panel, history.feature_set.season), _recent_lags(history.feature_set.season)
    recent = history.relative(history.at(lags))
    for at_target, at_lags in filter(None, [profiles.by_course(history, lags), profiles.by_kind(history, lags)]):
        excess = recent - at_lags
        yield Block(source, _last_axis(at_target - history.anchor), BOTH)
        yield Block(source, excess, LINEAR)
        yield Block(source, _last_axis(excess[:, 0], excess.mean(axis=1)), TREE)


def _covariates(history: History, past: Inputs) -> Iterator[Block]:
    if not past.sources:
        return
    feature_set = history.feature_set
    stretch = max(12, min(feature_set.season, 200))
    rows = history.rows(np.arange(max(stretch, sum(feature_set.sizes))))
    for name, values in zip(past.sources, past.values, strict=True):
        window = values[rows]
        last, short, long = window[:, 0], window[:, 1:4].mean(axis=1), window[:, :stretch].mean(axis=1)
        summary = _last_axis(last, last - short, last - long, last - window[:, stretch - 1])
        uses = BOTH if name in feature_set.linear_columns else TREE
        yield Block(name, summary, uses)
        for delay in feature_set.delays.get(name, []):
            # The value that leads each target time, or the newest one for steps beyond the delay. The one that led
            # the origin is set against it, since members forecast the change from there.
            leading = values[history.rows(np.maximum(delay - history.steps, 0))]
            yield Block(name, _last_axis(leading, leading - values[history.rows(np.array([delay]))]), uses)
        yield Block(name, aggregate(window, feature_set.sizes, "mean")[:, ::-1, None], SEQUENCE)


def _known(history: History) -> Iterator[Block]:
    known = history.panel.known
    if not known.sources:
        return
    origins = history.origins[:, None]
    earlier = [history.rows(history.seasons_back(season)) for season in history.feature_set.seasons]
    ahead, shifts = history.known_cells(history.steps), (-1, 1) if history.feature_set.nearby else ()
    around = [history.known_cells(np.minimum(history.steps + shift, history.panel.horizon)) for shift in shifts]
    for name, values in zip(known.sources, known.values, strict=True):
        at_target = values[ahead]
        yield Block(name, values[origins], BOTH)
        yield Block(name, _last_axis(at_target, *(at_target - values[rows] for rows in earlier)), BOTH)
        yield Block(name, _last_axis(at_target - values[origins]), TREE)
        if around and name in history.panel.given:
            yield Block(name, _last_axis(*(values[cells] - at_target for cells in around)), BOTH)


def _static(history: History) -> Iterator[Block]:
    static = history.panel.static
    for name, values in zip(static.sources, static.values, strict=True):
        yield Block(name, values[history.series, None], BOTH)


def _calendar(history: History) -> Iterator[Block]:
    clock, seconds, cycles = history.panel.clock, history.panel.grid.seconds, history.feature_set.calendar
    if clock is None or seconds is None:
        return
    for cycle, values in calendar.smooth(clock[history.origins], cycles, seconds).items():
        yield Block(CALENDAR_NAMES[cycle], values, LINEAR)
    for cycle, values in calendar.plain(clock[history.origins[:, None] + history.steps], cycles).items():
        yield Block(CALENDAR_NAMES[cycle], values, TREE)
    for cycle, values in calendar.plain(clock[history.origins], cycles[:1]).items():
        yield Block(CALENDAR_NAMES[cycle], values, TREE)
