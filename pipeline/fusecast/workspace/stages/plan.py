"""The plan stage: a small file per model, which holds all that `train`, `preset` and `time_limit` mean for it.

A training stage depends on its own file, not on those settings. So adding a model trains only that model.
"""

import inspect
import json
import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fusecast.models.catalogue import MODELS, create, is_network, member_class
from fusecast.models.imported import imported_class, is_import_path
from fusecast.models.member import Member
from fusecast.settings import Settings
from fusecast.workspace.digest import digest
from fusecast.workspace.dvc_file import PACKAGE
from fusecast.workspace.graph import up_to
from fusecast.workspace.stages.listing import listed, unlisted

if TYPE_CHECKING:
    from fusecast.workspace.stages.work import Work


def own_settings(name: str, settings: Settings) -> dict[str, Any]:
    """The `train` section without the groups that are meant for other models."""
    others = {kind.group_name() for kind in MODELS.values()} - {member_class(name).group_name()}
    others |= set() if is_network(name) else {"networks"}
    others |= {"pairs", "arguments"} if name in MODELS else set()
    return settings.train.model_dump(mode="json", exclude={"models", *filter(None, others)})


def _code(layer: str) -> str:
    return digest(PACKAGE / path for path in up_to(layer))


def _own_code(name: str) -> str:
    """The module of a user's class, so that editing it trains that member again."""
    return digest([Path(inspect.getfile(imported_class(name)))]) if is_import_path(name) else ""


def plan(work: "Work") -> None:
    from fusecast.train.timeshare import stage_seconds

    settings, own, code = work.settings, listed(work.workspace), _code("train")
    members = {
        name: {
            "seconds": stage_seconds(settings, "train", name),
            "train": own_settings(name, settings),
            "code": code + _own_code(name) + create(name, settings).prerequisites(),
            "by_preset": settings.members_by_preset and member_class(name).needless is not Member.needless,
        }
        for name in settings.members()
    }
    plans = {written: members.get(name) for name, written in own.items()} | {
        "unlisted": {name: members[name] for name in unlisted(work.workspace, settings)},
        "sample": {"train": own_settings(settings.sample.model, settings), "code": _code("sample")},
        "window": {"has_own_members": settings.has_own_members, "code": code},
        "members": {"order": settings.members()},
    }
    for name, values in plans.items():
        (work.out / f"{name}.json").write_text(json.dumps(values, indent=1))
    # DVC leaves behind the output of a stage that is gone.
    for folder in work.workspace.output("train").glob("*"):
        if folder.name not in own.values():
            shutil.rmtree(folder, ignore_errors=True)
