"""The result of the backtest."""

from dataclasses import dataclass, fields
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from fusecast.common.errors import Note
from fusecast.evaluate.significance import Comparison

LEVEL = "hierarchy level"  # a column of the scores by series, where there is a hierarchy


class Verdict(BaseModel):
    baseline: str  # the better of the two naive models, by `metric`
    metric: str
    gain: float  # of the fused forecast over it, in per cent of its error
    p_value: float
    origins: int
    blocks: int  # the stretches of time that the tests count as observations
    blocks_of_series: bool = False  # groups of series stand in for them
    importance: dict[str, float]
    comparisons: list[Comparison]  # of the members, the fused forecast and each operator
    notes: list[Note] = []


@dataclass(frozen=True)
class Backtest:
    verdict: Verdict
    forecasts: pd.DataFrame  # series, origin, time, step, actual, forecast, the bounds, and the two baselines
    leaderboard: pd.DataFrame  # model and its errors, for "fused" also coverage and Winkler score; best first
    by_step: pd.DataFrame  # step, then as the leaderboard
    by_series: pd.DataFrame  # series, then as the leaderboard, for "fused" and the baselines
    by_level: pd.DataFrame | None = None  # the same for each level of a hierarchy, with its number of `series`

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "verdict.json").write_text(self.verdict.model_dump_json(indent=1))
        for part in fields(self)[1:]:
            if (table := getattr(self, part.name)) is not None:
                table.to_parquet(folder / f"{part.name}.parquet", index=False)

    @classmethod
    def load(cls, folder: Path, verdict: Verdict | None = None) -> "Backtest":
        files = {part.name: folder / f"{part.name}.parquet" for part in fields(cls)[1:]}
        tables = {name: pd.read_parquet(file) for name, file in files.items() if name != "by_level" or file.exists()}
        return cls(verdict or Verdict.model_validate_json((folder / "verdict.json").read_text()), **tables)
