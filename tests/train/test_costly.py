import subprocess
import sys

import pytest

from fusecast import InputError
from fusecast.models.pretrained import checkpoint
from fusecast.settings import parse
from models.own_members import SlowOracle
from synthetic import cycle, fitted

ORACLE = "models.own_members.SlowOracle"


def test_a_costly_member_is_asked_only_for_the_origins_that_it_can_afford():
    SlowOracle.asked, frame = 0, cycle(2000)
    model = fitted(frame, models=["theta", ORACLE])
    assert 80 <= SlowOracle.asked <= 104  # and three to check that it does not read the future, and the forecast
    assert model.backtest()["origin"].nunique() == 40
    errors = model.leaderboard().set_index("model")["rmse"]
    assert errors["fused"] < 1.05 * errors[ORACLE] and errors["fused"] < errors["theta"]
    before = SlowOracle.asked
    model.predict(frame)
    assert SlowOracle.asked == before + 1
    assert model.backtest(cycle(3000))["origin"].nunique() == 100


def test_explain_counts_a_costly_member():
    model = fitted(cycle(2000), models=[ORACLE])
    assert model._model.learned.fusion.stacker.commonest.members == [ORACLE]
    assert "day" in model.explain().driver[0] and model.explain().share[0] > 0.5


def test_only_the_preset_best_holds_the_pretrained_member():
    def members(preset):
        return parse({"target": "y", "horizon": 1, "preset": preset}).members()

    assert members("best") == [*members("balanced"), "chronos"]
    assert "chronos" not in members("full") + members("fast")
    code = "import sys, fusecast.chain; sys.exit(bool({'torch', 'chronos', 'huggingface_hub'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_missing_extra_is_named_before_the_data_is_read(monkeypatch):
    monkeypatch.setattr(checkpoint, "find_spec", lambda name: None)
    with pytest.raises(InputError, match="needs the extra `pretrained`"):
        fitted("no such file.csv", models=["chronos"])
