"""What earlier seasons held at the same phase: summed up plainly, or with more weight on those like the present one."""

import math

import numpy as np

from fusecast.features import calendar
from fusecast.features.history import History, distinct_rows

NEAREST = 6  # seasons whose sequels are averaged
SAME_KIND, FADING = 14, 7.0  # seasons searched for the same kind of day, and those over which their weight fades
UNLIKE = 6.0  # squared spreads; seasons that differ more are all equally unlike


def plain(history: History, lags: np.ndarray, season: int, depth: int) -> np.ndarray:
    """At each lag: the values 0, 1 and 2 seasons earlier, the mean and median of seven, and the mean of all."""
    panel = history.panel
    rows, index = distinct_rows(history.rows(lags))
    back = np.minimum(np.arange(depth), ((rows - panel.starts[panel.series[rows]]) // season)[:, None])
    values = panel.y[rows[:, None] - season * back]
    parts = [*values[:, :3].T]
    if depth > 2:
        ordered = np.sort(values[:, :7], axis=1)
        middle = ordered.shape[1]
        parts += [ordered.mean(axis=1), (ordered[:, middle // 2] + ordered[:, (middle - 1) // 2]) / 2]
    if depth > 7:
        parts.append(values.mean(axis=1))
    return history.relative(np.stack(parts, axis=-1)[index])


def by_course(history: History, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the seasons that ran most like the values at `lags`: their mean at each step, and at those lags.

    So a holiday that nobody announced is continued like a Sunday, once its morning has looked like one.
    """
    season, count = history.feature_set.season, len(history.origins)
    back = season * np.arange(1, history.feature_set.analogues + 1)
    earlier = history.relative(history.at((back[:, None] + lags).ravel())).reshape(count, len(back), -1)
    gaps = history.relative(history.at(lags))[:, None] - earlier
    # Another level counts half as much as another shape.
    distance = np.einsum("nbl,nbl->nb", gaps, gaps) / len(lags) - np.einsum("nbl->nb", gaps) ** 2 / (2 * len(lags) ** 2)
    origin, nearest = np.arange(count)[:, None], np.argsort(distance, axis=1, kind="stable")[:, : NEAREST + 1]
    distance = distance[origin, nearest]
    # The last of them weighs nothing, so the mean does not jump when another season takes its place.
    weight = np.exp(-2 * (distance - distance[:, :1]) / (distance[:, -1:] + 1e-9))
    weight, nearest = weight[:, :-1] - weight[:, -1:] + 1e-6, nearest[:, :-1]
    weight /= weight.sum(axis=1, keepdims=True)
    shifts = np.maximum(back[nearest, None] - history.steps[:, None], history.seasons_back(season)[:, None])
    sequel = np.einsum("nb,nbk->nk", weight, history.at(shifts.reshape(count, -1)).reshape(shifts.shape))
    return history.relative(sequel), np.einsum("nb,nbl->nl", weight, earlier[origin, nearest])


def by_kind(history: History, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The same from seasons with like known covariates, and weekends from weekends. None where nothing tells them."""
    panel, feature_set, steps = history.panel, history.feature_set, history.steps.shape[1]
    clock = panel.clock if "week" in feature_set.calendar else None
    # Starting a whole horizon back, a row's mean is the same for every origin that asks for it.
    back = (
        feature_set.season
        * np.arange(math.ceil(panel.horizon / feature_set.season), feature_set.analogues + 1)[:SAME_KIND]
    )
    # Issues would give a row another mean for each origin.
    known = panel.known.values[:0] if panel.vintages else panel.known.values
    if not len(back) or (clock is None and not len(known)):
        return None
    rows, index = distinct_rows(np.hstack([history.origins[:, None] + history.steps, history.rows(lags)]))
    earlier = rows[:, None] - back
    exists = earlier >= panel.starts[panel.series[rows], None]
    earlier[~exists] = rows[0]
    distance = np.zeros(earlier.shape, np.float32)
    for values in known:
        distance += (values[earlier] - values[rows, None]) ** 2
    if clock is not None:
        first = earlier.min()  # only the stretch in use, since a catalogue has millions of rows
        weekend = calendar.weekend(clock[first : rows[-1] + 1])
        distance += np.float32(4) * (weekend[earlier - first] != weekend[rows - first, None])
    weight = np.exp(-np.minimum(distance, UNLIKE) - np.arange(len(back), dtype="f") / FADING) * exists
    means = np.einsum("rb,rb->r", weight, panel.y[earlier]) / np.maximum(weight.sum(axis=1, dtype=float), 1e-30)
    profile = history.relative(np.where(exists[index, 0], means[index], history.last[:, None]))
    return profile[:, :steps], profile[:, steps:]
