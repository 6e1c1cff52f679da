"""An HTTP proxy that, like a company's, cannot reach this machine's servers. It forwards nothing."""

import threading
from contextlib import contextmanager
from socketserver import StreamRequestHandler, ThreadingTCPServer


class Refusal(StreamRequestHandler):
    def handle(self):
        self.server.requests.append(self.rfile.readline())
        while self.rfile.readline().strip():
            pass
        self.wfile.write(b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")


@contextmanager
def refusing_proxy():
    with ThreadingTCPServer(("127.0.0.1", 0), Refusal) as proxy:
        proxy.url, proxy.requests = f"http://127.0.0.1:{proxy.server_address[1]}", []
        proxy.environment = {"http_proxy": proxy.url, "https_proxy": proxy.url, "no_proxy": "", "NO_PROXY": ""}
        threading.Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
