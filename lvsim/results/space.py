"""What a summary holds only in space: fronts, settling, and the error of the mesh and the step."""

from typing import NotRequired, final

from typing_extensions import TypedDict

from lvsim.results.findings import Counterpart, Weather


@final
class Front(TypedDict):
    speed: float  # measured in the equations
    predicted: float | None  # by linear theory
    t_from: float
    t_to: float


class RunsFront(TypedDict):
    speed: float  # the mean over the runs that have a steady front or last, with its interval
    low: float | None
    high: float | None
    runs: int  # with a steady front
    of: int


class SizedFront(RunsFront):
    size: float


@final
class BothFronts(TypedDict):
    equations: Front | None
    individuals: RunsFront | None
    larger: NotRequired[list[SizedFront]]  # among whole animals at larger sizes


class Causes(TypedDict):
    """Where the risk comes from, if there are actions or an environment."""

    weather: Weather | None
    without_actions: Counterpart | None
    planned: list[str]  # the actions that are not random
    releases: bool


class Density(TypedDict):
    mean: float
    min: float
    max: float


class Settling(TypedDict):
    t_uniform: float | None  # this and the next are null where it was not reached by t_followed
    t_equilibrium: float | None
    t_followed: float
    final: dict[str, Density]


class Resolution(TypedDict, total=False):
    cells: int
    spacing: float
    dt: float
    error: float | None


class Refinement(TypedDict):
    order: float | None  # as observed
    levels: list[Resolution]
    method: NotRequired[str]
    cells: NotRequired[int]


class Convergence(TypedDict):
    engine: str
    mesh: Refinement
    step: Refinement
