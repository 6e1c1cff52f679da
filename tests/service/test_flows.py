"""The flows and their deployments, on a Prefect server that is joined."""

import shutil
import sqlite3
from contextlib import closing
from unittest import mock

import pytest
from prefect import get_client
from prefect.client.schemas.actions import WorkPoolCreate
from prefect.client.schemas.filters import FlowRunFilter
from prefect.events.actions import RunDeployment
from prefect.events.schemas.automations import AutomationCore, EventTrigger
from prefect.flows import load_flow_from_entrypoint
from prefect.settings import PREFECT_API_URL, temporary_settings
from prefect.states import Pending

from fusecast import InputError
from fusecast.cli import main
from fusecast.service import alert_store
from fusecast.service.status import describe, gather
from fusecast.settings import parse
from fusecast.workspace import scaffold
from fusecast.workspace.faults import Busy
from fusecast.workspace.workspace import Workspace
from fusecast_flows import alerts, deployments, scheduler, service
from service.plant import PARAMS, START, TIMES, Plant


@pytest.fixture
def client(joined):
    with get_client(sync_client=True) as client:
        yield client


@pytest.fixture
def attempts(plant, monkeypatch):
    """Counts the real refreshes. A function in `then` is called after each."""
    made, then, real = [], [], service.refresh

    def counted(workspace, **options):
        made.append(workspace)
        try:
            return real(workspace, **options)
        finally:
            for step in then:
                step()
            then.clear()

    monkeypatch.setattr(service, "refresh", counted)
    plant.set({"schedule": {"retries": 2, "retry_seconds": 0}})
    return made, then


def test_a_passing_fault_is_retried(client, plant, attempts, monkeypatch):
    def database_returns():
        with closing(sqlite3.connect(plant.workspace.root / "load.db")) as connection:
            plant.frame.to_sql("load", connection, index=False)

    monkeypatch.setenv("FUSECAST_DATABASE_URL", f"sqlite:///{plant.workspace.root}/load.db")
    plant.set({"data": "SELECT * FROM load"})
    plant.arrive(2)
    made, then = attempts
    state = service.refresh_flow(str(plant.workspace.root), return_state=True)
    assert (state.is_failed(), len(made)) == (True, 3)
    assert "cannot be reached" in state.message

    then.append(database_returns)
    assert service.refresh_flow(str(plant.workspace.root), return_state=True).is_completed()
    assert len(made) == 5
    assert plant.forecast["time"].min() == TIMES[START + 2]


def events(client, name):
    body = {"filter": {"resource": {"id": [f"fusecast.workspace.{name}"]}, "order": "ASC"}}
    return client.request("POST", "/events/filter", json=body).json()["events"]


def test_a_degraded_refresh_is_named_and_an_automation_acts_on_its_event(client, plant, until, closed_port):
    plant = Plant(plant.workspace.root.rename(plant.workspace.root.with_name("automated")))
    plant.set({"schedule": {"refresh": None, "retrain": None}, "monitor.stale_hours": 10**6})
    deployment = deployments.build(plant.workspace)[1].apply()
    trigger = EventTrigger(
        expect={"fusecast.stale-input.started"},
        match={"prefect.resource.id": "fusecast.workspace.automated"},
        match_related={"prefect.resource.role": "series", "prefect.resource.id": "fusecast.series.north"},
    )
    action = RunDeployment(
        source="selected", deployment_id=deployment, parameters={"workspace": "{{ event.payload.title }}"}
    )
    client.create_automation(AutomationCore(name="on stale input", trigger=trigger, actions=[action]))

    def refreshed(settings):
        plant.set(settings)
        return service.refresh_flow(str(plant.workspace.root), return_state=True)

    def started():
        return client.read_flow_runs(flow_run_filter=FlowRunFilter(deployment_id={"any_": [deployment]}))

    assert refreshed({}).name == "Completed"
    state = refreshed({"monitor.stale_hours": None})
    assert (state.name, state.is_completed()) == ("Degraded", True) and "series 'north'" in state.message
    [run] = until(started)

    plant.set({"monitor.stale_hours": 10**6})
    with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{closed_port}/api"}):
        assert main(["refresh"]) == 0
    [waiting] = alert_store.read(plant.workspace).queues["Prefect"].waiting
    assert alerts._emit(plant.workspace, waiting) is None  # as if a kill had come before it was struck off
    with mock.patch.object(alerts, "WATCH_SECONDS", 0.05), alerts.watched(plant.workspace):
        until(lambda: not alert_store.read(plant.workspace).queues["Prefect"].waiting)
    plant.file.unlink()
    assert refreshed({}).is_failed()
    until(lambda: any("failure" in each["event"] for each in events(client, "automated")))
    found = events(client, "automated")
    names = ["fusecast.stale-input.started", "fusecast.stale-input.ended", "fusecast.failure.started"]
    assert [each["event"] for each in found] == names
    assert (found[1]["id"], found[1]["payload"]["count"]) == (str(waiting.id), 2)
    assert run.parameters["workspace"] == "Fusecast automated: stale input started (2)"


def test_a_refresh_without_its_cluster_is_degraded(client, plant, closed_port, monkeypatch):
    monkeypatch.setattr("fusecast.forecast.model.BATCH_ORIGINS", 1)
    plant.set({"cluster.address": f"tcp://127.0.0.1:{closed_port}", "monitor.stale_hours": 10**6})
    state = service.refresh_flow(str(plant.workspace.root), return_state=True)
    assert state.name == "Degraded" and "without the cluster" in state.message


def test_bad_input_is_not_retried(client, plant, attempts):
    plant.file.unlink()
    state = service.refresh_flow(str(plant.workspace.root), return_state=True)
    assert (state.is_failed(), len(attempts[0])) == (True, 1)
    assert state.message.startswith("There is no file")


def test_a_high_live_error_retrains_within_the_refresh(client, plant, monkeypatch):
    monkeypatch.setattr(service, "run_pipeline", lambda _: plant.fit())
    plant.set({"monitor.min_steps": 6, "registry.tolerance": 100})
    plant.data.loc[plant.data["time"] >= TIMES[START], "y"] += 30
    plant.arrive(6)
    service.refresh_flow(str(plant.workspace.root))
    assert plant.serving == (2, 2, 2)


def test_the_first_refresh_trains_in_a_folder_of_any_name(client, tmp_path):
    (root := tmp_path / "R&D #1? 5%").mkdir()
    plant = Plant(root)
    plant.arrive(0)
    scaffold.create(plant.workspace, parse(PARAMS))
    service.refresh_flow(str(root))
    assert (plant.serving, plant.forecast["time"].min()) == ((1, 1, 1), TIMES[START])
    run = plant.mlflow.get_run(plant.mlflow.get_model_version("fusecast", 1).run_id)
    assert plant.mlflow.get_run(run.data.tags["mlflow.parentRunId"]).data.params["target"] == "y"


def test_deploying_to_a_work_pool(client, plant, capsys):
    client.create_work_pool(WorkPoolCreate(name="pool", type="process"))
    plant.set({"schedule": {"name": "pooled", "refresh": "7 * * * *"}})
    assert main(["schedule", "--work-pool", "absent"]) == 2
    assert "no work pool 'absent'" in capsys.readouterr().err
    assert main(["schedule", "--work-pool", "pool"]) == 0
    found = client.read_deployment_by_name("refresh/pooled")
    assert (found.work_pool_name, found.parameters) == ("pool", {"workspace": str(plant.workspace.root)})
    assert [each.schedule.cron for each in found.schedules] == ["7 * * * *"]
    assert load_flow_from_entrypoint(found.entrypoint) is service.refresh_flow

    client.update_deployment_schedule(found.id, found.schedules[0].id, active=False)
    plant.set({"schedule": {"refresh": "9 * * * *", "retrain": None}})
    assert main(["schedule", "--work-pool", "pool"]) == 0
    found = client.read_deployment_by_name("refresh/pooled")
    assert [(each.schedule.cron, each.active) for each in found.schedules] == [("9 * * * *", True)]
    assert client.read_deployment_by_name("retrain/pooled").schedules == []

    twin = shutil.copytree(plant.workspace.root, plant.workspace.root.with_name("twin"), symlinks=True)
    with pytest.raises(InputError, match=r"its own schedule\.name"):
        scheduler.deploy(Workspace(twin), "pool")


def test_a_worker_of_the_pool_retrains_and_refreshes(client, project):
    client.create_work_pool(WorkPoolCreate(name="workers", type="process"))
    project.change({"schedule": {"refresh": None, "retrain": None}})
    names = scheduler.deploy(project, "workers")
    runs = [client.create_flow_run_from_deployment(client.read_deployment_by_name(name).id) for name in names]
    address = {"PREFECT_API_URL": PREFECT_API_URL.value()}
    project.call("prefect", "worker", "start", "--pool", "workers", "--run-once", env=address)
    assert [client.read_flow_run(run.id).state_name for run in runs] == ["Degraded", "Degraded"]  # the data is old
    assert "work pool workers" in "\n".join(describe(gather(project)))
    assert gather(project).events.keys() == {"refresh", "retrain", "decision"}
    assert (project.published / "live/forecast.csv").read_text() == (project.reports / "forecast.csv").read_text()


def test_runs_do_not_pile_up_and_a_killed_one_frees_its_slot(client, plant):
    plant.set({"schedule": {"name": "piling", "refresh": None}})
    deployment = deployments.build(plant.workspace)[0].apply()

    def falls_due():
        run = client.create_flow_run_from_deployment(deployment)
        client.set_flow_run_state(run.id, Pending())
        return client.read_flow_run(run.id).state_name

    assert [falls_due() for _ in range(3)] == ["Pending", "Cancelled", "Cancelled"]
    deployments.clear_unfinished(deployment)
    assert falls_due() == "Pending"


def test_a_second_scheduler_is_turned_away(plant):
    with scheduler._alone(plant.workspace), pytest.raises(Busy, match="already serving"):
        scheduler.serve(plant.workspace)


def test_an_unreachable_server_is_named(plant, free_port, capsys):
    with temporary_settings({PREFECT_API_URL: f"http://127.0.0.1:{free_port}/api"}):
        assert [main(["schedule"]), main(["retrain"]), main(["refresh"])] == [1, 1, 0]
    assert capsys.readouterr().err.count(f"Error: The Prefect server at 127.0.0.1:{free_port} cannot be reached") == 2


@pytest.mark.parametrize("wrong", [{"refresh": "hourly"}, {"retrain": "61 * * * *"}, {"timezone": "Oslo"}])
def test_a_wrong_schedule_is_bad_input(plant, capsys, wrong):
    plant.set({"schedule": wrong})
    assert main(["schedule"]) == 2
    assert f"schedule.{next(iter(wrong))}" in capsys.readouterr().err
