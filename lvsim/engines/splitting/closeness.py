"""How close a run is to the loss of each group, judged by where the equations would take it.

From a run's counts the equations are followed roughly, a little way ahead. Along the way a group of
n animals that is lost at c gathers the trough formula's integral, of deaths / (n (√n − √c)²), and
forgets it at the pace at which the equations pull back. The margin is one over the most that it
gathers. So a boom that ends in a crash is close to a loss. A poor margin makes an estimate noisy,
but never biased.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import eig, solve_continuous_lyapunov

from lvsim.arrays import Bools, Floats
from lvsim.compiler import cache, wide
from lvsim.compiler.kinetics import Kinetics, membership, world_at
from lvsim.compiler.wide import WIDTH
from lvsim.engines.ode.equations import Equations
from lvsim.engines.ode.path import Path
from lvsim.engines.splitting import kernel
from lvsim.engines.world.timetable import timetable
from lvsim.errors import ignoring
from lvsim.monitor import Monitor, checkpoint

USUAL_STEPS = 20
_MOMENTS, _NUDGE, _CHUNK = 48, 1e-4, 4096


@dataclass(frozen=True)
class Linear:
    """The equations in logarithms and their noise, averaged over a path where it is at risk."""

    pull: Floats
    noise: Floats
    shares: Floats  # of each species in each group

    @classmethod
    def along(cls, kinetics: Kinetics, path: Path) -> "Linear":
        size, members = kinetics.scenario.run.size, membership(kinetics.scenario)
        times = (np.arange(_MOMENTS) + 0.5) * path.t_stop / _MOMENTS
        logs, there = path.logs_at(times), kinetics.at(path.world_at(times))
        is_present = (logs > -np.inf).any(axis=1, keepdims=True)
        x = np.exp(np.clip(logs, -math.log(size), 200))
        counts = members @ x
        weights = 1 / counts.min(axis=0) / (1 / counts.min(axis=0)).sum()

        def growth(nudges: Floats) -> Floats:
            moved = x * np.exp(nudges[:, None])
            return np.asarray(np.nan_to_num(there.drift(moved * is_present) / moved) @ weights)

        nudges = _NUDGE * np.eye(len(x))
        pull = np.array([growth(each) - growth(-each) for each in nudges]).T / (2 * _NUDGE)
        rates = np.nan_to_num(there.rates(x * is_present)).clip(0) * weights / size
        steps = kinetics.changes[:, :, None] / x[:, None]
        noise = np.einsum("iet,jet->ij", steps * rates, steps)
        return cls(pull, noise, members * ((x / counts[:, None]) @ weights))

    def rarities(self) -> Floats:
        """By group, minus the logarithm of its chance, were noise about a stable state normal."""
        damped = self.pull - 1e-6 * np.abs(self.pull).max() * np.eye(len(self.pull))
        with ignoring(module="scipy"):
            spread = solve_continuous_lyapunov(damped, -self.noise)
        variances = np.einsum("gi,ij,gj->g", self.shares, spread, self.shares)
        return np.asarray(0.5 / np.where(variances > 0, variances, np.inf))

    def slowest(self, span: float) -> complex:
        """The eigenvalue whose mode makes most of some group's variance within a span."""
        values, left, right = eig(self.pull, left=True)
        overlap = np.maximum(np.abs(np.einsum("ik,ik->k", left.conj(), right)), 1e-3)
        stirred = np.einsum("ik,ij,jk->k", left.conj(), self.noise, left).real / overlap**2
        felt = (np.abs(self.shares @ right) ** 2).max(axis=0)
        parts = stirred * felt / (2 * np.abs(values.real) + 1 / span)
        matters = parts >= 0.1 * parts.max()
        return complex(values[matters][np.abs(values.real[matters]).argmin()])


class Closeness:
    """`stride` is one step of the look ahead, and `reach` about how long the way to a loss is."""

    def __init__(self, kinetics: Kinetics, path: Path, pieces: float, monitor: Monitor) -> None:
        scenario, span = kinetics.scenario, path.t_stop
        self.kinetics, self.path, self.members = kinetics, path, membership(scenario)
        linear = Linear.along(kinetics, path)
        mode, fastest = linear.slowest(span), np.abs(np.linalg.eigvals(linear.pull))
        # A cycle that dies away slowly looks the same after one turn as after many.
        pace = max(abs(mode.real), 2 / span, abs(mode.imag) / 4)
        self.reach, self.linear = 7 / pace, linear
        self.stride = min(0.6 / pace, 0.95 / max(abs(mode.imag), 1e-300), 4 * span / (pieces or 1))
        own = -np.einsum("gi,ij,gj->g", linear.shares, linear.pull, self.members)
        self._fading = np.maximum(2.8 * pace, 2 * own)  # a quick group forgets quickly
        count = min(USUAL_STEPS, math.ceil(1.65 / pace / self.stride))
        short = int(np.clip(math.log(1e-9 + fastest.max() * self.stride, 4) + 0.2, 0, 2))
        self.steps = self.stride * np.append(4.0 ** np.arange(-short, 0), np.ones(count))
        if np.count_nonzero(kinetics.changes.any(axis=1)) == 1:  # one count keeps its order
            self.steps = self.steps[:0]
        self._brakes = np.maximum(-np.diag(linear.pull), 1e-9 / span)
        self.monitor = monitor
        self._run: Any = None

    @cached_property
    def _tables(self) -> tuple[kernel.Model, kernel.Work]:
        return _tables(self.kinetics, self._brakes, self._fading)

    def marks(self, floors: Floats, count: int) -> Floats:
        """Times that cut the trough formula's integral along the equations' path in equal parts."""
        path = self.path
        times = np.union1d(path.fine_times(4000), path.t_stop * np.logspace(-7, -2, 50))
        counts, scenario = self._counts(times), self.kinetics.scenario
        with np.errstate(all="ignore"):
            rates = self.kinetics.at(world_at(scenario, times)).rates(counts / scenario.run.size)
            deaths = (self.members @ self.kinetics.changes).clip(max=0) ** 2 @ rates
            deaths /= self._gaps(counts, np.sqrt(floors)[:, None]) / scenario.run.size
        risk = np.nan_to_num(deaths, posinf=0.0).clip(0).sum(axis=0)
        sums = cumulative_trapezoid(risk, times, initial=0)
        return np.interp(np.linspace(0, sums[-1], count + 1)[1:-1], sums, times)

    def along_path(self, times: Floats, floors: Floats, until: float) -> Floats:
        """The margins of the equations' own path."""
        with np.errstate(all="ignore"):
            return self._least(self._counts(times), np.sqrt(floors)[:, None], times, until)

    def _counts(self, times: Floats) -> Floats:
        logs = self.path.logs_at(times) + math.log(self.kinetics.scenario.run.size)
        return np.asarray(np.exp(np.minimum(logs, 200)))

    def stirring(self, counts: Floats, is_going: Bools, floors: Floats, now: float) -> float:
        """How fast noise moves these runs: the variance a unit of time, of the shakiest count."""
        scenario, some = self.kinetics.scenario, slice(None, None, 1 + len(is_going) // 300)
        sample = counts[:, some][:, is_going[some]]
        there = self.kinetics.at(world_at(scenario, now))
        rates = np.nan_to_num(there.rates(sample / scenario.run.size)) * scenario.run.size
        own = self.kinetics.changes**2 @ rates / np.maximum(sample, 1.0) ** 2
        groups = (self.members @ self.kinetics.changes) ** 2 @ rates
        groups /= np.maximum(self._gaps(sample, np.sqrt(floors)[:, None]), 0.1)
        return float(np.vstack([own, groups]).sum(axis=1).max()) / max(1, sample.shape[1])

    def _gaps(self, counts: Floats, roots: Floats) -> Floats:
        totals = self.members @ counts
        return np.asarray(totals * np.maximum(np.sqrt(totals) - roots, 0.3) ** 2)

    def margins(self, counts: Floats, floors: Floats, now: float, until: float) -> Floats:
        """By group and run, from `counts` by species and run. `floors` are the counts at a loss."""
        parts = np.array_split(counts, -(-counts.shape[1] // _CHUNK), axis=1)
        with np.errstate(all="ignore"):
            found = [self._least(k, np.sqrt(floors)[:, None], now, until) for k in parts]
        return np.hstack(found)

    def simplify(self, counts: Floats, floors: Floats, now: float) -> None:
        """Look ahead no more, if among these runs the groups' own counts tell as much."""
        if not self.steps.size or self.kinetics.scenario.is_changing:
            return
        totals = self.members @ counts
        margins = self.margins(counts, floors, now, math.inf)
        for own, margin in zip(totals, margins, strict=True):
            lined = margin[np.argsort(own)][np.sort(own) > 0]
            if not lined.size or (lined < 0.96 * np.maximum.accumulate(lined)).any():
                return
            if np.ptp(lined) < lined.max() / 2:  # the runs are too much alike to tell
                return
        self.steps = self.steps[:0]

    def _least(self, counts: Floats, roots: Floats, now: float | Floats, until: float) -> Floats:
        if not self.steps.size:
            return np.asarray(np.sqrt(self._gaps(counts, roots)))
        count = counts.shape[1]
        runs = np.ones((len(counts) + 1, count + -count % WIDTH))
        runs[:-1, :count], runs[-1] = counts, until if until < math.inf else 0.0
        runs[-1, :count], most = now, np.empty((len(roots), runs.shape[1]))
        arguments = *self._tables, self.steps, roots.ravel(), float(until), runs, most
        checkpoint()
        self._run = self._run or cache.compiled(kernel, "", arguments, self.monitor)
        self._run(*arguments)
        return np.asarray(1 / most[:, :count])


def _tables(kinetics: Kinetics, brakes: Floats, fading: Floats) -> tuple[kernel.Model, kernel.Work]:
    scenario, changes, equations = kinetics.scenario, kinetics.changes, Equations(kinetics)
    members, steady, events = membership(scenario), scenario.steady_parameters, scenario.events
    is_inflow = [[e.can_fire({name}, steady) for e in events.values()] for name in scenario.species]
    sums = np.zeros((3, max(members.shape), len(events)))
    sums[kernel.INFLOW, : len(changes)] = np.where(np.array(is_inflow), changes.clip(0), 0.0)
    sums[kernel.OWN, : len(changes)] = changes - sums[kernel.INFLOW, : len(changes)]
    sums[kernel.DEATHS, : len(members)] = (members @ changes).clip(max=0) ** 2
    registers = np.zeros(len(events), int)
    registers[np.nonzero(changes)[1]] = equations.model.changes[:, 1]
    places, used = np.nonzero(flat := sums.reshape(-1, len(events)))
    size, terms = float(scenario.run.size), np.column_stack([places, registers[used]])
    pieces = timetable(scenario) if scenario.is_timed else np.zeros((0, 0))
    parts = terms, size * flat[places, used], members, brakes, fading, pieces, size
    constants = np.repeat(equations.constants, WIDTH, axis=1)
    room = wide.table(2 * equations.registers), wide.table(kernel.ROWS, sums.shape[1])
    return kernel.Model(equations.model.tape, *parts), kernel.Work(constants, *room)
