"""The report: one HTML file that needs no network, and its first chart as a Plotly figure."""

from fusecast.report.page import write_report
from fusecast.report.series_charts import forecast_figure

__all__ = ["forecast_figure", "write_report"]
