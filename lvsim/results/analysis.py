"""What a summary holds of equilibria, orbits and bifurcations."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from lvsim.results.enough import Tried


class RestPoint(TypedDict):
    state: dict[str, float]
    kind: str
    eigenvalues: list[list[float]]  # each is [real, imaginary]
    jacobian: list[list[float]] | None
    dimension: int
    reached: NotRequired[bool]  # whether the start comes to rest here
    points: NotRequired[list[dict[str, float]]]  # a few, on a line of equilibria


class Swing(TypedDict):
    min: float | None
    log10_min: float | None
    max: float | None


class Invader(TypedDict):
    species: list[str]
    growth: float | None  # per head, while rare
    outcome: str
    low: NotRequired[float]  # a 95% interval, where the growth is a mean over an irregular orbit
    high: NotRequired[float]


class Lyapunov(TypedDict):
    """The largest exponent, with its 95% interval, and the time over which it was measured."""

    exponent: float
    low: float
    high: float
    time: float


class Deepening(TypedDict):
    """Troughs that deepen for ever, on the way into a heteroclinic cycle."""

    names: list[str]
    factor: float  # by which each round is longer than the last
    visits: list[list[str]]  # the species that are common at each stop


class LongRun(TypedDict):
    kind: str
    species: dict[str, Swing] | None  # the range of each, on a cycle
    state: dict[str, float | None] | None  # the state of rest
    absent: NotRequired[list[str]]  # the species that it lacks
    invaders: NotRequired[list[Invader]]
    # from when it keeps within 1% of its rest; for a species that dies out, 1% of its peak
    t_settled: NotRequired[float | None]
    lyapunov: NotRequired[Lyapunov]  # for an orbit that did not settle
    trend: NotRequired[str]  # how a slow transient is changing
    deepening: NotRequired[Deepening]


class Invariant(TypedDict):
    formula: str
    value: float | None
    prey: str
    predator: str
    alpha: float
    beta: float
    delta: float
    gamma: float


class Bifurcation(TypedDict):
    kind: str
    value: float
    state: dict[str, float]
    period: float | None
    of: NotRequired[str]  # equilibrium or cycle
    stable: NotRequired[str | None]  # the side, below or above, on which that is stable
    born: NotRequired[str | None]  # the stability of the cycle that begins here
    invader: NotRequired[list[str]]
    invades: NotRequired[str | None]  # the side on which it can


class LooseEnd(TypedDict):
    """Where a branch was left. One of equilibria has no period."""

    why: str  # it met a saddle, a cycle slows, the method lost it, or the budget ran out
    value: float
    period: float | None
    stable: bool


class RiskAlong(TypedDict):
    """The chance of a loss among whole animals, at some of the varied values."""

    watch: dict[str, list[str]]  # the groups whose loss was counted
    approximate: bool
    undecided: int
    can_return: list[str]
    too_costly: list[float]  # the values that were left out
    points: list[Tried]


class Stretch(TypedDict):
    """Varied values in a row, at which the start does the same."""

    first: float
    last: float
    kind: str
    periods: int | None
    absent: list[str]


class Varied(TypedDict):
    name: str
    values: list[float]
    # where the number of equilibria changes with no bifurcation found
    count_changes: NotRequired[list[list[float]]]
    bifurcations: NotRequired[list[Bifurcation]]
    # what the start does at the varied values, but for any at a bifurcation itself
    stretches: NotRequired[list[Stretch]]
    loose_ends: NotRequired[list[LooseEnd]]
    partial: NotRequired[bool]  # whether there were too many branches to follow
    lines: NotRequired[bool]  # whether lines of equilibria went unfollowed
    risk: NotRequired[RiskAlong]


class LastingWorld(TypedDict):
    """The world that was analysed, where the scenario's changes."""

    calmed: list[str]  # the chance that was left out
    since: float | None  # the time of the last one-off change
    parameters: dict[str, float]  # as that change left them
    period: float | None  # of the forcing


class OrbitRange(Swing):
    t_min: float  # within the turn
    min_animals: float | None
    max_animals: float | None


class PeriodicOrbit(TypedDict):
    reached: bool
    periods: int
    constant: bool
    stability: str
    multipliers: list[list[float]]  # each is [real, imaginary], for one whole turn
    state: dict[str, float | None]  # as a period begins, after any action then
    species: dict[str, OrbitRange]
    absent: list[str]
    invaders: list[Invader]  # each absent lineage, with its mean growth


class Periodic(TypedDict):
    orbits: list[PeriodicOrbit]  # the one that is reached comes first
    followed: int  # the number of periods
    sensitive: bool  # whether a start 1e-9 away came to differ by a tenth
    trends: dict[str, str]  # the species that kept rising or falling
    conserved: int  # the number of conserved totals


RippleKind = Literal["turing", "wave", "ever finer", "unstable when mixed", "stable"]


class Turing(TypedDict):
    """The fastest mode on an endless line."""

    wavelength: float
    growth: float


class Room(TypedDict):
    """Whether the scenario's space and grid can hold a pattern."""

    fits: bool | None  # unknown with fixed sides or a coast
    length_needed: float  # for the fastest mode
    cells: float  # in its wavelength
    resolved: bool


class Dispersion(TypedDict):
    """Small ripples on one uniform state. A wavelength of None is endless."""

    kind: RippleKind
    state: dict[str, float]
    reached: bool  # from the start's means, well mixed
    mixed_growth: float
    growth: float  # this and the next two are of the fastest ripple
    wavelength: float | None
    period: float | None
    shortest: float | None  # of the wavelengths that grow, if any do
    longest: float | None
    open_ground: bool  # whether there are inclusions, which it leaves out
    uniform_start: bool
    room: Room | None
