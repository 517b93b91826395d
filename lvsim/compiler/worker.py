"""A second process for one compile, since numba compiles one function at a time in each."""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path

from lvsim.monitor import in_background


def launched(work: Callable[[], object]) -> "Future[None]":
    """Done when the work has ended, however it ends. The process does not outlive this one."""

    def attend() -> None:
        if not Path(sys.executable or "").name.lower().startswith("python"):
            return  # a program that embeds Python is not to be started again
        command = [sys.executable, "-P", "-m", __name__]
        paths = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        silence, pipe = subprocess.DEVNULL, subprocess.PIPE
        with (
            contextlib.suppress(OSError),
            subprocess.Popen(command, 0, None, pipe, silence, silence, env=paths) as process,
        ):
            assert process.stdin
            process.stdin.write(pickle.dumps(work))
            process.wait()

    return in_background(attend)


def _serve() -> None:
    def end_with_the_parent() -> None:
        sys.stdin.buffer.read()
        os._exit(1)

    gc.disable()
    try:
        work = pickle.load(sys.stdin.buffer)
        threading.Thread(target=end_with_the_parent, daemon=True).start()
        work()
    finally:
        os._exit(0)


if __name__ == "__main__":
    _serve()
