"""Choosing the grid: from the user's --step, or from the stamps."""

import re
from dataclasses import dataclass

import numpy as np

from fusecast.common.errors import InputError
from fusecast.ingest.grid.grid import MEAN_MONTH, MONTH, MONTH_END, Grid, Ruler, on_weekend
from fusecast.ingest.grid.phases import commonest, with_phase
from fusecast.ingest.grid.records import Records
from fusecast.ingest.time.zones import DAY, HOUR, MINUTE, MONDAY, SECOND, WEEK, to_wall

_SPELLINGS: list[tuple[str, Ruler, int]] = [
    ("us|microseconds?", "elapsed", 1),
    ("ms|l|milliseconds?", "elapsed", 1000),
    ("s|secs?|seconds?", "elapsed", SECOND),
    ("t|mins?|minutes?", "elapsed", MINUTE),
    ("h|hrs?|hours?|hourly", "elapsed", HOUR),
    ("d|days?|daily", "wall", DAY),
    ("b|weekdays?|businessdays?", "weekday", DAY),
    ("w|weeks?|weekly", "wall", WEEK),
    ("b?me?|bms|mo|months?|monthly", "month", MONTH),
    ("b?q[se]?|quarters?|quarterly", "month", 3 * MONTH),
    ("b?[ya][se]?|years?|yearly|annual", "month", 12 * MONTH),
]
_WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ROUND_STEPS = np.array(
    [size * 1000 for size in (1, 2, 5, 10, 20, 25, 40, 50, 100, 200, 250, 500)]
    + [size * unit for unit in (SECOND, MINUTE) for size in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [size * HOUR for size in (1, 2, 3, 4, 6, 8, 12)]
    + [size * DAY for size in (1, 2, 3, 7, 14)]
)


@dataclass(frozen=True)
class Step:
    """A step that the user asked for, with the bins it means for finer rows."""

    ruler: Ruler
    size: int
    phase: int = 0
    bin_start: int = 0


def parse_step(text: str) -> Step:
    text = text.strip()
    if text.isdecimal() and int(text) > 0:
        return Step("number", int(text))
    if match := re.fullmatch(r"(\d+(?:\.\d+)?)?([A-Za-z]+)(?:-([A-Za-z]{3}))?", text.replace(" ", "")):
        # Two spellings need their letter case: MS is not ms, and 15m is not 15M.
        unit = "month" if match[2] == "MS" else "min" if match[1] and match[2] == "m" else match[2].lower()
        anchor = (match[3] or "").lower()
        for pattern, ruler, length in _SPELLINGS:
            size = round(float(match[1] or 1) * length)
            if not re.fullmatch(pattern, unit) or not 0 < size < 2**55 or (length >= DAY and size % length):
                continue
            if ruler == "month" and anchor in ("", *_MONTHS):
                at_end = unit in ("me", "qe", "ye", "bme", "bqe", "bye")
                month = _MONTHS.index(anchor or ("dec" if at_end else "jan")) * MONTH % size
                if at_end or (anchor and not unit.endswith("s")):
                    return Step(ruler, size, month + MONTH_END, size - MONTH + MONTH_END)
                return Step(ruler, size, month)
            if length == WEEK and anchor in _WEEKDAYS:
                return Step(ruler, size, (MONDAY + _WEEKDAYS.index(anchor) * DAY) % size, size - DAY)
            if not anchor:
                return Step(ruler, size, MONDAY if length == WEEK else 0)
    raise InputError(f"Unknown step {text!r} (--step). Write it like 30s, 15min, h, D, B (weekdays), W, MS, QS or YS.")


def choose_grid(records: Records, dated: bool, timezone: str | None, step: Step | None, aggregate: bool) -> Grid:
    """The grid for sorted records. `dated` says whether their stamps are times or plain numbers."""
    if step is None:
        grid = _detect(records, dated, timezone)
        if grid is not None:
            return with_phase(grid, records)
        if dated and (daily := _once_a_day(records, timezone)):
            return daily
        if not records.gaps.any():
            raise InputError(
                "No series has two different times, so the step is unknown. Check --time and --series, or give --step."
            )
        raise InputError(
            "The times follow no regular step. Give one, such as --step h, D or MS, to average the rows per step; "
            "for a log of events add --aggregate count or --aggregate sum, and for sparse sales --absent zero."
        )
    if dated and step.ruler == "number":
        raise InputError(f"--step {step.size} needs a unit, such as {step.size}min, {step.size}h or {step.size}D.")
    grid = Grid(ruler=step.ruler, step=step.size, timezone=timezone)
    if aggregate:
        return _binned(grid, step, records)
    native = _detect(records, dated, timezone)
    if native is None:
        finer = bool(records.gaps.any()) and _fit(grid, records, 0.2) < 0.9
    else:
        finer = (native.seconds or native.step) < 0.8 * (grid.seconds or grid.step)
    if finer:
        return _binned(grid, step, records)
    if native is not None and native.step == grid.step and (native.ruler != "weekday" or grid.step < DAY):
        grid = grid if grid.weekdays_only else native
    return with_phase(grid, records)


def _binned(grid: Grid, step: Step, records: Records) -> Grid:
    """Bins follow the local clock: days begin at its midnight, and hours on its hour."""
    ruler, phase = grid.ruler, step.phase
    if ruler == "elapsed" and grid.step > HOUR:
        ruler = "wall"
    elif ruler == "elapsed":
        last = records.stamps[-1:]
        phase = int((last - to_wall(last, grid.timezone))[0] % grid.step)
    return grid.model_copy(update={"ruler": ruler, "phase": phase, "bin_start": step.bin_start})


def _detect(records: Records, dated: bool, timezone: str | None) -> Grid | None:
    gaps = _positive(records.gaps)
    if not len(gaps):
        return None
    if not dated:
        return Grid(ruler="number", step=_exact_step(gaps) or int(np.gcd.reduce(gaps)))
    typical = int(np.median(gaps[:: len(gaps) // 50_000 + 1]))
    monthly = _monthly(records, timezone) if typical >= 13 * DAY else None
    if monthly is not None and _fit(monthly, records) == 1:
        return monthly
    # Steps of hours may follow the sun or the clock on the wall. Where both fit, days follow the wall.
    rulers: list[Ruler] = ["wall", "elapsed"] if typical >= 23 * HOUR else ["elapsed", "wall"]
    exact = []
    for ruler in rulers if timezone and typical > HOUR else rulers[:1]:
        grid = Grid(ruler=ruler, step=1, timezone=timezone)
        if step := _exact_step(_gaps(grid, records)):
            exact.append(grid.model_copy(update={"step": step}))
    best = exact[0] if len(exact) == 1 else max(exact, key=lambda grid: _fit(grid, records), default=None)
    if monthly is not None and (best is None or best.step < 27 * DAY or _fit(best, records) < 1):
        return monthly
    if best is None or best.step * 4 < typical:
        best = _rough(records, Grid(ruler=rulers[0], step=typical, timezone=timezone)) or best
    if best is not None and DAY % best.step == 0 and _skips_weekends(records, best):
        return best.model_copy(update={"ruler": "weekday"})
    return best


def _exact_step(gaps: np.ndarray) -> int | None:
    """The commonest gap, or failing that the smallest, if nearly all gaps are multiples of it."""
    if not len(gaps):
        return None
    usual, share = commonest(gaps)
    smallest = int(gaps.min())
    # Any stamps written to the second are whole seconds apart; only for days is that enough.
    if share == 1 or (np.mean(gaps % usual == 0) >= 0.9 and (share >= 0.25 or usual % DAY == 0)):
        return usual
    if (usual <= 4 * smallest or smallest == DAY) and not (gaps % smallest).any():
        return smallest if smallest >= DAY or share >= 0.25 else None
    return None


def _rough(records: Records, typical: Grid) -> Grid | None:
    """A round step near the typical gap, if the stamps keep to it but for jitter."""
    nearest = int(_ROUND_STEPS[np.abs(np.log(_ROUND_STEPS / typical.step)).argmin()])
    # The median of jittered gaps is a little off, so first try the steps that people choose.
    usual = [step for step in (MINUTE, 5 * MINUTE, 10 * MINUTE, HOUR, DAY, WEEK) if 0.8 < step / typical.step < 1.2]
    for step in (*usual, nearest, commonest(_gaps(typical, records))[0]):
        grid = typical.model_copy(update={"step": step, "jittered": True})
        if 0.8 < step / typical.step < 1.2 and _fit(grid, records, 0.3) >= 0.75:
            return grid
    return None


def _once_a_day(records: Records, timezone: str | None) -> Grid | None:
    """Daily readings taken by hand come at any hour, and belong to their date."""
    days = records.within(np.diff(to_wall(records.stamps, timezone) // DAY))
    if len(days) < 10 or np.mean(days == 1) < 0.7 or np.mean(days == 0) > 0.05:
        return None
    grid = Grid(ruler="wall", step=DAY, timezone=timezone, bin_start=0)
    return grid.model_copy(update={"ruler": "weekday"}) if _skips_weekends(records, grid) else grid


def _monthly(records: Records, timezone: str | None) -> Grid | None:
    grid = Grid(ruler="month", step=MONTH, timezone=timezone)
    days = set(np.unique(grid.measure(records.stamps) % MONTH // DAY).tolist())
    gaps = _positive(records.gaps)
    if np.median(gaps) < 20 * DAY:
        if days not in ({0, 14}, {0, 15}, {14, 30}) or len(gaps) < 3:
            return None
        return grid.model_copy(update={"step": MONTH // 2, "midmonth": max(days) + 1 if 0 in days else None})
    months = np.rint(gaps / MEAN_MONTH).astype(np.int64)
    grid = grid.model_copy(update={"step": (_exact_step(_positive(months)) or 1) * MONTH})
    return grid if np.mean((months > 0) & (np.abs(gaps - months * MEAN_MONTH) <= 7 * DAY)) >= 0.8 else None


def _skips_weekends(records: Records, grid: Grid) -> bool:
    if records.gaps.max() < 47 * HOUR or on_weekend(records.stamps, grid.timezone).any():
        return False
    weekends = np.count_nonzero(records.within(np.diff((to_wall(records.stamps, grid.timezone) - MONDAY) // WEEK)))
    # One weekend could be an ordinary gap, unless it is the only gap.
    return bool(weekends > 1 or (weekends == 1 and np.count_nonzero(records.gaps > 1.5 * grid.step) == 1))


def _fit(grid: Grid, records: Records, tolerance: float = 0.0) -> float:
    """The share of gaps that are one or more whole steps."""
    gaps = _gaps(grid, records)
    if not len(gaps):
        return 0.0
    steps = np.maximum((gaps + grid.step // 2) // grid.step, 1)
    return float(np.mean(np.abs(gaps - steps * grid.step) <= tolerance * grid.step))


def _gaps(grid: Grid, records: Records) -> np.ndarray:
    marks = grid.measure(records.stamps)
    return _positive(records.gaps if marks is records.stamps else records.within(np.diff(marks)))


def _positive(gaps: np.ndarray) -> np.ndarray:
    return gaps if gaps.min(initial=1) > 0 else gaps[gaps > 0]
