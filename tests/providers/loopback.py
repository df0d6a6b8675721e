"""An HTTP server on loopback that plays faults on request, for the providers' real SDKs."""

import json
import re
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

DROP = "drop"  # close the connection without a reply


class Request(NamedTuple):
    method: str
    path: str
    query: dict
    headers: object
    body: bytes

    def json(self):
        return json.loads(self.body)


class Reply(NamedTuple):
    status: int
    body: object = b""
    headers: tuple = ()


class Loopback:
    """Answers by `routes`, a list of (method, path pattern, function)."""

    def __init__(self, routes):
        self.routes, self.faults, self.log = routes, [], []
        self._lock = threading.Lock()
        self._http = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._http.answer = self._answer
        self.url = f"http://127.0.0.1:{self._http.server_port}"

    def __enter__(self):
        threading.Thread(target=self._http.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._http.shutdown()
        self._http.server_close()

    def play(self, method, pattern, *faults, after=False):
        """Meet the next matching requests with these faults: a reply, DROP, or None for none.

        With `after`, the request takes effect first. A function is called in place of a fault.
        """
        self.faults += [(method, pattern, fault, after) for fault in faults]

    def count(self, method, pattern):
        return sum(_matches(request, method, pattern) for request in self.log)

    def _answer(self, request):
        with self._lock:
            self.log.append(request)
            due = next((f for f in self.faults if _matches(request, *f[:2])), None)
            if due is not None:
                self.faults.remove(due)
            fault, after = due[2:] if due else (None, False)
            reply = self._route(request) if after or not fault or callable(fault) else None
        return (fault() if callable(fault) else fault) or reply

    def _route(self, request):
        for method, pattern, function in self.routes:
            if method == request.method and (found := re.fullmatch(pattern, request.path)):
                return function(request, *found.groups())
        return Reply(501, {"error": {"code": "NoRoute", "message": request.path}})


def _matches(request, method, pattern):
    return request.method == method and bool(re.search(pattern, request.path))


class _Handler(BaseHTTPRequestHandler):
    def _serve(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers["Content-Length"] or 0))
        query = dict(parse_qsl(url.query))
        reply = self.server.answer(Request(self.command, url.path, query, self.headers, body))
        if reply == DROP:
            return
        is_json = not isinstance(reply.body, bytes)
        body = json.dumps(reply.body).encode() if is_json else reply.body
        self.send_response(reply.status)
        self.send_header("Content-Type", "application/json" if is_json else "text/plain")
        for header in (("Content-Length", str(len(body))), *reply.headers):
            self.send_header(*header)
        self.end_headers()
        self.wfile.write(body)

    do_GET = do_PUT = do_POST = _serve

    def log_message(self, *_):
        pass


def keep_to_loopback(monkeypatch):
    """Make any other host an error before its name is even looked up."""
    resolve = socket.getaddrinfo

    def only_loopback(host, *args, **kwargs):
        assert host == "127.0.0.1", f"A test asked for {host}"
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "*")
