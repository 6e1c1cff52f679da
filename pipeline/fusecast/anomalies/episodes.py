"""What a scan finds, and where the next one goes on."""

from collections.abc import Container, Sequence
from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.ingest import Table

Kind = Literal["spike", "stuck", "dead", "shift"]


class Episode(BaseModel):
    series: str  # its label
    kind: Kind
    start: int  # stamps, both included
    end: int
    actual: float  # these two at the step with the largest error
    expected: float
    total: float  # of its readings, by which a corrected one is noticed
    stand_ins: list[float]  # what a sound meter would have shown at each step; none once the readings count as real
    open: bool  # whether later readings may still belong to it

    @property
    def is_suspect(self) -> bool:
        return bool(self.stand_ins)

    def as_real(self) -> Self:
        return self.model_copy(update={"stand_ins": []})


class Watched(BaseModel):
    episodes: list[Episode] = []
    resume_at: dict[str, int] = {}  # by series: the stamp of the first reading whose verdict may still change
    quiet_until: dict[str, int] = {}  # by series: the stamp up to which the forecasts are catching up with a change

    def of_series(self, labels: Container[str]) -> "Watched":
        return Watched(
            episodes=[each for each in self.episodes if each.series in labels],
            resume_at={label: stamp for label, stamp in self.resume_at.items() if label in labels},
            quiet_until={label: stamp for label, stamp in self.quiet_until.items() if label in labels},
        )


def episode_rows(table: Table, episodes: Sequence[Episode]) -> list[slice]:
    return table.rows_between([(each.series, each.start, each.end) for each in episodes])


def in_order(table: Table, episodes: Sequence[Episode]) -> list[Episode]:
    """Those of the table's series, by series and start."""
    places = {label: place for place, label in enumerate(table.keys.labels)}
    return sorted(
        (each for each in episodes if each.series in places), key=lambda each: (places[each.series], each.start)
    )


def episode_table(table: Table, episodes: Sequence[Episode]) -> pd.DataFrame:
    """As users get them."""
    places = {label: place for place, label in enumerate(table.keys.labels)}
    episodes, grid = in_order(table, episodes), table.layout.grid
    columns = table.key_columns(np.array([places[each.series] for each in episodes], int))
    for name in ("start", "end"):
        columns[name] = grid.index(np.array([getattr(each, name) for each in episodes], np.int64))
    columns["kind"] = pd.array([each.kind for each in episodes], dtype="str")
    for name in ("actual", "expected"):
        columns[name] = np.array([getattr(each, name) for each in episodes], float)
    return pd.DataFrame(columns)
