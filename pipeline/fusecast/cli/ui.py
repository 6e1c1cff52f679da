"""`fusecast ui`: MLflow's or Prefect's pages on the workspace's runs."""

import os
import signal
import subprocess
import sys
import time
from argparse import Namespace, _SubParsersAction
from contextlib import suppress

from fusecast.cli.flags import add_command
from fusecast.cli.terminal import say

DEFAULT_PORT = 5000


def register(subparsers: _SubParsersAction) -> None:
    parser = add_command(
        subparsers,
        "ui",
        "open MLflow, or Prefect, on the workspace's runs",
        "Serves on this machine only, until Ctrl-C. Tick two runs and press Compare to see them side by side.",
        "fusecast ui --port 5001",
        "fusecast ui --prefect",
    )
    parser.add_argument("--prefect", action="store_true", help="show the flow runs and tasks of `fusecast run` instead")
    parser.add_argument("--port", type=int, help=f"(default: {DEFAULT_PORT}, or a free one if that is taken)")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.set_defaults(handler=ui)


def ui(args: Namespace) -> None:
    (_prefect if args.prefect else _mlflow)(args)


def _prefect(args: Namespace) -> None:
    from fusecast.workspace.faults import Fault
    from fusecast.workspace.sockets import free_port, listens
    from fusecast.workspace.workspace import Workspace
    from fusecast_flows.api import configured, temporary_server

    workspace = Workspace.find()
    if configured():
        say("Runs report to the server in PREFECT_API_URL or in your Prefect profile. Open that server's own pages.")
        return
    port = free_port(args.port, DEFAULT_PORT)
    say("Starting Prefect")
    with suppress(KeyboardInterrupt), temporary_server(port=port, pages=workspace.state / "prefect-pages") as api:
        _show(api.removesuffix("/api"), args)
        while listens(port):
            time.sleep(1)
        raise Fault("Prefect's server stopped. Start it again with `fusecast ui --prefect`.")


def _mlflow(args: Namespace) -> None:
    from urllib.parse import urlsplit

    from fusecast.workspace import tracking
    from fusecast.workspace.comparison import save_view
    from fusecast.workspace.faults import Fault
    from fusecast.workspace.mlflow_faults import explained
    from fusecast.workspace.sockets import HOST, free_port, listens

    workspace = tracking.nearest_workspace()
    with explained():
        store, page = tracking.uri(workspace), save_view(workspace)
    if store.startswith(("http://", "https://")):
        parts = urlsplit(store)
        _show(f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/')}{page}", args)
        return
    port, log = free_port(args.port, DEFAULT_PORT), workspace.state / "ui.log"
    log.parent.mkdir(exist_ok=True)
    command = [sys.executable, "-m", "mlflow", "server", "--host", HOST, "--port", str(port), "--workers", "1"]
    command += ["--no-serve-artifacts", "--default-artifact-root", (workspace.mlruns / "artifacts").as_uri()]
    # The address goes by the environment, where other users cannot read a password in it.
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", **os.environ, "MLFLOW_BACKEND_STORE_URI": store}
    for name in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(name, signal.default_int_handler)
    with log.open("wb") as output:
        server = subprocess.Popen(command, env=environment, stdout=output, stderr=output, start_new_session=True)
    try:
        say("Starting MLflow")
        while server.poll() is None and not listens(port):
            time.sleep(0.2)
        if server.poll() is None:
            _show(f"http://{HOST}:{port}{page}", args)
        server.wait()
        raise Fault(f"MLflow's server stopped. Its last words are in {log}.")
    except KeyboardInterrupt:
        return
    finally:
        with suppress(ProcessLookupError):
            os.killpg(server.pid, signal.SIGTERM)  # it has workers of its own
        server.wait()


def _show(address: str, args: Namespace) -> None:
    import webbrowser

    print(address, flush=True)
    if sys.stdout.isatty() and not args.no_browser:
        webbrowser.open(address)
