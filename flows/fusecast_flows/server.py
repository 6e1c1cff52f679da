"""A real Prefect server on loopback, in a child process. Prefect's temporary server runs no schedules."""

import os
import socket
import subprocess
import sys
import time
from pathlib import Path

from fusecast.errors import InputError
from fusecast.stages.faults import Fault
from fusecast_flows.lifetime import end_with_scheduler

HOST, USUAL_PORT = "127.0.0.1", 4200
PATIENCE = 300  # seconds; the first start builds the database


class Server:
    """Its database is the workspace's own, so two workspaces never run each other's schedules."""

    def __init__(self, home: Path, port: int | None) -> None:
        self.home, self.port = home, _free(port)
        self.url = f"http://{HOST}:{self.port}/api"
        self.log = home / "server.log"
        self.process: subprocess.Popen[bytes] | None = None

    def ensure(self) -> None:
        """Start it, unless it is running."""
        if self.process and self.process.poll() is None:
            return
        self.home.mkdir(parents=True, exist_ok=True)
        own = {
            "PREFECT_HOME": str(self.home),
            "PREFECT_API_URL": self.url,
            "PREFECT_SERVER_API_PORT": str(self.port),
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui"),
            "PREFECT_LOGGING_LEVEL": "WARNING",
        }
        with self.log.open("wb") as log:
            # In a session of its own, so that Ctrl-C leaves it up until the schedules are paused.
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                env=os.environ | own,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + PATIENCE
        while not _listens(self.port):
            if self.process.poll() is not None or time.monotonic() > deadline:
                raise Fault(
                    f"The Prefect server did not start. See {self.log}; "
                    f"{self.home} holds only the list of past flow runs, and may be deleted."
                )
            time.sleep(0.3)


def _free(port: int | None) -> int:
    """The port asked for; without one, Prefect's usual port or else any."""
    for candidate in [USUAL_PORT, 0] if port is None else [port]:
        try:
            with socket.create_server((HOST, candidate)) as probe:
                return int(probe.getsockname()[1])
        except (OSError, OverflowError):
            continue
    raise InputError(f"Port {port} cannot be used. Give another --port, or set PREFECT_API_URL to join a server.")


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


if __name__ == "__main__":
    end_with_scheduler()

    import uvicorn
    from prefect.server.api.server import create_app

    uvicorn.run(create_app(final=True), host=HOST, port=int(os.environ["PREFECT_SERVER_API_PORT"]), log_level="warning")
