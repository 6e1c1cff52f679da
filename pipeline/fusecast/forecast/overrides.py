"""A planner's overrides: the steps that each row changes, and the distribution that follows from them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fusecast.common.distribution import SCORES, Forecast
from fusecast.common.errors import Note, some
from fusecast.common.keys import TARGET, SeriesKeys
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.sharing import shared_out
from fusecast.ingest.overrides import Override, read_overrides
from fusecast.ingest.time.zones import DAY, to_wall
from fusecast.reconcile.joint import Joint


def overridden(outlook: Outlook, source: Any) -> tuple[Outlook, list[Note]]:
    """With the overrides in `source`, which is a frame, a file, a query or None."""
    from scipy.sparse import csr_array

    if source is None:
        return outlook, []
    table, joint = outlook.table, outlook.distribution
    rows, notes = read_overrides(source, table.layout, table.keys), list[Note]()
    before = joint.singles if isinstance(joint, Joint) else joint.forecast
    mean, reasons = before.mean.astype(float), np.full((len(outlook.series), outlook.horizon), None, object)
    low, high = (np.broadcast_to(bound, mean.shape) for bound in (before.low, before.high))
    cells = np.concatenate([np.empty((3, 0), int), *_cells(outlook, rows, notes)], axis=1)
    for at in pd.Series(cells[0]).groupby(outlook.origins[cells[1]] + cells[2]).indices.values():
        index, origin, step = cells[:, at]
        active, row = np.unique(index, return_inverse=True)
        _, first, column = np.unique(origin, return_index=True, return_inverse=True)
        own, covers = (origin[first], step[first]), csr_array((np.ones(len(at)), (row, column)))
        when = table.time_at(outlook.origins[origin[0]] + step[0] + 1).removesuffix(" 00:00:00")
        mean[own] = shared_out([rows[each] for each in active], covers, mean[own], low[own], high[own], when)
        for each in np.argsort(-np.bincount(row)[row], kind="stable"):  # the finest row gives the reason
            reasons[origin[each], step[each]] = rows[index[each]].reason

    touched = pd.notna(reasons)
    if isinstance(joint, Joint):
        after: Any = replace(joint, singles=_moved(before, mean, touched[: len(mean)]))
    else:  # its sums have quantiles of their own
        mean = before.mean + outlook.summed(mean - before.mean)
        after = replace(joint, forecast=_moved(before, mean, outlook.summed(touched * 1.0) > 0))  # type: ignore[type-var]
    return replace(outlook, distribution=after if touched.any() else joint, statistical=outlook, reasons=reasons), notes


def _cells(outlook: Outlook, rows: list[Override], notes: list[Note]) -> Iterator[np.ndarray]:
    """For each row, the index of the row, the origin and the step of each single forecast that it covers."""
    table, grid = outlook.table, outlook.table.layout.grid
    positions = outlook.origins[:, None] + 1 + np.arange(outlook.horizon)
    stamps = grid.stamps(positions.ravel(), table.phases[outlook.series].repeat(outlook.horizon))
    wall = to_wall(stamps, grid.timezone).reshape(positions.shape)
    days = [each.reshape(wall.shape) for each in outlook.days(wall.ravel())] if outlook.spans_days else None
    origin_of, by_id = np.full(len(table.keys), -1), dict(zip(table.keys.labels, table.keys.values, strict=True))
    origin_of[outlook.series] = np.arange(len(outlook.series))
    beyond, closed, start = list[str](), list[str](), wall[:, 0].max()
    for index, row in enumerate(rows):
        series = _series(row, table.keys, by_id, bool(table.layout.targets))
        if not series:
            if row.until < start:  # its series may have left the data since
                continue
            named = ", ".join(f"{name} {value!r}" for name, value in row.keys.items()) or repr(row.series)
            raise row.error(f"names {named}, but the data has no such series. Check the spelling.")
        origins = origin_of[series][origin_of[series] >= 0]
        inside = (wall[origins] >= row.time) & (wall[origins] <= row.until)
        if days and not inside.any():  # any day of a week or a month stands for it
            inside = (days[0][origins] <= row.time // DAY) & (row.time // DAY < days[1][origins])
        origin, step = np.nonzero(inside & outlook.open[origins])
        if len(origin):
            yield np.stack([np.full(len(origin), index), origins[origin], step])
        elif row.until >= (wall[origins, 0].max() if len(origins) else start):
            (beyond if len(origins) and row.time > wall[origins, -1].max() else closed).append(str(row.row))
    for numbers, why in ((beyond, "beyond the horizon"), (closed, "at no step that is forecast")):
        if numbers:
            text = f"Row{'s' * (len(numbers) > 1)} {some(numbers)} of the overrides table: {why}, so not applied."
            notes.append(Note(text=text, warning=True))


def _series(row: Override, keys: SeriesKeys, by_id: dict[str, tuple], several_targets: bool) -> list[int]:
    """The single series that a row names."""
    wanted = row.keys
    if row.series and not wanted:
        # Our CSV files put an apostrophe before an id that a spreadsheet would take for a formula.
        if (values := by_id.get(row.series) or by_id.get(row.series.removeprefix("'"))) is None:
            return []
        wanted = {name: str(own) for name, own in zip(keys.names, values, strict=True) if own is not None}
    if several_targets and keys.names[-1] not in wanted:
        raise row.error(f"names no target, and the model has several. Give one in the column {TARGET}.")
    return keys.matching(wanted)


def _moved(forecast: Forecast, mean: np.ndarray, touched: np.ndarray) -> Forecast:
    """With this point forecast where the (origin, step) mask is set. All other quantiles stay exactly as they are."""
    changed = touched & (mean != forecast.mean)
    if forecast.offsets is None or not changed.any():
        return replace(forecast, mean=mean).certain_zero(touched & (mean == 0))

    def cells(values: Any) -> np.ndarray:
        return np.broadcast_to(values, mean.shape)[changed][:, None]

    offsets = np.broadcast_to(forecast.offsets, (*mean.shape, forecast.offsets.shape[-1])).copy()
    scale = np.broadcast_to(forecast.scale, mean.shape).astype(float)
    own: dict[str, Any] = {name: cells(getattr(forecast, name)) for name in ("mean", "scale", "low", "high", "whole")}
    old = replace(forecast, offsets=offsets[changed][:, None], **own)
    scores = SCORES if forecast.scores is None else forecast.scores
    found = _offsets_about(old, cells(mean), scores)[:, 0]
    scale[changed] = np.abs(found).max(axis=-1)
    offsets[changed] = found / np.where(scale[changed] > 0, scale[changed], 1)[:, None]
    return replace(forecast, mean=mean, offsets=offsets, scale=scale).certain_zero(touched & (mean == 0))


def _offsets_about(old: Forecast, point: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The spread of a quantity that cannot be negative grows with it. Any other is only shifted."""
    deviation = old.deviation()
    # A forecast near zero says little about size: by its ratio alone, the spread could grow a thousandfold.
    size = np.where(point > old.mean, np.clip(deviation, old.mean, point), old.mean)
    stretch = np.divide(point, size, out=np.ones_like(point), where=(size > 0) & (np.asarray(old.low) >= 0))
    offsets = old.offsets_at(scores) * stretch[..., None]
    if (counts := np.asarray(old.whole)[:, 0]).any():
        # Counts need a spread of about one, or rounding would take all of it. Their chance of a zero moves instead.
        stretch = np.maximum(stretch, 1 / np.maximum(deviation, 1))
        stretched = replace(old, mean=old.mean * stretch, scale=old.scale * stretch).take(counts)
        skew = (old.moments()[0] - old.mean) * np.minimum(point / np.maximum(old.mean, 1e-9), 1) * (old.mean > 0)
        offsets[counts] = stretched.with_mean((point + skew)[counts]).about(point[counts]).offsets_at(scores)
    return offsets
