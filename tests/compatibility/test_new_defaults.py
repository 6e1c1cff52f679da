from pathlib import Path

from fusecast.cli import main
from fusecast.workspace.workspace import Workspace

OLD_PARAMS = (Path(__file__).parent / "release_1" / "params.yaml").read_text()


def test_init_offers_new_defaults_and_takes_them_only_when_told(tmp_path, capsys):
    (tmp_path / "params.yaml").write_text(OLD_PARAMS.replace("rounds: 400", "rounds: 333"))
    (tmp_path / "load.csv").write_text("time,site,load\n")
    before = Workspace(tmp_path).settings()
    assert main(["init", str(tmp_path)]) == 0
    said = capsys.readouterr().err
    assert "train.xgboost.trials is 3" in said and "--new-defaults" in said and "xgboost.rounds" not in said
    assert Workspace(tmp_path).settings() == before

    assert main(["init", str(tmp_path), "--new-defaults"]) == 0
    after = Workspace(tmp_path).settings()
    assert (after.train.xgboost.trials, after.train.xgboost.rounds) == (9, 333)
    assert after.train.models == before.train.models and after.window == before.window
    capsys.readouterr()
    assert main(["init", str(tmp_path)]) == 0 and "default" not in capsys.readouterr().err
