"""Ports for the servers that Fusecast starts, all on loopback."""

import socket
from contextlib import suppress

from fusecast.errors import InputError

HOST = "127.0.0.1"


def free_port(wanted: int | None, usual: int) -> int:
    """The port asked for; without one, the usual port or else any."""
    for port in [usual, 0] if wanted is None else [wanted]:
        with suppress(OSError, OverflowError), socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    raise InputError(f"Port {wanted} cannot be used. Choose another with --port.")


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
