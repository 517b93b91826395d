"""Random numbers for kernels: a xoshiro256+ stream for each run, on numbers or on lanes.

A stream is a tuple of four words. Each function returns the advanced stream with its value, so a
caller can look at a draw and still leave it for later. The generator is Blackman and Vigna's.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import as_bits, as_float, multiply_add, sqrt, store

_ONE = uint64(0x3FF0000000000000)
_ROOT_HALF = uint64(0x3FE6A09E667F3BCD)
_MANTISSA = uint64(2**52 - 1)
_TWO_TO_52 = uint64(0x4330000000000000)
C1, C2, C3, C4 = 0.666666666666667, 0.39999999999899505, 0.28571428625975487, 0.2222221113479508
C5, C6, C7 = 0.18182889125261723, 0.15331721600556042, 0.14616449685043406


def key(seed: int) -> Any:
    """Four well-mixed words from which every run's stream is derived."""
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


def hashed(indices: Any, branch: Any) -> Any:
    """For NumPy: new indices from an array of them, as good as drawn from all 2**64."""
    word = indices.view(np.uint64)
    for addend in (1, np.asarray(branch, np.uint64)):
        word = (word + addend) * uint64(0x9E3779B97F4A7C15)
        word = (word ^ word >> 32) * uint64(0xBF58476D1CE4E5B9)
        word ^= word >> 29
    return word.view(np.int64)


@inline
def _mix(word: Any) -> Any:
    """SplitMix64's finaliser: a bijection, so different runs never share a starting state."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@inline
def stream(words: Any, run: int) -> Any:
    index = _mix(uint64(run) * uint64(0x9E3779B97F4A7C15))
    a, b, c, d = words[0], words[1], words[2], words[3]
    return _mix(a + index), _mix(b + index), _mix(c + index), _mix(d + index)


@inline
def substream(words: Any, run: int, branch: int) -> Any:
    """One of further streams for a run, for kernels that draw many numbers at once."""
    return stream(stream(words, run), branch + 1)


@inline
def put_away(words: Any, state: Any) -> None:
    """Keep lanes of streams in the four rows of a table."""
    store(words, 0, state[0])
    store(words, 1, state[1])
    store(words, 2, state[2])
    store(words, 3, state[3])


@inline
def uniform(state: Any) -> Any:
    """One of 2**52 evenly spaced numbers strictly between 0 and 1."""
    a, b, c, d = state
    value = as_float(((a + d) >> uint64(12)) | _ONE) - (1.0 - 2.0**-53)
    c, d = c ^ a, d ^ b
    return value, (a ^ d, b ^ c, c ^ (b << uint64(17)), (d << uint64(45)) | (d >> uint64(19)))


@inline
def fast_log(value: Any) -> Any:
    """The logarithm of a positive normal number, to a relative 1e-15, without a library call.

    With value = 2**k * m and m within a factor √2 of 1, log m = 2 atanh(s) for s = (m-1)/(m+1).
    """
    bits = as_bits(value) + (_ONE - _ROOT_HALF)
    k = as_float((bits >> uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023.0)
    m = as_float((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    z2 = z * z
    # A Chebyshev fit of 2 atanh(s)/s in z, with even and odd terms apart to shorten the chain.
    even = multiply_add(z2, multiply_add(z2, multiply_add(z2, C6, C4), C2), 2.0)
    odd = multiply_add(z2, multiply_add(z2, multiply_add(z2, C7, C5), C3), C1)
    return multiply_add(k, 0.6931471805599453, s * multiply_add(z, odd, even))


@inline
def exponential(state: Any) -> Any:
    value, state = uniform(state)
    return -fast_log(value), state


@inline
def normal(state: Any) -> Any:
    """Box and Muller's method, with the sine from its series on half a turn (error 6e-12)."""
    radius, state = exponential(state)
    angle, state = uniform(state)
    angle = (angle - 0.5) * np.pi
    square = angle * angle
    series = multiply_add(square, -1.0 / 210, 1.0)
    for divisor in (156.0, 110.0, 72.0, 42.0, 20.0, 6.0):
        series = multiply_add(square * (-1.0 / divisor), series, 1.0)
    return sqrt(2.0 * radius) * angle * series, state
