"""A webhook on loopback, which Apprise reaches as json://."""

import json
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

SECRET = "hook-s3cr3t"


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        message, server = json.loads(self.rfile.read(int(self.headers["Content-Length"]))), self.server
        if server.mode == "hanging":
            server.closing.wait()
            return
        if server.mode == "up":
            server.messages.append(message)
        self.send_response(200 if server.mode == "up" else 503)
        self.end_headers()

    def log_message(self, *_):
        pass


class Receiver(ThreadingHTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), Hook)
        self.mode, self.messages, self.closing = "up", [], threading.Event()
        self.url = f"json://user:{SECRET}@127.0.0.1:{self.server_port}/{SECRET}?rto=600"

    def news(self):
        """The titles since the last call, without the workspace's name. `texts` then has their texts."""
        messages, self.messages = self.messages, []
        self.texts = [each["message"] for each in messages]
        return [each["title"].rpartition(": ")[2] for each in messages]


@contextmanager
def receiving():
    with Receiver() as receiver:
        threading.Thread(target=receiver.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield receiver
        finally:
            receiver.closing.set()
            receiver.shutdown()
