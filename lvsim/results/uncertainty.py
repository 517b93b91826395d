"""What a summary holds of the range of each answer, where parameters are uncertain."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from lvsim.results.individuals import LadderSizes
from lvsim.results.sweep import Located

End = Literal["min", "max"]
Measure = Literal["safe_size", "trough", "period", "trajectories", "probability"]


class Range(TypedDict):
    min: float | None
    log10_min: float | None
    at_min: dict[str, float]  # the parameters at that extreme
    max: float | None
    log10_max: float | None
    at_max: dict[str, float]
    everywhere: NotRequired[bool]
    precision_min: NotRequired[str]
    precision_max: NotRequired[str]
    interval_min: NotRequired[list[float | None]]
    interval_max: NotRequired[list[float | None]]


class RiskAt(Located):
    engine: str
    runs: int | None
    stopped_early: int
    standing: str
    lasting: NotRequired[float]  # the chance of a loss that no release undoes


class Ranges(TypedDict):
    trough: Range
    troughs: dict[str, Range]
    period: Range | None
    half_size: Range | None
    safe_size: Range | None


class Level(Ranges):
    level: float
    box: dict[str, list[float]]
    extinction: dict[End, RiskAt]
    verdict_holds: bool | None


class Rank(TypedDict):
    parameter: str
    swing: float | None


class Influence(TypedDict):
    by: Measure | None
    ranking: list[Rank]
    noise: NotRequired[float]  # swings of a chance that differ by less are not told apart


class EnvelopeCheck(TypedDict):
    tolerance: float
    draws: int
    excess: float
    solutions: int


class LadderAt(LadderSizes):
    at: dict[str, float]


class SizesBasis(TypedDict):
    sizes_basis: NotRequired[str | None]  # formula, formula and runs, runs or none
    ladders: dict[str, LadderAt | None] | None


class Uncertainty(SizesBasis):
    parameters: dict[str, list[float]]
    seed: int | None
    levels: list[Level]
    verdict_holds: bool | None
    dies_out: dict[Literal["somewhere", "everywhere"], bool]
    influence: Influence
    envelopes: EnvelopeCheck
    formula_is_guide: bool
    has_weather: NotRequired[bool]
    has_releases: NotRequired[bool]
