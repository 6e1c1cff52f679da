"""Each alert is told once when it starts and once when it ends, whatever happens to the receiver or the run."""

import errno
import logging
from datetime import UTC, datetime, timedelta

import pytest
from prefect.server.schemas.schedules import CronSchedule

from fusecast.cli import main
from fusecast.service import alert_store, alerts, attendance, live, receivers
from fusecast.service import status as status_module
from fusecast.service.promotion import rollback
from fusecast.service.status import describe, gather
from fusecast.service.suspects import Suspect
from fusecast_flows import alerts as around_runs
from service.plant import START, TIMES
from service.receiver import SECRET, receiving

FOREVER = 10**6  # hours, since the plant's data is of 2024 and commands go by the clock


@pytest.fixture
def receiver(plant, monkeypatch):
    plant.set({"monitor.stale_hours": FOREVER})
    with receiving() as receiver:
        monkeypatch.setenv(receivers.VARIABLE, receiver.url)
        yield receiver


@pytest.fixture
def told(plant):
    """Looks at the workspace, and gives the messages that this brings. Quicker than a receiver."""

    def look(**options):
        look.messages = []
        alerts.tell(plant.workspace, {"list": look.messages.append}, **options)
        return [f"{each.kind} {each.phase}" for each in look.messages]

    assert look() == []
    return look


def suspect(series, **other):
    usual = {"kind": "dead", "start": "2024-01-25 20:00", "end": "2024-01-25 23:00", "actual": 0, "expected": 50}
    return Suspect(series=series, **usual | {"held_back": True, "ongoing": True} | other)


def rewrite(plant, **fields):
    path = live.forecast_path(plant.workspace).with_name("live.json")
    path.write_text(plant.live.model_copy(update=fields).model_dump_json())


@pytest.fixture
def suspects(monkeypatch):
    found, real = [], status_module._anomalies
    monkeypatch.setattr(status_module, "_anomalies", lambda status, _: real(status, found))
    return found


def test_a_failure_is_told_in_order_once_the_receiver_is_back(plant, receiver, capsys, caplog, monkeypatch):
    caplog.set_level(logging.DEBUG)
    with receiving() as other:
        monkeypatch.setenv(receivers.VARIABLE, f"{receiver.url}, {other.url}")
        receiver.mode = "down"
        plant.file.unlink()
        assert [main(["refresh"]), main(["refresh"])] == [2, 2]
        assert other.news() == ["failure started"] and "There is no file" in other.texts[0]
        plant.arrive(1)
        assert main(["refresh"]) == 0
        assert "FUSECAST_ALERT_URL no. 1" in gather(plant.workspace).remarks[0]
        receiver.mode = "up"
        assert main(["refresh"]) == 0
        assert (receiver.news(), other.news()) == (["failure started", "failure ended"], ["failure ended"])
    said = "".join(capsys.readouterr()) + caplog.text
    assert "Alerts cannot be sent" in said and gather(plant.workspace).remarks == []
    stored = b"".join(path.read_bytes() for path in plant.workspace.root.rglob("*") if path.is_file())
    for part in (SECRET, f":{receiver.server_port}"):
        assert part not in said and part.encode() not in stored


def test_a_receiver_that_hangs_and_a_wrong_address_fail_no_run(plant, receiver, monkeypatch, capfd):
    plant.set({"monitor.stale_hours": None})
    with monkeypatch.context() as patch:
        patch.setenv(receivers.VARIABLE, f"nonsense://{SECRET}")
        assert main(["refresh"]) == 0
    with monkeypatch.context() as patch:
        patch.setattr(receivers, "PATIENCE", 1.5)
        receiver.mode = "hanging"
        assert main(["refresh"]) == 0
    said = capfd.readouterr().err
    assert "does not know such an address" in said and "did not answer" in said and SECRET not in said
    receiver.mode = "up"
    assert main(["status", "--alert"]) == 0
    assert receiver.news() == ["stale input started (2)"]


def test_a_wrong_setting_is_a_failure_that_ends_no_other_alert(plant, receiver):
    plant.set({"monitor.stale_hours": None})
    main(["refresh"])
    plant.set({"horizon": "soon"})
    assert [main(["refresh"]), main(["refresh"])] == [2, 2]
    plant.set({"horizon": 6})
    assert main(["refresh"]) == 0
    assert receiver.news() == ["stale input started (2)", "failure started", "failure ended"]


def test_a_full_disk_is_told_though_nothing_can_be_stored(plant, receiver, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(live, "write_table", full)
    monkeypatch.setattr(alert_store, "write_text", full)
    assert main(["refresh"]) == 1
    assert receiver.news() == ["failure started"] and "disk is full" in receiver.texts[0]


def test_a_killed_run_is_a_failure_and_what_it_left_untold_is_told(plant, receiver):
    around_runs.tell(plant.workspace)
    plant.set({"registry.tolerance": 100})
    plant.arrive(6)
    plant.retrain()
    soon = datetime.now(UTC) + timedelta(seconds=1)
    with attendance.under_way(plant.workspace, "refresh"):
        run = attendance.unfinished(plant.workspace).model_copy(update={"process": "dead", "started": soon})
    (plant.workspace.state / attendance.RUN).write_text(run.model_dump_json())
    assert "killed" in gather(plant.workspace).problems[0]
    assert main(["rollback"]) == 0
    assert receiver.news() == ["promotion", "failure started", "rollback", "failure ended"]
    assert "in place of version 2 on request" in receiver.texts[2]


def test_a_kill_while_sending_repeats_that_message_only(plant, told):
    def killed(message):
        taken.append(message)
        if len(taken) == 2:
            raise KeyboardInterrupt

    taken = []
    rewrite(plant, unpublished="The database is behind.", warnings=["MLflow is away. Version 1 goes on serving."])
    with pytest.raises(KeyboardInterrupt):
        alerts.tell(plant.workspace, {"list": killed})
    assert [each.kind for each in taken] == ["registry-down", "unpublished"]
    assert told() == ["unpublished started"] and told.messages == taken[1:]


def test_each_series_goes_stale_by_itself_and_not_between_refreshes(plant, told):
    assert told(now=plant.now + timedelta(days=1)) == []
    whole = plant.data
    plant.data = whole[(whole["site"] != "north") | (whole["time"] < TIMES[START])]
    plant.arrive(5)
    plant.refresh()
    assert told() == ["stale-input started"] and told.messages[0].series == ["north"]
    plant.refresh(now=plant.now + timedelta(hours=9))
    assert told() == ["stale-input started"] and told.messages[0].series == ["=south"]
    plant.data = whole
    plant.arrive(1)
    plant.refresh()
    assert told() == ["stale-input ended"] and told.messages[0].count == 2


def test_a_high_error_stays_open_through_a_promotion_and_a_rollback(plant, told):
    plant.set({"monitor.min_steps": 6, "registry.tolerance": 100})
    plant.data.loc[plant.data["time"] >= TIMES[START], "y"] += 30
    plant.arrive(6)
    plant.refresh()
    assert told() == ["high-error started", "anomaly started"]
    plant.retrain()
    assert told() == ["promotion happened"]
    assert told.messages[0].text.startswith("Version 2 is the champion: ")
    rollback(plant.workspace)
    assert (told(), told()) == (["rollback happened"], [])


def test_a_registry_that_is_away(plant, told, monkeypatch, closed_port):
    with monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{closed_port}")
        plant.refresh()
    assert told() == ["registry-down started"]
    plant.refresh()
    assert told() == ["registry-down ended"]


def test_each_episode_is_told_once_even_if_it_is_over(plant, told, suspects):
    suspects += [suspect("north"), suspect("=south", kind="spike", actual=900, ongoing=False, held_back=False)]
    assert told() == ["anomaly started", "anomaly ended"]
    assert [each.series for each in told.messages] == [["north", "=south"], ["=south"]]
    status = gather(plant.workspace, plant.now)
    assert status.problems == ["The latest readings of series 'north' are suspect. Check what feeds them."]
    shown = "\n".join(describe(status))
    assert "Anomalies (2, of which 1 ongoing)" in shown and "fusecast accept SERIES" in shown
    suspects[0] = suspect("north", kind="shift", end="2024-01-26 03:00")
    assert told() == []
    suspects[0] = suspect("north", ongoing=False)
    assert (told(), told()) == (["anomaly ended"], [])
    assert gather(plant.workspace, plant.now).problems == []
    suspects.append(suspect("north", start="2024-01-27 00:00"))
    assert told() == ["anomaly started"]
    suspects.clear()  # as when it is accepted
    assert told() == ["anomaly ended"]


def test_a_dead_meter_is_told_once_through_many_refreshes(plant, told):
    plant.set({"anomalies.hold_back": True, "monitor.min_steps": 1000})
    dead = (plant.data["site"] == "north") & plant.data["time"].between(TIMES[START], TIMES[START + 11])
    plant.data.loc[dead, "y"] = 0
    heard = []
    for _ in range(5):
        plant.arrive(6)
        plant.refresh()
        told()
        heard += [f"{each.kind} {each.phase}" for each in told.messages if "north" in each.series]
    assert heard == ["anomaly started", "anomaly ended"]


def test_a_thousand_series_are_one_message_and_their_names_stay_text(plant, receiver, suspects, monkeypatch):
    monkeypatch.setenv(receivers.VARIABLE, f"{receiver.url}&format=html")
    suspects += [suspect(f"meter {number}") for number in range(999)]
    suspects.append(suspect("<b>@everyone</b>\n\x1b[2J", expected=99))
    around_runs.tell(plant.workspace)
    assert receiver.news() == ["anomaly started (1,000)"]
    [text] = receiver.texts
    assert "&lt;b&gt;" in text and "990" in text
    assert not any(raw in text for raw in ("<b>", "@everyone", "\x1b"))
    assert "And 995 more" in "\n".join(describe(gather(plant.workspace)))


def test_a_new_channel_hears_of_what_is_open_only(plant, told, suspects):
    suspects += [suspect("north"), suspect("=south", ongoing=False)]
    told()
    alerts.tell(plant.workspace, {"new": (heard := []).append})
    assert [(each.phase, each.series) for each in heard] == [("started", ["north"])]


def test_a_damaged_store_repeats_what_is_open(plant, told):
    rewrite(plant, unpublished="The database is behind.")
    told()
    alert_store.path(plant.workspace).write_text("{")
    assert (told(), told()) == (["unpublished started"], [])


def test_a_run_is_overdue_only_where_one_was_scheduled(plant, told, monkeypatch):
    def problems(**later):
        return gather(plant.workspace, datetime.now(UTC) + timedelta(**later)).problems

    plant.set({"monitor.stale_hours": FOREVER, "schedule": {"refresh": "* * * * *", "retrain": None}})
    rules, in_half_an_hour = plant.workspace.settings().schedule, datetime.now(UTC) + timedelta(minutes=30)
    assert problems(days=30) == []
    attendance.note_schedule(plant.workspace, rules, "server")
    assert problems(minutes=14) == [] and "overdue. Look at the scheduler's log" in problems(minutes=17)[0]
    with attendance.under_way(plant.workspace, "retrain"):
        assert problems(hours=5) == [] and problems(hours=7)
    assert told(watching=True, now=in_half_an_hour) == ["missed-run started"]
    assert told(watching=True) == ["missed-run ended"]

    since = attendance.scheduled(plant.workspace).since
    attendance.note_schedule(plant.workspace, rules, "server", "pool")
    assert attendance.scheduled(plant.workspace).since == since
    assert "the work pool 'pool' has a worker" in problems(minutes=17)[0]

    # As an earlier release left it.
    (plant.workspace.state / attendance.SCHEDULER).write_text(
        f'{{"process": "dead", "server": "server", "schedule": {rules.model_dump_json()}}}'
    )
    assert main(["status", "--check"]) == 0
    monkeypatch.setattr(attendance, "GRACE", timedelta(minutes=-2))
    assert main(["status", "--check"]) == 1 and "is not running" in problems()[0]
    plant.set({"schedule.refresh": None})
    assert main(["status", "--check"]) == 0


def test_a_failed_attempt_is_not_told_while_its_run_goes_on(plant, told):
    plant.file.unlink()
    with attendance.under_way(plant.workspace, "refresh"):
        with pytest.raises(ValueError, match="no file"):
            plant.refresh()
        assert told(watching=True) == []
    assert told(watching=True) == ["failure started"]


@pytest.mark.parametrize(
    "cron", ["5 * * * *", "*/20 * * * *", "30 2 * * 0", "0 6 1,15 * mon", "0 0 L * *", "@daily", "0 */6 * * * 30"]
)
def test_no_run_is_expected_before_prefect_starts_it(cron):
    """Around both changes of the clock. Only within them may it be expected later."""
    zone = "Europe/Oslo"
    for day in (datetime(2025, 3, 29, 22, tzinfo=UTC), datetime(2025, 10, 25, 22, tzinfo=UTC)):
        for after in (day + timedelta(minutes=25 * step + 1) for step in range(14)):
            started = next(CronSchedule(cron=cron, timezone=zone)._get_dates_generator(n=1, start=after))
            late = attendance.next_due(cron, zone, after).timestamp() - started.timestamp()
            assert 0 <= late <= (3600 if abs(started - day) < timedelta(hours=5) else 0), after
