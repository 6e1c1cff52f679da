"""What a run found: everything that the report, the leaderboard and `explain` show."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from fusecast.clean import Cleaned
from fusecast.clean.exclusions import Shock
from fusecast.clean.seasons import Seasons
from fusecast.common.errors import Note
from fusecast.evaluate import Backtest, Verdict
from fusecast.forecast.effects_found import EffectsFound
from fusecast.forecast.paths import SHOWN_PATHS, PathTable
from fusecast.fuse.stacker import Stacker
from fusecast.ingest import Layout
from fusecast.ingest.export import Rows
from fusecast.reconcile import Reconciliation
from fusecast.sample import Sampling
from fusecast.select import Selection
from fusecast.settings import Settings
from fusecast.train import Training
from fusecast.window.search import Windowing

OPTIONAL = ("forecast", "totals", "paths", "parts", "last_year")


class DataSummary(BaseModel):
    layout: Layout
    how: dict[str, str]
    series: int
    rows: int  # on the grid
    gaps: int
    outliers: int
    spans: dict[str, tuple[str, str]]  # first and last time of "train", "validation" and "test"
    notes: list[Note]
    sample_of: int | None = None  # the series of the whole table, if these are a sample


class Findings(BaseModel):
    settings: Settings
    data: DataSummary
    cleaned: Cleaned
    selection: Selection
    windowing: Windowing
    sampling: Sampling
    trainings: list[Training]
    fusion: Stacker  # as backtested
    final_fusion: Stacker  # as served
    reconciliation: Reconciliation = Reconciliation()  # as served; likewise the shocks and the seasons
    shocks: dict[str, list[Shock]] = {}
    seasons: Seasons | None = None
    effects: EffectsFound | None = None
    final_notes: list[Note] = []


@dataclass(frozen=True)
class Record:
    findings: Findings
    backtest: Backtest
    history: pd.DataFrame  # series, time, actual: the last steps of each series
    forecast: pd.DataFrame | None  # None when known covariates came without their future values
    totals: pd.DataFrame | None = None  # where the settings ask for them
    paths: Rows | None = None  # likewise; a saved model keeps the first few, for the report
    parts: pd.DataFrame | None = None  # of the forecast, as from `explain`
    last_year: pd.DataFrame | None = None  # series, time, actual: for each step ahead, the value of a year before
    # Only a refresh sets these, and they are not saved.
    anomalies: pd.DataFrame | None = None  # with `held_back`
    orders: pd.DataFrame | None = None
    data_until: str | None = None  # where the history is newer than the training data

    @property
    def notes(self) -> list[Note]:
        found = self.findings
        stages = [found.data, found.cleaned, found.selection, found.windowing, found.sampling, *found.trainings]
        notes = [note for stage in stages for note in stage.notes]  # type: ignore[attr-defined]
        return list(dict.fromkeys([*notes, *self.backtest.verdict.notes, *found.final_notes]))

    @property
    def shown_paths(self) -> pd.DataFrame | None:
        if isinstance(self.paths, PathTable):
            return self.paths.shown
        return self.paths[self.paths["path"] <= SHOWN_PATHS] if isinstance(self.paths, pd.DataFrame) else None

    def save(self, folder: Path) -> None:
        self.backtest.save(folder / "backtest")
        (folder / "findings.json").write_text(self.findings.model_dump_json(), encoding="utf-8")
        self.history.to_parquet(folder / "history.parquet", index=False)
        for name in OPTIONAL:
            if (table := self.shown_paths if name == "paths" else getattr(self, name)) is not None:
                table.to_parquet(folder / f"{name}.parquet", index=False)

    @classmethod
    def load(cls, folder: Path, findings: Findings | None = None, verdict: Verdict | None = None) -> "Record":
        """`findings` and `verdict` are read from the folder, unless they are given."""
        optional = [folder / f"{name}.parquet" for name in OPTIONAL]
        return cls(
            findings or Findings.model_validate_json((folder / "findings.json").read_bytes()),
            Backtest.load(folder / "backtest", verdict),
            pd.read_parquet(folder / "history.parquet"),
            *(pd.read_parquet(file) if file.exists() else None for file in optional),
        )
