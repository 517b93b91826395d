"""The entry point: it turns every ending into a message and an exit status."""

import gc
import io
import os
import signal
import sys
from typing import NoReturn

from lvsim.errors import InputError, explanation

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


class _Interrupted(BaseException):
    """Ctrl-C, in a form that no library on the way up takes for its own."""


def _interrupt(_number: int, _frame: object) -> NoReturn:
    raise _Interrupted


def main() -> None:
    gc.set_threshold(100_000)  # the large imports make objects that are never garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, _interrupt)
        from .commands import app

        app(prog_name="lvsim")
    except BaseException as error:
        if _was_interrupted(error):
            print("\nInterrupted. No half-written result is left.", file=sys.stderr, flush=True)
            os._exit(INTERRUPTED)  # a thread may be deep in the compiler, which cannot be stopped
        if not isinstance(error, Exception) or os.environ.get("LVSIM_TRACEBACK"):
            raise
        _fail(error)


def _was_interrupted(error: BaseException | None) -> bool:
    """An interrupt in the middle of an import may come wrapped in another error."""
    while error is not None and not isinstance(error, _Interrupted | KeyboardInterrupt):
        error = error.__cause__ or error.__context__
    return error is not None


def _fail(error: Exception) -> NoReturn:
    from .terminal import say

    say(f"Error: {explanation(error)}", "red", stderr=True)
    sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)
