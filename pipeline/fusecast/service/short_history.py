"""A request that holds far less of a series than the model reads, and than the series had in training."""

import numpy as np
import pandas as pd

from fusecast.common.errors import Note, some
from fusecast.forecast.model import Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.record import Record
from fusecast.service.scoring import keyed, series_keys

FAR_LESS = 0.25  # of the steps that are read; the older ones add little


def steps_read(model: Model) -> int:
    """By the members, for the forecast itself. `Model.context_length` adds what only refines weights and intervals."""
    learned = model.learned
    own = (member.context_length for member in model.members.values())
    return max(learned.feature_set.context_length, learned.cleaning.seasons.repeated, *own)


def usual_history(model: Model, record: Record) -> pd.Series:
    """By series, the steps that a whole history would give the model to read.

    A saved model does not hold where each series began, so the earliest trace of it is taken: in the saved last
    steps, in the backtest, or a scaler from before the validation span. That errs towards no warning.
    """
    grid, cleaned = model.learned.layout.grid, record.findings.cleaned

    def positions(stamps: pd.Series) -> pd.Series:
        return pd.Series(grid.positions(grid.measure(stamps.to_numpy(np.int64)), grid.phase), stamps.index)

    times = keyed(record.history.dropna(subset="actual")).groupby("series")["time"]
    first, last = positions(times.min()), positions(times.max())
    tested = positions(keyed(record.backtest.forecasts).groupby("series")["origin"].min())
    first = first.clip(upper=tested.reindex(first.index))
    first = first.mask(first.index.isin(cleaned.cleaning.scales), first.clip(upper=cleaned.split.validation))
    if record.findings.data.series == 1:
        first = first.clip(upper=cleaned.split.first)
    return (last - first + 1).clip(upper=steps_read(model))


def short_histories(outlook: Outlook, usual: pd.Series) -> list[Note]:
    """Less than a season is always too short. In the outlook's table a series has the history that it takes over."""
    table, names = outlook.table, series_keys(outlook.table)
    measured = table.values[table.layout.target].notna().to_numpy()
    first = pd.Series(table.position[measured]).groupby(table.row_series()[measured]).min()
    sent = (table.last_positions - first.reindex(range(len(names))) + 1).fillna(0).to_numpy()
    wanted = usual.reindex(names).to_numpy(float)
    least = np.maximum(FAR_LESS * wanted, np.minimum(wanted, outlook.panel.cleaning.seasons.repeated))
    if not len(short := np.flatnonzero((sent < least) & ~table.keys.is_sum)):
        return []
    cases = some(f"{names[at]} has {sent[at]:,.0f}" if names[at] else f"it has {sent[at]:,.0f}" for at in short)
    text = (
        f"The history is too short, so the forecast may be far off. Send the last {wanted[short].max():,.0f} "
        f"steps{' of each series' if table.keys.names else ''}: {cases}."
    )
    return [Note(text=text, warning=True)]
