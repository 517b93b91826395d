"""A chance with its interval, and what it says of the equations."""

from dataclasses import dataclass
from typing import Self

from typing_extensions import TypedDict

RARELY, MOSTLY = 0.05, 0.5  # chances of a loss at which the judgement changes
UNDECIDED = "undecided"
UNSAFE = ("not to be relied on", "more often false than real", "not real")
ROUND_OFF = 1e-9


class Contradiction(AssertionError):
    """Findings that cannot all be true. That is a fault in lvsim, whatever the input."""


def require(holds: bool, rule: str, *evidence: object) -> None:
    if not holds:
        raise Contradiction(f"{rule}: {', '.join(map(repr, evidence))}")


class Probability(TypedDict):
    """A chance with its 95% interval, or from master with its truncation bound."""

    probability: float
    low: float
    high: float


@dataclass(frozen=True)
class Chance:
    probability: float
    low: float
    high: float

    def __post_init__(self) -> None:
        is_ordered = 0 <= self.low <= self.probability <= self.high <= 1 + ROUND_OFF
        require(is_ordered, "A chance lies in its interval", self)

    @classmethod
    def of(cls, figures: Probability) -> Self:
        return cls(figures["probability"], figures["low"], figures["high"])

    @property
    def figures(self) -> Probability:
        return {"probability": self.probability, "low": self.low, "high": self.high}

    def standing(self, has_undecided: bool = False) -> str:
        """What a survival is called that fails with this chance."""
        if self.low > RARELY:
            return UNSAFE[(self.low >= MOSTLY) + (self.low > 1 - RARELY)]
        if self.high <= RARELY:
            return "real"
        return UNDECIDED if has_undecided or self.high > 2 * RARELY else "usually real"
