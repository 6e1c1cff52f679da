"""A Prefect API on an inherited socket. It ends when its standard input closes, so also when its parent is killed."""

import socket
import sys
import threading

import uvicorn
from prefect.server.api.server import create_app


def serve(descriptor: int) -> None:
    server = uvicorn.Server(uvicorn.Config(create_app(ephemeral=True, final=True), log_level="error", lifespan="on"))

    def watch() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=watch, daemon=True).start()
    server.run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    serve(int(sys.argv[1]))
