"""Earlier stages' results, read from the workspace. A stage imports only the code of those that it asks for."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.ingest import Table
from fusecast.settings import Settings
from fusecast.workspace.stages.listing import listed
from fusecast.workspace.workspace import Workspace

if TYPE_CHECKING:
    from fusecast.clean import Cleaned, Panel
    from fusecast.effects import RowEffects
    from fusecast.features.examples import Examples
    from fusecast.fuse import Fusion
    from fusecast.reconcile import Reconciliation
    from fusecast.sample import Sampling
    from fusecast.select import Selection
    from fusecast.train import Trained
    from fusecast.window.search import Windowing

Result = TypeVar("Result", bound=BaseModel)
RESULT, EFFECTS, WITH_SUMS = "result.json", "effects.json", "with_sums"


class Stored:
    def __init__(self, workspace: Workspace, settings: Settings) -> None:
        self.workspace, self.settings = workspace, settings

    def folder(self, stage: str) -> Path:
        if not (folder := self.workspace.output(stage)).exists():
            raise InputError(f"The stage {stage} has not run yet. `dvc repro` runs the stages in their order.")
        return folder

    def _read(self, stage: str, kind: type[Result]) -> Result:
        return kind.model_validate_json((self.folder(stage) / RESULT).read_bytes())

    @cached_property
    def ingested(self) -> Table:
        return Table.load(self.folder("ingest"))

    @cached_property
    def table(self) -> Table:
        """The sums of a large table cannot be made from its sample, so the stage `clean` has gathered them."""
        has_sums = self.ingested.sample_of and self.settings.hierarchy
        return Table.load(self.folder("clean") / WITH_SUMS) if has_sums else self.ingested

    @cached_property
    def summed(self) -> Table:
        from fusecast.clean.training_table import training_table

        return training_table(self.table, self.settings)

    @cached_property
    def cleaned(self) -> "Cleaned":
        from fusecast.clean import Cleaned

        return self._read("clean", Cleaned)

    @cached_property
    def panel(self) -> "Panel":
        from fusecast.clean import build

        return build(self.summed, self.cleaned.cleaning, self.settings.horizon)

    @cached_property
    def effects(self) -> dict[int, "RowEffects"]:
        from fusecast.effects import BacktestEffects

        return BacktestEffects.model_validate_json((self.folder("clean") / EFFECTS).read_bytes()).on(self.panel)

    @cached_property
    def selection(self) -> "Selection":
        from fusecast.select import Selection

        return self._read("select", Selection)

    @cached_property
    def windowing(self) -> "Windowing":
        from fusecast.window.search import Windowing

        return self._read("window", Windowing)

    @cached_property
    def examples(self) -> "Examples":
        """With the ridge fits of the sample stage."""
        from fusecast.workspace.stages.shared_ridge import recall_fits

        examples = self.plain_examples()
        recall_fits(examples, self.folder("sample"))
        return examples

    def plain_examples(self) -> "Examples":
        from fusecast.features.examples import Examples

        return Examples(self.panel, self.windowing.feature_set, by_cut=self.effects)

    @cached_property
    def sampling(self) -> "Sampling":
        from fusecast.sample import Sampling

        return self._read("sample", Sampling)

    @cached_property
    def trained(self) -> list["Trained"]:
        from fusecast.train import Trained

        own = listed(self.workspace)
        stages = [f"train/{own[name]}" if name in own else f"train_unlisted/{name}" for name in self.settings.members()]
        return [Trained.load(self.folder(stage), self.settings) for stage in stages]

    @cached_property
    def fusion(self) -> "Fusion":
        from fusecast.fuse import Fusion

        return self._read("fuse", Fusion)

    @cached_property
    def reconciliation(self) -> "Reconciliation":
        from fusecast.reconcile import Reconciliation

        # Release 1's dvc.yaml has no such stage, and no hierarchy.
        return self._read("reconcile", Reconciliation) if self.settings.hierarchy else Reconciliation()
