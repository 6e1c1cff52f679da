import numpy as np
import pandas as pd

from fusecast.service.challenge import decide
from fusecast.settings.service import Registry
from synthetic import cycle, fitted

DAY, BEFORE = 24, 60


def changed_after(days, second):
    frame = cycle(DAY * (BEFORE + days + 3))
    frame["price"] = np.random.default_rng(5).normal(size=len(frame))
    frame.loc[DAY * BEFORE :, "y"] = second(frame[DAY * BEFORE :])
    return frame, DAY * (BEFORE + days)


def error_on_the_next_days(model, frame, now):
    parts = [model.predict(frame[:at], frame[at : at + DAY][["time", "price"]]) for at in range(now, len(frame), DAY)]
    return np.sqrt(np.mean((pd.concat(parts).forecast.to_numpy() - frame.y[now:]) ** 2))


def test_four_days_after_a_change_the_new_behaviour_is_learned(tmp_path):
    frame, now = changed_after(4, lambda rows: rows.y + 8 * rows.price)
    models = [fitted(frame[:now], DAY, known="price", params={"forecast.changes": each}) for each in (True, False)]
    weighted, plain = (error_on_the_next_days(model, frame, now) for model in models)
    assert weighted < 0.6 * plain
    assert "The behaviour changed around 2024-03-01" in models[0].report(tmp_path / "report.html").read_text()


def test_series_that_only_grew_noisier_keep_their_whole_history():
    frame, now = changed_after(4, lambda rows: rows.y + np.random.default_rng(6).normal(0, 6, len(rows)))
    models = [fitted(frame[:now], DAY, known="price", params={"forecast.changes": each}) for each in (True, False)]
    assert error_on_the_next_days(models[0], frame, now) == error_on_the_next_days(models[1], frame, now)


def test_a_model_that_learned_the_change_takes_over_though_its_twin_could_not():
    frame, now = changed_after(4, lambda rows: rows.y + 8 * rows.price)
    stale, new = (fitted(frame[:end], DAY, known="price") for end in (DAY * BEFORE, now))

    def contest(challenger, champion):
        return decide(*((each._model, each._record) for each in (challenger, champion)), frame[:now], Registry())

    won = contest(new, stale)
    assert won.promoted and "the behaviour changed around 2024-03-01" in won.reason
    assert error_on_the_next_days(new, frame, now) < 0.6 * error_on_the_next_days(stale, frame, now)
    assert "RMSE" in contest(new, new).reason  # without newer data, errors decide
