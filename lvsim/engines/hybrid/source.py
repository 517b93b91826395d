"""The part of both kernels that depends on the event list: rates and sums on Lanes."""

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.codegen import SIZE, CountWriter, as_tuple, linear_sums
from lvsim.compiler.kinetics import change_matrix
from lvsim.model.scenario import Scenario


def of_events(scenario: Scenario, writer: CountWriter, *more: str) -> str:
    events, changes = list(scenario.events.values()), change_matrix(scenario)
    writer.lines.append(f"{as_tuple([f'n{i}' for i in range(len(changes))])} = unpack(n)")
    rates = as_tuple([writer.event_rate(event) for event in events])
    ending = f"return pack({rates}) * {writer.constant(SIZE)}"
    jump_sizes = [f"{max(1.0, size)}" for size in np.abs(changes).max(axis=1)]
    functions = [
        writer.function("rates(n, c, t)", ending),
        linear("net", changes),
        linear("gross", np.abs(changes)),
        linear("touching", np.abs(changes).T),
        f"def jump_sizes():\n    return pack({as_tuple(jump_sizes)})\n",
        *more,
    ]
    source = f"load_species, load_events = loader({len(changes)}), loader({len(events)})\n"
    kind = "routine" if len(events) > 30 else "inline"  # copies would outgrow the processor's cache
    source += "".join(f"@{kind}\n{function}" for function in functions)
    return f"{source}TIMED = {scenario.is_timed}\n"


def linear(name: str, matrix: Floats) -> str:
    inputs = [f"a{j}" for j in range(matrix.shape[1])]
    sums = as_tuple(linear_sums(matrix, inputs))
    return f"def {name}(a):\n    {as_tuple(inputs)} = unpack(a)\n    return pack({sums})\n"
