"""Exact runs of whole individuals that react within the cells of a grid and hop between them.

The algorithm is in kernel.py; this module writes the part that depends on the event list.
"""

import numpy as np

from lvsim.arrays import Floats, Ints, aligned_zeros
from lvsim.compiler.bounds import Windows
from lvsim.compiler.codegen import CountWriter
from lvsim.compiler.draws import blank_draws
from lvsim.engines.cells import crowding, forecast
from lvsim.engines.cells.land import Land
from lvsim.engines.cells.sampler import CellSampler, Program
from lvsim.engines.contract import Cost, Outlook
from lvsim.engines.patches import kernel
from lvsim.engines.patches.kernel import KIND, PILES, Work
from lvsim.engines.runs import conditions
from lvsim.engines.space import landscape
from lvsim.engines.space.census import MAX_ANIMALS, Census, census
from lvsim.engines.space.lattice import between_legs, cache_misses
from lvsim.engines.space.piles import blank_piles
from lvsim.model.population import working_size
from lvsim.model.scenario import Scenario


class Patches(CellSampler):
    name = "patches"

    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        start = census(scenario)
        path = outlook or forecast.as_if_mixed(start)
        ceiling = min(path.ceiling, 2 * MAX_ANIMALS)
        occupied = min(len(start.grid.zones), 1 + path.peaks.sum())
        effort = (0.7 + len(scenario.events) / 20) * cache_misses(occupied)
        effort *= 1 + 0.8 * scenario.is_timed
        seconds = 4e-8 * effort * (path.events + occupied * (1 + path.pieces))
        seconds += between_legs(scenario, path.legs, start.densities.size)
        most = max(start.totals.counts.values())
        obstacle = f"it counts up to {MAX_ANIMALS:.2g} animals, and there are {most:.3g}"
        obstacle *= most > MAX_ANIMALS
        doubt = crowding.doubt(start, path.peaks)
        return Cost(seconds, path.events, ceiling, path.peaks, obstacle, doubt=doubt)

    def smaller(self, scenario: Scenario, size: float) -> str:
        if size >= working_size(scenario, census(scenario).means):
            return f"--size {size:g}, which takes minutes"
        return "fewer cells (hops grow as the square of their number along a side)"

    def program(self, start: Census) -> Program:
        scenario, (species, cells) = start.scenario, start.densities.shape

        def work(land: Land, state: Floats, constants: Floats, kinds: Ints) -> Work:
            blank = Work(
                state=state,
                constants=constants,
                counts=aligned_zeros(cells * species).reshape(cells, species),
                rates=aligned_zeros(cells),
                labels=aligned_zeros(2 * cells, np.uint32).reshape(cells, 2),
                piles=blank_piles(cells, PILES + 3),
                listed=aligned_zeros(cells * scenario.is_timed, np.uint32),
                sums=aligned_zeros(PILES + 2),
                marks=aligned_zeros(4, np.int64),
                draws=blank_draws(3),
            )
            blank.labels[:, KIND] = kinds
            blank.piles.order[:] = blank.piles.rank[:] = np.arange(cells)
            return blank

        writer = _Writer(scenario)
        return Program(kernel, _source(scenario, writer), writer, work, 24 + 8 * species)


ENGINE = Patches()


class _Writer(CountWriter):
    """Constants come from the row of a cell's kind, after its size and its rates of crossing."""

    form = "c[kind, {}]"

    def constant_code(self, slot: int) -> str:
        return self.form.format(f"HEAD + {slot}")


def _source(scenario: Scenario, writer: _Writer) -> str:
    """`weigh` gives a cell's rate, and `leaver` the species that a target makes leave, if any.

    Beyond those, `choose` gives the channel that it falls in, if any. With time in the rates,
    `weigh` goes by their upper bounds and `choose` by their true values.
    """
    species, events = range(len(scenario.species)), list(scenario.events.values())
    windows, counts = Windows(writer, events), [f"n{i} = counts[cell, {i}]" for i in species]
    writer.lines += counts
    # A bound below zero may be round-off. If it is more, a try will find the fault.
    spans = zip(*windows.rates(), strict=True)
    uppers = [high if low == high else writer.let(f"absolute({high})") for low, high in spans]
    sums, lowest = _channels(scenario, writer, uppers)
    ending = f"return {sums[-1]}, {lowest}, {' + '.join(f'n{i}' for i in species)}"
    weigh = writer.function("weigh(counts, cell, c, kind)", ending)
    writer.restart()
    writer.lines += counts
    sums, lowest = _channels(scenario, writer, list(map(writer.event_rate, events)))
    counting = [f"channel += int(target >= {partial})" for partial in sums[len(species) :]]
    counting.append(f"channel += SPECIES * int(channel >= {len(events)})")
    choice = "channel = 0", *counting, f"return channel, {lowest} >= 0.0 and {sums[-1]} >= 0.0"
    choose = writer.function("choose(counts, cell, c, kind, target, t)", *choice)
    writer.restart()
    writer.lines += counts
    leavers = " + ".join(f"int(target >= {partial})" for partial in _leaving(scenario, writer))
    choose += "@inline\n" + writer.function(
        "leaver(counts, cell, c, kind, target)", f"return {leavers}"
    )
    writer.form = "c[{}]"
    return (
        f"CHANNELS = {len(sums)}\n@inline\n{weigh}@inline\n{choose}"
        + conditions.source(scenario, writer.constants, form="c[0, HEAD + {}]")
        + windows.source("counts, cell, c", counts)
    )


def _leaving(scenario: Scenario, writer: _Writer) -> list[str]:
    species = range(len(scenario.species))
    return writer.running_sums([writer.let(f"n{i} * c[kind, {1 + i}]") for i in species])[0]


def _channels(scenario: Scenario, writer: _Writer, rates: list[str]) -> tuple[list[str], str]:
    """The running sums of a cell's leaving, events and arriving, and the lowest of the rates."""
    species, leaving = len(scenario.species), _leaving(scenario, writer)
    events, lowest = writer.running_sums(rates)
    sums = leaving + [writer.let(f"{leaving[-1]} + c[kind, 0] * {partial}") for partial in events]
    for i in range(species * _has_inflow(scenario)):
        sums.append(writer.let(f"{sums[-1]} + c[kind, {1 + species + i}]"))
    return sums, lowest


def _has_inflow(scenario: Scenario) -> bool:
    return bool(landscape.space_of(scenario).fixed)
