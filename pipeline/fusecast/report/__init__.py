"""The report, which is one HTML file that needs no network, and the files of results beside it."""

from typing import TYPE_CHECKING

from fusecast.common.lazy import lazy_exports

if TYPE_CHECKING:
    from fusecast.report.page import write_report
    from fusecast.report.series_charts import forecast_figure

__all__ = ["forecast_figure", "write_report"]

# Imported on first use, so that writing a workbook does not wait for the page's libraries.
__getattr__ = lazy_exports(__name__, {"page": ["write_report"], "series_charts": ["forecast_figure"]})
