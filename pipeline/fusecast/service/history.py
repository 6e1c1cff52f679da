"""Every issued forecast, and what the service did, in one SQLite file. A write is whole or absent."""

import errno
import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.common.errors import InputError
from fusecast.evaluate.frames import probability_of
from fusecast.ingest import Grid, Layout
from fusecast.service.scoring import keyed

FORMAT = 2
# An issue is one series' published forecast. `in_force` is when it first stood at or after its origin's time of issue.
_ISSUES = """(
    id INTEGER PRIMARY KEY, subject INTEGER NOT NULL REFERENCES subjects, series TEXT NOT NULL,
    origin INTEGER NOT NULL, version INTEGER, model TEXT NOT NULL, issued TEXT NOT NULL, in_force TEXT
)"""
_BY_SERIES = "CREATE INDEX IF NOT EXISTS by_series ON issues (subject, series)"
# Times are a grid's stamps. A column is added to `forecasts` for each bound and quantile, and for `own_column`s.
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS subjects (id INTEGER PRIMARY KEY, description TEXT NOT NULL UNIQUE);
CREATE TABLE IF NOT EXISTS issues {_ISSUES};
{_BY_SERIES};
CREATE TABLE IF NOT EXISTS forecasts (
    issue INTEGER NOT NULL REFERENCES issues, step INTEGER NOT NULL, time INTEGER NOT NULL,
    actual REAL, forecast REAL, PRIMARY KEY (issue, step)
) WITHOUT ROWID;
CREATE INDEX IF NOT EXISTS by_time ON forecasts (time);
CREATE TABLE IF NOT EXISTS events (
    id INTEGER PRIMARY KEY, at TEXT NOT NULL, kind TEXT NOT NULL, ok INTEGER NOT NULL, text TEXT NOT NULL, stamp INTEGER
);
CREATE INDEX IF NOT EXISTS by_kind ON events (kind);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# Format 1 allowed one issue from an origin. SQLite drops such a constraint only with its table.
_FROM_FORMAT_1 = [
    f"CREATE TABLE migrated {_ISSUES}",
    "INSERT INTO migrated SELECT id, subject, series, origin, version, model, issued, issued FROM issues",
    "DROP TABLE issues",
    "ALTER TABLE migrated RENAME TO issues",
    _BY_SERIES,
    "PRAGMA user_version = 2",
]
_JOINED = "forecasts JOIN issues ON issues.id = issue JOIN subjects ON subjects.id = subject"


class Event(BaseModel):
    at: datetime
    kind: str
    ok: bool
    text: str
    stamp: int | None = None  # how far the data reached


def subject(layout: Layout) -> str:
    """What is forecast. Forecasts of another target, or on another grid, are kept apart."""
    grid = layout.grid.model_dump(include={"ruler", "step", "timezone"})
    return json.dumps({"target": layout.target, "aggregate": layout.aggregate, "grid": grid}, sort_keys=True)


def own_column(name: str) -> str:
    """Holds the model's own figure, in the rows where an override changed the published one."""
    return "statistical" if name == "forecast" else f"statistical {name}"


def figure_columns(frame: pd.DataFrame) -> list[str]:
    return ["forecast", *filter(probability_of, frame.columns)]


@dataclass(frozen=True)
class History:
    path: Path

    def append(
        self, about: str, forecast: pd.DataFrame, version: int | None, model: str, now: datetime, early: bool = False
    ) -> int:
        """Add the series whose forecast is not the same as their last one, and count them.

        An `early` forecast was made while its origin's time of issue was still to come. It is judged only if it
        still stands then.
        """
        figures, rows, issued = figure_columns(forecast), keyed(forecast), now.isoformat(timespec="seconds")
        figures += [name for name in map(own_column, figures) if name in forecast]
        columns, in_force = ["step", "time", *figures], None if early else issued
        with self.transaction() as db:
            _migrate(db)
            db.execute("BEGIN IMMEDIATE")
            present = {column[1] for column in db.execute("PRAGMA table_info(forecasts)")}
            for name in figures:
                if name not in present:
                    db.execute(f'ALTER TABLE forecasts ADD COLUMN "{name}" REAL')
            db.execute("INSERT OR IGNORE INTO subjects (description) VALUES (?)", [about])
            (number,) = db.execute("SELECT id FROM subjects WHERE description = ?", [about]).fetchone()
            standing = _standing(db, number, model, rows)
            db.executemany(
                "UPDATE issues SET in_force = ? WHERE id = ? AND in_force IS NULL",
                ((in_force, issue) for issue in standing.values()),
            )
            rows, issues = rows[~rows["series"].isin(standing)], {}
            for series, origin in rows[["series", "origin"]].drop_duplicates().itertuples(index=False):
                issues[series] = db.execute(
                    "INSERT INTO issues VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                    [number, series, origin, version, model, issued, in_force],
                ).lastrowid
            names = ", ".join(f'"{name}"' for name in columns)
            db.executemany(
                f"INSERT INTO forecasts (issue, {names}) VALUES (?{', ?' * len(columns)})",
                zip(rows["series"].map(issues).tolist(), *(rows[name].tolist() for name in columns), strict=True),
            )
        return len(issues)

    def score(self, about: str, actuals: pd.DataFrame, revise_from: int) -> int:
        """Fill in the actuals that have arrived, and take over corrections to those from `revise_from` on."""
        if actuals.empty:
            return 0
        with self.transaction() as db:
            waiting = pd.read_sql(
                f"SELECT issue, step, series, time, actual AS stored FROM {_JOINED} "
                "WHERE description = ? AND time <= ? AND (actual IS NULL OR time >= ?)",
                db,
                params=[about, int(actuals["time"].max()), revise_from],
                dtype={"series": "str", "time": "int64", "stored": "float64"},
            )
            found = waiting.merge(actuals, on=["series", "time"])
            found = found[found["stored"] != found["actual"]]
            db.executemany(
                "UPDATE forecasts SET actual = ? WHERE issue = ? AND step = ?",
                found[["actual", "issue", "step"]].itertuples(index=False),
            )
        return len(found)

    def unscored_series(self, about: str) -> frozenset[str]:
        """Those with a forecast that waits for its actual."""
        with self.transaction() as db:
            found = db.execute(
                f"SELECT DISTINCT series FROM {_JOINED} WHERE description = ? AND actual IS NULL", [about]
            )
            return frozenset(name for (name,) in found)

    def scored(self, about: str, model: str, start: int) -> pd.DataFrame:
        """One model's own forecasts that have met their actuals, for times from `start` on. Keyed, oldest issue first.

        Overrides are undone, or a bad one would raise the alarm and start a retrain. An origin may have several issues.
        """
        with self.transaction() as db:
            _migrate(db)
            rows = pd.read_sql(
                f"SELECT series, origin, in_force AS issued, forecasts.* FROM {_JOINED} "
                "WHERE description = ? AND model = ? AND time >= ? AND actual IS NOT NULL AND in_force IS NOT NULL",
                db,
                params=[about, model, start],
            )
        for name in figure_columns(rows):
            if own_column(name) in rows:
                rows[name] = rows.pop(own_column(name)).astype(float).fillna(rows[name].astype(float))
        return rows.sort_values(["issue", "step"], ignore_index=True)

    def read(self) -> pd.DataFrame:
        """For people: every issue of what was forecast last, as it was published, oldest origin first."""
        with self.transaction() as db:
            last = db.execute(
                "SELECT subject, description FROM issues JOIN subjects ON subjects.id = subject "
                "ORDER BY issues.id DESC LIMIT 1"
            ).fetchone()
            if last is None:
                raise InputError("No forecast has been issued yet. Run `fusecast refresh`.")
            frame = pd.read_sql(
                f"SELECT series, origin, version, issued, forecasts.* FROM {_JOINED} WHERE subject = ? "
                "ORDER BY origin, series, issue, step",
                db,
                params=[last[0]],
                dtype={"version": "Int64", "actual": "float64"},
            )
        grid = Grid.model_validate(json.loads(last[1])["grid"])
        frame = frame.assign(**{name: grid.index(frame[name].to_numpy(np.int64)) for name in ("origin", "time")})
        first = ["series"] * bool((frame["series"] != "").any()) + ["origin", "time", "step", "actual", "forecast"]
        own = [name for name in [own_column("forecast")] if name in frame]
        frame = frame.assign(**{name: frame[name].astype(float).fillna(frame["forecast"]) for name in own})
        return frame[[*first, *filter(probability_of, frame.columns), *own, "version", "issued"]]

    def note(self, kind: str, text: str, ok: bool = True, stamp: int | None = None) -> None:
        with self.transaction() as db:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", [now, kind, ok, text, stamp])

    def last(self, kind: str) -> Event | None:
        if not self.path.exists():
            return None
        with self.transaction() as db:
            db.row_factory = sqlite3.Row
            row = db.execute("SELECT * FROM events WHERE kind = ? ORDER BY id DESC LIMIT 1", [kind]).fetchone()
        return None if row is None else Event(**row)

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with closing(sqlite3.connect(self.path, timeout=30)) as db, db:
                (found,) = db.execute("PRAGMA user_version").fetchone()
                if found > FORMAT:
                    raise InputError(
                        f"The history {self.path} has format {found}, newer than {FORMAT}. Upgrade Fusecast."
                    )
                if not found:
                    db.executescript(_SCHEMA)
                yield db
        except (sqlite3.DatabaseError, pd.errors.DatabaseError) as error:
            raise self._explained(error.__cause__ or error) from None

    def _explained(self, error: BaseException) -> BaseException:
        name = getattr(error, "sqlite_errorname", "")
        if name.startswith(("SQLITE_NOTADB", "SQLITE_CORRUPT")):
            return InputError(f"The history {self.path} is damaged. Restore it, or move it away to begin a new one.")
        if name.startswith("SQLITE_BUSY"):
            return TimeoutError(f"The history {self.path} is locked by another program. Close that program.")
        if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN", "SQLITE_READONLY")):
            return OSError(errno.ENOSPC if name == "SQLITE_FULL" else errno.EIO, str(error), str(self.path))
        return error


def _migrate(db: sqlite3.Connection) -> None:
    """In one transaction, so a kill leaves format 1 whole. Only a refresh calls it: a mere look changes no file."""
    if db.execute("PRAGMA user_version").fetchone() != (1,):
        return
    db.execute("BEGIN IMMEDIATE")
    if db.execute("PRAGMA user_version").fetchone() == (1,):  # another process may have been first
        for statement in _FROM_FORMAT_1:
            db.execute(statement)
    db.commit()


def _standing(db: sqlite3.Connection, subject: int, model: str, rows: pd.DataFrame) -> dict[str, int]:
    """The series whose last issue is by this model and holds just these keyed rows, each with that issue."""
    last = pd.read_sql(
        "SELECT series, origin, forecasts.* FROM forecasts JOIN issues ON issues.id = issue WHERE model = ? AND "
        "issue IN (SELECT (SELECT max(id) FROM issues WHERE subject = ? AND series = value) FROM json_each(?))",
        db,
        params=[model, subject, json.dumps(rows["series"].unique().tolist())],
        dtype={"series": "str", "origin": "int64", "time": "int64", "step": "int64"},
    )
    keys = ["series", "origin", "time", "step"]
    figures = list(last.columns.difference([*keys, "issue", "actual"]))
    both = [each.reindex(columns=[*keys, *figures]).astype(dict.fromkeys(figures, float)) for each in (last, rows)]
    changed = pd.concat(both).drop_duplicates(keep=False)["series"]
    same = last[~last["series"].isin(changed)].drop_duplicates("series")
    return dict(zip(same["series"], same["issue"].tolist(), strict=True))
