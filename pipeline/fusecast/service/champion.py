"""The champion's copy at a stable path. Forecasts come from it, so they go on while MLflow is away."""

import hashlib
import re
import shutil
from datetime import UTC, datetime
from pathlib import Path

from pydantic import BaseModel, ValidationError

from fusecast.common.atomic import publishing
from fusecast.common.errors import InputError
from fusecast.forecast import storage
from fusecast.forecast.model import Learned, Model
from fusecast.forecast.record import Record
from fusecast.ingest.scheduling import scheduled, with_schedule
from fusecast.settings import Settings
from fusecast.workspace.graph import MODELLING
from fusecast.workspace.workspace import Workspace

ALIAS = "champion"


class Champion(BaseModel):
    name: str
    version: int
    fingerprint: str
    target: str
    since: datetime


def registered_name(settings: Settings) -> str:
    """An experiment's name may be a path. A model's may hold no slash or colon, and no search can hold both quotes."""
    name = settings.registry.name or re.sub(r"[/:]+", "-", settings.tracking.experiment.strip("/"))
    name = name.replace('"', "-") if "'" in name else name
    return name if name.strip(". ") else "fusecast"


def target_of(learned: Learned) -> str:
    return ", ".join(learned.layout.targets) or learned.layout.target


def folder(workspace: Workspace) -> Path:
    return workspace.published / "champion" / "model"


def fingerprint(model: Path) -> str:
    """The manifest holds a digest of every file. Unlike a version's number, this survives a change of registry."""
    return hashlib.sha256((model / storage.MANIFEST).read_bytes()).hexdigest()[:16]


def current(workspace: Workspace) -> Champion | None:
    try:
        return Champion.model_validate_json((folder(workspace).parent / "champion.json").read_bytes())
    except (FileNotFoundError, ValidationError):
        return None


def checked(model: Path) -> Learned:
    """What a saved model learned, once its files are found whole. No member is loaded."""
    storage.verify(model)
    try:
        return storage.load_learned(model)
    except ValidationError as error:
        raise storage.unloadable(model, error) from None


def load(workspace: Workspace, model: Path) -> tuple[Model, Record]:
    """A workspace trusts the import paths that its params.yaml lists."""
    workspace.expose_modules()
    return storage.load(model, trusted=workspace.settings().train.models)


def is_outdated(workspace: Workspace, model: Path) -> bool:
    """Whether an upgrade of a library has left this model unusable. DVC does not watch libraries."""
    try:
        storage.verify(model)
        if storage.changed_libraries(model):
            load(workspace, model)
    except InputError as error:
        return isinstance(error, storage.Unloadable)
    return False


def has_current_settings(workspace: Workspace, model: Path) -> bool:
    """False for a model that an abandoned experiment or another branch left, and for one that cannot be read."""
    written = workspace.settings()
    try:
        learned = checked(model)
        if written.horizon != learned.settings.horizon:  # a model holds the horizon that `covers` needs
            written = scheduled(written, with_schedule(learned.layout, written))
    except InputError:
        return False
    return learned.settings.model_dump(include=set(MODELLING)) == written.model_dump(include=set(MODELLING))


def is_whole(model: Path, expected: str | None) -> bool:
    try:
        checked(model)
    except InputError:
        return False
    return fingerprint(model) == expected


def install(workspace: Workspace, model: Path, name: str, version: int) -> Champion:
    target = target_of(checked(model))
    champion = Champion(
        name=name, version=version, fingerprint=fingerprint(model), target=target, since=datetime.now(UTC)
    )
    with publishing(folder(workspace).parent) as draft:
        shutil.copytree(model, draft / "model")
        (draft / "champion.json").write_text(champion.model_dump_json(indent=1), encoding="utf-8")
    return champion
