"""A step of the Radau IIA method of order five, for the lanes that are stiff.

Its error is estimated from how far the curve misses the equations between two stages, which also
keeps the curve accurate. Stages and estimate are one linear system. Newton's method corrects
whatever its solution gets wrong, so it is factorised without pivoting, in all lanes at once.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from lvsim.arrays import Floats
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import absolute, any_lane, greater, store, where
from lvsim.compiler.wide import load
from lvsim.engines.ode import slopes as at
from lvsim.engines.ode.slopes import (
    STAGES,
    STATE,
    TERMS,
    TRIAL,
    Model,
    Work,
    allowance,
    blend,
    slopes,
)

TIMES = np.array([0.4 - 0.06**0.5, 0.4 + 0.06**0.5, 1.0, 0.4])  # the stages, and the estimate
_POWERS = TIMES[:, None] ** np.arange(1, 4)
CURVE = _POWERS @ np.linalg.inv(_POWERS[:3])  # the curve at each time, from the stages' moves
_SLOPE = (_POWERS * np.arange(1, 4) / TIMES[:, None]) @ np.linalg.inv(_POWERS[:3])
WEIGHTS = block_diag(np.linalg.inv(_SLOPE[:3]), 0.275)  # the last is that matrix's real eigenvalue
KNOWN = WEIGHTS @ _SLOPE
LOOSER = 100.0  # the estimate is of lower order than the step, so it is cautious
RATES, MOVES = STAGES + 1, STAGES + 5  # four rows of `vectors`, and three


@inline
def _factorise(matrix: Floats) -> None:
    for k in range(len(matrix)):
        for row in range(k + 1, len(matrix)):
            factor = load(matrix[row], k) / load(matrix[k], k)
            store(matrix[row], k, factor)
            for j in range(k + 1, len(matrix) if any_lane(factor != 0.0) else 0):
                store(matrix[row], j, load(matrix[row], j) - factor * load(matrix[k], j))


@inline
def _remainder(row: Floats, x: Floats, rest: Any, columns: range) -> Any:
    for j in columns:
        rest = rest - load(row, j) * load(x, j)
    return rest


@inline
def _solve(matrix: Floats, x: Floats) -> None:
    for row in range(len(x)):
        store(x, row, _remainder(matrix[row], x, load(x, row), range(row)))
    for row in range(len(x) - 1, -1, -1):
        rest = _remainder(matrix[row], x, load(x, row), range(row + 1, len(x)))
        store(x, row, rest / load(matrix[row], row))


@inline
def attempt(model: Model, work: Work, system: Floats, tolerance: float) -> None:
    """As the explicit one. `system` has room for the matrix, and below it a vector."""
    vectors, clock, n = work.vectors, work.clock, work.vectors.shape[1]
    matrix, x, h = system[: 4 * n], system[4 * n], load(clock, at.STEP)
    is_stiff, strain = load(clock, at.STIFF) > 0.0, 0.0 * h
    store(clock, at.WHEN, load(clock, at.NOW))
    for j in range(n):
        z, is_plain = load(vectors[STATE], j), load(vectors[at.FORM], j) > at.LOGGED
        size = where(is_plain, z + 1e6 * load(clock, at.FLOOR), 1.0 + 0.01 * absolute(z))
        for i in range(n):
            store(vectors[TRIAL], i, load(vectors[STATE], i) + (i == j) * model.nudge * size)
        slopes(model, work, np.int64(at.SPARE))
        nudge = where(is_plain & (z == 0.0), np.inf, load(vectors[TRIAL], j) - z)
        for i in range(n):
            entry = h * (load(vectors[at.SPARE], i) - load(vectors[STAGES], i)) / nudge
            strain = greater(strain, (i == j) * absolute(entry))
            for block in range(16):
                a, b = block >> 2, block & 3
                own = 1.0 * (i == j and a == b)
                store(matrix[a * n + i], b * n + j, own - WEIGHTS[a, b] * entry)
        for a in range(3):
            store(vectors[MOVES + a], j, 0.0 * h)
    _factorise(matrix)
    miss = error = 0.0 * h
    for _ in range(10):
        for a in range(4):
            for i in range(n):
                store(vectors[TRIAL], i, load(vectors[STATE], i) + blend(work, CURVE[a], MOVES, i))
            store(clock, at.WHEN, load(clock, at.NOW) + TIMES[a] * h)
            slopes(model, work, RATES + a)
        for row in range(4 * n):
            a, i = row // n, row % n
            store(x, row, h * blend(work, WEIGHTS[a], RATES, i) - blend(work, KNOWN[a], MOVES, i))
        _solve(matrix, x)
        miss = error = 0.0 * h
        for i in range(n):
            end = load(vectors[STATE], i) + load(vectors[MOVES + 2], i) + load(x, 2 * n + i)
            scale = LOOSER * allowance(work, i, tolerance, end, load(vectors[RATES + 2], i))
            error = greater(absolute(load(x, 3 * n + i)) / scale, error)
            for a in range(3):
                store(vectors[MOVES + a], i, load(vectors[MOVES + a], i) + load(x, a * n + i))
                miss = miss + absolute(load(x, a * n + i)) / scale / float(n)
        if not any_lane(is_stiff & (miss > 0.01) & (miss < 1e100)):
            break
    error = where(miss <= 0.01, error * error, 1e3)  # squared, it shrinks as the explicit one does
    store(clock, at.ERROR, where(is_stiff, error, load(clock, at.ERROR)))
    store(clock, at.STRAIN, where(is_stiff, strain, load(clock, at.STRAIN)))
    for i in range(n):
        change = load(vectors[MOVES + 2], i)
        early = (load(vectors[MOVES], i) / TIMES[0] - change) / (1 - TIMES[0])
        late = (load(vectors[MOVES + 1], i) / TIMES[1] - change) / (1 - TIMES[1])
        bend = (late - early) / (TIMES[1] - TIMES[0])
        terms = load(vectors[STATE], i), change, early - TIMES[0] * bend, bend, 0.0 * h
        for k in range(8):
            term = where(is_stiff, terms[min(k, 4)], load(vectors[TERMS + k], i))
            store(vectors[TERMS + k], i, term)
