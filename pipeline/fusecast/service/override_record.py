"""The overrides that were issued, and whether they helped: their forecast value added.

They have a table of their own in the history, which a release that does not know it passes over.
"""

import numpy as np
import pandas as pd
from pydantic import BaseModel

from fusecast.forecast.outlook import Outlook
from fusecast.service.history import History
from fusecast.service.scoring import keyed, series_keys

_COLUMNS = ["series", "origin", "time", "forecast", "statistical", "last_year", "reason"]
_SCHEMA = """
CREATE TABLE IF NOT EXISTS overrides (
    subject TEXT NOT NULL, series TEXT NOT NULL, origin INTEGER NOT NULL, time INTEGER NOT NULL,
    forecast REAL, statistical REAL, last_year REAL, reason TEXT, actual REAL,
    PRIMARY KEY (subject, series, origin, time)
)
"""


class Contest(BaseModel):
    """Two mean absolute errors, on the same forecasts."""

    error: float
    rival: float
    forecasts: int

    def verdict(self, who: str, whom: str) -> str:
        outcome = "beat" if self.error < self.rival else "did not beat"
        return f"{who} {outcome} {whom}: MAE {self.error:.4g} against {self.rival:.4g}, on {self.forecasts:,} forecasts"


class ValueAdded(BaseModel):
    overrides: Contest  # against the model
    model: Contest | None  # against last year's value
    by_reason: dict[str, Contest]


def keep(history: History, about: str, outlook: Outlook) -> None:
    """The last refresh from an origin counts, since a planner adjusts a forecast after seeing it."""
    names = np.array(series_keys(outlook.table), object)[outlook.series]
    stamps = outlook.table.layout.grid.stamps(outlook.origins, outlook.table.phases[outlook.series])
    with history.transaction() as db:
        if outlook.reasons is None and not db.execute("PRAGMA table_info(overrides)").fetchone():
            return
        db.execute(_SCHEMA)
        db.executemany(
            "DELETE FROM overrides WHERE subject = ? AND series = ? AND origin = ?",
            ((about, series, stamp) for series, stamp in zip(names, stamps.tolist(), strict=True)),
        )
        if outlook.reasons is not None:
            db.executemany(
                f"INSERT INTO overrides (subject, {', '.join(_COLUMNS)}) VALUES (?{', ?' * len(_COLUMNS)})",
                ((about, *row) for row in _issued(outlook)[_COLUMNS].itertuples(index=False)),
            )


def _issued(outlook: Outlook) -> pd.DataFrame:
    """The single series' overridden steps. Counting their sums too would score an override twice."""
    assert outlook.statistical is not None and outlook.reasons is not None
    cells, last_year = outlook.cells, outlook.last_year()
    columns = {
        "origin": outlook.row_origins,
        "time": outlook.times,
        "forecast": outlook.forecast.mean[cells],
        "statistical": outlook.statistical.forecast.mean[cells],
        "last_year": np.nan if last_year is None else last_year["actual"].to_numpy(),
        "reason": outlook.reasons[cells],
    }
    return keyed(outlook.frame(cells[0], columns).dropna(subset="reason"))


def score(history: History, about: str, actuals: pd.DataFrame) -> ValueAdded | None:
    """Fills in the actuals. Of several overrides of one step, the last that was issued is judged."""
    with history.transaction() as db:
        if not db.execute("PRAGMA table_info(overrides)").fetchone():
            return None
        kept = pd.read_sql(
            "SELECT rowid AS id, series, time, forecast, statistical, last_year, reason, actual AS stored "
            "FROM overrides WHERE subject = ? ORDER BY origin",
            db,
            params=[about],
            dtype={"series": "str", "time": "int64", "stored": "float64", "last_year": "float64"},
        ).merge(actuals, on=["series", "time"], how="left")
        news = kept[kept["actual"].notna() & (kept["actual"] != kept["stored"])]
        db.executemany("UPDATE overrides SET actual = ? WHERE rowid = ?", news[["actual", "id"]].itertuples(False))
    kept["actual"] = kept["actual"].fillna(kept["stored"])
    scored = kept.dropna(subset="actual").drop_duplicates(["series", "time"], keep="last")
    if scored.empty:
        return None
    with_year = scored.dropna(subset="last_year")
    return ValueAdded(
        overrides=_contest(scored, "forecast", "statistical"),
        model=_contest(with_year, "statistical", "last_year") if len(with_year) else None,
        by_reason={str(reason): _contest(own, "forecast", "statistical") for reason, own in scored.groupby("reason")},
    )


def _contest(scored: pd.DataFrame, column: str, rival: str) -> Contest:
    error, other = (float((scored[name] - scored["actual"]).abs().mean()) for name in (column, rival))
    return Contest(error=error, rival=other, forecasts=len(scored))
