"""The training of one member, as a parcel."""

from collections.abc import Callable, MutableMapping
from dataclasses import dataclass, replace
from pathlib import Path

from fusecast.clean import Split
from fusecast.common.runtime import Runtime, one_blas_thread
from fusecast.features.examples import Examples
from fusecast.sample import Sampler
from fusecast.settings import Settings
from fusecast.train import left_out, train
from fusecast.train.timeshare import NO_TIME, stage_seconds


@dataclass(frozen=True)
class Job:
    """All that training one member takes. It names no file, so it can travel to another machine."""

    name: str
    examples: Examples
    split: Split
    sampler: Sampler
    settings: Settings

    def run(self, journal: MutableMapping[str, str], spread: Callable, folder: Path) -> None:
        seconds = stage_seconds(self.settings, "train", self.name)
        if seconds == 0:
            left_out(self.name, NO_TIME).save(folder)
            return
        runtime = replace(Runtime.within(seconds), journal=journal, map=spread)
        with one_blas_thread():
            train(self.name, self.examples, self.split, self.sampler, self.settings, runtime).save(folder)
