import numpy as np
import pytest
from scipy.optimize import minimize

from fuse.tables import stacker_of, table_of
from fusecast.fuse.operators import ANY_SIGN, ORDERS, ordered, precision, solve
from synthetic import cycle, fitted, panel


def test_the_worked_example():
    moments = np.array([[1, 1.5], [1.5, 4]])
    weights = solve(moments, any_sign=True)
    np.testing.assert_allclose(weights, [1.25, -0.25])
    assert weights @ moments @ weights == pytest.approx(0.875)
    np.testing.assert_allclose(solve(moments, any_sign=False), [1, 0], atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_weights_equal_a_general_solver_and_any_sign_is_never_worse(seed):
    random = np.random.default_rng(seed)
    errors = random.normal(size=(200, 5)) @ random.normal(size=(5, 5)) + 3 * random.normal(size=(200, 1))
    moments = errors.T @ errors / 200
    one_sign, any_sign = solve(moments, False), solve(moments, True)
    sums_to_one = {"type": "eq", "fun": lambda w: w.sum() - 1}
    oracle = minimize(
        lambda w: w @ moments @ w, np.full(5, 0.2), bounds=[(0, 1)] * 5, constraints=sums_to_one, tol=1e-12
    )
    np.testing.assert_allclose(one_sign, oracle.x, atol=1e-4)
    assert any_sign @ moments @ any_sign == pytest.approx(1 / np.linalg.inv(moments).sum(), rel=1e-5)
    assert any_sign @ moments @ any_sign <= one_sign @ moments @ one_sign + 1e-9


def test_shrinkage_tames_near_twins():
    moments = np.array([[1, 1.001], [1.001, 1.0021]])
    assert solve(moments, True)[0] > 5
    np.testing.assert_allclose(solve(moments, True, 0.3), 0.5, atol=0.01)


def test_orders_and_ties():
    forecasts = np.array([[[1.0, 5.0, 3.0]]])
    assert ordered(forecasts, "lf").tolist() == [[[1, 5, 3]]]
    assert ordered(forecasts, "owa").tolist() == [[[5, 3, 1]]]
    assert ordered(forecasts, "iowa", np.array([[0.2, 0.1, 0.9]])).tolist() == [[[3, 1, 5]]]
    assert ordered(forecasts, "iolf", np.array([[0.9, 0.1, 0.9]])).tolist() == [[[2, 2, 5]]]


def test_precision_ranks_by_absolute_error_at_zero():
    np.testing.assert_allclose(
        precision(np.array([10.0, 0.0]), np.array([[9, 12, 30.0], [3, -1, 2]])), [[0.9, 0.8, 0], [-3, -1, -2]]
    )


@pytest.mark.parametrize("operator", [*ORDERS, "mean", "best", "auto"])
def test_fusing_equal_forecasts_returns_them(operator):
    errors = np.random.default_rng(0).normal(size=(200, 3, 4))
    equal = table_of(np.repeat(errors[..., :1], 4, axis=2))
    stacked = stacker_of(table_of(errors), operator=operator).apply(equal)
    np.testing.assert_array_equal(stacked.point, equal.points[..., 0])
    np.testing.assert_allclose(stacked.weights.sum(axis=-1), 1)


@pytest.mark.parametrize("operator", ORDERS)
def test_a_named_operator_without_shrinkage_is_the_papers(operator):
    table = table_of(np.random.default_rng(1).normal(size=(300, 2, 3)) * [1, 1.5, 2] + 0.3)
    arranged = ordered(table.points, operator, precision(table.batch.history.last, table.column("earlier")))
    errors = (arranged - table.truth[..., None]).reshape(-1, 3)
    expected = arranged @ solve(errors.T @ errors, operator in ANY_SIGN)
    np.testing.assert_allclose(stacker_of(table, operator=operator, shrinkage=0).apply(table).point, expected)


def test_auto_tries_all_six_operators_and_takes_negative_weights_when_they_clearly_pay():
    random = np.random.default_rng(0)
    stacker = stacker_of(table_of(random.normal(size=(800, 2, 1)) * [1, 2] + 0.1 * random.normal(size=(800, 2, 2))))
    assert {each.operator for each in stacker.candidates} > set(ORDERS)
    assert stacker.commonest.operator == "lf" and stacker.commonest.weights[0][1] < -0.7


def test_the_metric_steers_the_weights():
    random = np.random.default_rng(0)
    spiky = 0.1 * random.normal(size=(2000, 1)) + 30 * (random.random((2000, 1)) < 0.01)
    table = table_of(np.stack([spiky, random.normal(size=(2000, 1))], axis=-1))
    by = {metric: stacker_of(table, metric, operator="wam").commonest.weights[0][0] for metric in ("rmse", "mae")}
    assert by["rmse"] < 0.2 < 0.4 < by["mae"]


def test_a_weight_earns_its_distance_from_the_prior_with_time():
    """The members are equally good, and the prior favours the first."""
    random = np.random.default_rng(0)
    errors = random.normal(size=(3000, 12, 1)) + 0.5 * random.normal(size=(3000, 12, 2))
    short, long = (
        np.mean(stacker_of(table_of(errors[:n]), prior=[9, 1]).commonest.weights, axis=0)[0] for n in (6, 3000)
    )
    assert short > 0.8 and long == pytest.approx(0.5, abs=0.06)


@pytest.mark.parametrize("size", [0.5, 1, 2])
def test_a_masked_member_gets_the_weight_of_its_errors_and_leaves_it_to_the_others_where_it_is_absent(size):
    errors = np.random.default_rng(0).normal(size=(3000, 4, 2)) * [1, size]
    errors[np.arange(3000) % 10 > 0, :, 1] = np.nan
    table = table_of(errors)
    stacked = stacker_of(table).apply(table)
    assert stacked.weights[::10, :, 1].mean() == pytest.approx(1 / (1 + size**2), abs=0.05)
    np.testing.assert_array_equal(stacked.point[1::10], table.points[1::10, :, 0])


def test_weights_by_rank_are_not_taken_where_a_member_is_masked():
    """The median of three heavy-tailed errors beats any fixed weights."""
    errors = np.random.default_rng(0).standard_t(2, size=(1500, 2, 3))
    assert stacker_of(table_of(errors)).commonest.order == "forecast"
    errors[np.arange(1500) % 10 > 0, :, 2] = np.nan
    assert stacker_of(table_of(errors)).commonest.order == "fixed"


def test_the_order_of_the_members_does_not_matter():
    frame, models = panel({"a": cycle(300), "b": cycle(300, 1)}), ["ridge", "ets", "models.own_members.SlowOracle"]
    one, other = (fitted(frame, models=each).predict(frame) for each in (models, models[::-1]))
    assert one.equals(other)


@pytest.mark.parametrize("operator", ["auto", "LF", "OWA", "IOLF"])
def test_predict_repeats_the_backtest(operator):
    frame = cycle(900).assign(x=lambda f: f.y.shift(-2).ffill() + np.sin(f.index))
    frame.loc[[700, 701, 840], ["y", "x"]] = np.nan
    model = fitted(
        frame, models=["ridge", "theta", "xgboost"], params={"fuse.operator": operator, "forecast.refit": False}
    )
    backtest = model.backtest()
    assert bool(model._model.learned.fusion.stacker.follow) == (operator == "auto")
    for origin in backtest.origin.unique()[::25]:
        expected = backtest[backtest.origin == origin]
        forecast = model.predict(frame[frame.time <= origin]).set_index("time").loc[expected.time]
        np.testing.assert_allclose(forecast.iloc[:, 1:], expected[forecast.columns[1:]], rtol=1e-4)


def test_intervals_hold_their_level_and_widen_with_the_noise():
    frame = cycle(4000, noise=0)
    frame.y += np.random.default_rng(0).normal(size=4000) * np.where(frame.index < 3450, 1, 3)
    model = fitted(frame, levels=[50, 80, 99.5], params={"evaluate.origins": 1000})
    late = model.backtest().query("origin > @frame.time[3650]")
    for level, low, high in [("50", 0.38, 0.6), ("80", 0.72, 0.88), ("99.5", 0.97, 1)]:
        assert low <= late.actual.between(late[f"lower_{level}"], late[f"upper_{level}"]).mean() <= high
    bounds = model.predict(frame, levels=[30, 90])[["lower_90", "lower_30", "forecast", "upper_30", "upper_90"]]
    assert (np.diff(bounds, axis=1) > 0).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_random_walk_falls_back_to_about_the_last_value(seed):
    frame = cycle(2500, seed, swing=0, level=0)
    errors = (
        fitted(frame.assign(y=frame.y.cumsum()), models=["ridge", "theta", "xgboost"])
        .leaderboard()
        .set_index("model")
        .rmse
    )
    assert errors["fused"] <= 1.02 * errors["naive"]


def test_intervals_lean_to_the_side_where_a_series_has_room():
    """A machine is off or on, and switches now and then. While it is off it can only surprise upwards."""
    on = np.cumsum(np.random.default_rng(1).random(4000) < 0.05) % 2
    frame = cycle(4000, swing=0, noise=0.3).assign(y=lambda f: f.y + 10 * on)
    rows = fitted(frame, params={"evaluate.origins": 1000}).backtest().query("step == 6")
    lean = (rows.upper_80 - rows.forecast) / (rows.forecast - rows.lower_80)
    assert lean[rows.naive < 55].median() > 1.2 and lean[rows.naive > 55].median() < 1 / 1.2
