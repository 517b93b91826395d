"""The page's server. It answers only requests that carry its token, from its own address."""

import asyncio
import json
import secrets
import socket
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any

from tornado import httpserver, web, websocket

from lvsim.monitor import in_background
from lvsim.report.explore import files
from lvsim.studies.explore.draft import Draft
from lvsim.studies.explore.shelf import Shelf
from lvsim.studies.explore.tab import Tab

MAX_MESSAGE = 16_000_000  # the longest text, however it is escaped


class Server:
    """It runs on a thread of its own, from its making until `close`."""

    def __init__(self, listener: socket.socket, first: Draft, shelf: Shelf, threads: int | None):
        host, self.port = listener.getsockname()
        self.token, self.shelf = secrets.token_urlsafe(24), shelf
        self.address = f"http://{host}:{self.port}/?token={self.token}"
        self.hosts = [name + f":{self.port}" * (self.port != 80) for name in (host, "localhost")]
        self.new_tab = partial(Tab, first, shelf, threads)
        self.lines: set[_Line] = set()
        started: Future[Callable[[], object]] = Future()
        self._serving = in_background(lambda: asyncio.run(self._serve(listener, started)))
        self._stop = started.result(timeout=60)

    async def _serve(
        self, listener: socket.socket, started: "Future[Callable[[], object]]"
    ) -> None:
        routes: Any = [("/line", _Line), (r"/saved/(\d{1,9})", _Saved), ("/(.*)", _File)]
        settings: Any = {"websocket_max_message_size": MAX_MESSAGE, "server": self}
        application = web.Application(routes, log_function=lambda _: None, **settings)
        http = httpserver.HTTPServer(application, max_body_size=1024)
        listener.setblocking(False)
        http.add_socket(listener)
        ending = asyncio.Event()
        started.set_result(partial(asyncio.get_running_loop().call_soon_threadsafe, ending.set))
        await ending.wait()
        http.stop()
        for line in list(self.lines):
            line.on_close()
            line.close()
        await http.close_all_connections()

    def close(self) -> None:
        """A save that has begun is finished."""
        self._stop()
        self._serving.result()
        with self.shelf.busy:
            pass


class _Guarded(web.RequestHandler):
    @property
    def server(self) -> Server:
        server: Server = self.settings["server"]
        return server

    def set_default_headers(self) -> None:
        lines = " ".join(f"ws://{host}" for host in self.server.hosts)
        self.set_header(
            "Content-Security-Policy",
            "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
            f"img-src data:; connect-src {lines}; frame-ancestors 'none'; base-uri 'none'",
        )
        self.set_header("Referrer-Policy", "no-referrer")
        self.set_header("X-Content-Type-Options", "nosniff")
        self.set_header("Cache-Control", "no-store")

    def prepare(self) -> None:
        headers, hosts = self.request.headers, self.server.hosts
        token = self.request.query_arguments.get("token", [b""])[-1]
        origins = [None, *(f"http://{host}" for host in hosts)]
        is_own = headers.get("Host") in hosts and headers.get("Origin") in origins
        if not (is_own and secrets.compare_digest(token, self.server.token.encode())):
            self.set_status(403)
            self.set_header("Content-Type", "text/plain")
            self.finish("Refused. Open the whole address that lvsim explore printed.\n")


class _File(_Guarded):
    def get(self, name: str) -> None:
        if not (found := files.served(name, self.server.token)):
            raise web.HTTPError(404)
        self.set_header("Content-Type", found[0])
        self.write(found[1])


class _Saved(_Guarded):
    def get(self, number: str) -> None:
        try:
            path = self.server.shelf.saved[int(number)]
            self.write(path.read_bytes())
        except (IndexError, OSError):
            raise web.HTTPError(404) from None
        if path.suffix != ".html":
            self.set_header("Content-Type", "text/plain; charset=utf-8")


class _Line(_Guarded, websocket.WebSocketHandler):
    """A tab's connection. Its requests are taken in order, off the server's own thread."""

    def open(self, *_: str, **__: str) -> None:
        self.set_nodelay(True)
        self.loop, self.tab = asyncio.get_running_loop(), self.server.new_tab(self._send)
        self.server.lines.add(self)

    async def on_message(self, message: str | bytes) -> None:
        try:
            request = json.loads(message)
        except (ValueError, RecursionError):
            return self.close(1007)
        handling = in_background(partial(self.tab.handle, request))
        if not isinstance(request, dict) or request.get("do") != "save":  # which takes seconds
            await asyncio.wrap_future(handling)
        return None

    def on_close(self) -> None:
        if self in self.server.lines:
            self.server.lines.remove(self)
            self.tab.close()

    def _send(self, **news: Any) -> None:
        """From any thread."""
        with suppress(RuntimeError):  # the server has stopped
            self.loop.call_soon_threadsafe(self._write, json.dumps(news, allow_nan=False))

    def _write(self, message: str) -> None:
        with suppress(websocket.WebSocketClosedError):
            self.write_message(message).add_done_callback(lambda k: k.cancelled() or k.exception())
