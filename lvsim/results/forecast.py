"""What a summary holds of a forecast: what the counts tell, and what follows the last."""

from typing import Literal

from typing_extensions import TypedDict

from lvsim.results.chance import Probability

CHAIN = "(chain)"  # in the table of draws; no parameter can have this name


def column(kind: str, name: str, series: str = "") -> str:
    """In the table of draws. `kind` is parameters, initial, scatter or today."""
    return name if kind == "parameters" else f"{kind}.{name}" + f"[{series}]" * bool(series)


class Spread(TypedDict):
    """The middle of some draws, and the ends of their middle 95%."""

    median: float | None  # None stands for more than can be followed
    low: float | None
    high: float | None


class Belief(TypedDict):
    median: float
    low: float
    high: float
    prior: list[float]  # its ends
    is_log: bool
    bounded_by_prior: list[Literal["low", "high"]]  # the ends that the posterior reaches


class Series(TypedDict):
    t_last: float
    time_origin: str | float
    initial: dict[str, Belief]


class Skill(TypedDict):
    """Of forecasts of each count from those before it."""

    counts: int
    error: float
    naive_error: float  # of taking the count before
    covered: float  # the share of counts in their 95% intervals
    autocorrelation: float
    standing: Literal["better", "unclear", "no better", "worse"]


class Posterior(TypedDict):
    method: str
    particles: int | None
    counting: str
    ess: float
    r_hat: float
    settled: bool
    draws: int
    tried: int
    parameters: dict[str, Belief]
    scatter: dict[str, Belief]  # the counting's standard deviation, by species
    held: dict[str, float]
    series: dict[str, Series]  # by label. A plain table's is empty
    divider: str | None
    time_unit: str | None
    time_column: str | int
    check: dict[str, Skill]  # by species


class Solved(TypedDict):
    draws: int
    lost: float  # the share of draws in which the equations lose a group
    end: dict[str, Spread]


class Forecast(TypedDict):
    horizon: float
    series: str  # the one that the rest is about
    reused: bool
    actions: list[str]
    today: dict[str, Spread]  # this and the next are in animals
    end: dict[str, Spread]
    already: float  # the chance that the loss came before the last count
    is_lasting: bool
    if_known: Spread | None  # of each draw's own risk
    equations: Solved | None
    by_series: dict[str, Probability]  # each one's risk
