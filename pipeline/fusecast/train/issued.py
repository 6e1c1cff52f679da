"""All that fusion needs of a member at some origins: its forecast, and how it has fared lately."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from fusecast.common.distribution import Forecast
from fusecast.features.batch import Batch
from fusecast.features.loss import error_power
from fusecast.features.past_forecasts import TRACKED_HORIZONS, PastForecasts
from fusecast.models.member import Member
from fusecast.train.issuing import issue, issue_at, joined_forecasts, step_before

FADING_HORIZONS = 3  # over which the weight of a past error fades by e


@dataclass(frozen=True)
class Issued:
    forecast: Forecast
    # Each is (origin,), and NaN where it is not known.
    earlier: np.ndarray  # its forecast of the origin, made a step before
    recent_error: np.ndarray  # of its forecasts that have come due since it was fitted
    recent_horizons: np.ndarray  # how many horizons those are worth

    @classmethod
    def alone(cls, forecast: Forecast) -> Self:
        """Of a member that is not asked for any past forecast."""
        unknown = np.full(len(forecast.mean), np.nan)
        return cls(forecast, unknown, unknown, np.zeros(len(unknown)))

    @classmethod
    def of(cls, forecast: Forecast, earlier: np.ndarray, past: PastForecasts, due: np.ndarray, metric: str) -> Self:
        """`due` holds its forecasts at the origins of `past`."""
        power, errors = error_power(metric), past.errors(due)
        fading = np.exp(-past.lags / (FADING_HORIZONS / TRACKED_HORIZONS * (past.lags[-1] + 1)))
        share = (known := ~np.isnan(errors)) @ fading / fading.sum()
        loss = np.where(known, np.abs(errors) ** power, 0) @ fading / np.where(share > 0, share * fading.sum(), np.nan)
        return cls(forecast, earlier, loss ** (1 / power), TRACKED_HORIZONS * share)

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.forecast.take(rows), *(getattr(self, each.name)[rows] for each in fields(self)[1:]))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        numbers = (np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)[1:])
        return cls(joined_forecasts([part.forecast for part in parts]), *numbers)


def issue_with_record(
    members: Mapping[str, Member], batch: Batch, since: int, ranked: bool = True
) -> dict[str, Issued]:
    """Of members that learned up to the grid position `since`. Only `ranked` weights need `earlier`."""
    past, none = PastForecasts.track(batch, since), np.empty(0, int)
    cheap = {name: member for name, member in members.items() if not member.costly}
    now, before, due = issue_at(cheap, batch, batch.origins, step_before(batch) if ranked else none, past.origins)
    issued = {name: Issued.alone(issue(member, batch)) for name, member in members.items() if member.costly}
    for name, member in cheap.items():
        earlier = before[name].mean[:, 0] if ranked else np.full(len(batch), np.nan)
        issued[name] = Issued.of(now[name], earlier, past, due[name].mean, member.settings.metric)
    return issued
