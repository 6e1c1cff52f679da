"""The forecast stage: the members that carry weight, refitted on all data, and their forecast."""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fusecast.clean import Cleaned, Panel, build, learn
from fusecast.clean.findings import shock_notes
from fusecast.clean.level_shifts import find_level_shifts, on_present_levels, shift_notes
from fusecast.common.errors import Note
from fusecast.common.runtime import Runtime
from fusecast.effects import RowEffects, learn_effects
from fusecast.evaluate import Backtest
from fusecast.evaluate.frames import QuantileColumns, shown_history
from fusecast.features.examples import Examples
from fusecast.forecast.effects_found import EffectsFound
from fusecast.forecast.limits import gets_a_forecast
from fusecast.forecast.model import Learned, Model
from fusecast.forecast.overrides import overridden
from fusecast.forecast.record import DataSummary, Findings, Record
from fusecast.forecast.untested import untested_notes
from fusecast.fuse import Fusion, fuse
from fusecast.ingest import Table
from fusecast.ingest.future import NotKnownYet
from fusecast.reconcile import Reconciliation, reconcile
from fusecast.sample import Sampler, Sampling
from fusecast.select import Selection
from fusecast.settings import Settings
from fusecast.train import Trained, most_examples
from fusecast.train.change import change_position, weighted_after
from fusecast.window.search import Windowing

log = logging.getLogger("fusecast")


@dataclass(frozen=True)
class Results:
    """Of the stages so far."""

    table: Table  # as it was read
    summed: Table  # with the sums of the hierarchy
    cleaned: Cleaned
    selection: Selection
    windowing: Windowing
    examples: Examples
    sampling: Sampling
    trained: list[Trained]
    fusion: Fusion
    reconciliation: Reconciliation
    backtest: Backtest


def forecast(
    results: Results, settings: Settings, runtime: Runtime, future: Any = None, whole: Table | None = None
) -> tuple[Model, Record]:
    """Refits the members of `results` in place. Known covariates without a future give a model but no forecast.

    The caller has run `check_limits`, before the training. A model of a sample forecasts the `whole` table, if given.
    """
    table, split, notes = results.table, results.cleaned.split, list[Note]()
    examples, until = results.examples.before(split.test), split.test
    fusion, reconciliation = results.fusion, results.reconciliation
    examples.release_views()
    if settings.forecast.refit:
        # The rest is for the forecast itself.
        examples, fusion, reconciliation = _refit(results, settings, runtime.share(0.8), notes)
        until = split.end
        examples.release_views()
    cleaning = examples.panel.cleaning
    used = [each for each in cleaning.covariates if each.role != "past" or each.name in examples.feature_set.columns]
    learned = Learned(
        settings=settings,
        layout=table.layout,
        cleaning=cleaning.model_copy(update={"covariates": used}),
        feature_set=examples.feature_set,
        fusion=fusion,
        reconciliation=reconciliation,
        effects=examples.effects.fitted if examples.effects else None,
        until=until,
        sample_of=table.sample_of,
    )
    trained = {each.summary.name: each for each in results.trained}
    members = {name: trained[name].member for name in fusion.members}
    model = Model(learned, members)
    history = shown_history(model.with_sums(whole) if whole else results.summed, settings.horizon)

    issued, totals, paths, parts, last_year = None, None, None, None, None
    outlook = None
    if gets_a_forecast(whole or table, future):
        try:
            outlook, remarks = model.outlook(whole or table, future, runtime.map)
        except NotKnownYet as reason:
            notes.append(Note(text=f"The model is trained, but the report shows no forecast. {reason}"))
    if outlook is not None:
        notes += remarks + untested_notes(outlook, results.examples.before(split.test), split)
        outlook, remarks = overridden(outlook, settings.overrides)
        columns = QuantileColumns.of(settings)
        issued = outlook.by_step(columns)
        totals = outlook.totals(settings.totals, columns, settings.to_date) if settings.totals else None
        paths = outlook.path_table(settings.paths) if settings.paths else None
        parts, last_year = outlook.parts(), outlook.last_year()
        notes += remarks
    elif table.short_plan:
        text = f"The report shows no forecast, since the last rows, without a target, have {table.short_plan}"
        notes.append(Note(text=text, warning=True))
    findings = Findings(
        settings=settings,
        data=_summary(results),
        cleaned=results.cleaned,
        selection=results.selection,
        windowing=results.windowing,
        sampling=results.sampling,
        trainings=[each.summary for each in results.trained],
        fusion=results.fusion.stacker.shown(),
        final_fusion=fusion.stacker.shown(),
        reconciliation=model.reconciliation.model_copy(update={"residuals": {}}),
        shocks=cleaning.exclusions.shocks,
        seasons=cleaning.seasons,
        effects=EffectsFound.of(examples.effects) if examples.effects else None,
        final_notes=shock_notes(cleaning.exclusions, bool(table.keys.names)) + notes + runtime.take_notes(),
    )
    return model, Record(findings, results.backtest, history, issued, totals, paths, parts, last_year)


def _refit(
    results: Results, settings: Settings, runtime: Runtime, notes: list[Note]
) -> tuple[Examples, Fusion, Reconciliation]:
    table, split = results.summed, results.cleaned.split
    examples = final_examples(table, results.cleaned, results.examples, results.trained, settings)
    notes += shift_notes(table, examples.panel.cleaning.shifts) + _change_notes(table, examples.feature_set.change)
    notes += _untested_season(results, examples.panel)
    validated = in_hindsight(results.examples, examples.panel)
    usable, refitted = [each for each in results.trained if not each.summary.left_out], set[str]()
    fusion = fuse(validated, split, usable, settings, final=True)
    # Ridge is fitted in any case: most members start from it.
    cost = sum(each.summary.fit_seconds for each in usable if each.summary.name in {"ridge", *fusion.members})
    tested_on = Sampler().training(results.examples, split.test, settings, most_examples(split.test, split, settings))
    most = _affordable(len(Sampler().training(examples, split.end, settings)), len(tested_on), cost, runtime)
    span = results.sampling.sampler.training(examples, split.end, settings, most)
    while True:
        due = [each for each in usable if each.summary.name in {*fusion.members} - refitted]
        for index, each in enumerate(due):
            name, costs = each.summary.name, [later.summary.fit_seconds + 0.01 for later in due[index:]]
            try:
                each.member.fit(each.member.sees(examples), span, runtime.share(costs[0] / sum(costs)))
            except OSError:
                raise
            except Exception as error:
                log.debug("%s failed", name, exc_info=True)
                notes.append(Note(text=f"{name} is left out: its refit failed with {error!r}.", warning=True))
                usable = [other for other in usable if other is not each]
                fusion = fuse(validated, split, usable, settings, final=True)
                break
            refitted.add(name)
        else:
            reconciliation = reconcile(validated, split, usable, fusion, settings, final=True)
            return examples, fusion, reconciliation


def final_examples(
    table: Table, cleaned: Cleaned, backtested: Examples, trained: list[Trained], settings: Settings
) -> Examples:
    """For the last fit: cleaned with what all data shows, and with more weight after a lasting change."""
    end, tested = cleaned.split.end, cleaned.cleaning.seasons
    cleaning, _ = learn(table, settings, end, end)
    if settings.forecast.changes and (shifts := find_level_shifts(table, cleaning.exclusions.rows(table))):
        cleaning = learn(on_present_levels(table, shifts), settings, end, end)[0].model_copy(update={"shifts": shifts})
    # The weights were earned with the tested seasons, which stay unless only the whole history shows the calendar's.
    if tested.detected and (tested.calendar in tested.detected or tested.calendar not in cleaning.seasons.detected):
        cleaning.seasons = tested
    panel = build(table, cleaning, settings.horizon).sharing(backtested.panel)
    effects = learn_effects(panel, end)
    examples = Examples(panel, backtested.feature_set, RowEffects(effects, panel) if effects else None)
    since = change_position(backtested, cleaned.split, trained, settings) if settings.forecast.changes else None
    return examples if since is None else examples.viewed(weighted_after(examples, since, end, settings))


def in_hindsight(tested: Examples, whole: Panel) -> Examples:
    """The examples that the members were scored on, with the seasons and shocks that the whole history shows.

    Nothing in a shock counts for the weights, nor does a value whose forecast started in one. Likewise for the season
    after a level shift.
    """
    panel, shifts = tested.panel, whole.cleaning.shifts
    shocked = panel.observed & ~whole.observed
    if not shocked.any() and not shifts and whole.cleaning.seasons == panel.cleaning.seasons:
        return tested
    spoiled = np.convolve(shocked, np.ones(panel.horizon + 1))[: len(shocked)] > 0
    at = np.array([shifts[label].position if label in shifts else np.inf for label in panel.keys.labels])
    since = panel.position - at[panel.series]
    spoiled |= (since >= 0) & (since < max(whole.cleaning.seasons.main, panel.horizon))
    cleaning = panel.cleaning.model_copy(update={"seasons": whole.cleaning.seasons})
    hindsight = Examples(
        replace(panel, cleaning=cleaning, actual=np.where(spoiled, np.nan, panel.actual)),
        tested.feature_set,
        by_cut=tested.by_cut,
    )
    hindsight.shared.update(tested.shared)
    return hindsight


def _change_notes(table: Table, change: tuple[int, float] | None) -> list[Note]:
    if change is None:
        return []
    text = (
        f"The behaviour changed around {table.time_at(change[0])}, so later examples "
        f"count {change[1]:.0f} times as much in the final model. The backtest could not test that. If the change "
        "will not last, name its period with --exclude, or set forecast.changes to false."
    )
    return [Note(text=text, headline=True)]


def _untested_season(results: Results, whole: Panel) -> list[Note]:
    season, split = whole.cleaning.seasons.main, results.cleaned.split
    lengths = (whole.ends - whole.starts + 1)[whole.position[whole.ends] >= split.test]
    before_test = lengths - (split.end - split.test)
    unseen = season in whole.cleaning.seasons.detected and season not in results.cleaned.cleaning.seasons.detected
    if season == 1 or np.median(lengths) <= season or not (unseen or np.median(before_test) < season):
        return []
    text = (
        f"The forecast uses the season of {season} steps that the whole history shows. The backtest could not test "
        "it, as too little history came before the test span. More history would let it."
    )
    return [Note(text=text, headline=True)]


def _affordable(examples: int, tested_on: int, seconds: float, runtime: Runtime) -> int:
    """How many of the examples the time left allows, if the backtest's last fits took `seconds`. Never fewer than those
    had."""
    pace = max(seconds, 1e-3) / max(tested_on, 1)
    if examples <= tested_on or not runtime.out_of_time("the last fit, which got fewer examples", pace * examples):
        return examples
    return min(examples, max(tested_on, int(runtime.left / pace)))


def _summary(results: Results) -> DataSummary:
    table, split, panel = results.summed, results.cleaned.split, results.examples.panel
    cuts = {
        "train": (split.first, split.validation),
        "validation": (split.validation, split.test),
        "test": (split.test, split.end),
    }
    spans = {}
    for name, (start, end) in cuts.items():
        spans[name] = (table.time_at(start), table.time_at(end - 1))
    return DataSummary(
        layout=table.layout,
        how=table.how,
        series=len(table.ids),
        sample_of=table.sample_of,
        rows=len(table.position),
        gaps=int((table.values[table.layout.target].isna() & table.open_rows()).sum()),
        outliers=int(panel.outlier.sum()),
        spans=spans,
        notes=table.notes,
    )
