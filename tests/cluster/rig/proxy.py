"""A proxy in front of the tests' S3 server, which fails the requests that a test chooses."""

import threading
import time
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cluster.rig.processes import HOST

# How long a request that is to time out is held. The tests' clients wait for less.
HELD_SECONDS = 2


class Forwarder(BaseHTTPRequestHandler):
    """`server.fault(method, path)` says what to do: None, a status, or one of the words below."""

    protocol_version = "HTTP/1.1"

    def forward(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        fault = self.server.fault(self.command, self.path)
        if isinstance(fault, int):
            return self.answer(fault, [("Content-Length", "0")], b"")
        if fault == "time out":  # And then the request does arrive, late.
            time.sleep(HELD_SECONDS)
        upstream = HTTPConnection(self.server.upstream)
        upstream.request(self.command, self.path, body, dict(self.headers))
        reply = upstream.getresponse()
        content = reply.read()
        upstream.close()
        if fault in ("lose the reply", "time out"):
            self.close_connection = True
            return None
        headers = {k: v for k, v in reply.getheaders() if k.lower() != "transfer-encoding"}
        headers.setdefault("Content-Length", str(len(content)))
        return self.answer(reply.status, headers.items(), content)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = forward

    def answer(self, status, headers, content):
        self.send_response_only(status)
        for name, value in headers:
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def proxy(s3, monkeypatch):
    """The proxy, which `s3://` now goes through. Set its `fault`."""
    with ThreadingHTTPServer((HOST, 0), Forwarder) as server:
        server.upstream, server.fault = s3.endpoint.removeprefix("http://"), lambda *_: None
        server.endpoint = f"http://{HOST}:{server.server_port}"
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()
