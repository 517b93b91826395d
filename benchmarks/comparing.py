"""The whole of `lvsim compare`: on first use, and on models that have been slow."""

import json
import tempfile
from pathlib import Path
from unittest import mock

from harness import best_of, python, require

import lvsim

CASES = sorted((Path(__file__).parents[1] / "tests" / "cases").glob("*.toml"))


def _compare(*arguments, repeats=1):
    """The seconds that it takes with its report, and its verdict."""
    command = "-m", "lvsim", "compare", *arguments, "--seed", 1, "--json"
    seconds, done = best_of(lambda: python(*command), repeats)
    return seconds, json.loads(done.stdout)["verdict"]


def _row(label, seconds, bare, target):
    ratio = f"{seconds / bare:.2f} times as long"
    return label, f"{seconds:.1f} s", f"a warm `lvsim compare` {bare:.1f} s", ratio, f"≤ {target}"


def first_use():
    with tempfile.TemporaryDirectory() as empty, mock.patch.dict("os.environ", LVSIM_CACHE=empty):
        (cold, first), (warm, later) = _compare(), _compare(repeats=2)
    require(first == later, "the stored kernels gave another verdict")
    yield _row("`lvsim compare`, compiling its three kernels", cold, warm, 2)


def cases():
    """The first of two calls compiles."""
    bare = _compare(repeats=3)[0]
    for path in CASES:
        if not lvsim.load(path).has_places:
            yield _row(f"`lvsim compare {path.name}`", _compare(path, repeats=2)[0], bare, 4)
