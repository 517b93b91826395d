"""How far the counts may flow in a step before they could cross some line unseen."""

from typing import Any

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.codegen import as_tuple, linear_sums
from lvsim.compiler.jit import inline
from lvsim.compiler.kinetics import change_matrix, membership
from lvsim.compiler.lanes import absolute, any_lane, greater, sqrt, unpack
from lvsim.engines.runs.ledger import HIGH, LOW
from lvsim.model.scenario import Scenario


def headroom_source(scenario: Scenario) -> str:
    """The time in which a group with a `below` could reach LOW or HIGH.

    It moves no faster than the flowing events that change its total, nor than its species' paces.
    """
    members, room = membership(scenario), "1e300"
    groups, species = members.shape
    rates = [f"a{event}" for event in range(len(scenario.events))]
    paces = [f"p{i}" for i in range(species)]
    counts = linear_sums(members, [f"state[{i}]" for i in range(species)])
    by_events = linear_sums(np.abs(members @ change_matrix(scenario)), rates)
    by_species = linear_sums(members, paces)
    for group in np.flatnonzero(np.array(list(scenario.fewest.values())) > 1):
        low, high = (f"state[{species + kind * groups + group}]" for kind in (LOW, HIGH))
        gap = f"lesser({counts[group]} - {low}, {high} - {counts[group]})"
        gap = f"greater({gap}, 1.0 + 1e-9 * {counts[group]})"
        room = f"lesser({room}, {gap} / lesser({by_events[group]}, {by_species[group]}))"
    inputs = [f"{as_tuple(rates)} = unpack(rates)", f"{as_tuple(paces)} = unpack(paces)"]
    lines = [*inputs * (room != "1e300"), f"return {room}\n"]
    return "\n    ".join(["def headroom(state, rates, paces):", *lines])


@inline
def clearance(model: Any, c: Floats, state: Floats, paces: Any, h: float) -> float:
    """A step up to h, in which the counts could not go far across a condition at these paces."""
    for species, pace in enumerate(unpack(paces)):
        count = state[species]
        while h * pace > 1.0 + 1e-6 * count:
            state[species] = count + 2.0 * h * pace
            is_clear = model.is_steady(state, c)
            state[species] = greater(count - 2.0 * h * pace, 0.0)
            if is_clear and model.is_steady(state, c):
                break
            h /= 2
        state[species] = count
    return h


@inline
def is_near_threshold(
    model: Any, c: Floats, state: Floats, jumping: Any, variances: Any, t: float
) -> bool:
    """Whether a step's noise could change a jumping event's rate abruptly."""
    here, is_near = model.rates(model.load_species(state, 0), c, t), False
    for species, variance in enumerate(unpack(variances)):
        count = state[species]
        if variance > 0.0:
            state[species] = count + 3.0 * sqrt(variance)
            both = model.rates(model.load_species(state, 0), c, t)
            state[species] = count - 3.0 * sqrt(variance)
            both = both + model.rates(model.load_species(state, 0), c, t)
            is_near |= any_lane(absolute(both - 2.0 * here) * jumping > 0.1 * both)
            state[species] = count
    return is_near
