"""The look ahead of closeness.py, a run in each lane. One kernel plays any model's rates.

A step is the midpoint rule, with each count moved as if its growth per head and its inflow stayed
as they are. A run that is still heading for a trough is followed until it has passed it.
"""

from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Floats, Ints
from lvsim.compiler import wide
from lvsim.compiler.jit import compact_kernel, inline, routine
from lvsim.compiler.lanes import absolute, any_lane, greater, lesser, sqrt, store, where
from lvsim.compiler.tape import play
from lvsim.compiler.wide import load
from lvsim.engines.world.pieces import enter_piece

MOST_STEPS = 45
LEAP = 0.9  # the most that one step changes the logarithm of a count
# Rows of `table`: three sums of rates, three by species, two by group, and the time.
OWN, INFLOW, DEATHS, COUNTS, MIDDLE, FELT, VARIANCE, MOST, WHEN, ROWS = range(10)


class Model(NamedTuple):
    tape: Ints  # the solver's
    terms: Ints  # each adds to a place in `table`, from a rate's register
    weights: Floats  # of the terms
    members: Floats  # by group and species
    brakes: Floats  # by species: how fast crowding pulls it back
    fading: Floats  # by group: how fast it forgets
    pieces: Floats  # the timetable
    size: float


class Work(NamedTuple):
    constants: Floats  # by constant and lane
    registers: Floats
    table: Floats  # by row, species or group, and lane


@inline
def exponentials(x: Any) -> Any:
    """exp(x), and (exp(x) - 1) / x."""
    m, e = wide.exponential(x)
    power = wide.plain(m, e)
    return power, where(absolute(x) < 1e-6, 1.0 + 0.5 * x, (power - 1.0) / x)


@inline
def put(work: Work, register: Any, value: Any) -> None:
    m, e = wide.normalised(value, 0.0 * load(work.table[WHEN], 0))
    wide.put(work.registers, register, m, e)


@routine
def add_rates(model: Model, work: Work, state: Any, is_first: Any) -> None:
    """Fill the sums, at a row of counts and the time WHEN."""
    table, species = work.table, len(model.brakes)
    for lane in range(wide.WIDTH if len(model.pieces) else 0):
        enter_piece(model.pieces, work.constants[:, lane], table[WHEN, 0, lane])
    for k in range(len(work.constants) if is_first else model.pieces.shape[1]):
        put(work, species + 2 + k, load(work.constants, k))
    for i in range(species):
        put(work, i, load(table[state], i) * (1.0 / model.size))
    now = load(table[WHEN], 0)
    put(work, species, now)
    put(work, species + 1, 0.0 * now)
    play(model.tape, work.registers)
    for k in range(3 * table.shape[1]):
        store(table, k, 0.0 * now)
    for k in range(len(model.terms)):
        (m, e), place = wide.get(work.registers, model.terms[k, 1]), model.terms[k, 0]
        store(table, place, load(table, place) + model.weights[k] * wide.plain(m, e))


@inline
def slopes(table: Floats, state: Any, i: int) -> Any:
    """A species' growth per head, and its inflow whatever its count."""
    growth = load(table[OWN], i) / (load(table[state], i) + 1e-300)
    return growth, greater(load(table[INFLOW], i), 0.0 * growth)


@inline
def grown(count: Any, growth: Any, inflow: Any, step: Any) -> Any:
    power, mean = exponentials(lesser(growth * step, 30.0))
    return count * power + inflow * step * mean


@inline
def advance(model: Model, work: Work, now: Any, longest: float, until: float, k: int) -> Any:
    """Returns the step's length, and leaves the deaths and counts halfway."""
    table, pace, counts, middle = work.table, 0.0 * now, np.int64(COUNTS), np.int64(MIDDLE)
    store(table[WHEN], 0, now)
    add_rates(model, work, counts, k == 0)
    for i in range(len(model.brakes)):
        growth, inflow = slopes(table, counts, i)
        growth = growth + inflow / (load(table[COUNTS], i) + 1.0 + inflow * longest)
        pace = greater(pace, absolute(growth) * (longest / LEAP))
    step = lesser(longest / sqrt(1.0 + pace * pace), until - now)
    for i in range(len(model.brakes)):
        _, mean = exponentials(-2.0 * model.brakes[i] * step)
        felt = step * mean / (1.0 - model.brakes[i] * step * mean)  # by a tanh, not to overshoot
        growth, inflow = slopes(table, counts, i)
        store(table[FELT], i, felt)
        store(table[MIDDLE], i, grown(load(table[COUNTS], i), growth, inflow, 0.5 * felt))
    store(table[WHEN], 0, now + 0.5 * step)
    add_rates(model, work, middle, k < 0)
    for i in range(len(model.brakes)):
        (growth, inflow), felt = slopes(table, middle, i), load(table[FELT], i)
        store(table[COUNTS], i, grown(load(table[COUNTS], i), growth, inflow, felt))
    return step


@inline
def gather(model: Model, table: Floats, roots: Floats, step: Any, is_going: Any) -> Any:
    """Add a step to each group's integral. Returns the lanes in which one that matters rises."""
    top, is_rising = 0.0 * step, step < 0.0
    for group in range(len(roots)):
        top = greater(load(table[MOST], group), top)
    for group in range(len(roots)):
        total, most = 0.0 * step, load(table[MOST], group)
        for i in range(len(model.brakes)):
            if model.members[group, i]:
                total = total + load(table[MIDDLE], i)
        gap = greater(sqrt(total) - roots[group], 0.3)
        _, mean = exponentials(-model.fading[group] * step)
        variance, aim = load(table[VARIANCE], group), load(table[DEATHS], group)
        aim = aim / (total * gap * gap)
        variance = variance + model.fading[group] * step * mean * (aim - variance)
        is_rising = is_rising | ((variance > 1.12 * most) & (1e3 * variance >= top))
        store(table[VARIANCE], group, variance)
        store(table[MOST], group, where(is_going & (variance > most), variance, most))
    return is_rising


@compact_kernel
def run(
    model: Model, work: Work, steps: Floats, roots: Floats, until: float, runs: Floats, most: Floats
) -> None:
    """`runs` has a row for each species and then their time, and `most` one for each group."""
    table = work.table
    for block in range(runs.shape[1] // wide.WIDTH):
        now = load(runs[len(runs) - 1], block)
        for i in range(len(model.brakes)):
            store(table[COUNTS], i, load(runs[i], block))
        for group in range(len(roots)):
            store(table[VARIANCE], group, 0.0 * now)
            store(table[MOST], group, 0.0 * now + 1e-300)
        is_going = now == now
        for k in range(MOST_STEPS):
            step = advance(model, work, now, steps[min(k, len(steps) - 1)], until, k)
            now, is_rising = now + step, gather(model, table, roots, step, is_going)
            is_going = is_going & (now < until) & (is_rising if k + 1 >= len(steps) else is_going)
            if not any_lane(is_going):
                break
        for group in range(len(roots)):
            store(most[group], block, load(table[MOST], group))
