"""What was established about one scenario, and which stories that makes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NotRequired, Self

from typing_extensions import TypedDict

from lvsim.results.chance import RARELY, ROUND_OFF, Chance, Probability, require
from lvsim.results.enough import Enough, Solved
from lvsim.results.equations import Fortune, Mark
from lvsim.results.individuals import Extinction, Stochastic
from lvsim.results.long_run import LongRun

DYING = ("absent", "reaches zero", "fades")


@dataclass(frozen=True)
class Moment:
    t: float
    log10_animals: float | None  # None for zero

    @classmethod
    def of(cls, mark: Mark | None) -> Self | None:
        return cls(mark["t"], mark["log10_animals"]) if mark else None

    @property
    def height(self) -> float:
        return -math.inf if self.log10_animals is None else self.log10_animals


@dataclass(frozen=True)
class Course:
    """What the equations do with one group."""

    name: str
    fate: str
    start: Moment
    take_off: Moment | None  # the top of its first rise to well above the start
    lowest: Moment
    fall: str  # as `fate`, but from the first peak on where the start is the lowest point
    trough: Moment  # of that fall
    rebound: Moment | None
    fewest: int  # with fewer animals it counts as lost
    t_below: float | None  # when the equations have fewer
    species: int
    earlier: Moment | None = None  # a trough under one animal, before `trough`

    @classmethod
    def of(cls, name: str, figures: Fortune, fewest: int = 1, species: int = 1) -> Self:
        fall = figures.get("later") or figures
        marks = figures["start"], figures["trough"], fall["trough"]
        start, lowest, trough = map(Moment.of, marks)
        assert start and lowest and trough  # noqa: PT018
        rise, rebound = Moment.of(figures["take_off"]), Moment.of(fall["rebound"])
        course = figures["fate"], start, rise, lowest, fall["fate"], trough, rebound
        earlier = Moment.of(figures.get("earlier"))
        return cls(name, *course, fewest, figures.get("t_below"), species, earlier)

    @property
    def is_doomed(self) -> bool:
        return self.fate in DYING

    @property
    def margin(self) -> float:
        return self.lowest.height - math.log10(self.fewest)

    @property
    def has_founders(self) -> bool:
        """Whether it takes off from its start, and not out of a trough. A group's free stages,
        such as virions, may dwindle first."""
        if not self.take_off or self.start.log10_animals is None or self.t_below == 0:
            return False
        is_level = self.lowest.t > self.take_off.t or self.lowest.height > self.start.height - 1
        return is_level or (self.species > 1 and self.take_off.height > self.start.height + 2)


@dataclass(frozen=True)
class Losses:
    """What becomes of whole animals."""

    any: Chance
    runs: int | None  # None where the chances are computed
    median_time: float | None
    first: dict[str, Chance]
    early: Chance | None
    lasting: Chance | None
    can_return: list[str]
    undecided: dict[str, int]  # by the reason why
    never_appeared: dict[str, int]
    first_early: dict[str, Chance] = field(default_factory=dict)  # `early`, by group
    at_end: Chance | None = None

    def __post_init__(self) -> None:
        for part in filter(None, (self.early, self.lasting, *self.first.values())):
            is_part = part.probability <= self.any.probability + ROUND_OFF
            require(is_part, "A kind of loss is no likelier than any loss", part, self.any)

    @classmethod
    def of(cls, stochastic: Stochastic, can_return: list[str]) -> Self:
        risk = stochastic["extinction"]
        early, lasting = (Chance.of(p) if p else None for p in (risk["early"], risk["lasting"]))
        first = {name: Chance.of(each) for name, each in risk["first"].items()}
        waiting, unseen = stochastic.get("undecided", {}), stochastic.get("never_appeared", {})
        counts = Chance.of(risk), stochastic["runs"], risk["median_time"]
        each = {k: Chance.of(v["early"]) for k, v in risk["first"].items() if "early" in v}
        at_end = Chance.of(risk["at_end"]) if "at_end" in risk else None
        return cls(*counts, first, early, lasting, can_return, waiting, unseen, each, at_end)

    @property
    def losers(self) -> list[str]:
        return [name for name, chance in self.first.items() if chance.probability > 0]

    @property
    def later(self) -> float:
        """The share of runs that were lost, but not early."""
        return self.any.probability - (self.early.probability if self.early else 0.0)

    @property
    def are_undone(self) -> bool:
        """Whether most losses are absences, which other events make good."""
        if not self.losers or set(self.losers).isdisjoint(self.can_return):
            return False
        if self.lasting is None:
            return set(self.losers) <= set(self.can_return)
        return self.lasting.probability < self.any.probability / 2


class Spread(TypedDict):
    """The median over some runs, and their central 90%."""

    median: float
    low: float
    high: float
    runs: int


class Survivors(TypedDict):
    """Where the runs that keep a group end, far from the equations."""

    name: str
    animals: Spread
    log10_equations: float | None
    thriving: Probability | None  # of all `runs`: beyond a threshold that the equations never cross
    runs: int | None


class Community(TypedDict):
    """How many of the groups are left at the horizon."""

    left: Spread
    equations: int  # with enough for a whole animal
    chances: dict[str, Probability]  # that each is left


class Counterpart(TypedDict):
    """The chance of a loss with one thing changed."""

    risk: Probability
    runs: int
    size: float
    engine: str


class Weather(TypedDict):
    """The chance that comes from the world, beside that from small numbers."""

    years: bool  # whether there is an [environment]
    random: list[str]  # the actions that come at a rate
    is_harm: bool  # whether all that those do is to take animals
    calm: Counterpart | None  # the animals with no weather
    equations: Counterpart | None  # under the runs' weather, falling below the fewest animals
    calm_equations_fall: bool
    larger: list[Counterpart]


class Story(TypedDict):
    """The findings as summary.json holds them."""

    stories: list[str]  # the one that matters first
    focus: str  # the group whose stories they are
    watch: dict[str, list[str]]  # the groups of the loss that the verdict leads with
    extinction: Extinction  # that loss
    size: Solved | None  # what is enough against it
    founders: Solved | None
    survivors: Survivors | None
    community: Community | None
    approximate: bool
    # the risk with no weather, of the weather alone, and at larger sizes
    weather: NotRequired[Weather | None]
    without_actions: NotRequired[Counterpart | None]  # the risk with no planned action
    # the groups whose troughs deepen for ever, so that no size lasts
    deepening: NotRequired[list[str]]


@dataclass(frozen=True)
class Amount:
    """What is enough of a size or of founders. `animals` is the count in one unit of it."""

    name: str
    enough: Enough
    own: float
    animals: float
    agrees: bool | None = None  # with the trough formula
    log10_formula: float | None = None  # the formula's size, where it applies and runs found none
    half: Enough | None = None
    is_early: bool = False  # the risk is that of not taking off
    action: str | None = None  # which adds the founders


@dataclass(frozen=True)
class Findings:
    """All but `each` are about the loss that the verdict leads with."""

    t_end: float
    courses: dict[str, Course]
    losses: Losses
    t_runaway: float | None = None
    watch: dict[str, tuple[str, ...]] = field(default_factory=dict)  # if read from the events
    each: Losses | None = None  # then, the loss of any one species
    each_size: Enough | None = None
    step: int = 1  # the focus' count moves in steps of this many, if that keeps some from zero
    rounded: dict[str, float] = field(default_factory=dict)  # starts that rounding moves much
    size: Amount | None = None
    founders: Amount | None = None
    survivors: Survivors | None = None
    community: Community | None = None
    weather: Weather | None = None  # where there is one, the courses are those without it
    without: Counterpart | None = None  # the actions that are `planned`, and not random
    planned: list[str] = field(default_factory=list)
    has_releases: bool = False
    has_amounts: bool = False  # whether actions add, set or wait for numbers in model units
    long_run: LongRun = field(default_factory=LongRun)
    deepening: list[str] = field(default_factory=list)  # groups whose troughs deepen for ever

    def __post_init__(self) -> None:
        lost = self.losses
        require(set(self.courses) == set(lost.first), "Both sides watch the same", self.courses)
        if self.each:
            is_part = lost.any.low <= self.each.any.high + 1e-6
            require(is_part, "A final loss is a loss of some species", lost.any, self.each.any)
        for amount in filter(None, (self.size, self.founders)):
            risk, found = lost.any, amount.enough
            if amount.is_early and self.founder:
                risk = lost.first_early[self.founder.name]
            if risk.low > found.risk and found.is_found:
                is_more = found.value is not None and found.value > amount.own
                require(is_more, "What is enough is more than what failed here", amount, risk)
        if self.survivors and (thriving := self.survivors["thriving"]):
            is_doomed = self.courses[self.survivors["name"]].is_doomed
            require(is_doomed, "Only what the equations doom is rescued", self.survivors)
            if len(self.courses) == 1 and not lost.can_return:
                is_apart = thriving["probability"] + lost.any.probability <= 1 + ROUND_OFF
                require(is_apart, "No run is both lost and rescued", thriving, lost.any)
        if self.community:
            left = self.community["left"]
            is_ordered = 0 <= left["low"] <= left["median"] <= left["high"] <= len(self.courses)
            require(is_ordered, "No more are left than there were", left)

    @property
    def doomed(self) -> list[str]:
        return [name for name, course in self.courses.items() if course.is_doomed]

    @property
    def focus(self) -> Course:
        """The group whose story is told: founders that fail, or what the equations treat worst."""
        lost, worst = self.losses, worst_course(self.courses)
        if worst.fate == "absent":
            return worst
        if self.survivors and self.survivors["thriving"]:
            return self.courses[self.survivors["name"]]
        is_early = lost.later < lost.any.probability / 2
        return self.founder if self.founder and is_early else worst

    @property
    def founder(self) -> Course | None:
        """Of the groups that take off from their start, the one that fails to most often."""
        early = self.losses.first_early
        rising = [each for each in self.courses.values() if each.has_founders and early]
        return max(rising, key=lambda c: (early[c.name].probability, -c.start.height), default=None)

    @property
    def stories(self) -> list[str]:
        """Those that this model has, with the one that matters most first."""
        course, lost = self.focus, self.losses
        if course.fate == "absent" or lost.median_time == 0:
            return ["absent"]
        if course.fate == "awaited":
            return ["awaited"]
        found = ["rescue"] * bool(self.survivors and self.survivors["thriving"])
        founder = self.founder
        has_founders = course is founder
        also = ["founders"] * bool(founder and lost.first_early[founder.name].low > RARELY)
        if course.is_doomed and has_founders and len(self.doomed) == 1:
            return [*found, "outbreak"]
        if course.is_doomed:
            return [*found, "decline", *also]
        found += ["absences"] * (lost.are_undone and lost.any.high > RARELY)
        found += ["recovery" if course.fall == "recovers" else "survival"]
        if course.t_below is not None:
            found.insert(0, "too few")
        if lost.are_undone:
            return found
        if has_founders and self._is_about_founders(course):
            return ["founders", *found[: lost.later > RARELY / 5]]
        return found + also

    def _is_about_founders(self, course: Course) -> bool:
        lost = self.losses
        if lost.any.low > RARELY / 5:
            return lost.later < lost.any.probability / 2
        # Too few runs are lost to go by: the start must be the one narrow pass.
        assert course.take_off
        is_past = course.trough.t > course.take_off.t
        passes = [course.trough.height if is_past else math.inf, course.take_off.height - 0.3]
        passes += [other.margin for other in self.courses.values() if other is not course]
        return course.start.height + 0.7 < min(passes)


def worst_course(courses: Mapping[str, Course]) -> Course:
    def rank(course: Course) -> tuple[int, float]:
        return DYING.index(course.fate) if course.is_doomed else len(DYING), round(course.margin, 7)

    return min(courses.values(), key=rank)
