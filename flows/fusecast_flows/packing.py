"""Work as bytes, for a cluster's workers. They travel between the user's own processes, and are never stored."""

import copyreg
import io
import pickle
import tempfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from fusecast.forecast.model import Model
from fusecast.models.catalogue import create

Files = dict[str, bytes]


def packed(work: Any) -> bytes:
    """For `pickle.loads`. A fitted network holds compiled functions, so a model's members go as they are saved."""
    pickler = pickle.Pickler(stream := io.BytesIO())
    pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys([Model, *Model.__subclasses__()], _reduced)
    pickler.dump(work)
    return stream.getvalue()


def files_in(folder: Path) -> Files:
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def write_files(files: Files, folder: Path) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _reduced(model: Model) -> tuple[Any, ...]:
    members = {}
    for name, member in model.members.items():
        with tempfile.TemporaryDirectory() as scratch:
            member.save(Path(scratch))
            members[name] = files_in(Path(scratch))
    return _restored, (
        type(model),
        {each.name: getattr(model, each.name) for each in fields(model)} | {"members": members},
    )


def _restored(kind: type[Model], parts: dict[str, Any]) -> Model:
    """The sender has trusted these members already."""
    saved: dict[str, Files] = parts["members"]
    members = {name: create(name, parts["learned"].settings, trusted=[name]) for name in saved}
    for name, member in members.items():
        with tempfile.TemporaryDirectory() as scratch:
            write_files(saved[name], Path(scratch))
            member.load(Path(scratch))
    return replace(kind(**parts), members=members)
