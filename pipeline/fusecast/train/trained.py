"""A member after its training, and its out-of-fold forecasts."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from fusecast.common.distribution import Forecast
from fusecast.common.errors import Note
from fusecast.common.tuning import Study
from fusecast.models.catalogue import create
from fusecast.models.member import Member
from fusecast.settings import Settings
from fusecast.train.issued import Issued

FORECAST_PARTS = ("mean", "offsets", "scale")
RECORD_PARTS = ("earlier", "recent_error", "recent_horizons")


class Training(BaseModel):
    """What a member's training leaves for the report."""

    name: str
    left_out: str | None = None  # the reason
    costly: bool = False  # it forecast only some of the origins, and has NaN at the others
    validation_error: float | None = None
    seconds: float = 0.0
    fit_seconds: float = 0.0  # of its last fit
    studies: list[Study] = []
    description: dict[str, Any] = {}
    notes: list[Note] = []


@dataclass
class Trained:
    """The member as it stood before the test span, and its forecasts for each of `backtest_spans`."""

    summary: Training
    issued: list[Issued] = field(default_factory=list)
    source: Member | tuple[Path, Settings] | None = None
    baselines: list[Issued] = field(default_factory=list)  # the same at the usual covariates, for a hierarchy

    @property
    def member(self) -> Member:
        """Read from disk only when needed, since that may load TensorFlow."""
        if isinstance(self.source, tuple):
            folder, settings = self.source
            self.source = create(self.summary.name, settings)
            self.source.load(folder)
        assert self.source is not None
        return self.source

    def save(self, folder: Path) -> None:
        (folder / "member").mkdir(parents=True)
        (folder / "training.json").write_text(self.summary.model_dump_json(indent=1))
        if not self.summary.left_out:
            _save_issued(self.issued, folder / "forecasts.npz")
            _save_issued(self.baselines, folder / "baselines.npz")
            self.member.save(folder / "member")

    @classmethod
    def load(cls, folder: Path, settings: Settings) -> "Trained":
        summary = Training.model_validate_json((folder / "training.json").read_text())
        if summary.left_out:
            return cls(summary)
        issued, baselines = (_load_issued(folder / name) for name in ("forecasts.npz", "baselines.npz"))
        return cls(summary, issued, (folder / "member", settings), baselines)


def _save_issued(blocks: list[Issued], path: Path) -> None:
    arrays: dict[str, Any] = {}
    for block, issued in enumerate(blocks):
        parts = {name: getattr(issued.forecast, name) for name in FORECAST_PARTS}
        parts |= {name: getattr(issued, name) for name in RECORD_PARTS}
        arrays |= {f"{name}{block}": values for name, values in parts.items() if values is not None}
    np.savez(path, allow_pickle=False, **arrays)


def _load_issued(path: Path) -> list[Issued]:
    with np.load(path) as stored:
        arrays = dict(stored)
    blocks = []
    for block in range(sum(name.startswith("mean") for name in arrays)):
        forecast = Forecast(*(arrays.get(f"{name}{block}") for name in FORECAST_PARTS))  # type: ignore[arg-type]
        blocks.append(Issued(forecast, *(arrays[f"{name}{block}"] for name in RECORD_PARTS)))
    return blocks
