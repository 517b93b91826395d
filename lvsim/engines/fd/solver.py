"""Finite differences on a cell-centred grid, in one or two dimensions.

Choose it for rectangles, periodic spaces, large grids and tiny densities. The algorithm is in
kernel.py; this module lays the fields out and drives it.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from lvsim.arrays import Floats, aligned_zeros
from lvsim.compiler import cache
from lvsim.compiler.jit import meeting_point
from lvsim.engines.fd import kernel
from lvsim.engines.fd.source import LAND, Writer, growth_source, paces_source
from lvsim.engines.space import landscape
from lvsim.engines.space.grid import Grid
from lvsim.engines.space.landscape import Observer, Reactions
from lvsim.engines.space.stepping import TOLERANCE, BlownUp, Trace, stalled
from lvsim.engines.threads import thread_count
from lvsim.monitor import Monitor, in_background, uninterrupted

CELLS_A_THREAD = 8192
DEEPEST, CACHED_BYTES = 24, 600_000  # of a sweep, and of the rows that it has in hand
UPDATES_A_CALL = 1.3e7  # some hundredths of a second, so that a busy machine still hears Ctrl-C


class Solver:
    """With a `dt`, the classroom forward scheme. Without, the default method."""

    def __init__(
        self, grid: Grid, start: Floats, reactions: Reactions, threads: int | None, monitor: Monitor
    ) -> None:
        self.grid, self.reactions, self.writer = grid, reactions, Writer(grid.scenario)
        self.observer = Observer(grid.scenario, grid.domain)
        self.counts = (self.observer.weights > 0).sum(axis=1)[:, None]  # of cells in each area
        self.trace = Trace(self.observer.of_field(start))
        self.width = cache.lane_count()
        self.rows, self.columns = (1, *grid.shape)[-2:]
        self.stride = self.width * (math.ceil(self.columns / self.width) + 2)
        count = min(thread_count(threads), self.rows, max(1, start.shape[1] // CELLS_A_THREAD))
        source, self.layout = self._lay_out(start, self._depth(start, count))
        self.shares, rows = self._shared(len(start), count)
        self.scratch = kernel.Scratch(
            fields=aligned_zeros(rows * len(start) * self.stride),
            sums=np.zeros((self.layout.depth, self.rows, len(self.observer.weights), len(start))),
            limits=np.zeros((self.rows, kernel.PER_SPECIES + 4 * len(start))),
            meeting=meeting_point(count),
        )
        self.clock, self._parameters = np.zeros(len(kernel.CLOCK)), list[dict[str, float]]()
        self._load(start)
        shortest = min(self.layout.t_end, 1 / (self.layout.leaving + 1e-300))
        self.clock[kernel.STEP] = self.layout.dt or 1e-4 * shortest
        steps = int(np.clip(UPDATES_A_CALL / start.size, 1, 20_000))
        steps += -steps % self.layout.depth if self.layout.dt else 0  # whole sweeps
        self.steps = np.zeros((steps, 1 + self.scratch.sums[0, 0].size))
        arguments = self.layout, self.scratch, self.shares[0], self.clock, self.steps, 0.0, False
        self.function = cache.compiled(kernel, source, arguments, monitor)

    def _depth(self, start: Floats, threads: int) -> int:
        """As many Euler steps in a sweep as the cache holds, if few rows are then done twice."""
        if not self.grid.scenario.solver.dt:
            return kernel.STAGES
        fitting = CACHED_BYTES // (2 * 8 * len(start) * self.stride)
        brief = 8 * UPDATES_A_CALL / start.size
        return int(max(1, min(DEEPEST, max(fitting, 4), brief, self.rows // (8 * threads))))

    def _shared(self, species: int, threads: int) -> tuple[list[kernel.Share], int]:
        """Each thread's share, and how many rows they and the fields need."""
        depth, is_flat = self.layout.depth, len(self.grid.shape) == 2
        turn, ghosts = (2 * depth, 2) if is_flat else (2, 0)
        ring, shares, rows = np.arange(self.rows + 4 * depth) % turn, [], 3 * self.rows
        for low, high in pairwise(np.linspace(0, self.rows, threads + 1).astype(int).tolist()):
            places = (rows + np.arange(ghosts + turn)) * species * self.stride + self.width
            forcings = aligned_zeros((depth + 1) * max(1, len(self.writer.parts)))
            shares.append(kernel.Share(low, high, int(places[0]), places[ghosts + ring], forcings))
            rows += len(places)
        return shares, rows

    def _cells(self, flat: Floats, extra: tuple[int, int] = (0, 0)) -> Floats:
        """The cells of some planes, as a view by plane, row and column."""
        planes = flat.reshape(-1, self.rows + len(self.grid.shape) - 1, self.stride)
        return planes[:, : self.rows + extra[0], : self.columns + extra[1]]

    def _densities(self, which: int) -> Floats:
        """Likewise of a field, by species."""
        rows = self.scratch.fields.reshape(-1, len(self.layout.scales), self.stride)
        cells = rows[which * self.rows :][: self.rows, :, self.width : self.width + self.columns]
        return cells.transpose(1, 0, 2)

    def _lay_out(self, start: Floats, depth: int) -> tuple[str, kernel.Layout]:
        grid, scenario = self.grid, self.grid.scenario
        species, dimensions = len(scenario.species), len(grid.shape)
        writer, plane = self.writer, (self.rows + dimensions - 1) * self.stride
        is_guarded = scenario.solver.method == "auto"
        source = (
            f"WIDTH, SPECIES, DIMENSIONS = {self.width}, {species}, {dimensions}\n"
            f"VARIED, GUARDED = {writer.is_varied}, {is_guarded}\nload = loader(WIDTH, 1)\n"
            "from lvsim.compiler.lanes import multiply_add\n"
            f"{growth_source(writer, self.reactions, is_guarded)}"
            f"{paces_source(writer, self.reactions) if is_guarded else ''}"
            f"TIMED = {scenario.is_timed}\n@inline\n{writer.forcing_source()}"
        )
        spacing = np.array(grid.space.spacing)[:, None]
        faces = (landscape.diffusions(scenario)[:, 0] / spacing**2).ravel()
        if writer.is_varied:
            faces = aligned_zeros(faces.size * plane)
            for axis, k in np.ndindex(dimensions, species):
                extra = (0, 1) if axis == dimensions - 1 else (1, 0)
                self._cells(faces, extra)[axis * species + k] = grid.faces(k, axis)
        areas = aligned_zeros(len(grid.domain.regions) * plane)
        for k, volumes in enumerate(grid.domain.regions.values()):
            self._cells(areas)[k] = (volumes > 0).reshape(self.rows, self.columns)
        layout = kernel.Layout(
            rows=self.rows,
            columns=self.columns,
            stride=self.stride,
            plane=plane,
            depth=depth,
            periodic=grid.is_periodic,
            fixed=grid.fixed().ravel(),
            faces=faces,
            constants=aligned_zeros(
                max(1, len(writer.constants)) * (plane if writer.is_varied else 1)
            ),
            areas=areas,
            inside=(np.arange(self.stride - 2 * self.width) < self.columns).astype(float),
            timed=np.zeros(max(1, len(writer.forcing.constants))),
            scales=np.maximum(start.max(axis=1), np.nan_to_num(grid.fixed()).max(axis=(1, 2))),
            leaving=grid.fastest_leaving(),
            tolerance=scenario.solver.rtol or TOLERANCE,
            t_begin=0.0,
            t_end=scenario.run.t_end,
            dt=scenario.solver.dt or 0.0,
        )
        return source, layout

    def _load(self, field: Floats) -> None:
        """With the reactions' parameters and piece of the timetable."""
        layout, reactions, shape = self.layout, self.reactions, (-1, self.rows, self.columns)
        self._densities(int(self.clock[kernel.CURRENT]))[:] = field.reshape(shape)
        if self._parameters != reactions.parameters:
            self._parameters = reactions.parameters
            if self.writer.is_varied:
                local = self.grid.local_values(reactions.parameters[0], slice(None))
                table = landscape.constants(self.writer, local | {LAND.name: self.grid.atlas.land})
                self._cells(layout.constants)[:] = table.reshape(shape)
            else:
                layout.constants[:] = self.writer.values(reactions.parameters[0])
            layout.timed[:] = self.writer.forcing.values(reactions.parameters[0])
        layout.timed[: len(reactions.piece)] = reactions.piece

    def resume(self, now: float, end: float, field: Floats) -> None:
        """A sudden loss must not pass for a harvest's kink, however deep a trough it meets."""
        layout, is_harvested = self.layout, self.reactions.lasting.any(axis=1)
        scales = np.where(is_harvested, np.maximum(layout.scales, field.max(axis=1)), -1.0)
        self.layout = layout._replace(t_begin=now, t_end=end, scales=scales)
        self._load(field)
        self.clock[[kernel.NOW, kernel.BEFORE]] = now
        longest = 1 / (layout.leaving + 10 * self.reactions.turnover(field, now))
        self.clock[kernel.STEP] = layout.dt or min(self.clock[kernel.STEP], longest)

    @property
    def now(self) -> float:
        return float(self.clock[kernel.NOW])

    def _call(self, until: float, peek: bool) -> None:
        work = partial(self.function, self.layout, self.scratch)
        calls = [partial(work, s, self.clock, self.steps, float(until), peek) for s in self.shares]
        with uninterrupted():  # a thread that is left alone would wait for ever
            others = [in_background(call) for call in calls[1:]]
            calls[0]()
            for other in others:
                other.result()

    def _field(self, peeked: bool = False) -> Floats:
        which = kernel.PEEK if peeked else int(self.clock[kernel.CURRENT])
        cells = self._densities(which)
        return cells.copy().reshape(len(cells), -1)

    def advance(self, until: float) -> None:
        self._call(until, peek=False)
        steps = self.steps[: int(self.clock[kernel.TRACED])]
        means = steps[:, 1:].reshape(len(steps), *self.scratch.sums.shape[2:]) / self.counts
        self.trace.add(steps[:, 0].copy(), self.observer.of_means(means))
        if self.clock[kernel.STATUS] != kernel.GOING:
            if self.layout.dt:
                raise BlownUp(self.now)
            if self.clock[kernel.STATUS] != kernel.RUNAWAY:
                self.reactions.check(self._field(), max(self.now, 1e-300))
            if self.clock[kernel.STATUS] != kernel.FAULTY:  # or the fault was in an idle event
                raise stalled(self.now)

    def field_at(self, t: float) -> Floats:
        if abs(t - self.now) <= 1e-12 * t:
            return self._field()
        self._call(t, peek=True)
        return self._field(peeked=True)
