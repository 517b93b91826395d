"""What an engine says of itself, and what each kind of engine can be asked.

An engine is a package whose module `engine` holds an `ENGINE` of one of these kinds, or a `Sampler`
(runs/sampler.py) or `FieldSolver` (space/solver.py).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.kinetics import check_rates, count_rates
from lvsim.model.population import whole_start
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor


class Engine:
    name: str
    grounds: tuple[str, ...] = ("mixed",)  # or the scenario's table that it needs: space or sites
    is_exact = True
    is_general = True  # or it serves only the commands that ask for a single chance

    def on(self, scenario: Scenario) -> "Engine":
        """The form that it takes on this scenario's ground."""
        return self

    def refusal(self, scenario: Scenario) -> str:
        """What it cannot do of a scenario, and why. Empty if it takes all that is there."""
        return ""


class Solver(Engine):
    """It solves the equations."""


@dataclass(frozen=True)
class Outlook:
    """What the equations' path foretells of well-mixed runs at one size."""

    size: float
    densities: Floats  # by species and moment
    rates: Floats  # by event and moment
    integral: Callable[[Floats], float]  # of a value at each moment, for as long as the runs last
    events: float  # in one exact run
    ceiling: float  # the count at which an exact run is stopped as runaway growth
    runs_away: bool  # whether the equations pass that count before any loss
    peaks: Floats  # each species' largest count while the runs last
    legs: float = 0.0  # how often actions and new years interrupt a run
    pieces: float = 0.0  # of its timetable


@dataclass(frozen=True)
class Cost:
    """Seconds are those of a nominal core, so that what is chosen from them is alike everywhere."""

    seconds: float  # for one run
    events: float  # in one exact run
    ceiling: float  # the count that stands for runaway growth
    peaks: Floats  # each species' largest count
    obstacle: str = ""  # why the engine cannot do it
    drawback: str = ""  # why it had better not
    doubt: str = ""  # a warning about what it will give
    step: float = 0.0  # seconds for each step in a ledger, where their number is hard to foresee


class Individuals(Engine, ABC):
    """It tells what becomes of whole animals."""

    pays_per_event = False  # so that run.max_events bounds its cost

    @abstractmethod
    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        """A caller that has solved the well-mixed equations passes on what they foretell."""

    def started(self, scenario: Scenario, monitor: Monitor) -> Scenario:
        """The scenario as it will be run, once its start in whole animals has been checked."""
        start = whole_start(scenario)
        counts = np.array(list(start.counts.values()))
        check_rates(scenario, count_rates(scenario)(counts), counts, 0.0, " animals")
        for note in start.notes:
            monitor.note(note)
        return scenario


class Chances(Protocol):
    """The chances of a first loss, as they grow with time."""

    @property
    def states(self) -> int: ...

    def times(self, t_end: float) -> Floats:
        """Some hundreds that show how they grow, and at which the bound holds."""

    def lost_by(self, times: Floats) -> Floats:
        """A column for any loss, then one for each group."""

    def bound(self, times: Floats) -> Floats:
        """How much higher they may truly be."""


@dataclass(frozen=True)
class Rest:
    """The long-lived state that the equations come to."""

    t: float  # by when they are there
    memory: float  # how long a deviation from it lasts: on a cycle, some whole turns
    doubt: str = ""  # why runs may leave it without a loss


@dataclass(frozen=True)
class Wish:
    """What is wanted of an `Estimator`."""

    seconds: float  # nominal, on one core
    risk: float = 0.0  # if the chance is only to be set beside this one
    until: Mapping[str, float] = field(default_factory=dict)  # later losses do not count
    rest: Rest | None = None
    precision: float = 0.1  # the relative standard error that is enough
    runs: int | None = None  # or this many at once
    threads: int | None = None
    takes_a_bound: bool = True  # where there is no value


@dataclass(frozen=True)
class Estimate:
    """A chance or a lifetime, within 95% limits or within bounds."""

    value: float | None  # None where only one limit says anything
    low: float
    high: float
    method: str
    doubt: str = ""  # why there is no value
    rarity: float = 0.0  # about minus the logarithm of a loss's chance, even with no value
    sampler: str = ""  # the engine of its runs, if it has any
    runs: int = 0
    events: float = 0.0
    curves: Floats | None = None  # the times, then chances, lows and highs: for any, and by group
    routes: Floats | None = None  # to the loss: by path, moment, and then time and counts
    life: "Estimate | None" = None  # the lifetime, if it came with the chance


class Estimator(Individuals):
    """It reaches chances and lifetimes beyond plain runs. None says that it cannot here."""

    @abstractmethod
    def chance(
        self, scenario: Scenario, cost: Cost, wish: Wish, monitor: Monitor
    ) -> Estimate | None:
        """Of a loss by t_end."""

    @abstractmethod
    def lifetime(
        self, scenario: Scenario, cost: Cost, wish: Wish, monitor: Monitor
    ) -> Estimate | None:
        """The mean time to the first loss, with no horizon."""


class Calculator(Estimator):
    """It computes chances, with no sampling. With `until`, only losses before a group's count."""

    tolerance: float  # the bound that it aims for

    @abstractmethod
    def chances(
        self, scenario: Scenario, cost: Cost, monitor: Monitor, until: Mapping[str, float]
    ) -> Chances: ...

    @abstractmethod
    def mean_time(self, scenario: Scenario, chances: Chances, monitor: Monitor) -> float | None:
        """The lifetime, at whatever cost. A note says why there is none."""

    @abstractmethod
    def means(self, scenario: Scenario, cost: Cost, times: Floats, monitor: Monitor) -> Floats:
        """The mean counts over all possible runs, at as many of the times as they are known."""
