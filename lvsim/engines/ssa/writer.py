"""The part of the kernel that depends on the event list."""

from functools import reduce
from itertools import groupby

from lvsim.compiler.bounds import Windows
from lvsim.compiler.codegen import PER_ANIMAL, CountWriter, as_tuple
from lvsim.compiler.kinetics import MAX_RATE, change_matrix, membership
from lvsim.engines.runs import conditions
from lvsim.engines.runs.ledger import HIGH, LOW
from lvsim.engines.ssa.trail import STATE
from lvsim.model.population import revivable
from lvsim.model.rates.expression import ONE, ZERO, Call, Name, Node, Number, factors, names
from lvsim.model.scenario import Scenario

_ON_LANES = "load(c, {})"


class _Writer(CountWriter):
    form = _ON_LANES

    def constant_code(self, slot: int) -> str:
        return self.form.format(slot)

    def is_mass_action(self, node: Node) -> bool:
        above, below = factors(node)
        is_plain = all(_is_count(factor) for factor in above if self.varies(factor))
        return is_plain and not (self.is_timed(node) or any(map(self.varies, below)))

    def clean_rate(self, node: Node) -> str:
        """Mass action is one constant times whole counts, and has no sign to watch.

        A negative constant is made too large instead, so that the total shows the fault.
        """
        if not self.is_mass_action(node):
            return super().clean_rate(node)
        (above, below), counts = factors(node), []
        constant: Node = ONE
        for factor in above:
            constant = Call("*", (constant, PER_ANIMAL if self.varies(factor) else factor))
            for i in (self.index[name] for name in names(factor) if name in self.index):
                counts.append(f"n{i}" if isinstance(factor, Name) else f"greater(n{i} - 1.0, 0.0)")
        for factor in below:
            constant = Call("/", (constant, factor))
        constant = Call("where", (Call("<", (constant, ZERO)), Number(10 * MAX_RATE), constant))
        terms = [*sorted(counts), self.constant(constant)]
        return reduce(lambda a, b: self.let(f"{a} * {b}"), terms)


def _is_count(node: Node) -> bool:
    return isinstance(node, Name) or (isinstance(node, Call) and node.op == "others")


def source(scenario: Scenario, width: int) -> tuple[str, CountWriter]:
    writer = _Writer(scenario)
    windows = Windows(writer, list(scenario.events.values()))
    code = _state_source(scenario, width) + _step_source(scenario, writer, windows)
    code += conditions.source(scenario, writer.constants, "are_steady", _ON_LANES)
    code += conditions.source(scenario, writer.constants)
    writer.form = "c[{}]"
    counts = [f"n{i} = state[{i}]" for i in range(len(scenario.species))]
    return code + windows.source("state, c", counts), writer


def _state_names(scenario: Scenario) -> list[str]:
    """Peaks matter only where something can return."""
    groups = len(scenario.watched) * any(revivable(scenario, any_values=True))
    return [f"n{i}" for i in range(len(scenario.species))] + [f"peak{g}" for g in range(groups)]


def trail_rows(scenario: Scenario) -> int:
    """For each step."""
    return STATE + len(_state_names(scenario))


def _group_sums(scenario: Scenario, letter: str) -> list[str]:
    return [
        " + ".join(f"{letter}{scenario.species.index(name)}" for name in members)
        for members in scenario.watched.values()
    ]


def _state_source(scenario: Scenario, width: int) -> str:
    """`is_quiet` says whether no group could come to need watching in so many steps."""
    rows = _state_names(scenario)
    species, groups = len(scenario.species), len(scenario.watched)
    jumps, tests = abs(membership(scenario) @ change_matrix(scenario)).max(axis=1), []
    for group, count in enumerate(_group_sums(scenario, "n")):
        low, high = (f"load(table, {species + kind * groups + group})" for kind in (LOW, HIGH))
        reach = f"steps * {jumps[group]}"
        tests.append(f"(greater({count} - {reach}, 0.0) > {low}) & ({count} + {reach} < {high})")
    stores = "".join(f"    store(table, at + {k}, state[{k}])\n" for k in range(len(rows)))
    return (
        f"load, WIDTH, ROWS = loader({width}), {width}, {trail_rows(scenario)}\n"
        "@inline\ndef load_state(table, at):\n"
        f"    return {as_tuple([f'load(table, at + {k})' for k in range(len(rows))])}\n"
        f"@inline\ndef store_state(table, at, state):\n{stores}"
        "@inline\ndef is_quiet(state, table, steps):\n"
        f"    {as_tuple(rows)} = state\n"
        f"    return {' & '.join(tests)}\n"
    )


def _step_source(scenario: Scenario, writer: _Writer, windows: Windows) -> str:
    """`step`: the state after it, the total rate, the lowest rate, and where the pick fell.

    With time in the rates the total is of their upper bounds, and the events share out the lower.
    A pick between the two makes the lowest rate negative, so that the lane is attended to.
    """
    events, rows = list(scenario.events.values()), _state_names(scenario)
    writer.lines.append(f"{as_tuple(rows)} = state")
    lower, upper = windows.rates()
    sums, uppers = writer.running_sums(lower)[0], writer.running_sums(upper)[0]
    signed = [r for r, e in zip(upper, events, strict=True) if not writer.is_mass_action(e.tree)]
    lowest = writer.running_sums(signed)[1] if signed else "0.0"
    target = writer.let(f"pick * greater(pace, {uppers[-1]})")
    if scenario.is_timed:
        is_doubt = f"({target} >= {sums[-1]}) & ({target} < {uppers[-1]})"
        lowest = writer.let(f"where({is_doubt}, -1.0, {lowest})")

    def jump(blocks: list[tuple[int, int]]) -> str:
        """By halves, since the next step waits for it."""
        if not (half := len(blocks) // 2):
            return f"{blocks[0][0]}.0"
        is_early = writer.let(f"{target} < {sums[blocks[half - 1][1]]}")
        return writer.let(f"where({is_early}, {jump(blocks[:half])}, {jump(blocks[half:])})")

    for i, name in enumerate(scenario.species):
        # Neighbouring events with the same change to this species share one comparison.
        changes = [*(event.change.get(name, 0) for event in events), 0]
        blocks = [(c, max(ends)) for c, ends in groupby(range(len(changes)), changes.__getitem__)]
        writer.lines.append(f"m{i} = n{i} + {jump(blocks)}")
    after = [f"m{i}" for i in range(len(scenario.species))]
    peaks = zip(_group_sums(scenario, "m"), rows[len(after) :], strict=False)
    after += [f"greater({count}, {peak})" for count, peak in peaks]
    ending = f"return {as_tuple(after)}, {uppers[-1]}, {lowest}, {target}"
    step = writer.function("step(state, c, pick, pace)", ending)
    return f"SIGNED = {bool(signed)}\n@inline\n{step}"
