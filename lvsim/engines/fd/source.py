"""The part of the kernel that depends on the event list."""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.codegen import RateWriter, as_tuple, linear_sums
from lvsim.engines.space import landscape
from lvsim.engines.space.landscape import Reactions
from lvsim.model.rates.expression import ONE, Call, Name, Node, Number, factors, names
from lvsim.model.scenario import Scenario

LAND = Name("#land")


class Writer(RateWriter):
    """With inclusions or maps, each constant is a field of its own.

    What goes by the time and is alike everywhere is the forcing, `w`, worked out once for a pass.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.species)
        zones, self.clock = landscape.own_parameters(scenario), scenario.clock * scenario.is_timed
        self.has_sea = scenario.atlas.has_sea
        self.is_varied = len(zones) > 1 or bool(landscape.space_of(scenario).maps) or self.has_sea
        self.local = {*scenario.species, *landscape.local_names(scenario)}
        self.forcing, self.parts = RateWriter((), clock=self.clock), dict[Node, int]()

    def write(self, node: Node) -> str:
        if self.is_timed(node) and names(node).isdisjoint(self.local):
            return self.let(f"w[{self.parts.setdefault(node, len(self.parts))}]")
        return super().write(node)

    def forcing_source(self) -> str:
        parts = [*map(self.forcing.write, self.parts)] or ["0.0"]
        function = self.forcing.function("forcing(c, t)", f"return {as_tuple(parts)}")
        return f"{function}load_forcing = loader({len(parts)})\n"

    def constant_code(self, slot: int) -> str:
        return f"load(c, {slot} * plane + spot)" if self.is_varied else f"unchanging(c, {slot})"

    def ashore(self, rates: Iterable[str]) -> list[str]:
        if not self.has_sea:
            return list(rates)
        land = self.constant(LAND)
        return [self.let(f"where({land} > 0.0, {rate}, 0.0)") for rate in rates]

    def weighted(self, trees: list[Node], weights: Floats) -> str:
        """A sum of rates. Those that differ only in a coefficient take one operation together."""
        coefficients = dict[Node, Node]()
        for event in np.flatnonzero(weights):
            (above, below), term = factors(trees[event]), None
            coefficient: Node = Number(float(weights[event]))
            for op, factor in [*(("*", f) for f in above), *(("/", f) for f in below)]:
                if not self.varies(factor):
                    coefficient = Call(op, (coefficient, factor))
                else:
                    term = Call(op, (term or ONE, factor)) if term or op == "/" else factor
            if (term := term or ONE) in coefficients:
                coefficient = Call("+", (coefficients[term], coefficient))
            coefficients[term] = coefficient
        total = "zero"
        for term in sorted(coefficients, key=lambda term: len(factors(term)[1])):  # slow ones last
            pair = f"{self.constant(coefficients[term])}, {self.write(term)}"
            total = self.let(f"multiply_add({pair}, {total})")
        return total

    def begin(self) -> None:
        """Adding `zero` makes lanes of a constant. Unlike +0, LLVM may drop an addition of -0."""
        self.restart()
        self.lines += [f"x{i} = load(u, {i} * stride + at)" for i in self.index.values()]
        self.lines.append("zero = where(x0 == x0, -0.0, -0.0)")


def growth_source(writer: Writer, reactions: Reactions, is_guarded: bool) -> str:
    writer.begin()
    trees = [event.tree for event in reactions.scenario.events.values()]
    changes, lasting = reactions.changes, reactions.lasting & is_guarded
    rates = [writer.write(tree) if lasting.any() else "" for tree in trees]
    for i in np.flatnonzero(lasting.any(axis=1)):
        # A loss that does not vanish with its species takes no more than is there.
        taking = -changes[i] * lasting[i]
        demand, rest = linear_sums(np.array([taking, changes[i] + taking]), rates)
        there = writer.let(f"greater(x{i} / h + {rest}, 0.0)")
        share = writer.let(f"where({demand} > {there}, {there} / ({demand}), 1.0)")
        pairs = zip(rates, taking, strict=True)
        rates = [writer.let(f"{rate} * {share}") if takes else rate for rate, takes in pairs]
    if lasting.any():
        growth = [f"zero + {total}" for total in linear_sums(changes, rates)]
    else:
        growth = [writer.weighted(trees, row) for row in changes]
    ending = f"return {as_tuple(writer.ashore(growth))}"
    return "@inline\n" + writer.function("growth(u, at, stride, c, spot, plane, w, h)", ending)


def paces_source(writer: Writer, reactions: Reactions) -> str:
    """The fastest net change per head, the fastest loss per head, and the lowest rate."""
    writer.begin()
    trees = [event.tree for event in reactions.scenario.events.values()]
    rates = writer.ashore(map(writer.clean_rate, trees))
    matrices = reactions.own, -reactions.changes * ~reactions.lasting, -np.minimum(reactions.own, 0)
    paces, losses = ["zero"], ["zero"]
    sums = [writer.ashore(writer.weighted(trees, row) for row in matrix) for matrix in matrices]
    for i, (own, decline, loss) in enumerate(zip(*sums, strict=True)):
        per_head = writer.let(f"where(x{i} > 0.0, 1.0 / x{i}, 0.0)")
        paces.append(f"greater({own}, {decline}) * {per_head}")
        losses.append(f"{loss} * {per_head}")
    lowest = ["zero", *rates]
    results = [
        reduce(lambda a, b: writer.let(f"{pick}({b}, {a})"), terms)
        for pick, terms in (("greater", paces), ("greater", losses), ("lesser", lowest))
    ]
    ending = f"return {as_tuple(results)}"
    return "@inline\n" + writer.function("paces(u, at, stride, c, spot, plane, w)", ending)
