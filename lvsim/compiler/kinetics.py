"""A scenario's rates as NumPy functions."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lvsim import words
from lvsim.arrays import Bools, Floats
from lvsim.compiler.codegen import (
    HELPERS,
    PER_ANIMAL,
    RAMP_WIDTH,
    CountWriter,
    RateWriter,
    as_tuple,
)
from lvsim.errors import ComputationError, InputError
from lvsim.model.rates.expression import ZERO, Name, Node, names
from lvsim.model.scenario import Scenario
from lvsim.monitor import checkpoint

MAX_RATE = 1e300
World = tuple[Any, ...]  # the values of `world_names`


def _ramp(a: Any, b: Any) -> Any:
    width = RAMP_WIDTH * (abs(a) + abs(b))
    share = np.minimum(np.maximum(a - b, 0.0), width) / np.where(width == 0, 1.0, width)
    return share * share * (3 - 2 * share)


def _absolute(value: Any) -> Any:
    """Unlike NumPy's, this one can be differentiated by a complex step."""
    return np.where(value < 0, -value, value)


@lru_cache(maxsize=256)
def numpy_function(source: str) -> Callable[..., Any]:
    """`source` comes from a RateWriter, and holds no user text."""
    helpers: dict[str, Any] = {name: getattr(np, name) for name in HELPERS}
    helpers |= {"ramp": _ramp, "absolute": _absolute, "floor": lambda x: np.floor(np.real(x))}
    helpers |= {"lesser": np.fmin, "greater": np.fmax}
    exec(source, helpers)
    function: Callable[..., Any] = helpers["rates"]
    return function


class _Given(RateWriter):
    """The names on its clock come as they are, in `u`."""

    def moment(self, name: str, t: str = "t") -> str:
        return self.let(f"u[{self.clock.index(name)}]")


class _GivenCounts(_Given, CountWriter):
    def __init__(self, scenario: Scenario) -> None:
        CountWriter.__init__(self, scenario)
        self.clock = world_names(scenario)


def world_names(scenario: Scenario) -> tuple[str, ...]:
    """What a rate depends on besides the species and the fixed parameters. See `Kinetics.at`."""
    return (*scenario.clock, *scenario.moving) * scenario.is_changing


def world_at(scenario: Scenario, times: Any, parameters: Mapping[str, Any] | None = None) -> World:
    """At a time or times. By default the parameters are as they begin."""
    if not scenario.is_changing:
        return ()
    inputs = [each.at(np.asarray(times, float)) for each in scenario.inputs.values()]
    own = (parameters or scenario.calm().parameters) if scenario.moving else {}
    moving = [own[name] for name in scenario.moving]
    return times, *inputs, *moving


@lru_cache(maxsize=256)
def written(
    names: tuple[str, ...],
    trees: tuple[Node, ...],
    clean: bool = False,
    ramps: bool = False,
    world: tuple[str, ...] = (),
) -> tuple[Callable[..., Any], RateWriter]:
    """Some trees as a function of the names' values, the writer's constants and the world's."""
    writer = _Given(names, ramps)
    writer.clock = world
    writer.lines += [f"x{i} = x[{i}]" for i in range(len(names))]
    results = ", ".join(map(writer.clean_rate if clean else writer.write, trees))
    return numpy_function(writer.function("rates(x, c, u=())", f"return [{results}]")), writer


def evaluated(trees: Sequence[Node], values: Mapping[str, Any], count: int) -> Floats:
    """A row for each tree, from values that are numbers or have `count` entries."""
    function, writer = _evaluator(tuple(values), tuple(trees))
    table = np.empty((len(trees), count))
    with np.errstate(all="ignore"):
        for k, row in enumerate(function([*map(np.asarray, values.values())], writer)):
            table[k] = row
    return table


@lru_cache(maxsize=512)
def _evaluator(names: tuple[str, ...], trees: tuple[Node, ...]) -> tuple[Any, Floats]:
    function, writer = written(names, trees)
    return function, writer.values({})


@lru_cache(maxsize=64)
def constants_table(writer: RateWriter, names: tuple[str, ...]) -> Callable[[Floats], Floats]:
    """A writer's constants as a function of the parameters, with a column for each set of them."""
    blank = [ZERO if isinstance(n, Name) and n.name[0] == "#" else n for n in writer.constants]
    function, inner = written(names, tuple(blank))
    numbers = inner.values({})
    return lambda parameters: _stack(function(parameters, numbers), parameters)


def constant_rows(writer: RateWriter, parameters: Mapping[str, Any], size: float = 1.0) -> Floats:
    """A writer's constants, in one row, or in a row for each entry where some values are arrays."""
    own = {name: value for name, value in parameters.items() if np.ndim(value)}
    first = {name: float(np.ravel(value)[0]) for name, value in parameters.items()}
    count = max(map(len, own.values()), default=1)
    rows = np.tile(writer.values(first, size), (count, 1))
    if own and (slots := {n: k for n, k in writer.constants.items() if names(n) & own.keys()}):
        known = {**parameters, PER_ANIMAL.name: 1 / size}
        rows[:, list(slots.values())] = evaluated(list(slots), known, count).T
    return rows


def change_matrix(scenario: Scenario) -> Floats:
    """Each event's change to each species: a row per species."""
    events = scenario.events.values()
    return np.array([[e.change.get(name, 0) for e in events] for name in scenario.species], float)


def membership(scenario: Scenario) -> Floats:
    """Which species belong to each watched group: a row per group."""
    groups = scenario.watched.values()
    return np.array([[name in group for name in scenario.species] for group in groups], float)


def _stack(rates: Sequence[Any], state: Floats) -> Floats:
    if state.ndim == 1:
        return np.array(rates)
    table = np.empty((len(rates), *state.shape[1:]), state.dtype)
    for k, rate in enumerate(rates):
        table[k] = rate
    return table


class Kinetics:
    """The equations' rates. States have the species on their first axis.

    In a changing world they are those at t = 0, or those that `at` gives.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.changes = change_matrix(scenario)
        self.start = np.array(list(scenario.start.values()))
        self.trees = tuple(event.tree for event in scenario.events.values())
        self.world_names, self.world = world_names(scenario), world_at(scenario, 0.0)
        self._bound: dict[tuple[bool, bool], tuple[Callable[..., Any], Floats]] = {}

    def at(self, world: World) -> "Kinetics":
        """With the time, the inputs and the moving parameters: numbers, or one for each state."""
        other = copy.copy(self)
        other.world = world
        return other

    def unguarded(self, densities: Any, clean: bool = False, ramps: bool = True) -> Any:
        """The rates, under the caller's own rules for floating-point errors."""
        checkpoint()
        if (clean, ramps) not in self._bound:
            species = self.scenario.species
            function, writer = written(species, self.trees, clean, ramps, self.world_names)
            self._bound[clean, ramps] = function, writer.values(self.scenario.parameters)
        function, constants = self._bound[clean, ramps]
        return _stack(function(densities, constants, self.world), densities)

    def rates(self, densities: Floats, clean: bool = False) -> Floats:
        """With `clean`, round-off just below zero is zero."""
        with np.errstate(all="ignore"):
            return np.asarray(self.unguarded(densities, clean))

    def drift(self, densities: Floats) -> Floats:
        return np.tensordot(self.changes, self.rates(densities), 1)

    def as_written(self, densities: Any) -> Any:
        """The rates with thresholds as true steps, also at negative and complex densities."""
        return self.unguarded(densities, ramps=False)

    def across(self, parameters: Floats, densities: Floats) -> Floats:
        """The rates by event, column of `parameters` and column of `densities`."""
        clock = self.world_names[: len(self.scenario.clock)]
        function, writer = written(self.scenario.species, self.trees, world=clock)
        constants = constants_table(writer, tuple(self.scenario.parameters))(parameters)
        shape = np.empty((0, parameters.shape[1], densities.shape[1]))
        return _stack(function(densities, constants[:, :, None], self.world), shape)

    def check(self, densities: Floats, t: float, skip: Bools | bool = False) -> None:
        """Raise if a rate is negative or no number here. Events marked in `skip` cannot fire."""
        rates = np.where(skip, 0.0, self.rates(densities, clean=True))
        check_rates(self.scenario, rates, densities, t)


def count_rates(scenario: Scenario) -> Callable[..., Floats]:
    """The rates at which events fire among whole animals, by their counts and the world."""
    events, writer = list(scenario.events.values()), _GivenCounts(scenario)
    writer.lines.append(f"{as_tuple([f'n{i}' for i in range(len(scenario.species))])} = n")
    names = [writer.event_rate(event) for event in events]
    function = numpy_function(writer.function("rates(n, c, u)", f"return {as_tuple(names)}"))
    constants = writer.values(scenario.parameters, scenario.run.size)

    def rates(counts: Floats, world: World = world_at(scenario, 0.0)) -> Floats:  # noqa: B008
        with np.errstate(all="ignore"):
            return scenario.run.size * _stack(function(counts, constants, world), counts)

    return rates


def check_rates(
    scenario: Scenario, rates: Floats, state: Floats, t: float | None, unit: str = ""
) -> None:
    """Raise for the first rate that is negative, too large or no number."""
    faulty = np.flatnonzero(~((rates >= 0) & (rates <= MAX_RATE)))
    if not faulty.size:
        return
    name, event = list(scenario.events.items())[faulty[0]]
    rate = float(rates[faulty[0]])
    if math.isnan(rate):
        fault = "is not a number", "Keep divisors, roots and logarithms in range, say with max(…)."
    elif rate < 0:
        fix = "Write gains and losses as separate events, or use max(…, 0)."
        fault = f"is negative ({words.number(rate)})", fix
    else:
        fault = f"is beyond {MAX_RATE:g}", "Check its parameters and divisors, or use other units."
    place = ", ".join(map("{} = {:.10g}".format, scenario.species, state))
    when = "" if t is None else f"t = {t:.6g} with "
    kind = InputError if t == 0 else ComputationError
    raise kind(
        f"The rate of event '{name}', {event.rate}, {fault[0]} at {when}{place}{unit}. "
        f"A rate must be a finite number, zero or more. {fault[1]}"
    )
