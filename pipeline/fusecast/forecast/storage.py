"""A saved model: a folder with a manifest, JSON, Parquet and each library's own format. Nothing in it is code."""

import hashlib
import json
import tempfile
import textwrap
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from fusecast.common.atomic import swap_in
from fusecast.common.errors import InputError
from fusecast.forecast.model import FORMAT, Learned, Model
from fusecast.forecast.record import Record
from fusecast.models.catalogue import create
from fusecast.models.member import Member
from fusecast.settings import Settings
from fusecast.version import __version__

MANIFEST = "manifest.json"
LONGEST_REASON = 300  # characters of a library's own message
# Those whose own formats a model holds. Some are distributed under two names.
LIBRARIES = [
    *["numpy", "pandas", "pyarrow", "scipy", "scikit-learn", "skops", "statsmodels", "xgboost", "xgboost-cpu"],
    *["keras", "tensorflow", "tensorflow-cpu", "torch", "chronos-forecasting"],
]


class Unloadable(InputError):
    """The model's files are whole, but what is installed cannot read them."""


def save(model: Model, record: Record, folder: Path) -> None:
    """Written aside and then moved in, so that a failure leaves an earlier model whole."""
    folder = folder.resolve()
    if folder.exists() and not (folder / MANIFEST).is_file() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not a saved model, so it is left alone. Choose another path.")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{folder.name}-", dir=folder.parent) as scratch:
        new, old = Path(scratch, "new"), Path(scratch, "old")
        written_format = model.write(record, new)
        files = {path.relative_to(new).as_posix(): _digest(path) for path in sorted(new.rglob("*")) if path.is_file()}
        made_with = {"format": written_format, "fusecast": __version__, "libraries": _installed()}
        manifest = made_with | {"members": list(model.members), "files": files}
        (new / MANIFEST).write_text(json.dumps(manifest, indent=1))
        swap_in(new, folder, old)


def load(folder: Path, trusted: Collection[str] = ()) -> tuple[Model, Record]:
    """Importing runs code, so a member that is named by an import path loads only if `trusted` lists that path."""
    folder = folder.resolve()
    verify(folder)

    def load_members(names: Iterable[str], settings: Settings) -> dict[str, Member]:
        members = {name: create(name, settings, trusted=trusted) for name in names}
        for name, member in members.items():
            member.load(folder / "members" / name)
        return members

    try:
        if (written_format := _format(folder)) < FORMAT:
            from fusecast.compat.opening import opened

            return opened(folder, written_format, load_members)
        learned = load_learned(folder)
        return Model(learned, load_members(learned.fusion.members, learned.settings)), Record.load(folder / "record")
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library refuses another version's files in a way of its own
        if isinstance(error, OSError) and error.errno is not None:
            raise
        raise unloadable(folder, error) from error


def load_learned(folder: Path) -> Learned:
    """Of the model in this folder, without loading its members."""
    if _format(folder) < FORMAT:
        from fusecast.compat.opening import old_learned

        return old_learned(folder)
    return Learned.model_validate_json((folder / "model.json").read_bytes())


def _format(folder: Path) -> int:
    return json.loads((folder / MANIFEST).read_bytes())["format"]


def load_record(folder: Path) -> Record:
    """Likewise."""
    if _format(folder) < FORMAT:
        from fusecast.compat.opening import old_record

        return old_record(folder)
    return Record.load(folder / "record")


@contextmanager
def using(folder: Path) -> Iterator[None]:
    """A library may load another version's files, and fail only when they are used."""
    try:
        yield
    except (InputError, MemoryError, OSError):
        raise
    except Exception as error:
        if not changed_libraries(folder):
            raise
        raise unloadable(folder, error) from error


def changed_libraries(folder: Path) -> list[str]:
    """Those whose version is not the one that saved the model, each with both versions."""
    manifest, now = json.loads((folder / MANIFEST).read_bytes()), _installed() | {"fusecast": __version__}
    then = manifest.get("libraries", {}) | {"fusecast": manifest.get("fusecast")}
    return [f"{name} {old} (now {now.get(name, 'missing')})" for name, old in then.items() if now.get(name) != old]


def unloadable(folder: Path, error: Exception) -> Unloadable:
    changed = changed_libraries(folder)
    reason = textwrap.shorten(f"{type(error).__name__}: {error}", LONGEST_REASON)
    fix = f"It was saved with {', '.join(changed)}. Install those versions, or train" if changed else "Train"
    return Unloadable(
        f"The installed libraries cannot use the model in {folder} ({reason}). "
        f"{fix} again; in a workspace, run `fusecast retrain`."
    )


def _installed() -> dict[str, str]:
    found = {}
    for name in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[name] = version(name)
    return found


def verify(folder: Path) -> None:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder} is not a saved model: it has no {MANIFEST}. Give the folder that was saved.")
    fix = "Restore it from a copy, or train again."
    try:
        manifest = json.loads((folder / MANIFEST).read_bytes())
        newer, files = manifest["format"] > FORMAT, dict(manifest.get("files", {}))
    except (ValueError, KeyError, TypeError):
        raise InputError(f"The model in {folder} is damaged: its {MANIFEST} cannot be read. {fix}") from None
    if newer:
        raise InputError(
            f"The model in {folder} has format {manifest['format']}, newer than {FORMAT}. Upgrade Fusecast."
        )
    for name in {"model.json", *files}:
        if not (folder / name).is_file() or _digest(folder / name) != files.get(name):
            raise InputError(f"The model in {folder} is damaged: {name} is missing or changed. {fix}")


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
