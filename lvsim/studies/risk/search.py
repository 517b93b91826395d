"""The search for how much is enough, of a size, a start or a parameter.

It brackets the target between a value that surely fails and one that surely passes, and closes in
by interpolation. A value far from the target is decided by a few runs. Once one is too close to
call, a value on each side of it is run, as near as its runs can decide: they make the interval.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Protocol

from lvsim.results.enough import Enough, Rung
from lvsim.studies.risk import reading
from lvsim.studies.risk.reading import Bracket
from lvsim.studies.risk.scale import Scale

MOST_STEPS = 60
FLANK = 3.7  # standard errors from the target at which a value is most likely to be decided
_COARSE = 40  # up to this many animals, more runs can settle the answer outright


class Measure(Protocol):
    def __call__(self, value: float, risk: float, care: int) -> Rung | None:
        """The risk at a value, known well enough to compare with `risk`, or None if it cannot be.

        `care` is 0 for a first look, 1 near the answer, and 2 where one more run may settle it.
        """


class Search:
    def __init__(self, scale: Scale, measure: Measure, known: Iterable[Rung] = ()) -> None:
        self.scale, self.measure = scale, measure
        self.rungs = {rung.value: rung for rung in known}
        self.window = -math.inf, math.inf  # the values that the answer is read from
        self.blocks: dict[float, list[float]] = {}
        self.asked: set[tuple[float, float, int]] = set()

    def steps(self, risk: float) -> list[Rung]:
        """Each block by its worst member. A value outside the blocks can only rule out."""
        is_plain = self.scale.block == 1
        steps = {v: rung for v, rung in self.rungs.items() if is_plain or rung.chance.low > risk}
        for value, members in () if is_plain else self.blocks.items():
            rungs = [steps.pop(member, self.rungs[member]) for member in members]
            worst = max(rungs, key=lambda rung: (rung.chance.low > risk, rung.sure.high))
            steps[value] = replace(worst, value=value)
        return [rung for v, rung in steps.items() if self.window[0] <= v <= self.window[1]]

    def look(self, value: float, risk: float, care: int = 0) -> bool:
        """False if this was asked before."""
        if (value, risk, care) in self.asked:
            return False
        self.asked.add((value, risk, care))
        members = self.scale.members(value)
        for member in members:
            if rung := self.measure(member, risk, care):
                self.rungs[member] = rung
        if all(member in self.rungs for member in members):
            self.blocks[value] = members
        return True

    def solve(self, risk: float, safe: str = "above", guess: float | None = None) -> None:
        for _ in range(MOST_STEPS):
            found = reading.bracket(self.steps(risk), risk, safe)
            candidates = self._next(found, risk, safe, guess)
            if not any(self.look(value, risk, care) for value, care in candidates):
                break

    def fill(self, risk: float, count: int) -> None:
        """Up to `count` more values, where the risk changes most, so that its curve shows."""
        for _ in range(count):
            order = reading.ordered(self.steps(risk), "above")
            gaps = [
                (abs(b.chance.probability - a.chance.probability), middle)
                for a, b in pairwise(order)
                if (middle := self.scale.between(a.value, b.value, 0.5)) is not None
            ]
            if not any(gap > 0.2 and self.look(v, risk) for gap, v in sorted(gaps, reverse=True)):
                break

    def read(self, risk: float, safe: str = "above") -> Enough:
        steps = self.steps(risk)
        found = reading.bracket(steps, risk, safe)
        is_coarse = bool(found.passes) and self._is_coarse(found)
        enough = reading.read(steps, risk, safe, is_coarse, self.rungs.values())
        if not (found.fails and found.passes) or found.close:
            return enough
        room = self.scale.between(found.fails.value, found.passes.value, 0.5)
        return replace(enough, is_settled=room is None)

    def engines(self, found: Enough) -> set[str]:
        """Those that an answer rests on."""
        ends = found.value, found.low, found.high
        return {k for rung in self.rungs.values() if rung.value in ends for k in rung.engines}

    def _is_coarse(self, found: Bracket) -> bool:
        ends = [rung.value for rung in (found.fails, found.passes) if rung]
        return min(ends) < _COARSE * self.scale.unit * self.scale.stride

    def _next(
        self, found: Bracket, risk: float, safe: str, guess: float | None
    ) -> Iterable[tuple[float, int]]:
        """What to look at, best first, each with its care."""
        scale, sign = self.scale, 1 if safe == "above" else -1
        if not (found.fails and found.passes):
            yield from self._outward(risk, sign if found.passes is None else -sign)
            if found.passes and self._is_coarse(found):  # the fewest may be too close to call
                yield from ((r.value, 2) for r in found.close if r.value == scale.snap(r.value))
            return
        care = 1 + self._is_coarse(found)
        ends = found.fails.value, found.passes.value
        own = [rung for rung in found.close if rung.value == scale.snap(rung.value)]
        yield from ((rung.value, care) for rung in own)
        if guess is not None and not found.close and min(ends) < guess < max(ends):
            yield guess, care
        heights = _height(found.fails), _height(found.passes)
        if not found.close:
            share = (_link(risk) - heights[0]) / (heights[1] - heights[0] or math.inf)
            if (value := scale.between(*ends, min(max(share, 0.1), 0.9))) is not None:
                yield value, care
            yield from ((end, care) for end in ends if end == scale.snap(end))
        elif heights[1] > heights[0]:
            slope = (heights[1] - heights[0]) / (scale.place(ends[1]) - scale.place(ends[0]))
            yield from ((value, care) for value in self._flanks(found, risk, slope))

    def _outward(self, risk: float, sign: int) -> Iterable[tuple[float, int]]:
        """Beyond all that is known, in ever longer strides."""
        places = sorted(sign * self.scale.place(rung.value) for rung in self.steps(risk))
        if not places:
            return
        least = math.log(3) if self.scale.is_log else (self.scale.high - self.scale.low) / 10
        stride = max(least, 2 * (places[-1] - places[-2:][0]))
        yield self.scale.at(sign * (places[-1] + stride)), 0

    def _flanks(self, found: Bracket, risk: float, slope: float) -> Iterable[float]:
        assert found.fails and found.passes  # noqa: PT018
        place = self.scale.place
        weights = [rung.runs or rung.worth or 1 for rung in found.close]
        crossings = [place(r.value) + (_link(risk) - _height(r)) / slope for r in found.close]
        centre = sum(w * x for w, x in zip(weights, crossings, strict=True)) / sum(weights)
        is_named = any(rung.chance.low <= risk <= rung.chance.high for rung in found.close)
        ends = sorted((found.fails.value, found.passes.value))
        if not is_named and len(weights) < 4 and ends[0] < self.scale.at(centre) < ends[1]:
            yield self.scale.at(centre)
        error = math.sqrt((1 - risk) / risk / max(weights)) / -math.log(risk)
        for inner, outer in ((found.close[0], found.fails), (found.close[-1], found.passes)):
            gap = place(outer.value) - place(inner.value)
            reach = FLANK * error / abs(slope * gap)  # as a share of the gap
            share = max((centre - place(inner.value)) / gap + reach, 0.5 * reach)
            if share < 1 - 0.5 * reach or self._is_coarse(found):
                value = self.scale.between(inner.value, outer.value, min(share, 0.9))
                yield from [] if value is None else [value]


def _link(chance: float) -> float:
    """Against the logarithm of size, the trough formula is a straight line in this."""
    return math.log(-math.log(chance))


def _height(rung: Rung) -> float:
    edge = 0.5 / (rung.runs or rung.worth or 1e100)
    return _link(min(max(rung.chance.probability, edge), 1 - max(edge, 1e-13)))
