"""The kind of engine that solves the equations in space, and one solution by it."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Protocol

from lvsim import words
from lvsim.arrays import Floats
from lvsim.engines import catalog, contract
from lvsim.engines.space import landscape, sparse_steps
from lvsim.engines.space.journey import Journey
from lvsim.engines.space.landscape import Domain, Observer, Reactions
from lvsim.engines.space.stepping import Solver, Stepper
from lvsim.engines.world.world import Entry
from lvsim.errors import InputError
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor

MAX_BYTES = 8e9
MAX_SPARSE_PLACES = 1_500_000
MAX_UPDATES = 1e14  # cells times steps: about a day


class Mesh(Protocol):
    @property
    def domain(self) -> Domain: ...

    def start(self) -> Floats: ...

    def system(self) -> sparse_steps.System: ...


class FieldSolver(contract.Solver, ABC):
    grounds = ("space",)
    methods: tuple[str, ...]
    fused: tuple[str, ...] = ()  # those that need no sparse matrix

    def refusal(self, scenario: Scenario) -> str:
        return landscape.refusal(scenario)

    @abstractmethod
    def mesh(self, scenario: Scenario) -> Mesh: ...

    def stepper(self, run: "Run") -> Stepper:
        system, settings = run.ground.system(), run.scenario.solver
        if not settings.dt:
            return sparse_steps.Accurate(system, run.start, run.reactions)
        if settings.method == "explicit":
            run.check_step(system.explicit_limit())
        run.check_work(1 / settings.dt, 100 + 1e5 / run.start.size)
        return sparse_steps.Classroom(system, run.start, run.reactions)


def _check(engine: FieldSolver, scenario: Scenario) -> None:
    space, solver = landscape.space_of(scenario), scenario.solver
    if solver.method not in engine.methods:
        raise InputError(
            f"The {engine.name} engine has no method {solver.method}. Choose from: "
            f"{', '.join(engine.methods)}."
        )
    is_fixed = solver.method not in ("auto", "implicit")
    if is_fixed and not solver.dt:
        raise InputError(f"{solver.method} needs a step. Add --dt, or leave out --method.")
    for key in ("atol", "rtol" if is_fixed else "dt"):
        if getattr(solver, key):
            takes = "--dt" if is_fixed else "--rtol, and chooses its own steps"
            raise InputError(
                f"In space the {solver.method} method takes {takes}. Leave out --{key}, "
                "or change --method."
            )
    cells, species = math.prod(space.cells), len(scenario.species)
    if solver.method not in engine.fused and cells > MAX_SPARSE_PLACES:
        raise InputError(
            f"{cells:,} cells are too many for sparse matrices: the limit is "
            f"{MAX_SPARSE_PLACES:,}. Use fewer, or the default method of --engine fd."
        )
    needed = 8 * cells * (12 + 8 * species + 3 * len(scenario.events) + 3 * len(scenario.regions))
    if needed > MAX_BYTES:
        raise InputError(
            f"This grid would need about {needed / 1e9:.0f} GB, and the limit is "
            f"{MAX_BYTES / 1e9:.0f} GB. Use fewer cells."
        )


class Run:
    """One solution, by the scenario's engine if that can. `start` replaces the scenario's own."""

    def __init__(
        self, scenario: Scenario, threads: int | None, monitor: Monitor, start: Floats | None = None
    ) -> None:
        catalog.check(scenario, FieldSolver)
        asked = catalog.asked(scenario)
        engine = asked if isinstance(asked, FieldSolver) else catalog.able(scenario, FieldSolver)[0]
        _check(engine, scenario := scenario.replace(run={"engine": engine.name}))
        self.scenario, self.monitor, self.ground = scenario, monitor, engine.mesh(scenario)
        self.domain, self.threads = self.ground.domain, threads
        self.start = self.ground.start() if start is None else start
        self.observer = Observer(scenario, self.domain)
        self.reactions = Reactions(scenario, self.domain, self.start)
        self.reactions.check(self.start, 0.0)
        self.stepper = engine.stepper(self)
        self.solver: Solver = self.stepper
        self.diary: list[Entry] = []  # of its actions so far
        if scenario.is_changing:
            self.solver = journey = Journey(self.stepper, self.reactions, self.observer)
            self.diary = journey.world.diary

    def beside(self, scenario: Scenario, start: Floats | None = None) -> "Run":
        """Another solution, which shows its progress here but is set up without a word."""
        other = Run(scenario, self.threads, Monitor(), start)
        other.monitor = self.monitor
        return other

    def check_step(self, limit: float) -> None:
        settings = self.scenario.solver
        if settings.dt and settings.dt > limit * (1 + 1e-9):
            raise InputError(
                f"dt = {settings.dt:g} is past the stability limit of {settings.method} on this "
                f"grid, which is {limit:.4g}. Use a smaller --dt, --method semi-implicit, or "
                "leave out --method."
            )

    def check_work(self, passes_per_time: float, cost: float) -> None:
        updates = cost * passes_per_time * self.scenario.run.t_end * (self.start.size + 100)
        way_out = "--method implicit, which suits such fast diffusion"
        if self.scenario.solver.dt:
            way_out = "a larger --dt"
        wait = words.duration(1e-9 * updates)
        if updates > MAX_UPDATES:
            raise InputError(f"This would take about {wait}. Use {way_out}.")
        if updates > 1e11:
            self.monitor.warn(f"This will take about {wait}. To shorten it, use {way_out}.")
        self.monitor.expect("Solving the equations", 1e-9 * updates)

    def frames(self, times: Floats, task: str, most_steps: float = math.inf) -> Iterator[Floats]:
        """The field at each of some ascending times, as far as the steps allow."""
        spoke = time.monotonic()
        for t in times:
            while self.solver.now < t * (1 - 1e-12):
                if self.solver.trace.steps > most_steps:
                    return
                self.solver.advance(t * (1 - 1e-12))
                if time.monotonic() > spoke + 0.1:
                    spoke = time.monotonic()
                    self.monitor.progress(task, min(self.solver.now / times[-1], 0.999))
            yield self.solver.field_at(t)
        self.monitor.progress(task, 1.0)
