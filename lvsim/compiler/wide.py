"""Lanes of numbers with no limit on the exponent: a pair (m, e) stands for m · 2**e.

They have a double's precision, so a rate at 10⁻⁴³¹ is as accurate as one at 100.
"""

import math
from typing import Any

import numpy as np
from numpy import uint64

from lvsim.arrays import Floats, aligned_zeros
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import (
    absolute,
    as_bits,
    as_float,
    floor,
    greater,
    lesser,
    loader,
    log,
    multiply_add,
    store,
    where,
)

WIDTH = 8  # on every processor, so that the results are the same
ZERO = -1e18  # the exponent of zero
load = loader(WIDTH)
_BIAS, _TWO_TO_52 = 2.0**52 + 1023.0, uint64(0x4330000000000000)
_LN2, _LN2_REST = 0.693147180369123816490, 1.90821492927058770002e-10
_SERIES = np.array([1 / math.factorial(k) for k in range(14)])


def table(*shape: int) -> Floats:
    """Zeros with a last axis of lanes, so placed that each row fills one line of the cache."""
    zeros: Floats = aligned_zeros(math.prod(shape) * WIDTH).reshape(*shape, WIDTH)
    return zeros


@inline
def get(table: Any, row: int) -> Any:
    return load(table, 2 * row), load(table, 2 * row + 1)


@inline
def put(table: Any, row: int, m: Any, e: Any) -> None:
    store(table, 2 * row, m)
    store(table, 2 * row + 1, e)


@inline
def plain(m: Any, e: Any) -> Any:
    return m * as_float(as_bits(lesser(greater(e, -1023.0), 1024.0) + _BIAS) << uint64(52))


@inline
def normalised(m: Any, e: Any) -> Any:
    shift = lesser(as_float((as_bits(absolute(m)) >> uint64(52)) | _TWO_TO_52) - _BIAS, 1022.0)
    return plain(m, -shift), where(m == 0.0, ZERO, e + shift)


@inline
def exponential(z: Any) -> Any:
    z = where(z < -1e14, -1e14, where(z > 1e14, 1e14, z))
    e = floor(multiply_add(z, 1 / math.log(2), 0.5))
    rest = multiply_add(e, -_LN2_REST, multiply_add(e, -_LN2, z))
    square, m = rest * rest, multiply_add(rest, _SERIES[13], _SERIES[12])
    for k in range(10, -1, -2):  # two terms at a time shortens the chain
        m = multiply_add(m, square, multiply_add(rest, _SERIES[k + 1], _SERIES[k]))
    return m, e


@inline
def logarithm(m: Any, e: Any) -> Any:
    is_near = absolute(e) < 500.0  # there the sum would lose digits
    return log(where(is_near, plain(m, e), m)) + where(is_near, 0.0, e * math.log(2))
