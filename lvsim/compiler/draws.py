"""Random numbers for a kernel that does one run at a time, drawn in SIMD lanes a batch ahead."""

from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Floats, aligned_zeros
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import as_float, filled, loader, store, total
from lvsim.compiler.streams import fast_log, put_away, substream, uniform

WIDTH, BATCH = 8, 256  # the same on every processor, and so are the numbers
load = loader(WIDTH)


class Draws(NamedTuple):
    words: Any  # a stream in each column
    waits: Floats  # exponential
    picks: Floats  # uniform: a row for each that one try needs


def blank_draws(picks: int) -> Draws:
    words = aligned_zeros(4 * WIDTH, np.uint64).reshape(4, WIDTH)
    return Draws(words, aligned_zeros(BATCH), aligned_zeros(picks * BATCH).reshape(picks, BATCH))


@inline
def begin(draws: Draws, key: Any, run: int) -> None:
    for lane in range(WIDTH):
        words = substream(key, run, lane)
        for k in range(4):
            draws.words[k, lane] = words[k]


@inline
def refill_lazily(draws: Draws) -> float:
    """Returns the sum of the waits. Each is still a uniform number, until `take_logs`."""
    words = draws.words
    random = load(words, 0), load(words, 1), load(words, 2), load(words, 3)
    product = filled(as_float(random[0]), 1.0)
    for row in range(BATCH // WIDTH):
        wait, random = uniform(random)
        store(draws.waits, row, wait)
        product = product * wait
    for row in range(draws.picks.size // WIDTH):
        pick, random = uniform(random)
        store(draws.picks, row, pick)
    put_away(words, random)
    return float(-total(fast_log(product)))


@inline
def take_logs(draws: Draws) -> None:
    for row in range(BATCH // WIDTH):
        store(draws.waits, row, -fast_log(load(draws.waits, row)))


@inline
def refill(draws: Draws) -> None:
    refill_lazily(draws)
    take_logs(draws)
