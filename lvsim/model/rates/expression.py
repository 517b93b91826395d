"""The checked tree of a rate, and what can be worked out from it without running anything."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Number:
    value: float


@dataclass(frozen=True)
class Name:
    name: str


@dataclass(frozen=True)
class Call:
    """An operator or function: a key of OPERATIONS, or `others`."""

    op: str
    args: tuple["Node", ...]

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(part.name for part in walk(self) if isinstance(part, Name))


Node = Number | Name | Call
ZERO, ONE = Number(0.0), Number(1.0)


def _subtract(a: float, b: float) -> float:
    """0.3 - 0.1 - 0.2 is meant to be zero, not a negative rate."""
    return 0.0 if math.isclose(a, b, rel_tol=1e-15) and math.isfinite(a) else a - b


COMPARISONS: dict[str, Callable[..., float]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
FUNCTIONS: dict[str, Callable[..., float]] = {
    "min": min,
    "max": max,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "sin": math.sin,
    "cos": math.cos,
    "tanh": math.tanh,
    "floor": math.floor,
    "ceil": math.ceil,
    "mod": lambda a, b: a - b * math.floor(a / b),
    "where": lambda test, yes, no: yes if test else no,
}
STEPS = ("floor", "ceil", "mod", *COMPARISONS)  # what jumps as its arguments move smoothly
OPERATIONS: dict[str, Callable[..., float]] = {
    "+": operator.add,
    "-": _subtract,
    "*": operator.mul,
    "/": operator.truediv,
    "**": math.pow,
    "neg": operator.neg,
    **COMPARISONS,
    **FUNCTIONS,
}


def walk(node: Node) -> list[Node]:
    """Every node of the tree, parents first."""
    nodes = [node]
    for current in nodes:
        if isinstance(current, Call):
            nodes.extend(current.args)
    return nodes


def names(node: Node) -> set[str]:
    if isinstance(node, Call):
        return set(node.names)
    return {node.name} if isinstance(node, Name) else set()


def operations(node: Node) -> set[str]:
    return {part.op for part in walk(node) if isinstance(part, Call)}


def switches(node: Node) -> list[Call]:
    """The parts at which a tree changes from one formula to another."""
    kinds = ("min", "max", "abs", "where", *STEPS)
    return [part for part in walk(node) if isinstance(part, Call) and part.op in kinds]


def factors(node: Node) -> tuple[list[Node], list[Node]]:
    """A product's factors above and below the line."""
    if not (isinstance(node, Call) and node.op in ("*", "/")):
        return [node], []
    above, below = factors(node.args[0])
    if node.op == "/":
        return above, [*below, node.args[1]]
    more_above, more_below = factors(node.args[1])
    return above + more_above, below + more_below


def fold(node: Node, values: Mapping[str, float]) -> Node:
    """Put in the known values and simplify. Zero times anything is zero; a failure is NaN."""
    if isinstance(node, Name):
        return Number(float(values[node.name])) if node.name in values else node
    if isinstance(node, Number):
        return node
    args = tuple([fold(arg, values) for arg in node.args])
    if node.op == "others":
        return args[0]
    if node.op == "where" and isinstance(args[0], Number) and not math.isnan(args[0].value):
        return args[1] if args[0].value else args[2]
    if node.op == "where" and args[1] == args[2] and not isinstance(args[0], Number):
        return args[1]
    known = [arg.value for arg in args if isinstance(arg, Number)]
    if len(known) == len(args):
        return Number(math.nan if any(map(math.isnan, known)) else _apply(node.op, known))
    is_least = node.op == "min" and ZERO not in node.args  # min(0, heat) is meant to be negative
    is_nothing = (node.op == "*" or is_least) and ZERO in args
    if is_nothing or (node.op in ("/", "**") and args[0] == ZERO):
        return ZERO
    return Call(node.op, args)


def renamed(node: Node, new: Mapping[str, Node]) -> Node:
    if isinstance(node, Call):
        return Call(node.op, tuple(renamed(arg, new) for arg in node.args))
    return new.get(node.name, node) if isinstance(node, Name) else node


def evaluate(node: Node, values: Mapping[str, float]) -> float:
    """The value of a tree whose names are all known."""
    result = fold(node, values)
    assert isinstance(result, Number)
    return result.value


_ON_ARRAYS: dict[str, Callable[..., Any]] = {
    "-": lambda a, b: np.where(np.isclose(a, b, rtol=1e-15, atol=0) & np.isfinite(a), 0.0, a - b),
    "*": lambda a, b: np.where((a == 0) | (b == 0), 0.0, a * b),
    "**": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "others": np.positive,
}


def on_arrays(node: Node, values: Mapping[str, Any]) -> Any:
    """As `evaluate`, where values may be arrays."""
    if not isinstance(node, Call):
        return np.asarray(values[node.name] if isinstance(node, Name) else node.value, float)
    plain = getattr(np, node.op) if node.op in FUNCTIONS else OPERATIONS.get(node.op)
    function: Any = _ON_ARRAYS.get(node.op, plain)
    with np.errstate(all="ignore"):
        return np.asarray(function(*(on_arrays(arg, values) for arg in node.args)), float)


def _apply(op: str, values: list[float]) -> float:
    try:
        return float(OPERATIONS[op](*values))
    except OverflowError:
        return math.inf
    except (ValueError, ZeroDivisionError):
        return math.nan
