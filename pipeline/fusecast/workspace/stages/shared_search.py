"""A search that several members share, such as XGBoost's. The stage that runs it first leaves it for the others."""

import json
import shutil
from pathlib import Path

from fusecast.common import atomic
from fusecast.common.tuning import Study
from fusecast.features.examples import Examples
from fusecast.workspace.digest import digest
from fusecast.workspace.graph import STAGES
from fusecast.workspace.stages.work import Work


def searches_folder(work: Work) -> Path:
    """Named by all that the members' stages have in common, so that no search is taken over after a change."""
    # The sample stage's plan holds a digest of the code.
    reads = [path for path in STAGES[work.stage].reads if not path.startswith("plan")] + ["plan/sample.json"]
    described = json.dumps([work.params, work.settings.time_limit])
    return work.workspace.state / "searches" / digest(map(work.workspace.output, reads), described)[:24]


def recall_searches(examples: Examples, folder: Path) -> None:
    for file in folder.glob("[!.]*.json"):
        examples.shared[file.stem] = Study.model_validate_json(file.read_bytes())


def store_searches(examples: Examples, folder: Path) -> None:
    for outdated in set(folder.parent.glob("*")) - {folder}:
        shutil.rmtree(outdated, ignore_errors=True)
    for key, study in list(examples.shared.items()):
        if isinstance(study, Study) and not (file := folder / f"{key}.json").exists():
            atomic.write_text(file, study.model_dump_json())
