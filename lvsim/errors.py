"""The errors a user can meet. Each message gives the bad value, the rule and the fix."""

import contextlib
import difflib
import re
import warnings
from collections.abc import Collection, Iterable, Iterator
from typing import Any


class LvsimError(Exception):
    """Anything that lvsim refuses or fails to do."""


class InputError(LvsimError, ValueError):
    """The scenario, an option or a file is at fault. Exit status 2."""


class ComputationError(LvsimError, RuntimeError):
    """The work began and could not be finished. Exit status 1."""


class Cancelled(BaseException):
    """`Monitor.cancel` was called. Like Ctrl-C, it passes through `except Exception`."""


def explanation(error: Exception) -> str:
    """Any failure, as a user is told it."""
    if isinstance(error, LvsimError):
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer --runs or --points."
    return f"lvsim itself failed ({error!r}). Set LVSIM_TRACEBACK=1 to see where."


@contextlib.contextmanager
def ignoring(message: str = "", module: str = "") -> Iterator[None]:
    """Hide some warnings. `catch_warnings` in two threads at once would hide them for good."""
    filters: Any = warnings.filters
    filters.insert(0, entry := ("ignore", re.compile(message), Warning, re.compile(module), 0))
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):
            filters.remove(entry)


@contextlib.contextmanager
def explained(failure: str, fix: str, kind: type[LvsimError] = InputError) -> Iterator[None]:
    """Turn an OSError into a message, with the system's reason between `failure` and `fix`."""
    try:
        yield
    except OSError as error:
        raise kind(f"{failure}: {error.strerror}. {fix}") from None


def require_known(subject: str, names: Iterable[str], known: Collection[str], fault: str) -> None:
    """Refuse the first unknown name, as in: [uncertain] names 'alfa', not a parameter."""
    for name in names:
        if name not in known:
            raise InputError(f"{subject} {shown(name)}, {fault}. {suggest(name, known)}")


def suggest(name: str, known: Iterable[str]) -> str:
    """Say what a misspelt name probably meant, and list the names that exist."""
    choices = list(dict.fromkeys(known))
    by_folded = {choice.casefold(): choice for choice in choices}
    if not choices:
        return "There are none."
    close = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1)
    guess = f"Did you mean '{by_folded[close[0]]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(choices[:40])}{', …' * (len(choices) > 40)}."


def shown(value: object) -> str:
    """A user's value as a message quotes it: never a screenful."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:60]}…{text[-10:]}"
