"""The last values before some origins, side by side and oldest first."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fusecast.clean import Panel


@dataclass(frozen=True)
class Windows:
    """A shorter history is padded at its end, so that every row starts with a value."""

    series: np.ndarray
    lengths: np.ndarray
    first: np.ndarray  # each row's first grid position
    values: np.ndarray  # (row, step); the padding repeats the last value
    measured: np.ndarray  # (row, step)

    @classmethod
    def before(cls, panel: Panel, origins: np.ndarray, longest: int) -> Self:
        series = panel.series[origins]
        lengths = np.minimum(origins - panel.starts[series] + 1, longest)
        steps = np.arange(lengths.max(initial=1))
        rows = origins[:, None] - np.maximum(lengths[:, None] - 1 - steps, 0)
        measured = panel.observed[rows] & (steps < lengths[:, None])
        if panel.cleaning.drop_outliers:
            measured &= ~panel.outlier[rows]
        measured[:, 0] = True  # a filled value is still the best guess of the level
        return cls(series, lengths, panel.position[rows[:, 0]], panel.y[rows], measured)
