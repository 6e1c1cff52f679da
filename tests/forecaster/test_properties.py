"""Seeded combinations of keys, hierarchies, bounds, counts, closed steps, and new, late and ended series."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

from synthetic import fitted

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning", "error::RuntimeWarning")
DAYS, HORIZON, PATHS, QUANTILES = 150, 5, 3000, [0.1, 0.5, 0.9]
COLUMNS = ["forecast", *(f"q{each}" for each in QUANTILES)]
FEATURES = ["two keys", "hierarchy", "bounds", "counts", "closed", "new", "late", "ended", "median"]


@dataclass(frozen=True)
class Case:
    has: set
    keys: list
    history: pd.DataFrame
    future: pd.DataFrame | None
    bounds: tuple | None

    @classmethod
    def drawn(cls, seed):
        """A pair of seeds has each feature exactly once, so that every feature is met with it and without it."""
        chosen = np.random.default_rng(seed // 2).random(len(FEATURES)) < 0.5
        has = {name for name, own in zip(FEATURES, chosen, strict=True) if own == seed % 2}
        has |= {"hierarchy"} if seed % 4 == 0 else set()
        random, days, frames = np.random.default_rng(seed), pd.date_range("2024-01-01", periods=DAYS), []
        shared = 1 + 0.2 * np.sin(2 * np.pi * np.arange(DAYS) / 7) + random.normal(0, 0.08, DAYS)
        for index, level in enumerate(random.permutation([0.3, 0.6, 3, 8, 15, 25])):
            noise = random.gamma(20, 1 / 20, DAYS) * (random.random(DAYS) < level) / min(level, 1)
            y = random.poisson(level * shared).astype(float) if "counts" in has else level * shared * noise
            frame = pd.DataFrame({"time": days, "shop": "ab"[index % 2], "item": f"i{index // 2}", "y": y})
            frame = frame.assign(y=frame.y.mask(frame.index >= DAYS - 3)) if index == 0 and "late" in has else frame
            frames.append(frame[:-30] if index == 1 and "ended" in has else frame)
        history = pd.concat(frames, ignore_index=True)
        history = history[history.time.dt.day_of_week < 6] if "closed" in has else history
        ahead = pd.date_range(days[-1], periods=HORIZON + 1)[3:]
        future = pd.DataFrame({"time": ahead, "shop": "a", "item": "new"}) if "new" in has else None
        case = cls(has, ["shop", "item"], history, future, (0, 30) if "bounds" in has else None)
        if "two keys" in has:
            return case
        return replace(case.changed(lambda t: t.assign(item=t.shop + t["item"]).drop(columns="shop")), keys=["item"])

    def changed(self, change):
        return replace(self, history=change(self.history), future=None if self.future is None else change(self.future))

    def model(self):
        options = {"hierarchy": "all" if "hierarchy" in self.has else None, "bounds": self.bounds}
        options |= {"metric": "mase" if "median" in self.has else "rmse", "quantiles": QUANTILES, "series": self.keys}
        return fitted(self.history, HORIZON, ["ridge", "ets", "intermittent"], {"evaluate.origins": 100}, **options)

    def forecast(self, model=None):
        forecast = (model or self.model()).predict(self.history, self.future)
        return forecast if "item" in forecast else forecast.assign(item=forecast.series)


@pytest.fixture(scope="module", params=range(8))
def drawn(request):
    case = Case.drawn(request.param)
    model = case.model()
    return case, model, case.forecast(model), model.simulate(case.history, case.future, PATHS)


def test_sums_add_up(drawn):
    case, model, forecast, paths = drawn
    totals = model.totals(case.history, case.future)
    assert forecast[case.keys].isna().any(axis=None) == ("hierarchy" in case.has)
    tables = [
        (forecast, "forecast", ["time"]),
        (paths, "value", ["time", "path"]),
        (totals.assign(all=0), "forecast", ["all"]),
    ]
    for table, column, within in tables if "hierarchy" in case.has else []:
        for kept in [[], *([key] for key in case.keys if len(case.keys) > 1)]:
            sums = table[(table[case.keys].notna() == [key in kept for key in case.keys]).all(axis=1)]
            own, parts = (
                each.groupby([*kept, *within])[column].sum() for each in (sums, table.dropna(subset=case.keys))
            )
            np.testing.assert_allclose(own, parts, atol=1e-8)


def test_paths_have_the_stated_quantiles_at_every_level(drawn):
    case, model, forecast, paths = drawn
    totals = model.totals(case.history, case.future)
    sums = paths.groupby(["series", "path"]).value.sum().unstack().loc[totals.series].to_numpy()
    for table, values in ((forecast, paths.value.to_numpy().reshape(len(forecast), PATHS)), (totals, sums)):
        for probability in QUANTILES:
            stated = table[[f"q{probability}"]].to_numpy()
            assert ((values < stated - 1e-9).mean(axis=1) < probability + 0.045).all()
            assert ((values <= stated + 1e-9).mean(axis=1) > probability - 0.045).all()


def test_values_are_possible_ones(drawn):
    case, _, forecast, paths = drawn
    singles = forecast.dropna(subset=case.keys)
    assert (forecast[COLUMNS] >= 0).all(axis=None) and paths.value.min() >= 0
    assert case.bounds is None or singles[COLUMNS].max(axis=None) <= case.bounds[1]
    assert ((forecast[COLUMNS[1:]] % 1 == 0).all(axis=None) and (paths.value % 1 == 0).all()) == ("counts" in case.has)
    assert (forecast.time.dt.day_of_week < 6).all() or "closed" not in case.has
    if "new" in case.has:
        new = singles[singles["item"].str.endswith("new")]
        assert ((new[["forecast", "q0.9"]] > 0).all(axis=1) == (new.time >= case.future.time.min())).all()


def test_labels_row_order_and_units_do_not_matter(drawn):
    case, _, forecast, _ = drawn
    unit = 1 if "counts" in case.has else 1000.3  # counts in another unit are no counts
    names = sorted({*case.history["item"], *([] if case.future is None else case.future["item"])})
    renamed = dict(zip(names, [f"z{9 - index}" for index in range(len(names))], strict=True))
    other = case.changed(lambda table: table.assign(item=table["item"].map(renamed)).sample(frac=1, random_state=0))
    bounds = case.bounds and tuple(unit * each for each in case.bounds)
    other = replace(other, history=other.history.assign(y=unit * other.history.y), bounds=bounds).forecast()
    expected, given = (
        table.sort_values([*case.keys, "time"])[COLUMNS]
        for table in (forecast.assign(item=forecast["item"].map(renamed)), other)
    )
    np.testing.assert_allclose(given / unit, expected, rtol=2e-3, atol=2e-3)
