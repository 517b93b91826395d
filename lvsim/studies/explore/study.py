"""The same comparison, with sliders."""

import os
import socket
import sys
import time
import webbrowser
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lvsim.engines.threads import thread_count
from lvsim.errors import InputError, explained, shown
from lvsim.io.scenario_file import Source
from lvsim.monitor import Monitor, cancellable, checkpoint, in_background
from lvsim.studies.explore.draft import Draft
from lvsim.studies.explore.shelf import Shelf

LOOPBACK = "127.0.0.1"


@cancellable
def explore(
    scenario: Source = "atto-fox",
    *,
    port: int | None = None,
    browser: bool = True,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    monitor: Monitor | None = None,
    **changes: Any,
) -> None:
    """Serve the page on this machine and print its address, until Ctrl-C or `monitor.cancel()`.

    By default any free port is taken. `out` and `force` are for what the page saves.
    """
    if not all(map(find_spec, ("bokeh", "tomlkit", "tornado"))):
        raise InputError('explore needs its extra. In the clone, run: pip install ".[explore]"')
    draft, shelf = Draft.of(scenario, changes), Shelf(None if out is None else Path(out), force)
    thread_count(threads)
    with _listening(0 if port is None else port) as listener:
        from lvsim.studies.explore.server import Server

        with closing(Server(listener, draft, shelf, threads)) as server:
            print(server.address, flush=True)
            if browser:
                in_background(lambda: _open(server.address, server.port, monitor or Monitor()))
            while True:
                time.sleep(0.1)
                checkpoint()


def _listening(port: int) -> socket.socket:
    if not isinstance(port, int) or not 0 <= port <= 65535:
        raise InputError(f"--port {shown(port)}: give one up to 65535, or leave it out.")
    fix = "Give another --port, or leave it out to take a free one."
    with explained(f"Cannot listen on port {port}", fix):
        try:
            return socket.create_server((LOOPBACK, port))
        except OSError as error:  # its own text goes on about the address
            raise OSError(error.errno, os.strerror(error.errno or 0)) from None


def _open(address: str, port: int, monitor: Monitor) -> None:
    """With no screen, Python would start a text browser in the terminal."""
    signs = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    has_screen = sys.platform in ("darwin", "win32") or any(map(os.environ.get, signs))
    if not (has_screen and webbrowser.open(address)):
        monitor.warn(
            "No browser could be opened here. Paste the address into one; on another machine, "
            f"first run ssh -L {port}:{LOOPBACK}:{port} to this one."
        )
