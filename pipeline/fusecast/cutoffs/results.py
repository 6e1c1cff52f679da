"""Writing a backtest's table and report."""

from pathlib import Path

from fusecast.common.atomic import replacing
from fusecast.cutoffs.scores import Scores
from fusecast.cutoffs.validation import Validation
from fusecast.ingest import write_csv
from fusecast.report.page import render_page

TABLE, REPORT = "backtest.csv", "backtest.html"


def write_results(validation: Validation, scores: Scores, folder: Path) -> None:
    levels = sorted(set(validation.settings.fuse.levels))
    page = render_page("cutoffs.html", validation=validation, scores=scores, levels=levels)
    with replacing(folder / TABLE) as table, replacing(folder / REPORT) as report:
        write_csv(validation.forecasts, table)
        report.write_bytes(page.encode("utf-8", "replace"))
