"""How much is enough: the risk at each value that was tried, and what follows from them."""

import math
from dataclasses import dataclass
from typing import NotRequired

from typing_extensions import TypedDict

from lvsim.results.chance import Chance, Probability, require


class Solved(TypedDict):
    """How much of a size, a start or a parameter keeps the risk within a target."""

    name: str
    value: float | None  # in the name's own units, or null
    low: float | None  # with high, a 95% interval. Null where there is no bound
    high: float | None
    precision: str  # about, at most, more than or unknown
    monotone: bool  # false where a step toward the safe side was seen to raise the risk
    settled: bool  # whether no count lies between the last failure and the value
    early: NotRequired[bool]  # whether only losses before take-off were counted
    action: NotRequired[str]  # the founders are those that it adds, and not those of the start


class Tried(Probability):
    value: float
    engine: str


class Threshold(Solved):
    of: str
    risk: float
    safe: str  # above or below
    at_value: Tried | None  # the risk at the value
    best: Tried | None  # the least risk seen
    range: list[float]  # of the values that were tried
    is_log: bool
    watch: dict[str, list[str]]  # the groups whose loss was counted
    runs: int
    seed: int | None


@dataclass(frozen=True)
class Rung:
    """The risk at one value of a size, a start or a parameter."""

    value: float
    engine: str
    runs: int | None  # None where the chance is computed or estimated
    undecided: int
    chance: Chance
    sure: Chance  # with limits that allow for having looked several times
    worth: float | None = None  # then, if it has noise, how many plain runs would tell as much
    sampler: str = ""  # and the engine of its runs

    @property
    def engines(self) -> set[str]:
        return {self.engine, self.sampler or self.engine}


@dataclass(frozen=True)
class Enough:
    """From which value on the risk is within a target, toward the `safe` side."""

    risk: float
    safe: str  # above or below
    precision: str  # about; at most, if nothing failed; more than, if nothing passed; or unknown
    value: float | None  # a value that was run: for `more than`, the last that failed
    low: float | None  # with `high`, a 95% interval. None where there is no bound
    high: float | None
    failed: float | None  # the last value whose risk is too high
    best: Rung | None  # the least risk seen
    reversal: tuple[Rung, Rung] | None  # where a step toward the safe side raised the risk most
    is_settled: bool = False  # no value lies between the last failure and `value`

    def __post_init__(self) -> None:
        if not self.is_found:
            return
        assert self.value is not None
        low = -math.inf if self.low is None else self.low
        high = math.inf if self.high is None else self.high
        require(low <= self.value <= high, "A value lies in its interval", self)
        if self.failed is not None:
            beyond = (self.value - self.failed) * (1 if self.safe == "above" else -1)
            require(beyond > 0, "What is enough lies beyond every value that failed", self)

    @property
    def is_found(self) -> bool:
        return self.precision in ("about", "at most")

    @property
    def monotone(self) -> bool:
        return self.reversal is None

    def figures(self, name: str) -> Solved:
        return {
            "name": name,
            "value": self.value,
            "low": self.low,
            "high": self.high,
            "precision": self.precision,
            "monotone": self.monotone,
            "settled": self.is_settled,
        }
