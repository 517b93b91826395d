"""Turn checked rate trees into straight-line Python.

No user text reaches the code: species become x0, x1, …, and every part of a rate that holds no
species becomes an entry of the array `c`. The code therefore depends on the model's structure
alone. It uses operators and the helpers named in HELPERS, so the same lines run on arrays and SIMD
lanes, and can be recorded on a tape.
"""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from lvsim.arrays import Floats
from lvsim.model.rates.expression import (
    COMPARISONS,
    ONE,
    STEPS,
    Call,
    Name,
    Node,
    Number,
    evaluate,
    factors,
    names,
    walk,
)
from lvsim.model.scenario import Scenario
from lvsim.model.tables.events import Event

HELPERS: tuple[str, ...] = ("where", "absolute", "power", "exp", "expm1", "log", "log1p", "sqrt")
HELPERS += ("sin", "cos", "tanh", "floor")
ROUND_OFF = 1e-9  # a rate this far below zero, relative to its terms, is zero
# A threshold such as prey > 5 rises over this relative width. An orbit that is pushed onto it from
# both sides then slides along it, where a true step would make the solver chatter for ever.
RAMP_WIDTH = 1e-8
SIZE, PER_ANIMAL = Name("#size"), Name("#1/size")
# A row of a timetable: the piece's first and last moment and its end, then each input's two.
EARLY, LATE, END, INPUTS = range(4)


class RateWriter:
    """Writes rates as functions of the densities x0, x1, …, sharing repeated parts."""

    def __init__(self, species: Sequence[str], ramps: bool = False, clock: Sequence[str] = ()):
        """With `ramps`, order comparisons call `ramp(a, b)`, a continuous form of a > b.

        Names on the `clock` follow from the variable `t` and a row of a timetable, with which `c`
        then begins.
        """
        self.index = {name: i for i, name in enumerate(species)}
        self.ramps, self.clock = ramps, tuple(clock)
        self.lines: list[str] = []
        self.constants: dict[Node, int] = {}
        self._known: dict[str, str] = {}
        for slot in range(INPUTS + 2 * len(clock) - 2 if clock else 0):
            self.constants[Name(f"#row{slot}")] = slot

    def restart(self) -> None:
        """Begin another function that shares the array `c`."""
        self.lines, self._known = [], {}

    def let(self, code: str) -> str:
        if code not in self._known:
            self._known[code] = f"v{len(self._known)}"
            self.lines.append(f"{self._known[code]} = {code}")
        return self._known[code]

    def constant(self, node: Node) -> str:
        return self.let(self.constant_code(self.constants.setdefault(node, len(self.constants))))

    def constant_code(self, slot: int) -> str:
        return f"c[{slot}]"

    def values(self, parameters: Mapping[str, float], size: float = 1.0) -> Floats:
        """The array `c` for these parameters. What a kernel fills in by itself is zero."""
        own = {n.name: 0.0 for n in self.constants if isinstance(n, Name) and n.name[0] == "#"}
        known = {**own, **parameters, SIZE.name: size, PER_ANIMAL.name: 1 / size}
        return np.array([evaluate(node, known) for node in self.constants] or [0.0])

    def function(self, signature: str, *ending: str) -> str:
        return "\n    ".join([f"def {signature}:", *self.lines, *ending]) + "\n"

    def density(self, species: int) -> str:
        return f"x{species}"

    def others(self, species: int) -> str:
        return self.density(species)

    def moment(self, name: str, t: str = "t") -> str:
        """The time or an input. On the edge of its piece it is still that piece's."""
        early, late = (self.constant(Name(f"#row{slot}")) for slot in (EARLY, LATE))
        t = self.let(f"where({t} < {early}, {early}, where({t} > {late}, {late}, {t}))")
        if name == "t":
            return t
        slot = INPUTS + 2 * self.clock.index(name) - 2
        level, slope = (self.constant(Name(f"#row{slot + k}")) for k in range(2))
        return self.let(f"{level} + {slope} * ({t} - {early})")

    def counts(self, node: Node) -> bool:
        return not names(node).isdisjoint(self.index)

    def is_timed(self, node: Node) -> bool:
        return bool(self.clock) and not names(node).isdisjoint(self.clock)

    def varies(self, node: Node) -> bool:
        return self.counts(node) or self.is_timed(node)

    def write(self, node: Node) -> str:
        """Emit the lines that compute a tree, and return the variable that holds it."""
        if not self.varies(node):
            return self.constant(node)
        if isinstance(node, Name):
            is_species = node.name in self.index
            return self.density(self.index[node.name]) if is_species else self.moment(node.name)
        assert isinstance(node, Call)
        if node.op == "others":
            return self.others(self.index[names(node).pop()])
        if node.op in ("*", "/"):
            return self._product(node)
        if exact := self._without_cancellation(node):
            return exact
        if node.op == "**" and node.args[1] in (Number(2), Number(3), Number(4)):
            base, exponent = self.write(node.args[0]), int(evaluate(node.args[1], {}))
            return self.let(" * ".join([base] * exponent))
        args, ramps = [self.write(arg) for arg in node.args], self.ramps and self.counts(node)
        if node.op == "where":
            return self._choice(*args, is_ramp=ramps and _is_test(node.args[0]))
        return self.let(self._operation(node.op, *args, ramps=ramps))

    def _choice(self, test: str, yes: str, no: str, *, is_ramp: bool) -> str:
        if is_ramp:  # within it, a branch that is no number gives way to the other
            both = self.let(f"{test} * {yes} + (1.0 - {test}) * {no}")
            both = self.let(f"where({both} == {both}, {both}, where({yes} == {yes}, {yes}, {no}))")
            yes = self.let(f"where({test} < 1.0, {both}, {yes})")
        return self.let(f"where({test} != 0.0, {yes}, {no})")

    def _operation(self, op: str, a: str, b: str = "", *, ramps: bool) -> str:
        if ramps and op in ("<", ">", "<=", ">="):
            ramp = f"ramp({a}, {b})" if op in (">", "<=") else f"ramp({b}, {a})"
            return f"1.0 - {ramp}" if "=" in op else ramp
        if op in COMPARISONS:
            return f"where({a} {op} {b}, 1.0, 0.0)"
        forms = {
            "+": f"{a} + {b}",
            "-": f"{a} - {b}",
            "neg": f"-{a}",
            "**": f"power({a}, {b})",
            "abs": f"absolute({a})",
            "ceil": f"-floor(-{a})",
            "mod": f"{a} - {b} * floor({a} / {b})",
            "min": f"where(({a} < {b}) | ({a} != {a}), {a}, {b})",  # a NaN must not be hidden
            "max": f"where(({a} > {b}) | ({a} != {a}), {a}, {b})",
        }
        return forms.get(op, f"{op}({a})")

    def _without_cancellation(self, node: Call) -> str | None:
        """1 - exp(-x) and log(1 + x) keep their digits when x is a deep trough."""
        match node:
            case Call("-", (Number(1.0), Call("exp", (power,)))):
                return self.let(f"-expm1({self.write(power)})")
            case Call("-", (Call("exp", (power,)), Number(1.0))):
                return self.let(f"expm1({self.write(power)})")
            case Call("log", (Call("+", (Number(1.0), term) | (term, Number(1.0))),)):
                return self.let(f"log1p({self.write(term)})")
        return None

    def _product(self, node: Node) -> str:
        above, below = factors(node)
        fixed = [("*", f) for f in above if not self.varies(f)]
        fixed += [("/", f) for f in below if not self.varies(f)]
        terms = [self.write(factor) for factor in above if self.varies(factor)]
        coefficient: Node = ONE
        for op, factor in fixed:
            coefficient = Call(op, (coefficient, factor))
        # Events that differ only in their coefficient then share one division.
        scales_last = bool(fixed and terms) and any(map(self.varies, below))
        if fixed and not scales_last:
            terms.insert(0, self.constant(coefficient))
        result = reduce(lambda a, b: self.let(f"{a} * {b}"), terms)
        for divisor in filter(self.varies, below):
            # 0/0 is zero where the divisor's species are absent. Their test is first, to be shared.
            inside = sorted(self.index[name] for name in names(divisor) if name in self.index)
            absent = " & ".join(f"({v} == 0.0)" for v in [*map(self.density, inside), result])
            result = self.let(f"{result} / where({absent}, 1.0, {self.write(divisor)})")
        return self.let(f"{self.constant(coefficient)} * {result}") if scales_last else result

    def terms_size(self, node: Node) -> str:
        """The size that a tree would have if none of its terms cancelled."""
        if not self.can_cancel(node):
            return self.let(f"absolute({self.write(node)})")
        assert isinstance(node, Call)
        if node.op in ("+", "-", "*", "min", "max"):
            a, b = map(self.terms_size, node.args)
            return self.let(f"{a} {'*' if node.op == '*' else '+'} {b}")
        if node.op == "/":
            above, below = node.args
            return self.let(f"{self.terms_size(above)} / absolute({self.write(below)})")
        if node.op == "neg":
            return self.terms_size(node.args[0])
        return self.let(f"1.0 + absolute({self.write(node)})")

    def can_cancel(self, node: Node) -> bool:
        signed = ("-", "neg", "log", "sin", "cos", "mod")
        return any(isinstance(n, Call) and n.op in signed and self.varies(n) for n in walk(node))

    def clean_rate(self, node: Node) -> str:
        """The rate, with round-off just below zero made zero."""
        rate = self.write(node)
        if not self.can_cancel(node):
            return rate
        floor = f"-{ROUND_OFF} * {self.terms_size(node)}"
        return self.let(f"where(({rate} < 0.0) & ({rate} >= {floor}), 0.0, {rate})")


def _is_test(node: Node) -> bool:
    """Whether it is a comparison, or several that must all hold."""
    above, below = factors(node)
    return not below and all(isinstance(f, Call) and f.op in COMPARISONS for f in above)


class CountWriter(RateWriter):
    """Writes rates among individuals, per unit of size, as functions of the counts n0, n1, …"""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.species, clock=scenario.clock * scenario.is_timed)
        # 49 * (1/49) is below 1, so a model with a threshold pays for a true division.
        trees = [event.tree for event in scenario.events.values()]
        calls = [node for tree in trees for node in walk(tree) if isinstance(node, Call)]
        self.has_thresholds = any(call.op in STEPS and self.counts(call) for call in calls)

    def _scaled(self, count: str) -> str:
        if self.has_thresholds:
            return self.let(f"{count} / {self.constant(SIZE)}")
        return self.let(f"{count} * {self.constant(PER_ANIMAL)}")

    def density(self, species: int) -> str:
        return self._scaled(f"n{species}")

    def others(self, species: int) -> str:
        return self._scaled(f"where(n{species} > 1.0, n{species} - 1.0, 0.0)")

    def running_sums(self, rates: Sequence[str]) -> tuple[list[str], str]:
        """With the lowest of the rates."""
        sums, lowest = [rates[0]], rates[0]
        for rate in rates[1:]:
            sums.append(self.let(f"{sums[-1]} + {rate}"))
            lowest = self.let(f"lesser({lowest}, {rate})")
        return sums, lowest

    def event_rate(self, event: Event) -> str:
        return self.guarded(event, self.clean_rate(event.tree))

    def guarded(self, event: Event, rate: str) -> str:
        """Zero where the event would take a count below zero."""
        above, below = factors(event.tree)
        plain = all(isinstance(f, Name) or not self.counts(f) for f in above)
        plain = plain and not any(map(self.counts, below))
        for name, change in event.change.items():
            if change < 0 and not (change == -1 and plain and Name(name) in above):
                rate = self.let(f"where(n{self.index[name]} >= {-change}.0, {rate}, 0.0)")
        return rate


def as_tuple(items: Sequence[str]) -> str:
    return f"({', '.join(items)},)"


def linear_sums(matrix: Floats, inputs: Sequence[str]) -> list[str]:
    """The code of matrix @ inputs, a sum for each row, with the zeros left out."""
    sums = []
    for row in matrix:
        pairs = [(weight, name) for weight, name in zip(row, inputs, strict=True) if weight]
        sums.append(_sum([name if w == 1 else f"{float(w)} * {name}" for w, name in pairs]))
    return sums


def _sum(terms: Sequence[str]) -> str:
    """Pairwise, so that a long sum is neither a long chain nor too deep for Python's compiler."""
    if len(terms) < 2:
        return terms[0] if terms else "0.0"
    return f"({_sum(terms[: len(terms) // 2])} + {_sum(terms[len(terms) // 2 :])})"
