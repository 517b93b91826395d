"""Some solutions of the equations side by side, as the kernel holds them."""

from concurrent.futures import Future
from functools import partial
from typing import Any

import numpy as np

from lvsim.arrays import Bools, Floats
from lvsim.compiler import cache, wide
from lvsim.compiler.kinetics import Kinetics, world_at
from lvsim.compiler.wide import WIDTH
from lvsim.engines.ode import kernel
from lvsim.engines.ode import slopes as at
from lvsim.engines.ode.equations import Equations
from lvsim.engines.ode.path import Path, as_logs
from lvsim.engines.world import timetable
from lvsim.monitor import Monitor, checkpoint

NO_TIMES, NOTHING = np.zeros(0), np.zeros((0, 0, 0))
_loaded: list[Any] = []


class Bundle:
    """Up to WIDTH solutions from t = 0. `parameters` and `logs` have a column each, or one for all.

    With `times` they are sampled there, and otherwise every step is kept.
    """

    def __init__(
        self,
        equations: Equations,
        parameters: Floats | None,
        logs: Floats,
        t_end: float,
        tolerance: float,
        times: Floats = NO_TIMES,
        is_tied: bool = False,
    ) -> None:
        self.equations, n = equations, len(logs)
        with np.errstate(all="ignore"):
            constants = (
                equations.constants if parameters is None else equations.constants_for(parameters)
            )
        self.count = count = max(constants.shape[1], logs.shape[1])
        lanes = np.minimum(np.arange(WIDTH), count - 1)
        vectors, clock = wide.table(at.VECTORS, n), wide.table(at.CLOCKS)
        vectors[at.STATE], clock[at.END] = logs.take(lanes, 1, mode="clip"), t_end
        clock[at.STATUS, count:], clock[at.UNTIL] = at.HORIZON, np.inf
        self.work = at.Work(wide.table(2 * equations.registers), vectors, clock)
        self.status, self.effort = clock[at.STATUS, :count], clock[at.EFFORT, :count]
        self.now = clock[at.NOW, :count]
        if equations.has_thresholds and not is_tied:  # a looser step would chatter across one
            tolerance = min(tolerance, 1e-11)
        self.job = kernel.Job(
            constants.take(lanes, 1, mode="clip"),
            equations.lasting,
            tolerance,
            is_tied,
            times,
            np.full((count, len(times), n), np.nan),
            np.full((count, len(equations.observables.names)), np.nan),
            wide.table(4 * n + 1, 4 * n),
            NOTHING,
        )
        self.plan(parameters, t_end)
        self._steps: list[list[Floats]] = [[] for _ in range(count)]

    def plan(self, parameters: Floats | None, horizon: float) -> None:
        """Make the lanes' timetables."""
        if not (scenario := self.equations.kinetics.scenario).is_timed:
            return
        sets: list[Any] = [None]
        if parameters is not None and timetable.shaping(scenario):
            sets = [
                dict(zip(scenario.parameters, own, strict=True)) for own in parameters.T.tolist()
            ]
        tables = [timetable.timetable(scenario, own, horizon) for own in sets]
        rows = np.arange(max(map(len, tables)))
        self.job = self.job._replace(
            pieces=np.array([t.take(rows, 0, mode="clip") for t in tables])
        )

    def resume(self, lanes: Bools, now: Floats, until: Floats, constants: Floats) -> None:
        """Let some lanes go on to a later end. Every lane takes its column of the constants."""
        self.job.constants[:, : self.count] = constants
        self.now[lanes], self.status[lanes] = now[lanes], at.RUNNING
        self.work.clock[at.END, : self.count] = until

    def restart(self, lanes: Bools, logs: Floats) -> None:
        own = np.flatnonzero(lanes)
        self.work.vectors[at.STATE][:, own], self.work.vectors[at.FORM][:, own] = (
            logs[:, own],
            at.LOGGED,
        )
        for row in (at.FLOOR, at.STEP, at.MARK, at.CRAWL):
            self.work.clock[row, own] = 0.0
        self.job.trends[own] = np.nan

    def call(self, effort: int, steps: Floats, probes: Floats, monitor: Monitor | None) -> None:
        arguments = self.equations.model, self.job, self.work, effort, steps, probes
        checkpoint()
        if not _loaded:
            _loaded.append(cache.compiled(kernel, "", arguments, monitor or Monitor()))
        _loaded[0](*arguments)

    def advance(self, effort: int, monitor: Monitor | None = None) -> bool:
        """Go on for about so many steps. False when no solution can go further."""
        species, kept = self.work.vectors.shape[1], self.work.clock[at.KEPT]
        room = max(5, min(2048, 10**6 // self.equations.registers, 3 * 10**7 // species**3))
        for done in range(0, effort, room):
            steps, some = NOTHING, min(room, effort - done)
            if not len(self.job.times):
                steps = np.empty((self.count, some, 2 + 9 * species + self.job.trends.shape[1]))
            self.call(some, steps, NOTHING, monitor)
            for lane, rows in enumerate(steps):
                self._steps[lane].append(rows[: int(kept[lane])].copy())
            kept[:] = 0
            if self.status.all():
                return False
        return True

    @property
    def are_sound(self) -> Bools:
        """Which reached the horizon, with no rate negative or too large on the way."""
        return np.asarray((self.status == at.HORIZON) & ~self.doubts)

    @property
    def doubts(self) -> Bools:
        return np.asarray(self.work.clock[at.DOUBT, : self.count] > 0)

    @property
    def logs(self) -> Floats:
        return as_logs(*self.work.vectors[[at.STATE, at.FORM], :, : self.count])

    @property
    def samples(self) -> Floats:
        return self.job.samples

    def slopes(self, lane: int = 0) -> Floats:
        return np.asarray(self.work.vectors[at.STAGES, :, lane])

    def taken_rows(self) -> list[Floats]:
        """Each lane's steps since the last call."""
        none = np.zeros((0, 2 + 9 * self.work.vectors.shape[1] + self.job.trends.shape[1]))
        rows = [own[0] if len(own) == 1 else np.concatenate([none, *own]) for own in self._steps]
        self._steps = [[] for _ in rows]
        return rows

    def path(self, lane: int = 0) -> Path:
        self._steps[lane] = [np.concatenate(self._steps[lane])]
        end = self.work.vectors[[at.STATE, at.FORM], :, lane]
        reason = "runaway growth" if self.status[lane] == at.RUNAWAY else "horizon"
        observables, effort = self.equations.observables, int(self.effort[lane])
        path = Path.of(observables, self._steps[lane][0], end, reason, effort)
        path.world_at = partial(world_at, self.equations.kinetics.scenario)
        return path


def compile_aside(kinetics: Kinetics) -> Future[None] | None:
    """Start another process on the kernel, if it has never been compiled. Any model will do."""
    if _loaded:
        return None
    some = Bundle(Equations(kinetics), None, logs_of(kinetics.start)[:, None], 1.0, 1.0)
    return cache.aside(kernel, "", (some.equations.model, some.job, some.work, 0, NOTHING, NOTHING))


def logs_of(densities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(densities)
