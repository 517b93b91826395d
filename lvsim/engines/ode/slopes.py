"""What the solver works on, and the slopes of its variables. Each lane is one solution.

A species whose every loss vanishes with it is solved as its logarithm. One that can really reach
zero, or is just leaving zero, is solved as it is.
"""

from typing import Any, NamedTuple

from lvsim.arrays import Floats, Ints
from lvsim.compiler import wide
from lvsim.compiler.jit import inline, routine
from lvsim.compiler.lanes import absolute, any_lane, lesser, multiply_add, store, where
from lvsim.compiler.tape import play
from lvsim.compiler.wide import load

LOGGED, ENTERING, LASTING = 0.0, 1.0, 2.0  # the forms of a species
# Growth per head times t. A supply that sets in would raise a deep trough faster than t can tell.
STEEPEST = 1e10
# Rows of `vectors`. With x the share of a step, its curve is a + x (b + (1 - x) (c + x (d + …))).
STATE, FORM, TRIAL, SPARE, TERMS, STAGES, VECTORS = 0, 1, 2, 3, 4, 12, 28
# Rows of `clock`.
NOW, END, STATUS, WHEN, STEP, ERROR, FLOOR, STIFF, STRAIN, SCORE = range(10)
MARK, CRAWL, DOUBT, KEPT, POINT, EFFORT, UNTIL, CLOCKS = range(10, 18)  # UNTIL ends a piece
RUNNING, HORIZON, RUNAWAY, STALLED = range(4)


class Model(NamedTuple):
    tape: Ints  # its inputs are the species, the time, and the least amount that is resolved
    changes: Ints  # by species, then event: the species, the rate's register and the change
    members: Ints  # by observable, then species: the two
    nudge: float  # for the Jacobian


class Work(NamedTuple):
    registers: Floats
    vectors: Floats  # by row, species and lane
    clock: Floats  # by row and lane


@routine
def slopes(model: Model, work: Work, into: Any) -> None:
    """At the state TRIAL and the time WHEN."""
    registers, trial, form = work.registers, work.vectors[TRIAL], work.vectors[FORM]
    for i in range(len(trial)):
        z, is_plain = load(trial, i), load(form, i) > LOGGED
        m, e = wide.exponential(z)
        if any_lane(is_plain):  # a step may overshoot zero before it is cut back
            least = where(load(work.vectors[STATE], i) > 0.0, 1e-100, 0.0)
            n, f = wide.normalised(where(z <= 0.0, least, z), 0.0 * e)
            m, e = where(is_plain, n, m), where(is_plain, f, e)
        wide.put(registers, i, m, e)
    none = 0.0 * load(work.clock, FLOOR)
    for k, value in enumerate((load(work.clock, WHEN), 100.0 * load(work.clock, FLOOR))):
        m, e = wide.normalised(value, none)
        wide.put(registers, len(trial) + k, m, e)
    play(model.tape, registers)
    k, steepest = 0, STEEPEST / load(work.clock, WHEN)
    for i in range(len(trial)):
        (m, e), is_plain = wide.get(registers, i), load(form, i) > LOGGED
        m, e = where(is_plain, 1.0, m), where(is_plain, 0.0, e)
        net = gross = 0.0 * e
        while k < len(model.changes) and model.changes[k, 0] == i:
            n, f = wide.get(registers, model.changes[k, 1])
            flow = wide.plain(n, f - e) * float(model.changes[k, 2])
            net, gross, k = net + flow, gross + absolute(flow), k + 1
        # Round-off must not tip a state off an unstable equilibrium, or a species off zero.
        slope = where(absolute(net) < 2e-15 * gross, 0.0, net / m)
        is_held = (load(form, i) == LOGGED) & (net + net >= gross)  # it is far from a balance
        store(work.vectors[into], i, where(is_held, lesser(steepest, slope), slope))


@inline
def allowance(work: Work, i: int, tolerance: float, end: Any, slope: Any) -> Any:
    """The error allowed in a species. That in a logarithm is relative already."""
    pace = load(work.clock, NOW) * absolute(slope)  # a slip in t's last digits makes no difference
    slip = 1e-13 * lesser(pace, STEEPEST * (1.0 + load(work.vectors[STATE], i)))
    plain = load(work.clock, FLOOR) + tolerance * absolute(end) + slip
    logged = tolerance + max(3e-14, tolerance / 100) * absolute(end)
    is_sudden = (pace > 1e6) & (load(work.clock, STEP) < 1e-7 * load(work.clock, NOW))
    logged = logged + where(is_sudden, 1e-12 * lesser(pace, STEEPEST), 0.0)
    return where(load(work.vectors[FORM], i) > LOGGED, plain, logged)


@inline
def blend(work: Work, weights: Floats, first: int, i: int) -> Any:
    """A weighted sum of one species' rows, from `first` on."""
    total = weights[0] * load(work.vectors[first], i)
    for k in range(1, len(weights)):
        total = multiply_add(load(work.vectors[first + k], i), weights[k], total)
    return total
