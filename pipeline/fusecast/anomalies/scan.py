"""A scan goes through each series in time. It replaces each fault that it finds, so that later forecasts are sound."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fusecast.anomalies.episodes import Episode, Watched, episode_rows
from fusecast.anomalies.extent import Extent, extents
from fusecast.anomalies.limits import SHIFT_STEPS, Limits
from fusecast.anomalies.onsets import Judge
from fusecast.anomalies.runs import Readings
from fusecast.anomalies.special_days import named_days
from fusecast.clean import Cleaning, build
from fusecast.clean.cleaning import with_unseen_series
from fusecast.clean.demand import as_demand
from fusecast.clean.lifecycle import with_lives
from fusecast.clean.status import Status
from fusecast.forecast.model import Map, Model
from fusecast.ingest import Grid, Table
from fusecast.ingest.grid.records import row_ranges
from fusecast.settings.service import Anomalies

READINGS_AT_ONCE = 250  # of a series; those after a fault are forecast again
NORMAL_AFTER_DAYS, NORMAL_AFTER_STEPS = 2, 7


def scan(
    model: Model,
    backtest: pd.DataFrame,
    table: Table,
    options: Anomalies,
    earlier: Watched | None = None,
    latest: int | None = None,
    spread: Map = map,
) -> Watched:
    """The episodes of the table's single series, going on from an `earlier` scan.

    Of a series that it lacks, only so many `latest` readings are judged. `backtest` holds the model's forecasts.
    """
    table, learned = with_lives(as_demand(table), strict=False), model.learned
    earlier = _still_true(earlier or Watched(), table)
    cleaning = learned.cleaning
    if learned.sample_of:
        cleaning = with_unseen_series(cleaning, table, learned.settings, model.context_length)
    panel = build(table, _without_verdicts(cleaning, table, latest), learned.settings.horizon)
    if learned.sample_of:  # its single series stand for all others
        backtest = backtest.dropna(subset=[name for name in table.keys.column_names if name in backtest])
    elif "series" in backtest:
        backtest = backtest[backtest["series"].astype(str).isin(table.keys.labels)]
    limits = Limits.of(backtest, learned.cleaning, options.false_alarms)
    effects = model.effects_on(panel, learned.until)
    issue = replace(model, spares_costly=True).issuer(effects, spread)
    judge = Judge(Readings(panel), limits, issue, named_days(panel, effects))
    state = _Scan(judge, table, normal_after(options, table.layout.grid))
    state.resume(earlier, latest)
    while state.advance():
        pass
    return state.watched(earlier)


def normal_after(options: Anomalies, grid: Grid) -> int:
    """The steps after which a shift is the new normal."""
    if options.normal_after or (per_day := grid.steps_per_day or 0) < 1:
        return options.normal_after or SHIFT_STEPS
    return max(NORMAL_AFTER_STEPS, round(NORMAL_AFTER_DAYS * per_day))


class _Scan:
    """Places are readings, and arrays are by series."""

    def __init__(self, judge: Judge, table: Table, normal_after: int) -> None:
        self.judge, self.readings, self.table, self.normal_after = judge, judge.readings, table, normal_after
        self.mended, self.episodes = judge.readings.panel, list[Episode]()
        self.next, self.stop = self.readings.edges[:-1].copy(), self.readings.edges[1:]
        self.going, self.quiet = self.next < self.stop, np.zeros(len(self.stop), int)
        # The readings that forecasts need to catch up with a change.
        self.catching_up = 2 * max(self.mended.cleaning.seasons.shortest, SHIFT_STEPS)

    def resume(self, earlier: Watched, latest: int | None) -> None:
        places = {label: place for place, label in enumerate(self.table.keys.labels)}
        if latest is not None:
            first = np.maximum(self.next, self.stop - latest)[self.going]
            self.next[self.going] = self.readings.run_start[first]
        for own, stamps in ((self.next, earlier.resume_at), (self.quiet, earlier.quiet_until)):
            known = {places[label]: stamp for label, stamp in stamps.items() if label in places}
            series = np.array(list(known), int)
            rows = self._rows(series, list(known.values()))
            beyond = np.maximum(rows - self.mended.ends[series] - 1, 0) * (own is self.quiet)
            own[series] = np.clip(self.readings.at(rows), self.readings.edges[series], self.stop[series]) + beyond
        present = [each for each in earlier.episodes if each.series in places]
        self.episodes = [each for each in earlier.episodes if not (each.open and each.series in places)]
        starts = self._rows(np.array([places[each.series] for each in present], int), [each.start for each in present])
        pairs = list(zip(present, starts, strict=True))
        self._mend([(start, each.stand_ins) for each, start in pairs if each.is_suspect and not each.open])
        self._follow({int(self.readings.at(start)): each for each, start in pairs if each.open})

    def advance(self) -> bool:
        """Judges the next readings of each series. Returns whether any are left."""
        stop = np.minimum(self.next + READINGS_AT_ONCE + self.judge.longest_wait, self.stop)
        onsets = self.judge.first_onsets(self.mended, self.next, np.where(self.going, stop, 0), self.quiet)
        self.going[list(onsets)] = False
        # The last few may yet turn out to be a shift, and the last run a fault.
        sound = np.flatnonzero(self.going & (self.next < stop))
        last, run_start = stop[sound] - 1, self.readings.run_start[stop[sound] - 1]
        waiting = np.where(last - run_start < self.judge.longest_wait, run_start, last)
        undecided = np.minimum(waiting, self.readings.run_start[np.maximum(last - SHIFT_STEPS + 2, 0)])
        self.next[sound] = np.maximum(self.next[sound], np.maximum(undecided, last - self.judge.longest_wait))
        self.going &= stop < self.stop
        self._follow(dict.fromkeys(onsets.values()))
        return bool(self.going.any())

    def watched(self, earlier: Watched) -> Watched:
        has_readings = self.readings.edges[:-1] < self.stop
        return Watched(
            episodes=self.episodes,
            resume_at=earlier.resume_at | self._stamps(np.flatnonzero(has_readings), self.next),
            quiet_until=self._stamps(np.flatnonzero(has_readings & (self.quiet > self.next)), self.quiet),
        )

    def _follow(self, onsets: dict[int, Episode | None]) -> None:
        """Each begins an episode, perhaps one that an earlier scan left open."""
        faults = []
        for extent in extents(self.judge, self.mended, np.array(sorted(onsets), int)):
            series, before = self.readings.series[extent.first], onsets[extent.first]
            episode = self._episode(extent)
            if extent.kind == "shift" and len(extent.expected) >= self.normal_after:
                episode = episode.as_real()
            if not episode.is_suspect or (before and not before.is_suspect):
                episode = self._take_as_real(episode, extent, series)
            else:
                faults.append((self.readings.rows[extent.first], episode.stand_ins))
                self.next[series], self.going[series] = extent.last + 1 + extent.meets_next, not extent.open
            self.episodes.append(episode)
        self.going &= self.next < self.stop
        self._mend(faults)

    def _take_as_real(self, episode: Episode, extent: Extent, series: int) -> Episode:
        """It stays open only while the forecasts catch up with it."""
        settled = extent.first + min(self.normal_after, extent.last - extent.first + 1)
        self.next[series], self.going[series] = max(self.next[series], settled), True
        self.quiet[series] = max(self.quiet[series], settled + self.catching_up)
        if extent.last < settled + 2 * self.catching_up:  # its end is no second shift
            self.quiet[series] = max(self.quiet[series], extent.last + self.catching_up)
        is_open = extent.open and self.stop[series] < settled + self.catching_up
        return episode.as_real().model_copy(update={"open": bool(is_open)})

    def _episode(self, extent: Extent) -> Episode:
        panel, series = self.readings.panel, self.readings.series[extent.first]
        own, first = slice(extent.first, extent.last + 1), self.readings.rows[extent.first]
        values, expected = self.readings.values[own], extent.expected[self.readings.rows[own] - first]
        worst, earlier = np.abs(values - expected).argmax(), slice(self.readings.edges[series], extent.first)
        start, end = panel.grid.stamps(panel.position[self.readings.rows[own][[0, -1]]], self.table.phases[series])
        # Whether a series is counts or never negative is read from its values, so stand-ins keep to both.
        past, stand_ins = self.readings.values[earlier], extent.stand_ins
        stand_ins = np.clip(stand_ins, np.fmax(panel.low[series], 0 if past.min() >= 0 else -np.inf), None)
        stand_ins = np.fmin(np.rint(stand_ins) if (past % 1 == 0).all() else stand_ins, panel.high[series])
        rows = self.table.starts[series] + first - panel.first_rows[series] + np.arange(len(stand_ins))
        return Episode(
            series=panel.keys.labels[series],
            kind=extent.kind,
            start=start,
            end=end,
            actual=values[worst],
            expected=expected[worst],
            total=np.nansum(self.table.sales[rows]),
            stand_ins=stand_ins.tolist(),
            open=extent.open,
        )

    def _mend(self, faults: list[tuple[int, list[float]]]) -> None:
        """Each is a first row, and the stand-ins from there."""
        if not faults:
            return
        panel = self.mended
        rows = row_ranges(np.array([row for row, _ in faults]), np.array([len(values) for _, values in faults]))
        y, actual, status, outlier = (each.copy() for each in (panel.y, panel.actual, panel.status, panel.outlier))
        y[rows], actual[rows], outlier[rows] = np.concatenate([values for _, values in faults]), np.nan, False
        measured = rows[status[rows] == Status.MEASURED]
        status[measured], self.readings.faulty[self.readings.at(measured)] = Status.EXCLUDED, True
        self.mended = replace(panel, y=y, actual=actual, observed=~np.isnan(actual), status=status, outlier=outlier)

    def _rows(self, series: np.ndarray, stamps: list[int]) -> np.ndarray:
        """Of the panel."""
        return self.table.rows_stamped(series, stamps) - self.table.starts[series] + self.mended.first_rows[series]

    def _stamps(self, series: np.ndarray, places: np.ndarray) -> dict[str, int]:
        """Of these series' readings, also of those still to come."""
        known = np.minimum(places[series], self.stop[series] - 1)
        positions = self.mended.position[self.readings.rows[known]] + places[series] - known
        stamps = self.table.layout.grid.stamps(positions, self.table.phases[series]).tolist()
        return {self.table.keys.labels[each]: stamp for each, stamp in zip(series, stamps, strict=True)}


def _still_true(earlier: Watched, table: Table) -> Watched:
    """Without the episodes whose readings have been corrected or removed. A series' newest is judged again."""
    kept, resume_at, sales, labels = [], dict(earlier.resume_at), table.sales, set(table.keys.labels)
    newest = {episode.series: episode for episode in earlier.episodes}
    for episode, rows in zip(earlier.episodes, episode_rows(table, earlier.episodes), strict=True):
        has_start = rows.stop > 0 and not np.isnan(sales[rows.start])
        if episode.series not in labels or (has_start and np.isclose(np.nansum(sales[rows]), episode.total, 1e-9, 0)):
            kept.append(episode)
        elif episode is newest[episode.series]:
            resume_at[episode.series] = min(resume_at[episode.series], episode.start)
    return Watched(episodes=kept, resume_at=resume_at, quiet_until=earlier.quiet_until)


def _without_verdicts(cleaning: Cleaning, table: Table, latest: int | None) -> Cleaning:
    """Training hides the spikes, shocks and shifts that it finds. Among the readings to judge they must show."""
    since = table.position[table.starts[:-1]] if latest is None else table.last_positions - latest
    first = dict(zip(table.keys.labels, since, strict=True))
    shifts = {label: each for label, each in cleaning.shifts.items() if each.position < first.get(label, 0)}
    shocks = {
        label: [each for each in own if each.last < first.get(label, 0)]
        for label, own in cleaning.exclusions.shocks.items()
    }
    exclusions = cleaning.exclusions.model_copy(update={"shocks": shocks})
    return cleaning.model_copy(update={"shifts": shifts, "exclusions": exclusions})
