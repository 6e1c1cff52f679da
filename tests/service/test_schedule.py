"""`fusecast schedule` as a user runs it: a real server, and real signals."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil
import pytest

from service.plant import START, TIMES, Plant
from service.proxy import refusing_proxy

OFTEN, RARELY = "* * * * * */5", "0 0 1 1 *"  # a sixth field counts seconds


class Command:
    def __init__(self, root, free_port, home, environment):
        self.api, self.output = f"http://127.0.0.1:{free_port}/api", home / f"output-{time.time_ns()}"
        self.mark = str(self.output)
        with self.output.open("w") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "fusecast", "schedule", "--port", str(free_port)],
                cwd=root,
                env=environment | {"PREFECT_HOME": str(home), "TEST_MARK": self.mark},
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def until(self, condition, running=True):
        for _ in range(1200):
            if found := condition():
                return found
            assert not running or self.process.poll() is None, self.output.read_text()
            time.sleep(0.5)
        pytest.fail(self.output.read_text())

    def ask(self, what, **body):
        return httpx.post(f"{self.api}/{what}/filter", json=body, timeout=120, trust_env=False).json()

    def processes(self):
        """Found by their environment, so also those that have lost their parent."""
        found = psutil.process_iter(["environ"])
        return [each for each in found if (each.info["environ"] or {}).get("TEST_MARK") == self.mark]


@pytest.fixture
def start(tmp_path, free_port, environment):
    """Each command runs behind a proxy, which must hear nothing of it."""
    started = []

    def command(root):
        started.append(Command(root, free_port, tmp_path, environment | proxy.environment))
        return started[-1]

    with refusing_proxy() as proxy:
        yield command
    for process in (process for each in started for process in each.processes()):
        with suppress(psutil.NoSuchProcess):
            process.kill()
    assert proxy.requests == []


def test_a_scheduled_run_picks_up_new_rows_and_nothing_outlives_the_command(plant, prefect_server, start):
    plant = Plant(plant.workspace.root.rename(plant.workspace.root.with_name("R&D #1? 5%")))
    prefect_server.copy_database(plant.workspace.state / "scheduler")
    plant.set({"schedule": {"refresh": OFTEN, "timezone": "Europe/Oslo"}})
    plant.arrive(3)

    first = start(plant.workspace.root)
    first.until(lambda: plant.forecast["time"].min() == TIMES[START + 3])
    plant.arrive(3)
    first.until(lambda: plant.forecast["time"].min() == TIMES[START + 6])
    done = {"state": {"type": {"any_": ["COMPLETED"]}}, "tags": {"all_": ["auto-scheduled"]}}
    first.until(lambda: first.ask("flow_runs", flow_runs=done))
    assert plant.serving == (1, 1, 1)
    assert plant.live.health.forecasts == 2 * (6 + 3)

    os.killpg(first.process.pid, signal.SIGINT)  # Ctrl-C
    assert first.process.wait(300) == 0
    first.until(lambda: not first.processes(), running=False)
    assert "Traceback" not in first.output.read_text()

    plant.arrive(6)
    plant.set({"schedule.refresh": RARELY})
    second = start(plant.workspace.root)
    second.until(lambda: plant.forecast["time"].min() == TIMES[START + 12])
    deployments = second.ask("deployments")
    assert [each["paused"] for each in deployments] == [False, False]
    schedules = [schedule for each in deployments for schedule in each["schedules"]]
    assert {(each["schedule"]["cron"], each["schedule"]["timezone"], each["active"]) for each in schedules} == {
        (RARELY, "Europe/Oslo", True),
        ("30 2 * * 0", "Europe/Oslo", True),
    }
    [server] = [each for each in second.processes() if "fusecast_flows.server" in each.cmdline()]
    server.kill()
    second.until(lambda: "server does not answer" in second.output.read_text())
    second.until(lambda: second.output.read_text().count("Serving at") == 2)
    assert "Traceback" not in second.output.read_text()
    second.process.kill()
    second.process.wait()
    second.until(lambda: not second.processes(), running=False)
