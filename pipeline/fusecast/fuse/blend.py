"""Blending a costly member into the fusion of the others. Its few origins can bear one share, and no more."""

from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import BaseModel

from fusecast.distribution import DECILES, SCORES, Forecast
from fusecast.regression.loss import Loss, loss_terms, pinball

SHARES = np.linspace(0, 1, 21)
WIDTHS = np.geomspace(0.7, 1.0, 8)  # never wider: the few origins that would ask for it share one bad stretch
BLOCKS = 12
# Before any evidence, the share is taken to lie within this of a half. Equal weights are hard to beat.
PRIOR_DEVIATION = 0.25
WIDTH_DEVIATION = 0.1


class Blend(BaseModel):
    share: float  # of the member, in the mean and in each quantile
    width: float = 1.0  # of the intervals: a blend errs less than either of its parts expects to

    def apply(self, fused: Forecast, member: Forecast) -> Forecast:
        """Where the member has no forecast, the fused one stays as it is."""
        known = ~np.isnan(member.mean[:, :1])
        mean = fused.mean + self.share * np.nan_to_num(member.mean - fused.mean)
        assert fused.offsets is not None
        offsets, scale = fused.offsets, np.broadcast_to(fused.scale, mean.shape)[..., None]
        if member.offsets is not None:
            # A series that never moved has no scale, and keeps its interval of no width.
            theirs = member.offsets_at(SCORES) / np.where(scale > 0, scale, np.inf)
            offsets = offsets + self.share * known[..., None] * (theirs - offsets)
        offsets = (offsets * np.where(known, self.width, 1)[..., None]).astype(np.float32)
        return replace(fused, mean=mean, offsets=offsets)

    @classmethod
    def of(cls, fused: Forecast, member: Forecast, truth: np.ndarray, scale: np.ndarray, loss: Loss) -> Self:
        """From out-of-fold forecasts in order of time, whose series have the (origin,) `scale`."""

        def point_loss(share: float) -> np.ndarray:
            errors = (fused.mean + share * (member.mean - fused.mean) - truth) / scale[:, None]
            return loss_terms(errors, loss.metric, loss.quantiles)

        share = _shrunk_best(SHARES, [point_loss(each) for each in SHARES], 0.5, PRIOR_DEVIATION)

        def quantile_loss(width: float) -> np.ndarray:
            quantiles = cls(share=share, width=width).apply(fused, member).quantiles(DECILES)
            return pinball(truth[..., None] - quantiles, DECILES) / scale[:, None]

        width = _shrunk_best(WIDTHS, [quantile_loss(each) for each in WIDTHS], 1.0, WIDTH_DEVIATION)
        return cls(share=share, width=width)


def _shrunk_best(values: np.ndarray, losses: list[np.ndarray], prior: float, deviation: float) -> float:
    """The value with the least (origin, step) loss, drawn to the `prior` as far as it varies between resamples."""
    by_origin = np.nansum(losses, axis=2)
    blocks = np.stack([each.sum(axis=1) for each in np.array_split(by_origin, min(BLOCKS, by_origin.shape[1]), axis=1)])
    if len(blocks) < 2 or not np.ptp(blocks, axis=1).any():
        return prior
    best = values[(np.random.default_rng(0).dirichlet(np.ones(len(blocks)), 200) @ blocks).argmin(axis=1)]
    # A best value at the end of the range hardly varies, and few blocks show less doubt than there is.
    variance = best.var() + (deviation / len(blocks) ** 0.5) ** 2
    return float(prior + (best.mean() - prior) * deviation**2 / (deviation**2 + variance))
