"""The page, put together and written."""

import uuid
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from fusecast.forecast.record import Record


def write_report(record: Record, path: Path) -> None:
    """A reader of `path` sees the old report or the new one, never a part."""
    environment = Environment(loader=PackageLoader("fusecast.report"), autoescape=True, undefined=StrictUndefined)
    page = environment.get_template("report.html").render(record=record)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        draft.write_text(page, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
