"""How long work reports back, and how it is stopped. The terminal supplies its own monitor."""

import contextlib
import functools
import logging
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from lvsim.errors import Cancelled

T = TypeVar("T")
P = ParamSpec("P")
_heeded: ContextVar[object] = ContextVar("monitor", default=None)


class Monitor:
    """Override any but `cancel` to follow a study. By default only warnings show, in the log."""

    def note(self, message: str) -> None:
        """Something worth knowing. The result keeps it too."""

    def warn(self, message: str) -> None:
        """Something to know now, such as that the job will take hours."""
        logging.getLogger("lvsim").warning(message)

    def progress(self, task: str, done: float) -> None:
        """`done` runs from 0 to 1."""
        checkpoint()

    def expect(self, task: str, seconds: float) -> None:
        """A main step is next, and should take about so long. It waits until this returns."""

    def cancel(self) -> None:
        """From any thread: every study with this monitor, now or later, raises `Cancelled`."""
        vars(self)["_lvsim_cancelled"] = True  # whatever a subclass does about its attributes


def checkpoint() -> None:
    """Stop here if this thread's study is cancelled. Long work comes by several times a second."""
    if getattr(_heeded.get(), "_lvsim_cancelled", False):
        raise Cancelled


def cancellable(study: Callable[P, T]) -> Callable[P, T]:
    """Let the keyword `monitor` cancel a study, also in the parts that it is not handed to."""

    @functools.wraps(study)
    def heeding(*args: P.args, **options: P.kwargs) -> T:
        token = _heeded.set(options.get("monitor"))
        try:
            checkpoint()
            return study(*args, **options)
        finally:
            _heeded.reset(token)

    return heeding


def in_background(work: Callable[[], T]) -> "Future[T]":
    """Start work on a thread that does not hold up the exit."""
    future: Future[T] = Future()
    future.set_running_or_notify_cancel()  # so that whoever waits cannot cancel it

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return future


def interruptibly(work: Callable[[], T], patience: float = math.inf) -> T:
    """Wait for work that cannot be interrupted, and still answer Ctrl-C and `cancel` at once."""
    future, deadline = in_background(work), time.monotonic() + patience
    while not wait([future], timeout=0.1).done and time.monotonic() < deadline:
        checkpoint()
    return future.result(timeout=0)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C for a moment, over steps that must all be taken."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard: list[int] = []
    previous = signal.signal(signal.SIGINT, lambda number, _frame: heard.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
    if heard:
        signal.raise_signal(signal.SIGINT)
