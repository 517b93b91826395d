"""Random numbers for a kernel that does one run at a time, drawn in SIMD lanes a batch ahead."""

from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Floats, aligned_zeros
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import loader, store
from lvsim.compiler.streams import exponential, put_away, substream, uniform

WIDTH, BATCH = 8, 256  # the same on every processor, and so are the numbers
_load = loader(WIDTH)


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
def refill(draws: Draws) -> None:
    words = draws.words
    random = _load(words, 0), _load(words, 1), _load(words, 2), _load(words, 3)
    for row in range(BATCH // WIDTH):
        wait, random = exponential(random)
        store(draws.waits, row, wait)
    for row in range(draws.picks.size // WIDTH):
        pick, random = uniform(random)
        store(draws.picks, row, pick)
    put_away(words, random)
