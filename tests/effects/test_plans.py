"""Whole fits: directions, explanations and scenarios."""

import io

import numpy as np
import pandas as pd
import pytest

from effects.truths import table
from fusecast import DataWarning, Forecaster, InputError, cli
from synthetic import fitted

QUICK = {"window.trials": 0, "evaluate.origins": 100}
DAYS, HORIZON = pd.date_range("2024-01-01", periods=207), 7
FAIRS = pd.DataFrame({"name": "fair", "start": DAYS[[17, 46, 80, 111, 150, 202]]})
SATURDAY, FAIR = 1.0 * (DAYS.day_of_week == 5), 1.0 * DAYS.isin(FAIRS["start"])


def cut(frame):
    ahead = frame["time"] >= DAYS[-HORIZON]
    return frame[~ahead], frame[ahead].drop(columns="y")


def wide(result, values="forecast", columns="series"):
    return result.pivot_table(values, "time", columns, aggfunc="sum")


def prices(sites):
    random = np.random.default_rng(1)
    return np.where(random.random((sites, len(DAYS))) < 0.25, random.uniform(0.6, 0.9, (sites, len(DAYS))), 1)


def assert_adds_up(model, history, plan):
    parts, forecast = model.explain(history, plan), model.predict(history, plan)
    assert np.isfinite(parts["value"]).all()
    pd.testing.assert_frame_equal(wide(parts, "value"), wide(forecast), rtol=1e-9)
    return parts, forecast


@pytest.fixture(scope="module")
def shop():
    """Four items and their total, with factors for Saturday, the fair and the price."""
    price = prices(4)
    history, plan = cut(table(DAYS, 0.3 * SATURDAY + 0.5 * FAIR - 2 * np.log(price), price=price))
    params = QUICK | {"reconcile.method": "mint"}
    arguments = {"known": ["price"], "decreasing": ["price"], "events": FAIRS, "hierarchy": [[]]}
    return fitted(history, HORIZON, params=params, **arguments), history, plan


@pytest.fixture(scope="module")
def rivals():
    """Amounts that add, in series with two keys. The first gains from the second's price."""
    price = np.random.default_rng(1).uniform(4, 6, (3, len(DAYS)))
    y = 30 * SATURDAY - 20 * (price - 5) + np.random.default_rng(2).normal(10, 0.5, price.shape)
    y[0] += 8 * (price[1] - 5)
    frame = table(DAYS, np.zeros(y.shape), y=y, price=price, change="a").rename(columns={"site": "part"})
    history, plan = cut(frame.assign(scenario="b"))
    return fitted(history, HORIZON, params=QUICK, series=["part", "change", "scenario"], known=["price"]), history, plan


def test_a_price_cut_raises_its_item_and_the_total_and_no_other(shop):
    model, history, plan = shop
    own, last = plan["site"] == "s01", wide(model.predict(history, plan.assign(price=1.0)))
    for price in (0.9, 0.7, 0.3, 0.05):
        forecast = wide(model.predict(history, plan.assign(price=np.where(own, price, 1.0))))
        assert (forecast[["s01", "*"]] > last[["s01", "*"]]).all(axis=None)
        pd.testing.assert_frame_equal(*(each[["s00", "s02", "s03"]] for each in (forecast, last)), check_exact=True)
        np.testing.assert_allclose(forecast["*"], forecast.drop(columns="*").sum(axis=1))
        last = forecast


def test_factors_are_recovered_and_add_up_over_the_hierarchy(shop):
    model, history, plan = shop
    parts, _ = assert_adds_up(model, history, plan)
    for _, own in parts.groupby("part"):
        by_series = wide(own, "value")
        np.testing.assert_allclose(by_series["*"], by_series.drop(columns="*").sum(axis=1), atol=1e-6)
    found, price = wide(parts[parts["series"] == "s00"], "value", "part"), plan["price"].to_numpy()[:HORIZON]
    seasonal = 100 * np.exp(0.3 * SATURDAY[-HORIZON:])
    with_fair = seasonal * np.exp(0.5 * FAIR[-HORIZON:])
    np.testing.assert_allclose(found["level"] + found["day of the week"], seasonal, rtol=0.03)
    np.testing.assert_allclose(found["fair"], with_fair - seasonal, rtol=0.06)
    np.testing.assert_allclose(found["price"], with_fair * (price**-2 - 1), rtol=0.06)
    assert found["remainder"].abs().max() < 0.04 * with_fair.max()


def test_amounts_are_recovered(rivals):
    model, history, plan = rivals
    parts, _ = assert_adds_up(model, history, plan)
    found = wide(parts[parts["series"] == "s00/a/b"], "value", "part")
    price = plan["price"].to_numpy().reshape(3, -1) - history.groupby("part")["price"].median().to_numpy()[:, None]
    np.testing.assert_allclose(found["price"], -20 * price[0], atol=0.5)
    np.testing.assert_allclose(found["price of other series"], 8 * price[1], atol=0.5)
    np.testing.assert_allclose(found["day of the week"], 30 * (SATURDAY[-HORIZON:] - 1 / 7), atol=0.5)


def test_an_absent_rival_is_at_its_usual_price_with_a_warning(rivals):
    model, history, plan = rivals
    with pytest.warns(DataWarning, match="'price' of series s01/a/b, which the data lacks"):
        alone = model.predict(*(each[each["part"] == "s00"] for each in (history, plan)))
    usual = history.loc[history["part"] == "s01", "price"].median()
    together = model.predict(
        *(each.assign(price=each["price"].mask(each["part"] == "s01", usual)) for each in rivals[1:])
    )
    np.testing.assert_allclose(alone["forecast"], together["forecast"][:HORIZON], rtol=1e-5)


def test_keys_give_way_to_the_columns_of_scenarios(rivals):
    model, history, plan = rivals
    compared = model.scenarios(history, {"usual": plan})
    assert list(compared)[:5] == ["scenario", "series", "part", "change_", "scenario_"]
    assert (compared["change"] == 0).all() and (compared["change_"] == "a").all()


def test_a_key_gives_way_to_the_column_of_parts(rivals):
    parts = rivals[0].explain(*rivals[1:])
    assert list(parts) == ["series", "part_", "change", "scenario", "time", "step", "part", "value"]


def test_scenarios_are_forecasts_with_their_change_from_the_first(shop):
    model, history, plan = shop
    launch = pd.concat([plan, plan[plan["site"] == "s00"].assign(site="new")])
    plans = {"usual": plan, "cheaper": plan.assign(price=0.7), "launch": launch}
    compared, usual = model.scenarios(history, plans), wide(model.predict(history, plan))
    assert list(compared["scenario"].unique()) == list(plans)
    for name, own in compared.groupby("scenario"):
        forecast = wide(model.predict(history, plans[name]))
        pd.testing.assert_frame_equal(wide(own), forecast)
        pd.testing.assert_frame_equal(wide(own, "change"), forecast.sub(usual, fill_value=0))
    assert set(compared.loc[compared["no_history"], "series"]) == {"new"}
    with pytest.raises(InputError, match="In the scenario 'short'"):
        model.scenarios(history, {"usual": plan, "short": plan.drop(columns="price")})
    with pytest.raises(InputError, match="by name"):
        model.scenarios(history, [plan])


def test_a_new_series_has_the_catalogues_effects(shop):
    model, history, plan = shop
    new = plan[plan["site"] == "s00"].assign(site="new", price=[1, 0.7, 1, 1, 1, 1, 1])
    parts, forecast = assert_adds_up(model, history, pd.concat([plan, new]))
    own, found = wide(forecast)["new"].to_numpy(), wide(parts[parts["series"] == "new"], "value", "part")
    assert own[1:3] / own[0] == pytest.approx([0.7**-2 * np.exp(0.3), np.exp(0.5)], rel=0.1)
    assert (found["remainder"].abs() < 0.1 * own).all()


def test_counts_with_zeros_keep_their_bounds():
    deal = 1.0 * (prices(5) < 1)
    y = np.minimum(np.random.default_rng(2).poisson(np.exp(1.2 * deal)), 8) * (np.arange(5) < 4)[:, None]
    history, plan = cut(table(DAYS, deal, y=y, deal=deal))
    model = fitted(history, HORIZON, params=QUICK, known=["deal"], increasing=["deal"], bounds=(0, 8))
    without, with_deal, beyond = (assert_adds_up(model, history, plan.assign(deal=each))[1] for each in (0, 1, 5))
    assert with_deal["forecast"].sum() / without["forecast"].sum() == pytest.approx(np.exp(1.2), rel=0.2)
    assert beyond.loc[:, "forecast":].stack().between(0, 8).all() and (wide(beyond)["s04"] == 0).all()


def test_a_saved_model_keeps_its_events_and_the_commands_agree(shop, tmp_path, monkeypatch, capsys):
    model, history, plan = shop
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)
    model.save("model")
    pd.testing.assert_frame_equal(Forecaster.load("model").explain(history, plan), model.explain(history, plan))
    plans = {"usual": plan, "cheaper": plan.assign(price=0.7)}
    for name, frame in {"sales": history, **plans}.items():
        frame.to_csv(f"{name}.csv", index=False)

    def printed(command, *flags, code=0):
        assert cli.main([command, "model", "sales.csv", *flags]) == code
        return capsys.readouterr().err if code else pd.read_csv(io.StringIO(capsys.readouterr().out))

    parts = printed("explain", "--future", "usual.csv")
    np.testing.assert_allclose(parts["value"], model.explain(history, plan)["value"], atol=1e-4)
    compared = printed("predict", "--scenario", "usual=usual.csv", "--scenario", "cheaper=cheaper.csv")
    np.testing.assert_allclose(compared["change"], model.scenarios(history, plans)["change"], atol=1e-4)
    earlier = printed("predict", "--scenario", "usual=usual.csv", "--now", "1900-01-01", code=2)
    assert "1900" in earlier, "a scenario is as of that moment too"
    assert "needs a name of its own" in printed("predict", "--scenario", "usual.csv", code=2)
