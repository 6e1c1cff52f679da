"""A planner's overrides in a workspace."""

import pandas as pd
import pytest

from fusecast.service import champion, live
from fusecast.service.journal import history
from fusecast.service.status import describe, gather


def test_a_refresh_applies_overrides_and_later_scores_them(plant):
    first = plant.forecast.iloc[0]
    rows = pd.DataFrame({"series": [first["series"]], "time": first["time"], "add": 500, "reason": "a hunch"})
    rows.to_csv(plant.workspace.root / "overrides.csv", index=False)
    plant.set({"overrides": "overrides.csv"})
    plant.refresh()
    assert round(plant.forecast["forecast"][0] - plant.forecast["statistical"][0]) == 500
    assert "override" in set(pd.read_csv(live.forecast_path(plant.workspace).with_name("parts.csv"))["part"])
    kept = plant.history[plant.history["series"] == first["series"].lstrip("'")].query("step == 1")
    assert kept["forecast"].tolist() == pytest.approx([first["forecast"], plant.forecast["forecast"][0]])
    assert kept["statistical"].tolist() == pytest.approx([first["forecast"]] * 2)
    assert kept["upper_80"].iloc[1] == pytest.approx(plant.forecast["upper_80"][0])
    plant.arrive(2)
    plant.refresh()
    assert "they did not beat the model" in "\n".join(describe(gather(plant.workspace, plant.now)))
    assert plant.live.health.error < 5 and plant.live.health.forecasts == 4
    own = history(plant.workspace).scored(plant.live.subject, champion.current(plant.workspace).fingerprint, 0)
    assert own["upper_80"].max() < 200
