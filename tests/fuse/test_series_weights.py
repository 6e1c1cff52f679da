import numpy as np
import pytest

from synthetic import cycle, fitted, panel


@pytest.fixture(scope="module")
def frame():
    """Random walks, which the last value suits, beside clean cycles, which last season's value suits."""
    walks = {f"walk{n}": cycle(700, n, swing=0, level=0).assign(y=lambda rows: rows.y.cumsum()) for n in range(3)}
    return panel(walks | {f"cycle{n}": cycle(700, n, swing=3, noise=0.3) for n in range(3)})


def model(frame, follow):
    return fitted(frame, models=["naive", "seasonal_naive"], params={"fuse.follow": follow, "clean.seasons": [24]})


def test_each_series_leans_on_the_member_that_suits_it(frame):
    values = frame.pivot(index="time", columns="site", values="y")
    last, season = values.iloc[-1].to_numpy(), values.iloc[-24:-18].to_numpy()

    def share_of_last_value(follow):
        forecast = model(frame, follow).predict(frame).pivot(index="step", columns="series", values="forecast")
        return ((forecast - season) * (last - season)).sum() / ((last - season) ** 2).sum(axis=0)

    own, shared = share_of_last_value(3), share_of_last_value(0)
    assert (own.filter(like="walk") > 0.6).all() and (own.filter(like="cycle") < 0.05).all()
    assert shared.between(0.05, 0.6).all()


def test_a_series_that_training_did_not_hold_takes_the_shared_weights(frame):
    renamed = frame[frame.site == "walk0"].assign(site="new")
    own, shared = (model(frame, follow).predict(renamed).forecast for follow in (3, 0))
    np.testing.assert_allclose(own, shared)


def test_following_helps_after_a_change_of_level():
    frame = cycle(1500, noise=3)
    frame.loc[1300:, "y"] += 40
    errors = [
        fitted(frame, models=["ridge", "theta"], params={"fuse.follow": rate}).leaderboard().set_index("model").rmse
        for rate in (0, 3)
    ]
    assert errors[1]["fused"] < 0.9 * errors[0]["fused"]
