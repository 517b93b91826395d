"""The solver's loop. Lanes step together, each by its own length, and are then judged one by one.

A step is cut short where a species reaches zero or runs away. Peaks and troughs are found on its
curve. A lane turns to the stiff method when damping limits its steps, and back afterwards.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Bools, Floats
from lvsim.compiler import wide
from lvsim.compiler.jit import compact_kernel, inline
from lvsim.compiler.lanes import any_lane, store, where
from lvsim.engines.ode import explicit, stiff
from lvsim.engines.ode import slopes as at
from lvsim.engines.ode.slopes import FORM, LOGGED, STAGES, STATE, TERMS, Model, Work, slopes
from lvsim.engines.world.pieces import enter_piece

HUGE = 1e60  # from here on, any species is solved as its logarithm
LOG_MOST = math.log(1e300)


class Job(NamedTuple):
    constants: Floats  # by constant and lane
    lasting: Bools  # the species that can reach zero
    tolerance: float
    is_tied: bool  # the lanes take the same steps, so their differences are smooth
    times: Floats
    samples: Floats  # logarithms by lane, time and species
    trends: Floats  # by lane and observable: 1 while it rises, -1 while it falls
    system: Floats  # for the stiff method
    pieces: Floats  # a timetable for each lane, or one for all


@inline
def curve(vectors: Floats, i: int, x: float) -> Any:
    """One lane's variable at a share of the step, and its derivative by that share."""
    z, slope = vectors[TERMS + 7, i], 0.0
    for k in range(6, -1, -1):
        factor, sign = (1.0 - x, -1.0) if k & 1 else (x, 1.0)
        z, slope = vectors[TERMS + k, i] + factor * z, factor * slope + sign * z
    return z, slope


@inline
def as_log(z: float, form: float) -> float:
    return z if form == LOGGED else math.log(z) if z > 0.0 else -math.inf


@inline
def reach(vectors: Floats) -> float:
    """The share of the step at which a species first reaches zero or runs away, or 1."""
    late = 1.0
    for i in range(vectors.shape[1]):
        is_mortal = vectors[FORM, i] == at.LASTING and vectors[STATE, i] > 0.0
        top = LOG_MOST if vectors[FORM, i] == LOGGED else np.inf
        if is_mortal or vectors[STATE, i] + vectors[TERMS + 1, i] > top:
            early, stride = 0.0, late / 16
            while early < late and stride > 4e-16 * early + 1e-300:
                z = curve(vectors, i, min(early + stride, late))[0]
                if z > top or (is_mortal and z <= 0.0):
                    late, stride = min(early + stride, late), stride / 2
                else:
                    early += stride
    return late


@inline
def rising(model: Model, vectors: Floats, first: int, last: int, x: float) -> float:
    """The sign of the slope of a sum of species."""
    top, total = -1e308, 0.0
    for k in range(first, last):
        i = model.members[k, 1]
        z, slope = curve(vectors, i, x)
        level = z if vectors[FORM, i] == LOGGED else 0.0
        if slope != 0.0 and total == 0.0:
            top, total = level, slope
        elif slope != 0.0:
            higher = max(top, level)
            top, total = higher, total * math.exp(top - higher) + slope * math.exp(level - higher)
    return float(np.sign(total))


@inline
def find_turns(model: Model, vectors: Floats, trends: Floats, end: float, turns: Floats) -> None:
    """For each observable, the share of the step at its trough, minus that at its peak, or 0."""
    last = 0
    for row in range(len(trends)):
        first, turns[row] = last, 0.0
        while last < len(model.members) and model.members[last, 0] == row:
            last += 1
        if np.isnan(trends[row]):
            trends[row] = rising(model, vectors, first, last, 1e-6 * end)
        sign = rising(model, vectors, first, last, end)
        if sign * trends[row] < 0.0:
            x = stride = end / 2
            for _ in range(46):
                stride /= 2
                x += -stride if rising(model, vectors, first, last, x) == sign else stride
            turns[row] = sign * x
        trends[row] = sign if sign != 0.0 else trends[row]


@inline
def begin(job: Job, work: Work, lane: int) -> None:
    """Turn the logarithms in STATE into the variables."""
    vectors, clock = work.vectors[:, :, lane], work.clock[:, lane]
    least = 0.0
    for i in range(vectors.shape[1]):
        z = vectors[STATE, i]
        least = min(least, z if z > -np.inf else 0.0)
        if job.lasting[i] or z == -np.inf:
            vectors[STATE, i] = math.exp(z)
            vectors[FORM, i] = at.LASTING if job.lasting[i] else at.ENTERING
    clock[at.FLOOR] = 1e-14 * math.exp(max(least, -230.0))


@inline
def enter(job: Job, work: Work) -> None:
    """Load the constants, which begin with the row of the piece that each lane is in."""
    for lane in range(len(job.trends) if job.pieces.size else 0):
        table, now = job.pieces[min(lane, len(job.pieces) - 1)], work.clock[at.NOW, lane]
        work.clock[at.UNTIL, lane] = enter_piece(table, job.constants[:, lane], now)
    for k in range(len(job.constants)):
        m, e = wide.normalised(wide.load(job.constants, k), 0.0 * wide.load(work.clock, at.NOW))
        wide.put(work.registers, work.vectors.shape[1] + 2 + k, m, e)


@inline
def choose_step(model: Model, work: Work, lane: int) -> None:
    vectors, clock = work.vectors[:, :, lane], work.clock[:, lane]
    span = clock[at.END] - clock[at.NOW]
    for k in range(len(model.changes)):
        register = 2 * model.changes[k, 1]
        if not (work.registers[register, lane] >= 0.0 and work.registers[register + 1, lane] < 990):
            clock[at.DOUBT] = 1.0
    if clock[at.STEP] == 0.0:
        clock[at.STEP] = 1e-2 * span
        for i in range(vectors.shape[1]):
            z, speed = vectors[STATE, i], abs(vectors[STAGES, i])
            if vectors[FORM, i] > LOGGED and z == 0.0 < speed:  # a supply sets the scale
                clock[at.FLOOR] = max(1e-290, min(clock[at.FLOOR], 1e-14 * speed * span))
            size = z + 1e10 * clock[at.FLOOR] if vectors[FORM, i] > LOGGED else 1.0
            clock[at.STEP] = max(1e-300, min(clock[at.STEP], 0.05 * size / speed))
    clock[at.STEP] = min(clock[at.STEP], span, clock[at.UNTIL] - clock[at.NOW])


@inline
def take_step(model: Model, job: Job, work: Work, lane: int, steps: Floats) -> None:
    vectors, clock, n = work.vectors[:, :, lane], work.clock[:, lane], work.vectors.shape[1]
    begin, h, share = clock[at.NOW], clock[at.STEP], reach(vectors)
    stop = min(clock[at.END], clock[at.UNTIL])
    now = clock[at.NOW] = stop if share * h >= stop - begin else min(begin + share * h, stop)
    point = int(clock[at.POINT])
    while point < len(job.times) and job.times[point] <= now:
        x = min(share, (job.times[point] - begin) / h)
        for i in range(n):
            job.samples[lane, point, i] = as_log(curve(vectors, i, x)[0], vectors[FORM, i])
        point += 1
    clock[at.POINT] = point
    if steps.shape[1]:
        row = steps[lane, int(clock[at.KEPT])]
        row[0], row[1], clock[at.KEPT] = now, h, clock[at.KEPT] + 1
        for k in range(9):
            for i in range(n):
                row[2 + k * n + i] = vectors[TERMS + k if k < 8 else FORM, i]
        find_turns(model, vectors, job.trends[lane], share, row[2 + 9 * n :])
    clock[at.STATUS] = at.HORIZON if now >= clock[at.END] else at.RUNNING
    for i in range(n):
        (z, slope), form = curve(vectors, i, share), vectors[FORM, i]
        is_clear = z > 1e10 * clock[at.FLOOR] or slope < 0.0  # of zero, or has begun to fall
        if form > LOGGED and z <= 0.0:
            z = 0.0 if form == at.LASTING else vectors[STATE, i]
        elif (form > LOGGED and z > HUGE) or (form == at.ENTERING and is_clear):
            z, form = math.log(z), LOGGED
        vectors[STATE, i], vectors[FORM, i] = z, form
        if form == LOGGED and z >= LOG_MOST - 1e-9:
            clock[at.STATUS] = at.RUNAWAY


@inline
def judge(model: Model, job: Job, work: Work, lane: int, steps: Floats) -> None:
    clock = work.clock[:, lane]
    error, strain = clock[at.ERROR], work.clock[at.STRAIN, 0 if job.is_tied else lane]
    for other in range(len(job.trends) if job.is_tied else 0):
        error = max(error, work.clock[at.ERROR, other] * (work.clock[at.STATUS, other] == 0.0))
    clock[at.EFFORT] += 1.0 + 4.0 * clock[at.STIFF]
    clock[at.CRAWL] += 1.0
    if error <= 1.0:
        take_step(model, job, work, lane, steps)
        is_far = clock[at.END] - clock[at.NOW] > 1000 * clock[at.STEP]
        is_wrong = strain < 0.3 if clock[at.STIFF] else strain > 1.5 and is_far
        clock[at.SCORE] = max(0.0, clock[at.SCORE] + (1.0 if is_wrong else -0.5))
        if clock[at.SCORE] >= 25.0:
            clock[at.STIFF], clock[at.SCORE] = 1.0 - clock[at.STIFF], 0.0
    clock[at.STEP] *= min(6.0, 0.9 / math.sqrt(math.sqrt(math.sqrt(error)))) if error < 1e5 else 0.2
    if clock[at.NOW] > clock[at.MARK]:
        clock[at.MARK], clock[at.CRAWL] = clock[at.NOW] * (1 + 1e-9), 0.0
    if clock[at.STATUS] == at.RUNNING and (clock[at.CRAWL] > 5000 or clock[at.STEP] < 1e-305):
        clock[at.STATUS] = at.STALLED


@compact_kernel
def run(model: Model, job: Job, work: Work, effort: int, steps: Floats, probes: Floats) -> None:
    """Go on for about so many steps, and keep them by lane if `steps` has room for them.

    Each of `probes` is a state in logarithms for every lane, followed by room for the logarithm of
    each change's rate there.
    """
    vectors, clock, n = work.vectors, work.clock, work.vectors.shape[1]
    enter(job, work)
    for probe in probes:
        for i in range(n):
            z = wide.load(probe, i)
            store(vectors[at.FORM], i, where(z > -np.inf, LOGGED, at.ENTERING))
            store(vectors[at.TRIAL], i, z)
            store(vectors[STATE], i, z)
        slopes(model, work, np.int64(STAGES))
        for k in range(len(model.changes)):
            m, e = wide.get(work.registers, model.changes[k, 1])
            store(probe, n + k, wide.logarithm(m, e))
    for lane in range(wide.WIDTH):
        if clock[at.FLOOR, lane] == 0.0:
            begin(job, work, lane)
    while effort > 0:
        is_going, is_stiff = wide.load(clock, at.STATUS) == 0.0, wide.load(clock, at.STIFF) > 0.0
        if not any_lane(is_going):
            break
        if any_lane(wide.load(clock, at.NOW) >= wide.load(clock, at.UNTIL)):
            enter(job, work)
        for i in range(n):
            store(vectors[at.TRIAL], i, wide.load(vectors[STATE], i))
        store(clock, at.WHEN, wide.load(clock, at.NOW))
        slopes(model, work, np.int64(STAGES))  # a constant would have it compiled again
        for lane in range(len(job.trends)):
            if clock[at.STATUS, lane] == at.RUNNING:
                choose_step(model, work, lane)
        if any_lane(is_going & (wide.load(clock, at.STIFF) == 0.0)):
            explicit.attempt(model, work, job.tolerance)
        if any_lane(is_going & is_stiff):
            stiff.attempt(model, work, job.system, job.tolerance)
            effort -= 4
        for lane in range(len(job.trends)):
            if clock[at.STATUS, lane] == at.RUNNING:
                judge(model, job, work, lane, steps)
        effort -= 1
