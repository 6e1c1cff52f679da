"""A Prefect API on an inherited socket. It ends when its standard input closes, so also when its parent is killed."""

import socket
import sys
import threading

from fusecast.workspace.short_lived import rare_collections


@rare_collections()
def serve(descriptor: int, pages: bool) -> None:
    """With `pages` it serves Prefect's UI too. In neither form does it run schedules."""
    import uvicorn
    from prefect.server.api.server import create_app

    app = create_app(ephemeral=not pages, webserver_only=pages, final=True)
    server = uvicorn.Server(uvicorn.Config(app, log_level="error", lifespan="on"))

    def watch() -> None:
        sys.stdin.read()
        server.should_exit = True

    threading.Thread(target=watch, daemon=True).start()
    server.run([socket.socket(fileno=descriptor)])


if __name__ == "__main__":
    serve(int(sys.argv[1]), pages="--pages" in sys.argv)
