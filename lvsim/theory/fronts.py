"""The speed at which an invader spreads into a given state, from the equations linearised there.

A front's thin edge goes as exp(-λ(x - ct)), so c(λ) is the leading eigenvalue of J + λ²D over λ.
The front takes the least such speed.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.sparse.csgraph import connected_components

from lvsim.arrays import Bools, Floats
from lvsim.compiler.kinetics import Kinetics
from lvsim.theory.equilibria.linear import jacobian


@dataclass(frozen=True)
class Invasion:
    members: Bools  # the species that spread together
    jacobian: Floats
    diffusion: Floats

    def speed(self, spacing: float = 0.0) -> float:
        """With a spacing, the speed on a grid of that spacing."""
        scale = math.sqrt(np.linalg.eigvals(self.jacobian).real.max() / self.diffusion.max())

        def speed_at(log: float) -> float:
            curvature = steepness = math.exp(log)
            if spacing:
                curvature = 2 * math.sinh(min(steepness * spacing / 2, 200)) / spacing
            matrix = self.jacobian + np.diag(curvature**2 * self.diffusion)
            return float(np.linalg.eigvals(matrix).real.max() / steepness)

        top = min(math.log(scale) + 6, math.log(40 / spacing) if spacing else math.inf)
        return float(minimize_scalar(speed_at, bounds=(top - 16, top), options={"xatol": 1e-8}).fun)


def invasions(kinetics: Kinetics, ahead: Floats, diffusion: Floats) -> list[Invasion]:
    """One for each set of absent species that keep each other going, can grow, and can move."""
    matrix, absent = np.nan_to_num(jacobian(kinetics, ahead)), ahead == 0
    links = (np.abs(matrix) > 1e-30) * np.outer(absent, absent)
    count, labels = connected_components(links, connection="strong")
    least_growth = 1e-12 * np.abs(matrix).max()
    found = []
    for members in (absent & (labels == label) for label in range(count)):
        block = matrix[np.ix_(members, members)]
        if diffusion[members].any() and np.linalg.eigvals(block).real.max() > least_growth:
            found.append(Invasion(members, block, diffusion[members]))
    return found


def measured_speed(
    times: Floats, reach: Floats, room: float, cell: float, is_strict: bool = True
) -> tuple[float, int, int] | None:
    """The slope over the latter half of the way, before the front feels the far side.

    Returns it with the range of moments that it is fitted to, or None if there is no front. One
    that is slow or uneven counts only if it need not be strict.
    """
    end = int(np.argmax(reach > 0.85 * room)) if (reach > 0.85 * room).any() else len(reach)
    begin = int(np.searchsorted(times, times[end - 1] / 2)) if end else 0
    if end - begin < 8 or (is_strict and reach[end - 1] - reach[begin] < 8 * cell):
        return None
    if is_strict and reach[begin] > 0.66 * reach[end - 1]:  # it spreads as √t, by diffusion alone
        return None
    leaps = np.diff(np.maximum.accumulate(reach[begin:end]))
    if leaps.max() > max(0.3 * leaps.sum(), 0 if is_strict else 0.2 * room):  # it springs up anew
        return None
    return float(np.polyfit(times[begin:end], reach[begin:end], 1)[0]), begin, end
