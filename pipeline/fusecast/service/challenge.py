"""Whether a new model takes over from the champion.

A served model has been refitted on all its data, so its errors there prove nothing. The challenger is therefore
represented by its backtest, made by a twin that never saw the test span, and the champion answers the same origins
only for targets that are newer than all it learned from.
"""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.evaluate.frames import probability_of
from fusecast.evaluate.metrics import level_figure
from fusecast.forecast.model import Model
from fusecast.forecast.record import Record
from fusecast.ingest import Table
from fusecast.service.scoring import by_level, enough_steps, exceeds, keyed, pooled, series_keys, stamps, terms, total
from fusecast.service.timing import wanted_steps
from fusecast.settings import parse
from fusecast.settings.service import Registry
from fusecast.workspace.held_back import HeldBack

Fitted = tuple[Model, Record]
KEYS = ["series", "origin", "time"]
EVERY_ORIGIN = 10**9
# After these changes the two models still forecast some of the same values.
COMPARABLE = {"timing", "horizon", "hierarchy", "range of the target", "set of known covariates"}


class Decision(BaseModel):
    promoted: bool
    reason: str
    figures: dict[str, float] = {}
    # How the new model stood to registry.tolerance. None where there was no champion.
    tolerance: Literal["met", "exceeded", "untested"] | None = None


def decide(
    challenger: Fitted, champion: Fitted, source: Any, rules: Registry, future: Any = None, held: HeldBack | None = None
) -> Decision:
    """`future` holds the issues of the known covariates, if the models read any. Neither reads what is `held` back."""
    (new, record), (old, old_record) = challenger, champion

    def regardless(reason: str, contest: Decision | None) -> Decision:
        if contest is None:
            return uncontested(reason, record, old_record)
        return contest.model_copy(update={"promoted": True, "reason": f"{reason}; {contest.reason}"})

    if changes := _changed(challenger, champion):
        contest = _contest(challenger, champion, None, rules) if set(changes) <= COMPARABLE else None
        return regardless(f"the {changes[0]} changed, so the champion answers another question", contest)
    try:
        table = (held or HeldBack()).left_out_of(old.read_past(source, future))
    except InputError:
        new.read_past(source, future)  # data that neither can read is at fault itself, and decides nothing
        return regardless("the champion cannot read the data as it is now", _contest(challenger, champion, None, rules))
    if new.learned.sample_of:  # whose sums are not those of the hierarchy
        keys = replace(table.keys, in_hierarchy=bool(new.learned.settings.hierarchy))
        table = replace(table, keys=keys, sample_of=new.learned.sample_of)
    contest = _contest(challenger, champion, table, rules)
    if (regime := new.learned.feature_set.change) and new.learned.until > old.learned.until:
        # Its twin knows nothing of the change, so it cannot stand for it. The last fit had its own held-out test.
        when = table.time_at(regime[0])
        return regardless(f"the behaviour changed around {when}, and it has seen more of the time since", contest)
    return contest or regardless("no data is held out from both, so nothing shows it to be worse", None)


def uncontested(reason: str, challenger: Record, champion: Record | None) -> Decision:
    """A win where no forecasts can be paired. Each side's own backtest is then all that can be recorded."""
    figures, errors = {}, []
    for side, record in (("challenger", challenger), ("champion", champion)):
        if record is not None:
            metric = record.backtest.verdict.metric
            error = float(record.backtest.leaderboard.set_index("model")[metric]["fused"])
            figures[f"{side}_backtest_{metric}"] = error
            errors.append(f"{metric.upper()} {error:.4g}")
    if champion is None:
        reason += f"; {errors[0]} in its backtest, and the champion's error is unknown"
    else:
        reason += f"; {errors[0]} in its backtest and {errors[1]} in the champion's, which are of different values"
    return Decision(promoted=True, reason=reason, figures=figures, tolerance="untested")


def _contest(challenger: Fitted, champion: Fitted, table: Table | None, rules: Registry) -> Decision | None:
    """By errors alone; None if nothing is held out from both. Without `table`, only the two backtests are compared."""
    (new, record), (old, old_record) = challenger, champion
    backtest, metric = keyed(record.backtest.forecasts), new.learned.settings.metric
    unseen = backtest[:0] if table is None else _unseen_by(_asked_like(old, backtest), table, backtest)
    pairs, basis = _paired(backtest, unseen), "newer than the champion"
    if pairs["time"].nunique() < enough_steps(rules.min_steps, wanted_steps(new.learned)):
        # The champion's own twin stands in for it on the span that it has since been refitted on.
        earlier = _paired(backtest, keyed(old_record.backtest.forecasts))
        pairs, basis = pd.concat([pairs, earlier]).drop_duplicates(KEYS, ignore_index=True), "held out from both"
    ours, theirs = (terms(pairs, metric, record.backtest, name) for name in ("forecast", "champion"))
    both = ours.notna() & theirs.notna()  # the champion's own backtest may lack the quantiles that are scored now
    ours, theirs, pairs = ours[both], theirs[both], pairs[both]
    if ours.empty:
        return None

    error, to_beat, steps = total(ours, metric), total(theirs, metric), pairs["time"].nunique()
    our_levels, their_levels = (by_level(pairs, each, metric, record.backtest) for each in (ours, theirs))
    if our_levels:
        error, to_beat = pooled(our_levels), pooled(their_levels)
    reason = f"{metric.upper()} {error:.4g} against the champion's {to_beat:.4g}, on {steps:,} steps {basis}"
    if levels := [f"{name} {own:.4g} against {their_levels[name]:.4g}" for name, own in our_levels.items()]:
        reason += f" ({', '.join(levels)})"
    is_worse = exceeds(error, to_beat * (1 + rules.tolerance), pairs, metric)
    if error > to_beat:
        reason += f", which is {'beyond' if is_worse else 'within'} the tolerance of {100 * rules.tolerance:g}%"
    return Decision(
        promoted=not is_worse,
        reason=reason,
        tolerance="exceeded" if is_worse else "met",
        figures={
            f"challenger_{metric}": error,
            f"champion_{metric}": to_beat,
            "compared_steps": steps,
            "compared_forecasts": len(ours),
            **{level_figure(f"challenger_{metric}", name): each for name, each in our_levels.items()},
            **{level_figure(f"champion_{metric}", name): each for name, each in their_levels.items()},
        },
    )


def _changed(new: Fitted, old: Fitted) -> list[str]:
    def question(model: Model, record: Record) -> dict[str, object]:
        learned, levels = model.learned, record.backtest.by_level
        layout, grid = learned.layout, learned.layout.grid
        return {
            "target": (layout.target, layout.targets, layout.aggregate),
            "timing": layout.schedule and layout.schedule.model_dump(exclude={"horizon", "usual_gap"}),
            "horizon": learned.settings.horizon,
            "series column": layout.keys,
            # By its levels, since "all" and a list may name the same ones.
            "hierarchy": set() if levels is None else set(levels["level"]),
            "range of the target": learned.settings.bounds,
            "step": (grid.ruler, grid.step),
            "time zone": grid.timezone,
            # Else a champion would go on asking for future values that nobody supplies any more.
            "set of known covariates": set(old[0].learned.layout.known) & set(layout.known),
        }

    return [name for name, value in question(*new).items() if value != question(*old)[name]]


def _asked_like(champion: Model, backtest: pd.DataFrame) -> Model:
    """The champion, set to give the bounds and the quantiles that `backtest` holds."""
    levels = [float(name.removeprefix("lower_")) for name in _quantile_columns(backtest) if name.startswith("lower_")]
    quantiles = [probability_of(name) for name in _quantile_columns(backtest) if name.startswith("q")]
    settings = parse(champion.learned.settings.model_dump(), {"fuse.levels": levels, "quantiles": quantiles})
    return replace(champion, learned=champion.learned.model_copy(update={"settings": settings}))


def _quantile_columns(frame: pd.DataFrame) -> list[str]:
    return [name for name in frame if probability_of(name)]


def _unseen_by(champion: Model, table: Table, backtest: pd.DataFrame) -> pd.DataFrame:
    """The champion's forecasts within the span of `backtest`, for targets that it did not learn from."""
    until, grid, table = champion.learned.until, table.layout.grid, champion.with_sums(table)
    origins = grid.positions(grid.measure(backtest["origin"].to_numpy()), grid.phase)
    # At an earlier moment of issue, some of what the champion learned from was not known yet.
    start = max(int(origins.min()), until if table.layout.schedule else until - champion.learned.settings.horizon + 1)
    if table.position.max() < until:
        return backtest[:0]
    try:
        replayed = keyed(champion.replay(table, start, EVERY_ORIGIN, origins))
    except InputError:  # the newer rows hold no value
        return backtest[:0]
    series = np.arange(len(table.ids))
    unseen = pd.Series(stamps(table.times(series, np.full(len(series), until))), index=series_keys(table))
    return replayed[replayed["time"] >= replayed["series"].map(unseen)]


def _paired(backtest: pd.DataFrame, rival: pd.DataFrame) -> pd.DataFrame:
    """Forecasts of the same value from the same origin. A value that was corrected in between is not the same."""
    names = {"forecast": "champion", "actual": "then"} | {name: f"champion {name}" for name in _quantile_columns(rival)}
    ours = backtest[[*KEYS, "forecast", "actual", *_quantile_columns(backtest)]]
    pairs = ours.merge(rival[[*KEYS, *names]].rename(columns=names), on=KEYS)
    return pairs[np.isclose(pairs["actual"], pairs["then"], rtol=1e-5, atol=0)]
