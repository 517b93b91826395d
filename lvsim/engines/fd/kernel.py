"""Reaction and diffusion on a grid, fused in one vectorised pass over each row.

Every method is made of Euler passes. The default is the four-stage, third-order
strong-stability-preserving Runge–Kutta method, a convex mix of Euler steps of half its length, so
it keeps densities non-negative. Each operation is local, and tiny densities keep all their digits.

A sweep takes several passes down the grid together, each a row behind the last: the stages of one
step, or many Euler steps. The rows in between stay in the cache, in a ring, where each overwrites
the row that it was the last to need. A row holds each species in turn, between two ghost cells.

Threads share the rows, and each repeats what it needs of its neighbours' passes. Sums are kept by
row, so threads change nothing.
"""

from typing import Any, NamedTuple

import numpy as np

from lvsim.arrays import Floats, Ints
from lvsim.compiler.jit import inline, kernel, meet
from lvsim.compiler.lanes import (
    absolute,
    greater,
    greatest,
    lesser,
    multiply_add,
    pack,
    store,
    store_at,
    total,
    unchanging,
    unpack,
    where,
)

model: Any = None  # generated: forcing, growth, paces, the loaders, and some constants
GUARDED = False  # as the model says: whether it is the default method

NOW, STEP, BEFORE, CURRENT, STATUS, TRACED = CLOCK = range(6)
GOING, FAULTY, STALLED, RUNAWAY = range(4)
PACE, LOSS, FAULT, PER_SPECIES = range(4)  # columns of `limits`; then error, old top, new top, kink
PEEK = 2  # the field after the two that take turns as the current one
STAGES = 4
TINY, HUGE = 1e-290, 1e140


class Layout(NamedTuple):
    rows: int
    columns: int
    stride: int  # from one species to the next, and in a plane from one row to the next
    plane: int  # the length of a table with a number for each cell
    depth: int  # the most passes in a sweep
    periodic: bool
    fixed: Floats  # by species, axis and end; NaN where no flux passes
    faces: Floats  # D / h² by axis and species: one number, or with inclusions a plane
    constants: Floats  # likewise one number each, or a plane
    areas: Floats  # a plane for each watched region
    inside: Floats  # along a row: 1 for a cell, 0 for padding
    timed: Floats  # a row of the timetable, and the constants of the forcing
    scales: Floats  # each species' largest density at the start or on a side; or -1 for its peak
    leaving: float  # the fastest rate at which diffusion empties a cell
    tolerance: float
    t_begin: float  # of the leg
    t_end: float
    dt: float


class Scratch(NamedTuple):
    fields: Floats  # the rows of three, then each thread's own
    sums: Floats  # by step of a sweep, row, area and species
    limits: Floats  # by row
    meeting: Any


class Share(NamedTuple):
    """A thread's."""

    low: int
    high: int  # its rows are from `low` up to this
    ghosts: int  # where it has two rows that stand for the sides
    ring: Ints  # where it keeps a row, by the row's number less the pass's, plus twice the depth
    forcings: Floats  # by pass


@inline
def place(layout: Layout, field: int, row: int) -> int:
    """Of a row's first cell."""
    return int((field * layout.rows + row) * model.SPECIES * layout.stride + model.WIDTH)


@inline
def spread(layout: Layout, face: int, spot: int, gap: int, values: Any, h: float, new: Any) -> Any:
    """Add what diffusion brings along one axis. A uniform field stays exactly still."""
    before, u, after = values
    if model.VARIED:
        low = face * layout.plane + spot
        flux = model.load(layout.faces, low) * (before - u)
        flux = multiply_add(model.load(layout.faces, low + gap), after - u, flux)
        return multiply_add(flux, h, new)
    return multiply_add(h * unchanging(layout.faces, face), (before + after) - (u + u), new)


@inline
def ghost(layout: Layout, species: int, axis: int, end: int, near: Any, far: Any) -> Any:
    value = unchanging(layout.fixed, 2 * (species * model.DIMENSIONS + axis) + end)
    return far if layout.periodic else near if np.isnan(value) else 2.0 * value - near


@inline
def ghost_row(layout: Layout, u: Floats, near: int, end: int, ghosts: int) -> int:
    at = ghosts + end * model.SPECIES * layout.stride
    for species in range(model.SPECIES):
        for k in range(species * layout.stride, (species + 1) * layout.stride - model.WIDTH):
            u[at + k] = ghost(layout, species, 0, end, u[near + k], 0.0)
    return int(at)


@inline
def add_up(layout: Layout, u: Floats, at: int, spot: int, sums: Floats) -> None:
    last = len(layout.inside) - model.WIDTH
    for species in range(model.SPECIES):
        low = at + species * layout.stride
        end = where(model.load(layout.inside, last) > 0.0, model.load(u, low + last), 0.0)
        amount, k = end, 0
        while k + 3 * model.WIDTH < last:  # in fours, to shorten the waiting
            pair = model.load(u, low + k) + model.load(u, low + k + model.WIDTH)
            k += 2 * model.WIDTH
            amount = amount + (
                pair + (model.load(u, low + k) + model.load(u, low + k + model.WIDTH))
            )
            k += 2 * model.WIDTH
        while k < last:
            amount, k = amount + model.load(u, low + k), k + model.WIDTH
        sums[0, species] = total(amount)
        for area in range(1, len(sums)):
            mask = (area - 1) * layout.plane + spot
            amount = end * model.load(layout.areas, mask + last)
            for k in range(0, last, model.WIDTH):
                amount = amount + model.load(u, low + k) * model.load(layout.areas, mask + k)
            sums[area, species] = total(amount)


@inline
def close_row(layout: Layout, u: Floats, at: int) -> None:
    for species in range(model.SPECIES):
        low = np.uint64(at + species * layout.stride)
        high = low + np.uint64(layout.columns - 1)
        left, right, along = u[low], u[high], model.DIMENSIONS - 1
        u[low - np.uint64(1)] = ghost(layout, species, along, 0, left, right)
        u[high + np.uint64(1)] = ghost(layout, species, along, 1, right, left)


@inline
def euler_pass(
    layout: Layout, u: Floats, rows: Any, target: int, base: int, spot: int, forcing: Any, h: float
) -> None:
    """target = row + h · slope, or with a `base` a third of that and two thirds of the base."""
    above, here, below = rows
    for k in range(0, layout.columns, model.WIDTH):
        at = spot + k
        growth = model.growth(
            u, here + k, layout.stride, layout.constants, at, layout.plane, forcing, h
        )
        for species in range(model.SPECIES):
            cell = species * layout.stride + k
            old = model.load(u, here + cell)
            values = model.load(u, here + cell - 1), old, model.load(u, here + cell + 1)
            face = (model.DIMENSIONS - 1) * model.SPECIES + species
            new = spread(layout, face, at, 1, values, h, old)
            if model.DIMENSIONS == 2:
                values = model.load(u, above + cell), old, model.load(u, below + cell)
                new = spread(layout, species, at, layout.stride, values, h, new)
            new = multiply_add(growth[species], h, new)
            if GUARDED:
                if base:
                    old = model.load(u, base + cell)
                    new = multiply_add(new - old, 1 / 3, old)
                new = where(new < TINY, 0.0, new)
            store_at(u, target + cell, new)


@inline
def inspect(
    layout: Layout,
    u: Floats,
    old: int,
    stage: int,
    new: int,
    spot: int,
    forcing: Any,
    limits: Floats,
) -> None:
    """A row's error, against a second-order solution, and the rates that limit the next step."""
    zero = 0.0 * model.load(layout.inside, 0)
    pace, loss, fault = zero, zero, zero
    for k in range(0, layout.columns, model.WIDTH):
        inside = model.load(layout.inside, k) > 0.0
        paces = model.paces(
            u, new + k, layout.stride, layout.constants, spot + k, layout.plane, forcing
        )
        pace = greater(where(inside, paces[0], 0.0), pace)
        loss = greater(where(inside, paces[1], 0.0), loss)
        fault = where(inside, where(paces[2] >= 0.0, fault, 1.0), fault)
    limits[PACE], limits[LOSS], limits[FAULT] = greatest(pace), greatest(loss), greatest(fault)
    for species in range(model.SPECIES):
        error, was, top, kink = zero, zero, zero, zero
        for k in range(0, layout.columns, model.WIDTH):
            cell, inside = species * layout.stride + k, model.load(layout.inside, k) > 0.0
            before, after = model.load(u, old + cell), model.load(u, new + cell)
            miss = absolute(after - 2.0 * model.load(u, stage + cell) + before)
            kink = greater(where(inside & (after == 0.0), miss, 0.0), kink)
            error = greater(where(inside & (after > 0.0), miss, 0.0), error)
            was = greater(where(inside, before, 0.0), was)
            top = greater(where(inside, after, 0.0), top)
        column = PER_SPECIES + 4 * species
        limits[column + 3] = greatest(kink)
        limits[column] = greatest(error)
        limits[column + 1], limits[column + 2] = greatest(was), greatest(top)


@inline
def sweep(
    layout: Layout, scratch: Scratch, share: Share, old: int, new: int, passes: int, h: float
) -> None:
    """From one field to another. The share's forcings are those of the passes, and of the end."""
    u, rows, reach = scratch.fields, layout.rows, model.DIMENSIONS - 1
    for front in range(share.low - reach * (passes - 1), share.high + reach * (passes - 1)):
        for k in range(passes):
            row, halo = front - reach * k, reach * (passes - 1 - k)
            is_beyond = not (layout.periodic or 0 <= row < rows)
            if is_beyond or not share.low - halo <= row < share.high + halo:
                continue
            own = row if 0 <= row < rows else row % rows
            slot, begun = row - k + 2 * layout.depth, place(layout, old, own)
            above, here = unchanging(share.ring, slot - 1), unchanging(share.ring, slot)
            below, target = unchanging(share.ring, slot + 1), above
            if k == 0:
                above = place(layout, old, own - 1 if own else rows - 1)
                here, below = begun, place(layout, old, own + 1 if own + 1 < rows else 0)
            if reach and not layout.periodic and (row == 0 or row == rows - 1):
                above = ghost_row(layout, u, here, 0, share.ghosts) if row == 0 else above
                below = ghost_row(layout, u, here, 1, share.ghosts) if row == rows - 1 else below
            target = place(layout, new, own) if k == passes - 1 else target
            spot, base = own * layout.stride, begun if GUARDED and k == 2 else 0
            forcing = unpack(model.load_forcing(share.forcings, k))
            euler_pass(layout, u, (above, here, below), target, base, spot, forcing, h)
            close_row(layout, u, target)
            if share.low <= row < share.high and (k == passes - 1 or not GUARDED):
                add_up(layout, u, target, spot, scratch.sums[0 if GUARDED else k, row])
                if GUARDED:
                    forcing = unpack(model.load_forcing(share.forcings, passes))
                    inspect(layout, u, begun, here, target, spot, forcing, scratch.limits[row])
    meet(scratch.meeting)


@inline
def largest(scratch: Scratch, column: int) -> float:
    value = 0.0
    for row in range(len(scratch.limits)):
        value = greater(scratch.limits[row, column], value)
    return value


@inline
def judge(layout: Layout, scratch: Scratch, h: float) -> Any:
    """The error in units of the tolerance, the next step, and the largest density."""
    error, overall = 0.0, 0.0
    for species in range(model.SPECIES):
        overall = greater(largest(scratch, PER_SPECIES + 4 * species + 2), overall)
    for species in range(model.SPECIES):
        column = PER_SPECIES + 4 * species
        was, top = largest(scratch, column + 1), largest(scratch, column + 2)
        is_slight = top < 1e-6 * overall or (model.TIMED and h < 1e-8 * layout.t_end)
        is_emerging = top > 1.5 * was and is_slight  # from nothing, at any step
        if top > 1e20 * TINY and not is_emerging:
            error = greater(largest(scratch, column) / (layout.tolerance * top), error)
        scale = (
            layout.scales[species] if layout.scales[species] >= 0.0 else was * (was > 1e20 * TINY)
        )
        if scale > 0.0:  # a harvested cell meets zero with a kink: ask for less
            error = greater(largest(scratch, column + 3) / (30 * layout.tolerance * scale), error)
    wanted = h * lesser(2.0, greater(0.2, 0.9 * error ** (-1 / 3)))
    # The error above is relative to a species' peak. This bounds it in its thinnest places too.
    wanted = lesser(wanted, 10 * layout.tolerance ** (1 / 3) / largest(scratch, PACE))
    return error, lesser(wanted, 1.9 / (layout.leaving + 1.2 * largest(scratch, LOSS))), overall


@inline
def trace_row(sums: Floats, trace: Floats, index: int, write: bool) -> float:
    everything = 0.0
    for area in range(sums.shape[1]):
        for species in range(model.SPECIES):
            amount = 0.0
            for row in range(len(sums)):
                amount += sums[row, area, species]
            everything += abs(amount)
            if write:
                trace[index, 1 + area * model.SPECIES + species] = amount
    return everything


@kernel
def run(
    layout: Layout,
    scratch: Scratch,
    share: Share,
    clock: Floats,
    trace: Floats,
    until: float,
    peek: bool,
) -> None:
    """Step until a time has been passed, or `trace` is full of each step's time and sums.

    With `peek`, put the state at `until`, inside the last step, into the field PEEK. So that it
    can, the step that passes a time has a sweep to itself.
    """
    now, h, before, current = clock[NOW], clock[STEP], clock[BEFORE], int(clock[CURRENT])
    status, traced, leads = GOING, 0, share.low == 0
    for row in range(share.low, share.high if now == layout.t_begin else 0):
        close_row(layout, scratch.fields, place(layout, current, row))
    meet(scratch.meeting)
    while peek or (now < until and traced < len(trace) and status == GOING):
        taken = np.rint((now - layout.t_begin) / layout.dt)
        then = now + h if GUARDED else layout.t_begin + (taken + 1.0) * layout.dt
        is_last = then >= layout.t_end * (1 - 1e-12)
        length = until - before if peek else lesser(h, layout.t_end - now) if is_last else h
        ahead = (lesser(until, layout.t_end) * (1 - 2e-12) - now) / h
        steps = 1 if GUARDED else int(greater(1.0, lesser(ahead, layout.depth)))
        steps = min(steps, len(trace) - traced)
        passes, span = (STAGES, length / 2) if GUARDED else (steps, length)
        for k in range(passes + 1):
            t = before if peek else now
            if GUARDED:
                t += span * (2 if k == STAGES else min(k, STAGES - k))
            elif k:
                t = layout.t_begin + (taken + k) * layout.dt
            store(share.forcings, k, pack(model.forcing(layout.timed, t)))
        old, new = (1 - current, PEEK) if peek else (current, 1 - current)
        sweep(layout, scratch, share, old, new, passes, span)
        if peek:
            return
        for k in range(steps):
            amount, accepted = trace_row(scratch.sums[k], trace, traced, leads), True
            if GUARDED:
                error, h, top = judge(layout, scratch, length)
                accepted = error <= 1.0 and amount < np.inf
                h = h if amount < np.inf else length / 5
                status = STALLED if not h > 1e-14 * now + 1e-300 else GOING
                if accepted and (top > HUGE or largest(scratch, FAULT) > 0.0):
                    status = RUNAWAY if top > HUGE else FAULTY
            elif not amount < 1e300:
                status = STALLED
                break
            if accepted:
                before, now, current = now, layout.t_end if is_last else then, new
                if leads:
                    trace[traced, 0] = now
                traced, then = traced + 1, layout.t_begin + (taken + k + 2.0) * layout.dt
        meet(scratch.meeting)
    if leads:
        clock[NOW], clock[STEP], clock[BEFORE], clock[CURRENT] = now, h, before, current
        clock[STATUS], clock[TRACED] = status, traced
