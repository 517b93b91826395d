"""What a summary holds of the equations' solution, with or without space."""

from typing import NotRequired

from typing_extensions import TypedDict


class Mark(TypedDict):
    t: float
    log10_animals: NotRequired[float | None]
    mean: NotRequired[float]


class Fall(TypedDict, total=False):
    # recovers, still falling, settles, never falls, rises, fades, reaches zero, awaited or absent;
    # in space also ends low
    fate: str
    # its lowest point once present. In space, its deepest fall from an earlier peak
    trough: Mark | None
    rebound: Mark | None  # its highest point after the trough


class Fortune(Fall, total=False):
    later: Fall | None  # where the start is the lowest point: the same from the first peak on
    earlier: Mark  # the first trough under one animal, where it comes back before a deeper one
    start: Mark
    take_off: Mark | None  # the top of a rise to three times the start
    t_below: float | None  # when it passes under its `below`


class Curve(Fortune):
    """The extremes of a species or a group, and the fortune of one that is watched."""

    min: float  # true extremes in model units, not the output grid's. In space, of the mean density
    log10_min: float | None
    t_min: float
    max: float
    t_max: float
    final: float
    log10_final: float | None
    t_zero: NotRequired[float | None]  # when it really reached zero
    volume: NotRequired[float]


class MethodError(TypedDict):
    largest: float
    species: str
    t: float
    found: NotRequired[float]
    accurate: NotRequired[float]
    final: dict[str, float]


class WeatheredRuns(TypedDict):
    """The lowest point of the group that falls furthest, at its worst and best among the runs."""

    runs: int
    seed: int | None
    name: str
    log10_lowest: float | None
    log10_highest: float | None


class Deterministic(TypedDict):
    engine: str
    method: str
    # and watched groups. With a classroom method the extremes are its own, but fate and trough are
    # accurate
    species: dict[str, Curve]
    dt: NotRequired[float | None]
    rtol: NotRequired[float | None]
    atol: NotRequired[float | None]
    steps: NotRequired[int]
    error: NotRequired[MethodError | None]  # of a classroom method
    accurate: NotRequired[dict[str, Curve]]  # the true extremes, beside a classroom method's
    stop_reason: NotRequired[str]  # the equations stop early only on runaway growth
    t_stop: NotRequired[float]
    weather: NotRequired[WeatheredRuns]  # with it, `species` are those without any
    places: NotRequired[int]
    lowest_density: NotRequired[float]
    late_means: NotRequired[dict[str, float]]
