"""From a fit to a workbook, an override typed into it, and what that changed."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fusecast import Forecaster, cli
from fusecast.report.planner import write_outlook

IDS = ["123456789012345678", "123456789012345679"]


def test_an_override_is_typed_read_back_kept_and_found_by_diff(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.entry, "silence_libraries", lambda: None)
    months, random = pd.date_range("2021-01-01", periods=40, freq="MS"), np.random.default_rng(0)
    sales = pd.concat(pd.DataFrame({"item": item, "month": months, "sold": random.poisson(50, 40)}) for item in IDS)
    sales.to_csv("sales.csv", index=False)
    pd.DataFrame({"item": IDS, "on_hand": 0}).to_csv("stock.csv", index=False)
    fit = ["forecast", "sales.csv", "--target=sold", "--series=item", "--horizon=2", "--models=ets"]
    fit += ["--xlsx", "--out=old"]
    fit += [f"--set={each}" for each in ("window.trials=0", "orders.stock=stock.csv", "orders.service_level=0.9")]
    assert cli.main(fit) == 0

    book = openpyxl.load_workbook("old/forecast.xlsx")
    assert book.sheetnames[-5:] == ["actuals", "last_year", "parts", "orders", "overrides"]
    assert [row[-4] for row in book["orders"].values][1:] == pd.read_csv("old/orders.csv")["order"].tolist()
    assert book["last_year"]["B2"].value == sales["sold"].iloc[28]
    typed = (IDS[1], book["forecast"]["C1"].value, None, None, None, 7, "a fair")
    book["overrides"].append(typed)
    book.save("old/forecast.xlsx")
    assert cli.main(fit) == 2 and "holds overrides" in capsys.readouterr().err

    forecaster = Forecaster.load("old/model")
    outlook = forecaster._outlook("sales.csv", None, None, "old/forecast.xlsx", None)
    write_outlook(outlook, forecaster._model.learned.settings, tmp_path / "new.xlsx", None, "old/forecast.xlsx")
    assert list(openpyxl.load_workbook("new.xlsx")["overrides"].values)[1:] == [typed]

    for command, name in (("predict", "forecast"), ("explain", "parts")):
        assert cli.main([command, "old/model", "sales.csv", "--overrides=new.xlsx", f"--out=new/{name}.csv"]) == 0
    assert cli.main(["diff", "old", "new", "--out", "changes.csv"]) == 0
    changes = pd.read_csv("changes.csv", dtype={"series": "str"}).query("change != 0")
    assert changes[["series", "reason", "change"]].to_numpy().tolist() == [[IDS[1], "overrides", pytest.approx(7)]]
