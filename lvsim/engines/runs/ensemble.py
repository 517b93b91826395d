"""Many runs of a kernel on all cores, with progress, Ctrl-C and a record of each run."""

import math
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import wait
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np

from lvsim.arrays import Floats, Ints, aligned_zeros
from lvsim.compiler import cache, streams
from lvsim.compiler.kinetics import check_rates, count_rates, membership, world_at
from lvsim.engines.runs.herd import Counts
from lvsim.engines.runs.ledger import FAILED, HORIZON, RUNNING, TURNED, Job, Ledger
from lvsim.engines.threads import thread_count
from lvsim.engines.world.timetable import slack
from lvsim.engines.world.world import Entry, Herd
from lvsim.errors import ComputationError
from lvsim.model.population import lost_at_start, revivable, stay_absent, whole_start
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor, checkpoint, in_background


@dataclass(frozen=True)
class Request:
    runs: Ints  # the runs' indices, which with the seed fix their random streams
    times: Any = None  # ascending, from 0 to the horizon. By default just those two
    recorded: int = 0  # how many of the first runs have their counts kept at `times`
    follow: bool = False  # go on past a loss
    ceiling: float = math.inf
    threads: int | None = None
    forgiving: bool = False  # a faulty rate ends its run, not the job
    monitor: Monitor = field(default_factory=Monitor)
    task: str = "Simulating"
    pictured: Ints | None = None  # on a lattice, the outputs at which the first run is kept whole
    take_off: Mapping[str, float] = field(default_factory=dict)  # the count, by watched group
    until_take_off: bool = False
    gauge: int = -1

    def pictures(self) -> tuple[int, Ints]:
        """How many pictures there are, and each output's picture or -1."""
        pictured, frame_at = np.zeros(0, int), np.full(len(self.times), -1)
        pictured = pictured if self.pictured is None else self.pictured
        frame_at[pictured] = np.arange(len(pictured))
        return len(pictured), frame_at


@dataclass(frozen=True)
class Roster:
    """What a run counts: each species and, in space, each group that is watched in a region."""

    counts: Floats  # at the start
    members: Floats  # which of these each watched group adds up
    lost: Collection[str]  # the groups that are extinct at t = 0


@dataclass(frozen=True)
class Ensemble:
    engine: str
    runs: Ints
    times: Floats
    ledger: Ledger
    seconds: float
    views: dict[str, Any] = field(default_factory=dict)  # what only a lattice engine sees
    diary: Sequence[Entry] = ()  # of actions and years, in the first runs


@dataclass(frozen=True)
class Kernel:
    engine: str
    module: ModuleType
    source: str
    roster: Roster
    constants: Callable[[Mapping[str, Any]], Floats]  # a row, or one for each entry of arrays
    workspace: Callable[[int, int], tuple[Any, ...]]  # a thread's, by length of state and constants
    runs_at_once: int = 1
    own: Floats = field(default_factory=lambda: np.zeros(0))  # a row of Ledger.own at the start
    memory: tuple[float, float] = 1.0, math.inf  # bytes for a thread, and by default for all
    finish: Callable[[Ensemble], Ensemble] = replace  # adds the views
    # A cell, as a scenario and in words.
    place: Callable[[Scenario, int], tuple[Scenario, str]] | None = None
    pieces: Floats = field(default_factory=lambda: np.zeros((0, 0)))  # its timetable
    herd: Callable[..., Herd] = Counts  # how actions reach its animals


def private_table(height: int, width: int, dtype: Any) -> Any:
    return aligned_zeros(height * width, dtype).reshape(height, width)


def _threads(request: Request, kernel: Kernel) -> int:
    """Each thread holds a lattice of its own, so large ones get fewer, unless asked otherwise."""
    wanted = min(thread_count(request.threads), math.ceil(len(request.runs) / kernel.runs_at_once))
    each, most = kernel.memory
    threads = wanted if request.threads else max(1, int(min(wanted, most / each)))
    if threads < wanted:
        request.monitor.note(
            f"Each thread needs {each / 1e6:,.0f} MB for this lattice, so the runs use "
            f"{threads} of the cores. --threads {wanted} uses them all."
        )
    return threads


class Driver:
    """It carries on every run that the ledger has as running, as often as it is called."""

    def __init__(
        self,
        scenario: Scenario,
        request: Request,
        kernel: Kernel,
        ledger: Ledger,
        start: Floats,
        constants: Floats,
    ) -> None:
        assert scenario.run.seed is not None
        self.scenario, self.request, self.kernel, self.ledger = scenario, request, kernel, ledger
        floors, take_off = _levels(scenario, request.take_off)
        is_kept, times = bool(len(ledger.state)), np.array(request.times, float)
        if scenario.is_interrupted:  # round-off must not put an output before an action at its time
            times = np.minimum(times * (1 + 1e-13), times[-1])
        is_barren = stay_absent(scenario, scenario.species) == set(scenario.species)
        self.job = Job(
            key=streams.key(scenario.run.seed),
            runs=np.array(request.runs, np.int64),
            constants=constants,
            start=start,
            members=kernel.roster.members,
            revivable=np.array(revivable(scenario, is_kept and not scenario.is_interrupted)),
            floors=floors,
            take_off=take_off,
            until_take_off=request.until_take_off,
            gauge=request.gauge,
            times=times,
            until=np.full(len(request.runs) if is_kept else 1, times[-1]),
            pieces=kernel.pieces,
            is_barren=is_barren or not scenario.is_changing,
            size=scenario.run.size,
            ceiling=float(request.ceiling),
            budget=float(scenario.run.max_events),
            follow=request.follow,
            next_slot=np.zeros(16, np.int64),  # padded: the threads write here and read `halt`
            halt=np.zeros(16, np.int64),
        )
        lengths, threads = (start.shape[1], constants.shape[1]), _threads(request, kernel)
        shares = [(self.job, ledger, *kernel.workspace(*lengths)) for _ in range(threads)]
        function = cache.compiled(kernel.module, kernel.source, shares[0], request.monitor)
        self.tasks, self.seconds = [partial(function, *share) for share in shares], 0.0
        self._reported = time.perf_counter()

    def __call__(self, parameters: Mapping[str, Floats] | None = None) -> None:
        """`parameters` are each run's own, for naming a rate that fails."""
        began, ledger = time.perf_counter(), self.ledger
        self._supervise()
        self.seconds += time.perf_counter() - began
        for slot in np.flatnonzero(ledger.reason == FAILED)[: not self.request.forgiving].tolist():
            own = {name: float(values[slot]) for name, values in (parameters or {}).items()}
            scenario = self.scenario.model_copy(update={"parameters": own} if own else {})
            _raise_for_failure(scenario, ledger, slot, self.kernel)

    def _supervise(self) -> None:
        """Each task has a thread. The caller's stays free to report and to hear Ctrl-C."""
        job, ledger, request = self.job, self.ledger, self.request
        job.next_slot[0] = job.halt[0] = 0
        try:
            futures, is_going = [in_background(task) for task in self.tasks], True
            while is_going:
                is_going = bool(wait(futures, timeout=0.02).not_done)
                checkpoint()
                if time.perf_counter() > self._reported + 0.19:
                    is_open = np.isin(ledger.reason, (RUNNING, HORIZON, TURNED))
                    reached = np.where(is_open, ledger.t_stop / request.times[-1], 1.0)
                    request.monitor.progress(request.task, min(float(reached.mean()), 0.999))
                    self._reported = time.perf_counter()
                    if not request.forgiving and (ledger.reason == FAILED).any():
                        job.halt[0] = 1
            for future in futures:
                future.result()
        finally:
            job.halt[0] = 1

    def finished(self, diary: Sequence[Entry] = ()) -> Ensemble:
        request = self.request
        request.monitor.progress(request.task, 1.0)
        parts = np.array(request.runs, np.int64), np.array(request.times, float), self.ledger
        return self.kernel.finish(Ensemble(self.kernel.engine, *parts, self.seconds, diary=diary))


def _levels(scenario: Scenario, take_off: Mapping[str, float]) -> tuple[Floats, Floats]:
    floors = np.array(list(scenario.fewest.values())) - 0.5  # hybrid's counts need not be whole
    return floors, np.array([take_off.get(name, np.inf) for name in scenario.watched], float)


def start_state(
    scenario: Scenario, roster: Roster, counts: Floats, take_off: Mapping[str, float]
) -> Floats:
    """Each row of counts with PEAK, LOW and HIGH. A group is watched once it has appeared."""
    (floors, tops), totals = _levels(scenario, take_off), counts @ roster.members.T
    awaited = (totals == 0) & np.array([name not in roster.lost for name in scenario.watched])
    starts_absent = roster.members @ roster.counts == 0
    awaited &= np.array(revivable(scenario)) | starts_absent
    rows = np.where(awaited, -1.0, floors), np.where(awaited, floors + 0.5, tops)
    return np.hstack([counts, totals, *rows])


def plain_roster(scenario: Scenario) -> Roster:
    counts = np.array(list(whole_start(scenario).counts.values()))
    return Roster(counts, membership(scenario), lost_at_start(scenario))


def blank_ledger(scenario: Scenario, request: Request, species: int) -> Ledger:
    runs = len(request.runs)
    return Ledger(
        reason=np.zeros(runs, np.int8),
        t_stop=np.zeros(runs),
        t_extinct=np.full(runs, np.nan),
        first=np.zeros((runs, len(scenario.watched)), bool),
        took_off=np.zeros((runs, len(scenario.watched)), bool),
        returned=np.zeros(runs, bool),
        events=np.zeros(runs),
        fault=np.zeros(runs, np.int32),
        final=np.zeros((runs, species)),
        counts=np.full((min(runs, request.recorded), len(request.times), species), np.nan),
        state=np.zeros((0, 0)),
        own=np.zeros((0, 0)),
    )


def _raise_for_failure(scenario: Scenario, ledger: Ledger, slot: int, kernel: Kernel) -> None:
    state, t = ledger.final[slot, : len(scenario.species)], float(ledger.t_stop[slot])
    local, place = kernel.place(scenario, ledger.fault[slot]) if kernel.place else (scenario, "")
    for moment in (t, t + slack(t, scenario.run.t_end)):
        rates = count_rates(local)(state, world_at(local, moment, local.parameters))
        check_rates(local, rates, state, t, f" animals{place}")
    raise ComputationError(
        f"The rates add up to more than a number can hold at t = {t:.6g}, with counts "
        f"{dict(zip(scenario.species, state.tolist(), strict=True))}. Use other units."
    )
