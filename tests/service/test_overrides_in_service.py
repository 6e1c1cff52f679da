"""A planner's overrides in a workspace."""

import pandas as pd

from fusecast.service import live
from fusecast.service.status import describe, gather


def test_a_refresh_applies_overrides_and_later_scores_them(plant):
    first = plant.forecast.iloc[0]
    rows = pd.DataFrame({"series": [first["series"]], "time": first["time"], "add": 500, "reason": "a hunch"})
    rows.to_csv(plant.workspace.root / "overrides.csv", index=False)
    plant.set({"overrides": "overrides.csv"})
    plant.refresh()
    assert round(plant.forecast["forecast"][0] - plant.forecast["statistical"][0]) == 500
    assert "override" in set(pd.read_csv(live.forecast_path(plant.workspace).with_name("parts.csv"))["part"])
    plant.arrive(2)
    plant.refresh()
    assert "they did not beat the model" in "\n".join(describe(gather(plant.workspace, plant.now)))
    assert plant.live.health.error < 100
