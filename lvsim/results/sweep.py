"""What is known of each point of a sweep, and what a summary holds of them all."""

from typing import Literal, NotRequired

from typing_extensions import TypedDict

from lvsim.results.analysis import Varied
from lvsim.results.chance import Probability


class Row(TypedDict, total=False):
    """Filled in step by step: by the equations, the trough formula, and the runs or a failure."""

    trough_animals: float | None
    log10_trough_animals: float | None
    trough_of: str
    equations_die_out: bool
    theory: float
    theory_is_guide: bool
    log10_half_size: float | None
    rounded: bool
    warnings: list[str]
    probability: float
    low: float
    high: float
    median_time: float | None
    first: dict[str, float]
    returned: float
    lasting: float  # where an action may undo a loss
    lasting_low: float
    lasting_high: float
    engine: str
    runs: int
    stopped_early: int
    events: int
    seconds: float
    error: str
    cause: Literal["input", "model", "accident"]


def cells(row: Row) -> dict[str, object]:
    """As the table and the journal have it, with a column for each group."""
    firsts = {f"first({name})": share for name, share in row.get("first", {}).items()}
    return {key: value for key, value in row.items() if key != "first"} | firsts


class Located(Probability):
    at: dict[str, float]


class Crossing(TypedDict):
    name: str
    between: list[float]
    falls: bool


class SafeSize(TypedDict):
    at: dict[str, float]
    safe_size: float | None
    safe_low: float | None
    safe_high: float | None
    monotone: bool


class RiskMap(TypedDict):
    vary: dict[str, Varied]
    points: int
    failed: int
    engines: dict[str, int]
    seed: int | None
    runs: int | None
    events: int | None
    seconds: float
    stopped_early: int
    interval_kind: str
    lowest: Located | None
    highest: Located | None
    # where the interval lies below 5%. Where releases undo losses, the counts go by lasting
    safe_points: int
    misleading_points: int  # where it lies above 5%, though the equations survive
    hidden_points: int  # those of the latter where even the trough is above one animal
    dying_points: NotRequired[int]  # where the equations die out
    crossings: list[Crossing]
    theory_gap: float | None
    # where size is varied: what is enough at each value of the other names
    sizes: NotRequired[list[SafeSize]]
    has_weather: NotRequired[bool]
    has_releases: NotRequired[bool]
    lasting: NotRequired[list[Located]]  # the lowest and the highest
