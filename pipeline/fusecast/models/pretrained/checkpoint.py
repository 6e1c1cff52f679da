"""Finding pretrained weights, and making sure that they are the ones a model was fitted with."""

import hashlib
import json
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Self

from pydantic import BaseModel

from fusecast.common.errors import InputError

CONFIG, WEIGHTS = "config.json", "*.safetensors"  # neither can hold code
OTHERWISE = "or choose another preset"
CHOOSE_ANOTHER = "Set train.chronos.checkpoint to Chronos-2, Chronos-3 or Chronos-Bolt, such as amazon/chronos-2."
# The kinds that this member knows how to call, as config.json names them. Another's defaults may leak the future.
KINDS = ("Chronos2Pipeline", "Chronos3Pipeline", "chronos3", "ChronosBoltPipeline")


class Checkpoint(BaseModel, frozen=True):
    source: str  # a hub name, or an absolute folder
    revision: str | None  # the hub's commit
    digest: str

    @classmethod
    def find(cls, source: str, revision: str | None) -> Self:
        """Downloads the weights unless they are at hand."""
        folder = _folder(source, revision)
        _check_kind(source, folder)
        if Path(source).expanduser().is_dir():
            return cls(source=str(folder), revision=None, digest=_digest(folder))
        return cls(source=source, revision=folder.name, digest=_digest(folder))

    def folder(self) -> Path:
        folder = _folder(self.source, self.revision)
        if _digest(folder) != self.digest:
            raise InputError(
                f"The weights of {self.source} are not those that this model was fitted with. "
                "Put the earlier files back, or train again."
            )
        return folder


def _folder(source: str, revision: str | None) -> Path:
    if not all(find_spec(module) for module in ("chronos", "torch", "huggingface_hub")):
        raise InputError(
            "The model chronos needs the extra `pretrained`. In the project's folder, run `make pretrained` or "
            f"`pip install '.[pretrained]'`, {OTHERWISE}."
        )
    folder = Path(source).expanduser()
    if folder.is_dir():
        folder = folder.resolve()
    elif folder.is_absolute() or source.startswith("."):
        raise InputError(f"The checkpoint folder {source} does not exist. Put the weights there, or name another.")
    else:
        folder = _downloaded(source, revision)
    if not (folder / CONFIG).is_file() or not any(folder.glob(WEIGHTS)):
        raise InputError(f"The checkpoint {source} lacks {CONFIG} or a {WEIGHTS} file. {CHOOSE_ANOTHER}")
    return folder


def _check_kind(source: str, folder: Path) -> None:
    try:
        config = dict(json.loads((folder / CONFIG).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(f"The {CONFIG} of the checkpoint {source} is damaged. Fetch it again.") from None
    kind = config.get("chronos_pipeline_class") or config.get("model_type") or "unnamed"
    if kind not in KINDS:
        raise InputError(f"The checkpoint {source} is of a kind that is not supported ({kind}). {CHOOSE_ANOTHER}")


@cache
def _downloaded(name: str, revision: str | None) -> Path:
    """A copy in the hub's cache comes first, so that a forecast needs no network."""
    from huggingface_hub import snapshot_download

    reason = ""
    for offline in (True, False):
        try:
            found = snapshot_download(
                name, revision=revision, allow_patterns=[CONFIG, WEIGHTS], local_files_only=offline
            )
        except Exception as error:  # the hub's client and its HTTP library share no kind of error
            reason = type(error).__name__
        else:
            if not offline or any(Path(found).glob(WEIGHTS)):
                return Path(found)
    raise InputError(
        f"The weights of {name} are not on this machine and could not be downloaded ({reason}). Check the name, the "
        f"revision and the network, set train.chronos.checkpoint to a folder that holds them, {OTHERWISE}."
    )


def _digest(folder: Path) -> str:
    files = [folder / CONFIG, *sorted(folder.glob(WEIGHTS))]
    parts = [_file_digest(file, file.stat().st_size, file.stat().st_mtime_ns) for file in files]
    return hashlib.sha256("".join(parts).encode()).hexdigest()


@cache
def _file_digest(file: Path, size: int, modified: int) -> str:
    """The size and time only tell the cache when to read the file again."""
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()
