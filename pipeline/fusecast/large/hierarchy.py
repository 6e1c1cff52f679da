"""A hierarchy across partitions. Only each series' mean and deviation must be in one place, to be reconciled.

The sums' quantiles are those of their series' paths, as in `reconcile.joint`. Each partition adds its own series' paths
to the sums that they belong to. The draws of a sum depend on that sum alone, so all partitions share them.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from fusecast.clean import build
from fusecast.clean.cleaning import with_unseen_series
from fusecast.clean.sums import groupings
from fusecast.common.distribution import Forecast
from fusecast.common.keys import SeriesKeys
from fusecast.forecast.model import Base, Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.preparing import Prepared
from fusecast.large.tallies import gathered, keys_as_text, keys_from_text
from fusecast.reconcile.joint import DRAWS_AT_ONCE, SUM_DRAWS, SUM_PATHS, Joint, Paths, of_sum_paths
from fusecast.reconcile.shared_shocks import SharedShocks

BASE, SUMS, ADDED = "base.npz", "sums.npz", "added.npz"


def write_base(prepared: Prepared, base: Base, folder: Path) -> None:
    """Of one partition. Its new series come last."""
    keys = prepared.table.keys.take(np.append(base.series, prepared.new))
    np.savez(folder / BASE, allow_pickle=False, keys=keys_as_text(keys), **_figures(base))


def reconcile(model: Model, bases: Sequence[Path], folder: Path, _: int) -> None:
    """Leaves each partition its reconciled means, and how its series' errors move with their sums'."""
    pieces = [dict(np.load(each / BASE)) for each in bases]
    own_keys = [keys_from_text(piece.pop("keys")) for piece in pieces]
    sums, base = _base_of_sums(model, bases)
    singles = SeriesKeys(own_keys[0].names, [values for keys in own_keys for values in keys.values])
    sum_keys, summing = singles.sums(groupings(sums.table, model.learned.settings.hierarchy))
    keys = SeriesKeys(singles.names, singles.values + sum_keys.values)
    # The sums that have a history, in the order of `keys`.
    places = {sums.table.keys.values[series]: row for row, series in enumerate(base.series)}
    rows = np.array([places.get(values, -1) for values in sum_keys.as_gathered().values])
    edges, counts = np.cumsum([0, *map(len, own_keys)]), [len(piece["mean"]) for piece in pieces]
    series = np.concatenate(
        [
            *(edge + np.arange(count) for edge, count in zip(edges, counts, strict=False)),
            len(singles) + np.flatnonzero(rows >= 0),
        ]
    )
    pieces.append({name: values[rows[rows >= 0]] for name, values in _figures(base).items()})
    figures = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
    forecast = Forecast(figures["mean"], low=figures["low"], high=figures["high"])
    baseline = figures["baseline"] if base.baseline else None
    means = model.reconciliation.single_means(keys, series, forecast, figures["deviation"], baseline)
    deviation = np.zeros(len(keys))
    deviation[series] = figures["deviation"]
    shocks = SharedShocks.of(summing, sum_keys.levels, deviation[: len(singles)], deviation[len(singles) :])
    paths = int(np.clip(SUM_DRAWS // (len(singles) * means.shape[1]), *SUM_PATHS))
    for partition, own in enumerate(np.split(means, np.cumsum(counts)[:-1])):
        parents = shocks.parents[:, edges[partition] : edges[partition + 1]]
        np.savez(folder / f"{partition}.npz", means=own, parents=parents, shares=shocks.shares, paths=paths)
    np.savez(folder / SUMS, keys=keys_as_text(sum_keys), has_history=rows >= 0)


def reconciled(model: Model, base: Base, reconciliation: Path, partition: int) -> Base:
    if model.reconciliation.method == "bottom_up":
        return base
    with np.load(reconciliation / f"{partition}.npz") as stored:
        return replace(base, forecast=base.forecast.with_mean(stored["means"]))


def of_means(outlook: Outlook) -> Outlook:
    """Under any metric a hierarchy's forecasts are means, so they add up over time too."""
    joint = outlook.distribution
    assert isinstance(joint, Joint)
    return replace(outlook, distribution=replace(joint, fusion=joint.fusion.model_copy(update={"gives_median": False})))


def write_added(
    outlook: Outlook, base: Base, reconciliation: Path, partition: int, with_parts: bool, folder: Path
) -> None:
    """What the partition's series add to their sums: paths, means, revenue and perhaps parts."""
    from scipy.sparse import csr_array

    joint, stored = outlook.distribution, dict(np.load(reconciliation / f"{partition}.npz"))
    assert isinstance(joint, Joint)
    count, (singles, horizon) = int(stored["paths"]), joint.singles.mean.shape
    sums, parents = np.unique(stored["parents"], return_inverse=True)
    parents = parents[:, np.argsort(np.append(base.series, outlook.new), kind="stable")]
    summing = csr_array((np.ones(parents.size), (parents.ravel(), np.tile(np.arange(singles), len(parents))))).tocsc()
    shocks, random = SharedShocks(parents, stored["shares"]), np.random.default_rng([joint.seed, 0, partition])
    shared = np.array(
        [np.random.default_rng([joint.seed, 1, each]).standard_normal((horizon, count), np.float32) for each in sums]
    )
    paths, size = np.zeros((len(sums), horizon * count)), DRAWS_AT_ONCE // (horizon * count) + 1
    for part in (slice(start, start + size) for start in range(0, singles, size)):
        rows, touched = np.arange(singles)[part], np.unique(parents[:, part])
        scores = shocks.mixed(random.standard_normal((len(rows), horizon, count), np.float32), shared, part)
        paths[touched] += summing[:, part][touched] @ joint.values(rows, scores).reshape(len(rows), -1)
    figures = {"mean": joint.singles.mean, "fractions": 1.0 * ~np.broadcast_to(joint.singles.whole, (singles, 1))}
    figures |= {} if outlook.revenue is None else {"revenue": outlook.revenue}
    parts = outlook.part_values() if with_parts else {}
    added = {name: summing @ values for name, values in figures.items()}
    added |= {f"part {at}": summing @ values for at, values in enumerate(parts.values())}
    names = np.array(json.dumps(list(parts)))
    np.savez(folder / ADDED, allow_pickle=False, sums=sums, paths=paths, names=names, **added)


@dataclass(frozen=True)
class _OfSums:
    """A distribution that is known by its paths."""

    forecast: Forecast
    drawn: np.ndarray  # (sum, step, path)

    @property
    def medians_add_up(self) -> np.ndarray:
        return np.ones(len(self.drawn), bool)

    def paths_for_totals(self) -> Paths:
        yield np.arange(len(self.drawn)), self.drawn.copy()


@dataclass(frozen=True)
class SumsOutlook(Outlook):
    """Its parts and its revenue are those that the partitions added up."""

    added_parts: dict[str, np.ndarray] = field(default_factory=dict)
    added_revenue: np.ndarray | None = None

    @cached_property
    def revenue(self) -> np.ndarray | None:
        return self.added_revenue

    def part_values(self) -> dict[str, np.ndarray]:
        return self.added_parts


def outlook_of_sums(model: Model, bases: Sequence[Path], reconciliation: Path, forecasts: Sequence[Path]) -> Outlook:
    prepared, stored = _prepared_sums(model, bases), dict(np.load(reconciliation / SUMS))
    table, places = prepared.table, {values: at for at, values in enumerate(prepared.table.keys.values)}
    series = np.array([places[values] for values in keys_from_text(stored["keys"]).as_gathered().values])
    rank, totals = np.argsort(np.argsort(series)), dict[tuple, np.ndarray]()
    for folder in forecasts:
        with np.load(folder / ADDED) as piece:
            names = {f"part {at}": ("part", name) for at, name in enumerate(json.loads(str(piece["names"])))}
            for name in [name for name in piece.files if name not in ("sums", "names")]:
                values = piece[name]
                total = totals.setdefault(names.get(name, (name,)), np.zeros((len(series), values.shape[1])))
                total[rank[piece["sums"]]] += values
    mean, new, series = totals["mean",], np.sort(series[~stored["has_history"]]), np.sort(series)
    paths = totals["paths",].reshape(*mean.shape, -1)
    distribution = _OfSums(of_sum_paths(mean, paths, totals["fractions",] == 0), paths)
    parts = {key[1]: values for key, values in totals.items() if key[0] == "part"}
    return SumsOutlook(
        table,
        series,
        table.last_positions[series],
        distribution,  # type: ignore[arg-type]
        new,
        prepared.panel,
        model.effects_on(prepared.panel),
        added_parts=parts,
        added_revenue=totals.get(("revenue",)),
    )


def _prepared_sums(model: Model, bases: Sequence[Path]) -> Prepared:
    learned = model.learned
    table, known = gathered(bases, learned.layout, learned.settings)
    cleaning = with_unseen_series(learned.cleaning, table, learned.settings, model.context_length)
    panel = build(table, cleaning, learned.settings.horizon, known)
    return Prepared(table, known, panel, panel, np.empty(0, int), [])


def _base_of_sums(model: Model, bases: Sequence[Path]) -> tuple[Prepared, Base]:
    prepared = _prepared_sums(model, bases)
    return prepared, model.base(prepared)


def _figures(base: Base) -> dict[str, np.ndarray]:
    forecast, usual = base.forecast, base.baseline or base.forecast
    figures = {name: np.broadcast_to(getattr(forecast, name), forecast.mean.shape) for name in ("mean", "low", "high")}
    return figures | {"baseline": usual.mean, "deviation": usual.moments()[1].mean(axis=1)}
