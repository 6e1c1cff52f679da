import io
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import mlflow
import numpy as np
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException
from mlflow.pyfunc.scoring_server import predictions_to_json

from fusecast import DataWarning
from fusecast.forecast import storage
from fusecast.service import pyfunc
from fusecast.service.short_history import usual_history
from fusecast.workspace import tracking
from synthetic import cycle, fitted

URI = "models:/fusecast@champion"


def wrapped(model, folder):
    model.save(folder / "model")
    loaded, record = storage.load(folder / "model")
    pyfunc.save(folder / "model", loaded.learned, record, folder / "pyfunc")
    return mlflow.pyfunc.load_model(str(folder / "pyfunc"))


def test_the_champion_loads_by_its_alias_and_holds_no_pickle(plant, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking.uri(plant.workspace))
    model = mlflow.pyfunc.load_model(URI)
    expected = plant.model.predict(plant.frame)
    pd.testing.assert_frame_equal(model.predict(plant.frame), expected)
    assert model.metadata.signature.inputs.input_names() == ["site", "time", "y"]
    assert model.metadata.signature.outputs.input_names() == list(expected.columns)
    assert list(plant.workspace.mlruns.rglob("*.pkl")) == []

    own, frame = plant.model, plant.frame.assign(y=plant.frame["y"].round().astype(int))
    for params, expected in [
        ({"quantiles": [0.3], "levels": [50]}, own.predict(frame, levels=[50], quantiles=[0.3])),
        ({"totals": "D"}, own.totals(frame, by="D")),
        ({"paths": 5}, own.simulate(frame, paths=5)),
    ]:
        pd.testing.assert_frame_equal(model.predict(frame, params), expected)
    for params, message in [({"quantiles": [2.0]}, "quantiles"), ({"totals": "D", "paths": 5}, "two tables")]:
        with pytest.raises(MlflowException, match=message):
            model.predict(frame, params)


def test_several_keys_and_targets_and_an_id_that_was_read_as_a_number(tmp_path):
    shops = [cycle(206, seed).assign(shop=shop, item="pen") for seed, shop in enumerate(["007", "12"])]
    frame = pd.concat(shops, ignore_index=True).assign(z=lambda rows: 2 * rows["y"], sale=lambda rows: rows.index % 2)
    ahead = frame["time"] >= frame["time"][200]
    past, future = frame[~ahead], frame[ahead].drop(columns=["y", "z"])
    model = fitted(past, target=["y", "z"], series=["shop", "item"], known=["sale"])
    served, expected, request = wrapped(model, tmp_path), model.predict(past, future), pd.concat([past, future])
    assert served.metadata.signature.outputs.required_input_names() == list(expected.columns)
    pd.testing.assert_frame_equal(served.predict(request), expected)
    with pytest.warns(DataWarning, match="taken for the ids 007"):
        pd.testing.assert_frame_equal(served.predict(request.astype({"shop": int})), expected)
    with pytest.raises(MlflowException, match="008"):
        served.predict(request.replace({"shop": {"007": "008"}}), {"strict": True})


def test_a_hierarchy_with_a_new_item(tmp_path):
    keys = [(shop, item) for shop in (1, 2) for item in ("pen", "a/b")]
    parts = [cycle(206, seed).assign(shop=shop, item=item) for seed, (shop, item) in enumerate(keys)]
    frame = pd.concat(parts, ignore_index=True).assign(sale=lambda rows: rows.index % 2)
    ahead = frame["time"] >= frame["time"][200]
    past, future = frame[~ahead], frame[ahead].drop(columns="y")
    model = fitted(past, series=["shop", "item"], hierarchy="all", known=["sale"])
    future = pd.concat([future, future[:6].assign(item="new")])
    served, expected, request = wrapped(model, tmp_path), model.predict(past, future), pd.concat([past, future])
    with pytest.warns(DataWarning, match="1/new"):
        answer = served.predict(request)
    ours, theirs = (each.sort_values(["series", "step"], ignore_index=True) for each in (answer, expected))
    pd.testing.assert_frame_equal(ours.astype(expected.dtypes), theirs)
    assert set(answer["series"][answer["no_history"]]) >= {"1/new"}
    outputs = served.metadata.signature.outputs
    assert outputs.input_names() == list(expected.columns)
    assert outputs.optional_input_names() == ["shop", "item", "no_history"]

    predictions_to_json(answer, text := io.StringIO())
    rows = json.loads(text.getvalue(), parse_constant=pytest.fail)["predictions"]
    assert {(row["shop"], row["item"]) for row in rows if row["series"] in ("*/*", "1/*")} == {(None, None), (1, None)}
    with pytest.raises(MlflowException, match=r"2/pen.*left out of the sums"):
        served.predict(request[(request["shop"] == 1) & (request["item"] != "new")], {"strict": True})


def test_known_covariates_come_as_rows_without_a_target(tmp_path):
    frame = cycle(406).assign(sale=np.random.default_rng(0).integers(0, 2, 406))
    frame = frame.assign(y=frame["y"] + 20 * frame["sale"], time=frame["time"].dt.tz_localize("Europe/Oslo"))
    past, future = frame[:400], frame[400:].drop(columns="y")
    model = fitted(past, known=["sale"])
    served = wrapped(model, tmp_path)
    pd.testing.assert_frame_equal(served.predict(pd.concat([past, future])), model.predict(past, future))
    with pytest.raises(MlflowException, match="Append a row for each step"):
        served.predict(past)


def test_whole_numbers_on_numbered_steps_are_accepted(tmp_path):
    frame = pd.DataFrame({"time": np.arange(300), "y": cycle(300)["y"].round().astype(int)})
    model = fitted(frame)
    pd.testing.assert_frame_equal(wrapped(model, tmp_path).predict(frame), model.predict(frame))


@pytest.mark.parametrize("hierarchy", [None, "all"])
def test_a_short_history_is_warned_of_unless_the_series_was_as_short_in_training(tmp_path, hierarchy):
    old, young = cycle(600).assign(site="old"), cycle(600, seed=1).assign(site="young")[-12:]
    served = wrapped(fitted(pd.concat([old, young]), series="site", hierarchy=hierarchy), tmp_path)
    for enough in (old, old[-100:]):
        served.predict(pd.concat([enough, young]), {"strict": True})
    with pytest.warns(DataWarning, match=r"too short.*Send the last \d{3} steps of each series: old has 3\.$"):
        assert len(served.predict(pd.concat([old[-3:], young])))
    with pytest.raises(MlflowException, match=r"^The history is too short.*: young has 2\."):
        served.predict(pd.concat([old, young[-2:]]), {"strict": True})


@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_model_of_any_format_knows_how_much_history_it_reads(number):
    model, record = storage.load(Path(__file__).parents[1] / f"compatibility/saved_models/format_{number}/model")
    assert usual_history(model, record).between(24, model.context_length).all()


def test_it_answers_under_mlflow_models_serve(plant, free_port):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    server = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "mlflow",
            "models",
            "serve",
            "-m",
            URI,
            "--env-manager",
            "local",
            "--port",
            str(free_port),
        ],
        env=os.environ | {"MLFLOW_TRACKING_URI": tracking.uri(plant.workspace), "PATH": path},
        start_new_session=True,
    )

    url = f"http://127.0.0.1:{free_port}/invocations"

    def ask(frame, **params):
        rows = json.loads(frame.to_json(orient="records", date_format="iso", double_precision=15))
        return httpx.post(url, json={"dataframe_records": rows, "params": params}, timeout=300, trust_env=False)

    try:
        for _ in range(600):
            try:
                answer = ask(plant.frame)
                break
            except httpx.ConnectError:
                assert server.poll() is None
                time.sleep(0.5)
        forecast, expected = pd.DataFrame(answer.json()["predictions"]), plant.model.predict(plant.frame)
        assert forecast["forecast"].to_numpy() == pytest.approx(expected["forecast"].to_numpy())
        assert pd.to_datetime(forecast["time"]).tolist() == expected["time"].tolist()
        as_csv = httpx.post(url, content=plant.frame.to_csv(), headers={"Content-Type": "text/csv"}, trust_env=False)
        assert pd.DataFrame(as_csv.json()["predictions"])["forecast"].tolist() == pytest.approx(
            list(forecast["forecast"])
        )
        for refusal, cause in [
            (ask(plant.frame.assign(time="soon")), r"[^\n]{0,80}soon"),
            (ask(plant.frame[-6:], strict=True), "The history is too short"),
            (ask(plant.frame.drop(columns="y")), r"Model is missing inputs \['y'\]"),
            (ask(plant.frame, paths="many"), r"[^\n]{0,80}(paths|many)"),
        ]:
            assert refusal.status_code == 400
            assert re.match(cause, refusal.json()["message"])
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
