"""What a summary holds of a fit."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict


class Estimate(TypedDict):
    value: float
    low: float | None  # with high, a 95% interval. An end with no bound is 0 or null
    high: float | None
    fixed: bool


class Quality(TypedDict):
    column: str | int
    time_column: str | int
    counts: int
    gaps: int
    zeros: int
    scatter: float  # this and the next two are of the residuals
    explained: float
    autocorrelation: float
    unit: NotRequired[float]  # the animals in one unit of its counts


class FittedSeries(TypedDict):
    label: str
    time_origin: float | str
    initial: dict[str, Estimate]
    species: dict[str, Quality]
    poor: list[str]


class Fit(TypedDict):
    rows: int  # that were used
    loss: float  # the sum of squares
    parameters: dict[str, Estimate]
    initial: dict[str, Estimate]
    species: dict[str, Quality]
    time_origin: float | str  # the table's time at t = 0
    time_unit: str | None  # for dates
    starts: int  # the guesses that were tried
    starts_agreeing: int  # those that reached this optimum
    poor: list[str]  # this and the next two are behind the warnings, with could_be_chance
    undetermined: list[str]
    entangled: list[list[str]]
    counting: NotRequired[Literal["lognormal", "normal", "poisson"]]  # the kind of error
    flat_loss: NotRequired[float]  # that of flat lines
    could_be_chance: NotRequired[bool]
    series_column: NotRequired[str]  # with several series, what marks them
    series: NotRequired[list[FittedSeries]]
