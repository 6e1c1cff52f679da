"""Ports for the servers that Fusecast starts, all on loopback, and whether a server answers."""

import socket
from contextlib import suppress
from urllib.parse import urlsplit
from urllib.request import getproxies, proxy_bypass

from fusecast.common.errors import InputError

HOST = "127.0.0.1"
PROBE_SECONDS = 5


def free_port(wanted: int | None, usual: int) -> int:
    """The port asked for; without one, the usual port or else any."""
    for port in [usual, 0] if wanted is None else [wanted]:
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"Port {wanted} cannot be used. Choose another with --port.")


def listens(port: int) -> bool:
    return _refusal(HOST, port) is None


def _refusal(host: str, port: int) -> str | None:
    """Why no connection can be made; None if one can."""
    try:
        socket.create_connection((host, port), timeout=PROBE_SECONDS).close()
    except OSError as error:
        return error.strerror or "no answer"
    return None


def require_server(url: str, what: str, setting: str) -> None:
    """Fail in seconds where the library would retry for minutes. The address's password is never shown."""
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port or (443 if parts.scheme == "https" else 80)
    except ValueError:
        host = None
    if not host:
        raise InputError(f"{setting} does not hold the address of a {what}. Correct it, or leave it empty.")
    if parts.scheme in getproxies() and not proxy_bypass(host):
        return  # only the proxy can tell
    if reason := _refusal(host, port):
        raise ConnectionError(
            f"The {what} at {host}:{port} cannot be reached ({reason}). "
            f"Start it, or change {setting}. Earlier results are whole."
        )
