"""What a summary holds of whole animals: their losses, the sizes that avoid them, their cycles."""

from typing import NotRequired

from typing_extensions import TypedDict

from lvsim.results.chance import Probability


class FirstLoss(Probability):
    typical_time: float | None  # the median time of these losses
    early: NotRequired[Probability]  # before it took off


class Loss(Probability):
    median_time: float | None  # null while fewer than half are lost


class Extinction(Loss):
    """Some watched group is gone by t_end."""

    interval_kind: str
    first: dict[str, FirstLoss]  # that this group went first. A tie counts for each
    # lost, then back to a tenth of its earlier peak. Null where master cannot tell
    returned: NotRequired[Probability | None]
    early: NotRequired[Probability | None]  # lost without taking off as the equations do
    lasting: NotRequired[Probability | None]  # a first loss not undone, or a loss for good
    at_end: NotRequired[Probability]  # where a loss can be undone: a group is gone at t_end itself
    # from master: the mean time to the first loss with no horizon, where finite
    mean_time: NotRequired[float | None]
    everywhere: NotRequired[Loss]  # in space: gone from the whole space by the end
    local: NotRequired[Probability]  # in space: lost from its region while it still lived elsewhere


class Stochastic(TypedDict):
    engine: str
    why: str  # the engine was chosen
    approximate: bool
    runs: int | None  # null where the chances are computed, or by splitting
    events: int | None  # for hybrid its steps, and in space its single jumps too
    seconds: float
    stopped_early: int  # the number of undecided runs
    extinction: Extinction
    seed: NotRequired[int | None]
    undecided: NotRequired[dict[str, int]]  # those, by reason
    stop_reasons: NotRequired[dict[str, int]]  # all runs, by reason
    # by group, the runs with no loss in which it was never there
    never_appeared: NotRequired[dict[str, int]]
    states: NotRequired[int]
    truncation_bound: NotRequired[float]
    runs_at_once: NotRequired[int]  # for splitting
    # the animals that a density of one stands for in each region
    headcounts: NotRequired[dict[str, float]]
    # the least share of cells held, over the latter half of runs with no loss
    least_occupied: NotRequired[dict[str, float]]
    # the mean fractions of sites, over the latter half of runs with no loss
    late_means: NotRequired[dict[str, float]]


class Sizes(TypedDict):
    half_size: float | None  # at which half of the runs get through. Null if no size is enough
    log10_half_size: float | None
    safe_size: float | None  # at which 95% do
    log10_safe_size: float | None


class Theory(Sizes):
    probability: float  # the formula's chance of a loss
    cutoff_size: float | None  # at which the equations' trough is one animal
    log10_cutoff_size: float | None
    weakest: str
    log10_integral: dict[str, float | None]
    is_guide: bool  # whether the formula may be off here
    caveats: list[str]  # why it may be


class LadderSizes(Sizes):
    basis: str  # theory or simulation
    sizes_simulated: int
    agrees: bool | None  # whether runs bear out the formula. Null if unchecked
    precision: dict[str, str]  # of each size: about, more than, at most or unknown
    safe_animals: float | None  # the animals at the start, at safe_size
    log10_safe_animals: float | None
    approximate: bool
    half_low: NotRequired[float | None]  # the ends of 95% intervals. Null where there is no bound
    half_high: NotRequired[float | None]
    safe_low: NotRequired[float | None]
    safe_high: NotRequired[float | None]
    monotone: NotRequired[bool]  # false where a larger size was seen to be riskier


class Swings(TypedDict):
    covariance: dict[str, dict[str, float]]  # of the counts
    peak: dict[str, float]  # of each species' spectrum, as an angular frequency


class QuasiCycles(TypedDict):
    equilibrium: dict[str, float]
    clearest: str
    runs: int
    t_from: float
    predicted: Swings
    measured: Swings
