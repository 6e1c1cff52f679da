"""The temporary checkout of a DVC experiment. It holds only what git tracks, so the data may have to be brought."""

import os
import re
import shutil
from pathlib import Path

from fusecast.common.errors import InputError
from fusecast.ingest import is_query, source_files
from fusecast.settings import Settings
from fusecast.workspace.tables import named_tables
from fusecast.workspace.workspace import EXPERIMENTS, Workspace


def bring_inputs(checkout: Workspace, settings: Settings) -> None:
    """Puts the files of `data` and the other tables where the checkout's relative paths look for them."""
    home = Workspace(checkout.home)
    repository = next(folder for folder in (checkout.root, *checkout.root.parents) if (folder / ".git").exists())
    scratch = home.root.joinpath(*EXPERIMENTS).parent
    for key, written in named_tables(settings).items():
        if is_query(written) or home.source(written) == checkout.source(written):
            continue
        for file in source_files(home.source(written)):
            place = Path(os.path.normpath(checkout.root / os.path.relpath(file, home.root)))
            if place.is_relative_to(repository):
                if not place.exists():
                    _copy_untracked(file, place, repository)
            elif place.is_relative_to(scratch):
                _link(file, place)
            else:
                raise InputError(
                    f"A temporary experiment cannot reach {written}. Write {key} as an absolute path in params.yaml."
                )


def _copy_untracked(file: Path, place: Path, repository: Path) -> None:
    """DVC commits an experiment's inputs unless git ignores them, and `dvc exp apply` would bring old data back."""
    ignored = repository / ".git" / "info" / "exclude"
    ignored.parent.mkdir(exist_ok=True)
    with ignored.open("a", encoding="utf-8") as patterns:
        patterns.write("\n/" + re.sub(r"[\\*?\[ ]", r"\\\g<0>", place.relative_to(repository).as_posix()) + "\n")
    place.parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(file, place)


def _link(file: Path, place: Path) -> None:
    """Beside the checkouts, where parallel experiments share it. So it is replaced in one step."""
    place.parent.mkdir(parents=True, exist_ok=True)
    draft = place.with_name(f".draft-{os.getpid()}")
    draft.unlink(missing_ok=True)
    draft.symlink_to(os.path.relpath(file, place.parent))
    draft.replace(place)
