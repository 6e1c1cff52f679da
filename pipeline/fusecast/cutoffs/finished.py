"""The cut-offs that are done, kept on disk until the whole backtest is."""

import hashlib
import inspect
import logging
import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd

from fusecast.common.atomic import replacing
from fusecast.cutoffs.choosing import Cutoff
from fusecast.cutoffs.replay import Replay, Replayed
from fusecast.models.imported import imported_class, is_import_path
from fusecast.settings.drivers import Drivers
from fusecast.settings.service import Service

log = logging.getLogger("fusecast")
PACKAGE = Path(__file__).resolve().parents[1]
ABANDONED_SECONDS = 30 * 86_400


class Finished:
    def __init__(self, home: Path | None, replay: Replay, fitted_at: Cutoff | None) -> None:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
        self.home = home or cache / "fusecast" / "cutoffs"
        self.folder = self.home / _key(replay, fitted_at)

    def get(self, cutoff: Cutoff) -> Replayed | None:
        try:
            forecasts = pd.read_parquet(self._path(cutoff))
            return forecasts, forecasts.attrs.pop("warnings")
        except (OSError, ValueError, KeyError):
            return None

    def put(self, cutoff: Cutoff, replayed: Replayed) -> None:
        forecasts = replayed[0].copy(deep=False)
        forecasts.attrs = {"warnings": replayed[1]}
        try:
            self.folder.mkdir(0o700, parents=True, exist_ok=True)
            with replacing(self._path(cutoff)) as draft:
                forecasts.to_parquet(draft)
        except (OSError, ValueError, TypeError) as error:  # the backtest itself can go on
            log.warning("Warning: The cut-off %s would not survive an interruption: %s", cutoff.label, error)

    def clear(self) -> None:
        """Also of what other backtests left long ago."""
        shutil.rmtree(self.folder, ignore_errors=True)
        with suppress(OSError):
            for other in list(self.home.iterdir()):
                if other.stat().st_mtime < time.time() - ABANDONED_SECONDS:
                    shutil.rmtree(other, ignore_errors=True)
            self.home.rmdir()

    def _path(self, cutoff: Cutoff) -> Path:
        return self.folder / f"{cutoff.position}.parquet"


def _key(replay: Replay, fitted_at: Cutoff | None) -> str:
    """Of the data, the settings and the code, a user's own members included."""
    settings = replay.settings
    parts = [each.fingerprint() for each in (replay.history, replay.issues, replay.events)]
    parts.append(settings.model_dump_json(exclude={*Drivers.model_fields, *Service.model_fields}))
    whole = hashlib.sha256(repr([*parts, fitted_at and fitted_at.position]).encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        whole.update(path.read_bytes())
    for name in filter(is_import_path, settings.members()):
        with suppress(OSError, TypeError):  # a class of a notebook has no file
            whole.update(Path(inspect.getfile(imported_class(name))).read_bytes())
    return whole.hexdigest()[:24]
