"""The report: one HTML file that needs no network."""

from fusecast.report.page import write_report

__all__ = ["write_report"]
