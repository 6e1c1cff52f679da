"""The limits that a fit's forecast would meet, checked before the training."""

from dataclasses import replace
from typing import Any

from fusecast.clean.lifecycle import with_lives
from fusecast.clean.status import has_ended
from fusecast.clean.sums import extended, groupings, plan_sums
from fusecast.forecast.paths import PathSize
from fusecast.forecast.totals import check_period
from fusecast.ingest import Table, with_new_series
from fusecast.settings import Settings


def gets_a_forecast(table: Table, future: Any) -> bool:
    """The forecast of a sample is made with that of the other series, partition by partition."""
    return not table.sample_of and (future is not None or table.plan is not None or not table.layout.known)


def check_limits(table: Table, future: Any, settings: Settings) -> None:
    """`table` is as it was read. It grows as in `prepare`, but its sums are only counted."""
    table, forecasts, sums = replace(table, limits=settings.ingest), gets_a_forecast(table, future), 0
    table = with_lives(with_new_series(table, future, settings) if forecasts else table, forecasts, strict=False)
    if forecasts and table.now is not None:
        table = extended(table, ~has_ended(table, settings.clean.late_for), table.origin)
    if not table.sample_of and (levels := groupings(table, settings.hierarchy)):
        sums = len(plan_sums(table, levels)[0])
    table.check_steps_ahead(settings.horizon, sums)
    if forecasts and settings.totals:
        check_period(settings.totals, table, settings.to_date)
    if forecasts and settings.paths:
        PathSize(len(table.keys) + sums, sums, settings.horizon, bool(table.layout.price)).check_drawing(settings.paths)
