"""Steps that stride over fast, damped flows among abundant species.

The counts are a centre and a ripple, the part of the noise that the fast flows soon undo. The
centre moves by RODAS, Hairer and Wanner's L-stable Rosenbrock method of order four. Its rates are
the mean of those a ripple to either side, as a fluctuating count makes them.

The noise follows the linearised flow by the trapezoidal rule, which keeps a damped mode's variance
at any step, but forgets only those whose lifetime is near that step. So the step is cut into ever
shorter parts, down to the shortest lifetime.

All is worked out in the events' extents, so that conserved totals stay so. `model` is the kernel's.
"""

from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.jit import inline
from lvsim.compiler.lanes import (
    absolute,
    any_lane,
    greater,
    greatest,
    lesser,
    sqrt,
    store,
    total,
    unpack,
    where,
)
from lvsim.compiler.streams import normal
from lvsim.engines.hybrid.margins import clearance
from lvsim.engines.runs.ensemble import private_table
from lvsim.engines.runs.ledger import Job, Ledger

TURNOVER = 0.25  # the share of an abundant species that one step may replace, and not put back
SHORTEST, FIRST = 16.0, 512.0  # in ordinary steps: the least stride that pays, and the first tried
SIGMAS = 7.0  # a ripple is taken to reach this many standard deviations
GAMMA = 0.25
TIMES = np.array([0.0, 0.386, 0.21, 0.63, 1.0, 1.0])
DRIFTS = np.array([0.25, -0.1043, 0.1035, -0.0362, 0.0, 0.0])
_LAST = [1.221224509226641, 6.019134481288629, 12.53708332932087, -0.687886036105895]
PLACES = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [1.544, 0.0, 0.0, 0.0, 0.0],
        [0.9466785280815826, 0.2557011698983284, 0.0, 0.0, 0.0],
        [3.314825187068521, 2.896124015972201, 0.9986419139977817, 0.0, 0.0],
        [*_LAST, 0.0],
        [*_LAST, 1.0],
    ]
)
CARRIED = np.array(
    [
        [0.0, 0.0, 0.0, 0.0, 0.0],
        [-5.6688, 0.0, 0.0, 0.0, 0.0],
        [-2.430093356833875, -0.2063599157091915, 0.0, 0.0, 0.0],
        [-0.1073529058151375, -9.594562251023355, -20.47028614809616, 0.0, 0.0],
        [7.496443313967647, -10.24680431464352, -33.99990352819905, 11.7089089320616, 0.0],
        [
            8.083246795922522,
            -7.981132988064893,
            -31.52159432874371,
            16.31930543123136,
            -6.058818238834054,
        ],
    ]
)
BEGUN, ENDED, BETWEEN = range(3)  # the moments of a step at which it has the slopes


class Room(NamedTuple):
    slopes: Floats  # of the rates: by moment, species and event
    inverse: Floats  # of 1 - g J, by column
    stages: Floats
    units: Floats  # the identity matrix
    changes: Floats  # by event


class Origin(NamedTuple):
    """Of a step."""

    counts: Any
    centre: Any
    ripple: Any
    flows: Any
    t: float


def blank_room(changes: Floats) -> Room:
    events, species = changes.shape
    slopes = private_table(3 * species, events, float).reshape(3, species, events)
    tables = private_table(species, species, float), private_table(len(TIMES), events, float)
    return Room(slopes, *tables, np.eye(species), changes)


@inline
def mean_rates(model: Any, c: Floats, origin: Origin, move: Any, span: float) -> Any:
    centre, ripple, t = origin.centre + move, origin.ripple, origin.t + span
    above, below = model.rates(centre + ripple, c, t), model.rates(centre - ripple, c, t)
    return 0.5 * (where(above < 0.0, 0.0, above) + where(below < 0.0, 0.0, below))


@inline
def differentiate(
    model: Any, room: Room, moment: int, c: Floats, origin: Origin, move: Any, span: float
) -> Any:
    """Fill in the slopes. Returns the rates, and how fast each species damps its own moves."""
    rates, damping = mean_rates(model, c, origin, move, span), 0.0 * move
    nudges = where(model.gross(origin.flows) > 0.0, 1e-7 * origin.centre, 0.0)
    for species, nudge in enumerate(unpack(nudges)):
        unit, slope = model.load_species(room.units, species), 0.0 * rates
        if nudge > 0.0:
            slope = (mean_rates(model, c, origin, move + nudge * unit, span) - rates) / nudge
        store(room.slopes[moment], species, slope)
        damping = damping - unit * model.net(slope * origin.flows)
    return rates, damping


@inline
def invert(model: Any, room: Room, moment: int, flows: Any, g: float) -> None:
    """By Gauss and Jordan's elimination. Damped flows need no pivoting."""
    load, inverse = model.load_species, room.inverse
    for k in range(model.SPECIES):
        column = model.net(model.load_events(room.slopes[moment], k) * flows)
        store(inverse, k, load(room.units, k) - g * column)
    for k in range(model.SPECIES):
        is_own = load(room.units, k) > 0.0
        pivot = where(is_own, 1.0, load(inverse, k)) * (1.0 / inverse[k, k])
        for j in range(model.SPECIES):
            store(inverse, j, where(is_own, 0.0, load(inverse, j)) - inverse[j, k] * pivot)
        store(inverse, k, pivot)


@inline
def damped(model: Any, room: Room, move: Any) -> Any:
    result = 0.0 * move
    for species, amount in enumerate(unpack(move)):
        result = result + amount * model.load_species(room.inverse, species)
    return result


@inline
def pull(model: Any, room: Room, moment: int, move: Any) -> Any:
    """What a move of the counts does to the rates."""
    result = 0.0 * model.load_events(room.stages, 0)
    for species, amount in enumerate(unpack(move)):
        result = result + amount * model.load_events(room.slopes[moment], species)
    return result


@inline
def lasting_turnover(model: Any, room: Room, origin: Origin, rates: Any, h: float) -> Any:
    """The largest share of a species that events replace in a step, and no fast flow puts back."""
    invert(model, room, BEGUN, origin.flows, h / 2)
    gross = 0.0 * origin.centre
    for event, rate in enumerate(unpack(rates * origin.flows)):
        change = model.load_species(room.changes, event)
        left = absolute(damped(model, room, damped(model, room, change)))
        gross = gross + rate * lesser(total(left), 1.0) * left  # noise goes by the square
    return h * greatest(gross / (origin.centre + 1.0))


@inline
def is_smooth(model: Any, room: Room, c: Floats, origin: Origin, spreads: Any) -> bool:
    """Whether the rates are nearly linear for as far as each species' ripple reaches.

    If not, the species might escape over a threshold, and one ripple is too poor a sample of them.
    """
    _, centre, _, flows, t = origin
    here, is_so = model.rates(centre, c, t), True
    for species, spread in enumerate(unpack(spreads)):
        unit = model.load_species(room.units, species)
        slope = total(unit * model.net(model.load_events(room.slopes[BEGUN], species) * flows))
        for k in range(2 if spread > 0.0 else 0):
            sigmas = SIGMAS if k else 3.0
            move = sigmas * spread * unit
            above, below = model.rates(centre + move, c, t), model.rates(centre - move, c, t)
            bend = above + below - 2.0 * here
            is_so &= not any_lane(absolute(bend) > 0.012 * sigmas**2 * (bend + 4.0 * here))
            odd = total(unit * model.net((above - below) * flows)) / (2.0 * sigmas * spread)
            even = total(unit * model.net(bend * flows)) / (2.0 * sigmas * spread)
            is_so &= abs(odd - slope) + abs(even) < 0.6 * abs(slope)
    return is_so


@inline
def rodas(model: Any, room: Room, c: Floats, origin: Origin, h: float) -> Any:
    """The extents over a step, the rates near its end, and its error in units of the tolerance."""
    _, centre, _, flows, t = origin
    invert(model, room, BEGUN, flows, GAMMA * h)
    extents = rates = stage = drift = 0.0 * flows
    for k in range(len(TIMES)):
        extents = carried = 0.0 * flows
        for j in range(k):
            earlier = model.load_events(room.stages, j)
            extents, carried = extents + PLACES[k, j] * earlier, carried + CARRIED[k, j] * earlier
        rates = mean_rates(model, c, origin, model.net(extents * flows), TIMES[k] * h)
        if model.TIMED and k == 0:
            soon = (t + (1e-6 * h + 1e-12 * t + 1e-300)) - t
            drift = (mean_rates(model, c, origin, 0.0 * centre, soon) - rates) * (h / soon)
        stage = GAMMA * (h * (rates + DRIFTS[k] * drift) + carried)
        move = damped(model, room, model.net(stage * flows))
        stage = stage + GAMMA * h * pull(model, room, BEGUN, move)
        store(room.stages, k, stage)
    # Each new ripple shifts the fast flows' balance by an animal or so, which is no error.
    in_counts = absolute(model.net(stage * flows)) / (1e-6 * centre + 0.03 * sqrt(centre + 1.0))
    in_jumps = total(absolute(stage * (1.0 - flows))) / 3e-4
    return extents + stage, rates, greater(greatest(in_counts), in_jumps)


@inline
def step(
    model: Any,
    room: Room,
    c: Floats,
    state: Floats,
    origin: Origin,
    rates: Any,
    hazard_left: float,
    left: float,
    longest: float,
) -> Any:
    """A stride's length, extents and last rates, whether a jump ends it, and the next `longest`.

    The length is zero if none that would pay is safe.
    """
    n, centre, _, flows, _ = origin
    ordinary = TURNOVER / greatest(model.gross(rates * flows) / (n + 1.0))
    shortest, longest = SHORTEST * ordinary, longest if longest > 0.0 else FIRST * ordinary
    if not total(rates * (1.0 - flows)) * shortest < 1.0:
        return 0.0, rates, rates, True, 0.0
    rates, damping = differentiate(model, room, BEGUN, c, origin, 0.0 * centre, 0.0)
    gross, excess = model.gross(rates * flows), np.inf
    while longest > shortest:
        excess = lasting_turnover(model, room, origin, rates, longest) / TURNOVER
        if excess < 1.25:
            break
        longest *= greater(1.0 / excess, 0.25)
    is_fast = damping * longest > 0.5
    spreads = sqrt(gross * model.jump_sizes() * where(is_fast, 0.5 / damping, longest))
    reach = SIGMAS * spreads
    h = lesser(lesser(longest, left), hazard_left / total(rates * (1.0 - flows)))
    if not is_smooth(model, room, c, origin, where(is_fast, spreads, 0.0)):
        longest = 0.0
    for _ in range(12):
        if not longest > shortest:
            break
        extents, last, error = rodas(model, room, c, origin, h)
        moves = absolute(model.net(extents * flows))
        paces = lesser((moves + reach) / h, gross)
        allowed = h * lesser(0.9 * error**-0.25, TURNOVER / greatest(moves / (centre + 1.0)))
        is_safe = error <= 1.0 and allowed >= 0.8 * h and not any_lane(reach > centre)
        room_left = model.headroom(state, rates * flows, paces)
        if model.CONDITIONS:
            room_left = lesser(room_left, clearance(model, c, state, paces, 2.0 * h))
        if not (is_safe and room_left >= h):
            h = longest = h * greater(lesser(lesser(allowed, room_left) / h, 0.7), 0.2)
            continue
        miss, end = hazard_left - total(extents * (1.0 - flows)), lesser(longest, left)
        jumps = abs(miss) <= 2e-4 * hazard_left
        if jumps or (miss > 0.0 and h == end):
            if h == longest:
                longest = lesser(lesser(allowed, room_left), h * lesser(1.0 / excess, 2.0))
            return h, extents, last, jumps, longest
        h = lesser(greater(h + miss / total(last * (1.0 - flows)), h / 4), end)  # Newton's method
    return 0.0, rates, rates, True, 0.0


@inline
def shaken(
    model: Any,
    room: Room,
    c: Floats,
    origin: Origin,
    extents: Any,
    h: float,
    longest: float,
    noises: Any,
) -> Any:
    """How often each flowing event fired in a step, and the ripple at its end."""
    _, _, ripple, flows, _ = origin
    last, damping = differentiate(model, room, ENDED, c, origin, model.net(extents * flows), h)
    amounts, fastest = extents * flows, total(absolute(damping))
    rest = 1.0
    while rest > 0.0:
        share = rest * 7 / 8 if rest * h * fastest > 3.0 and rest > 1e-20 else rest
        middle, span = 1.0 - rest + share / 2, share * h
        for k in range(model.SPECIES):
            begun = model.load_events(room.slopes[BEGUN], k)
            ended = model.load_events(room.slopes[ENDED], k)
            store(room.slopes[BETWEEN], k, begun + middle * (ended - begun))
        invert(model, room, BETWEEN, flows, span / 2)
        noise, noises = normal(noises)
        expected = share * (extents + (2.0 * middle - 1.0) * (h * last - extents))
        kick = sqrt(absolute(expected)) * noise * flows
        midway = damped(model, room, ripple + 0.5 * model.net(kick))
        fired = kick + span * pull(model, room, BETWEEN, midway) * flows
        amounts, ripple, rest = amounts + fired, ripple + model.net(fired), rest - share
    invert(model, room, ENDED, flows, longest / 2)
    return amounts, ripple - damped(model, room, damped(model, room, ripple)), noises


@inline
def finish(
    model: Any,
    room: Room,
    job: Job,
    ledger: Ledger,
    slot: int,
    point: int,
    c: Floats,
    origin: Origin,
    stride: Any,
    then: float,
    noises: Any,
) -> Any:
    """Add a stride's noise. An output inside it is a look ahead, which changes nothing."""
    h, extents, _, _, longest = stride
    while True:
        is_output = slot < len(ledger.counts) and job.times[point] < then
        span = job.times[point] - origin.t if is_output else h
        so_far = rodas(model, room, c, origin, span)[0] if is_output else extents
        amounts, ripple, drawn = shaken(model, room, c, origin, so_far, span, longest, noises)
        if not is_output:
            return amounts, ripple, drawn, point
        store(ledger.counts, slot * len(job.times) + point, origin.counts + model.net(amounts))
        point += 1
