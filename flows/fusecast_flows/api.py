"""The Prefect API that a run reports to: the configured one, or a temporary server."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path

from fusecast.workspace.faults import Fault, explain
from fusecast.workspace.sockets import HOST, require_server

ADDRESS = "PREFECT_API_URL"
STARTUP, SHUTDOWN = 180, 20  # seconds
# The flows use no blocks, and registering them takes seconds. Prefect must not note them as registered either.
WITHOUT_BLOCKS = {"PREFECT_API_BLOCKS_REGISTER_ON_START": "false", "PREFECT_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false"}


def configured() -> str | None:
    """The API's address, checked to answer."""
    if url := address():
        require_server(url, "Prefect server", ADDRESS)
    return url


def address() -> str | None:
    """Prefect takes seconds to import, so only if a file of its may name one."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    marks = {
        Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")): ADDRESS,
        Path(".env"): ADDRESS,
        Path("prefect.toml"): "url",
        Path("pyproject.toml"): "[tool.prefect",
    }
    url = os.environ.get(ADDRESS)
    if "prefect" in sys.modules or (
        not url and any(path.is_file() and mark.encode() in path.read_bytes() for path, mark in marks.items())
    ):
        from prefect.settings import get_current_settings

        url = get_current_settings().api.url
    return url or None


@contextmanager
def prefect_api(meanwhile: Callable[[], object] | None = None) -> Iterator[None]:
    """Flows called inside have an API, and all that they report has been sent by the end.

    If a server has to start, `meanwhile` is called while it does so on another core.
    """
    given = configured()
    with nullcontext(given) if given else temporary_server(meanwhile) as url:
        import httpx
        from prefect.events.worker import EventsWorker
        from prefect.logging.handlers import APILogWorker
        from prefect.settings import PREFECT_API_URL, temporary_settings

        from fusecast_flows.watch import watching

        consequence = "The stages go on unreported. Start it, or the run ends with an error."
        with temporary_settings({PREFECT_API_URL: url}), watching(url, consequence) as lost:
            patience = SHUTDOWN
            try:
                yield
            except Exception as error:
                if explain(error):
                    raise
                if lost.is_set() or isinstance(error, httpx.TransportError):
                    patience = 0
                    raise ConnectionError(
                        "The Prefect server was lost during the run. Start it and run again; finished stages are kept."
                    ) from None
                configured()  # says so if the cause is a server that was lost just now
                raise
            finally:
                with suppress(TimeoutError):
                    APILogWorker.drain_all(timeout=patience)
                    EventsWorker.drain_all(timeout=patience)


@contextmanager
def temporary_server(
    meanwhile: Callable[[], object] | None = None, port: int = 0, pages: Path | None = None
) -> Iterator[str]:
    """Prefect's own temporary server outlives a killed parent, and writes to the terminal.

    The database is in PREFECT_HOME, and is kept. `pages` is a folder into which Prefect may unpack its UI.
    """
    with socket.create_server((HOST, port)) as listener, tempfile.TemporaryFile() as output:
        url = f"http://{HOST}:{listener.getsockname()[1]}/api"
        command = [sys.executable, "-P", "-m", "fusecast_flows.temporary_server", str(listener.fileno())]
        environment = WITHOUT_BLOCKS | dict(os.environ)
        if pages:
            command.append("--pages")
            environment |= {
                ADDRESS: url,
                "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(pages),
                "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
            }
        server = subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            pass_fds=[listener.fileno()],
            start_new_session=True,  # a signal for the run must not hit it in the middle of a migration
        )
        listener.close()
        try:
            if meanwhile:
                meanwhile()
            import httpx

            try:
                httpx.get(f"{url}/health", timeout=STARTUP, trust_env=False).raise_for_status()
            except httpx.HTTPError:
                output.seek(0)
                lines = output.read().decode(errors="replace").splitlines()
                reason = next((line for line in reversed(lines) if "Error" in line), "no answer")
                raise Fault(f"Prefect's temporary server did not start ({reason}). `dvc repro` needs none.") from None
            yield url
        finally:
            try:
                server.communicate(timeout=SHUTDOWN)
            except subprocess.TimeoutExpired:
                server.kill()
                server.wait()
