"""The workspace's own MLflow database: made whole, migrated after an upgrade, and mended after a move."""

import logging
import os
import sqlite3
from contextlib import closing
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

from filelock import FileLock

from fusecast.common import atomic
from fusecast.workspace.faults import Fault

log = logging.getLogger("fusecast")
DATABASE = "mlflow.db"
BUSY_SECONDS = 30
# Where MLflow keeps absolute paths of artifacts.
LOCATIONS = {
    "experiments": ["artifact_location"],
    "runs": ["artifact_uri"],
    "logged_models": ["artifact_location"],
    "model_versions": ["source", "storage_location"],
}


def ready(mlruns: Path) -> str:
    """The address of the database in `mlruns`, once the installed MLflow can use it."""
    database = mlruns / DATABASE
    mlruns.mkdir(exist_ok=True)
    with FileLock(mlruns / ".lock"):
        if not database.exists():
            _create(database)
        _keep_current(database)
        _follow_move(database)
    return address(database)


def address(database: Path) -> str:
    return f"sqlite:///{quote(str(database), safe='/ ')}"


def artifacts(mlruns: Path) -> str:
    return (mlruns / "artifacts").as_uri()


def connect(database: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(database, timeout=BUSY_SECONDS))


def _draft(database: Path) -> Path:
    """Schemas are changed aside: MLflow cannot open a store whose migration was killed halfway."""
    for leftover in database.parent.glob(".draft-*"):
        leftover.unlink()
    return database.with_name(f".draft-{os.getpid()}.db")


def _create(database: Path) -> None:
    from mlflow.store.tracking.sqlalchemy_store import SqlAlchemyStore

    draft = _draft(database)
    SqlAlchemyStore(address(draft), artifacts(database.parent)).engine.dispose()
    draft.replace(database)


def _revision(database: Path) -> str:
    with connect(database) as connection:
        row = connection.execute("SELECT version_num FROM alembic_version").fetchone()
    return row[0] if row else "none"


def _keep_current(database: Path) -> None:
    """A note of the last pair of MLflow and schema that matched spares the import of MLflow."""
    note, installed, revision = database.with_name(".checked"), version("mlflow"), _revision(database)
    if note.exists() and note.read_text(encoding="utf-8") == f"{installed} {revision}":
        return
    from alembic.script import ScriptDirectory
    from mlflow.store.db.utils import _get_alembic_config

    known = [each.revision for each in ScriptDirectory.from_config(_get_alembic_config("")).walk_revisions()]
    if revision not in known:
        raise Fault(
            f"{database} was written by a newer MLflow than {installed}. Upgrade MLflow, "
            f"or put a {DATABASE}.*.backup from that folder in its place."
        )
    if revision != known[0]:  # the newest comes first
        _migrate(database, revision, installed)
    atomic.write_text(note, f"{installed} {known[0]}")


def _migrate(database: Path, revision: str, installed: str) -> None:
    from mlflow.store.db.utils import _upgrade_db
    from sqlalchemy import create_engine

    draft, backup = _draft(database), database.with_name(f"{DATABASE}.{revision}.backup")
    with atomic.replacing(backup) as copy:
        _copy(database, copy)
    _copy(database, draft)
    engine = create_engine(address(draft))
    try:
        _upgrade_db(engine)
        _copy(draft, database)
    except Exception as error:  # a migration is any code at all
        reason = str(error).strip().partition("\n")[0]
        raise Fault(
            f"MLflow {installed} cannot migrate {database} ({reason}), so it is left as it was. "
            "Install the MLflow that wrote it, or move mlruns/ away to start a new store."
        ) from error
    finally:
        engine.dispose()
        draft.unlink(missing_ok=True)
    log.info("Migrated MLflow's store for MLflow %s. The earlier one is kept as %s.", installed, backup)


def _copy(source: Path, destination: Path) -> None:
    """In one transaction, so that a kill or another reader meets the old contents or the new."""
    with connect(source) as reader, connect(destination) as writer:
        reader.backup(writer)


def _follow_move(database: Path) -> None:
    """The default experiment's location tells where the store was when it was last opened."""
    with connect(database) as connection, connection:
        row = connection.execute("SELECT artifact_location FROM experiments WHERE experiment_id = 0").fetchone()
        old, new = row[0].removesuffix("/0") if row else "", artifacts(database.parent)
        if old == new or not old.endswith("/mlruns/artifacts"):
            return
        for table, columns in LOCATIONS.items():
            for column in columns:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": old, "new": new},
                )
