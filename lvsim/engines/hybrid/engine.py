"""Individuals at any size: exact while a species is rare, continuous while it is abundant.

Its cost hardly depends on size. It is approximate, since it takes some dozens of animals for a
continuum. The algorithm is in kernel.py, and for space in cell_kernel.py.
"""

from functools import partial
from typing import Any

import numpy as np

from lvsim.arrays import Ints, aligned_zeros
from lvsim.compiler.codegen import CountWriter
from lvsim.compiler.kinetics import change_matrix, constant_rows, membership
from lvsim.engines.contract import Cost, Engine, Outlook
from lvsim.engines.hybrid import kernel
from lvsim.engines.hybrid.cells import InCells, unsteady_pulse
from lvsim.engines.hybrid.margins import headroom_source
from lvsim.engines.hybrid.source import of_events
from lvsim.engines.hybrid.stiff import SHORTEST, TURNOVER, blank_room
from lvsim.engines.hybrid.stiffness import DEARER, MANY_STEPS, stride_pace
from lvsim.engines.runs import conditions
from lvsim.engines.runs.ensemble import Kernel, Request, plain_roster, private_table
from lvsim.engines.runs.forecast import outlook_of
from lvsim.engines.runs.herd import Counts
from lvsim.engines.runs.ledger import Ledger, is_quiet_source
from lvsim.engines.runs.legs import SECONDS_A_LEG
from lvsim.engines.runs.sampler import Sampler
from lvsim.engines.world.timetable import timetable
from lvsim.model.population import revivable
from lvsim.model.scenario import Scenario


class Hybrid(Sampler):
    name, is_exact, pays_per_event = "hybrid", False, False
    continuous_from = kernel.ABUNDANT_ABOVE

    def on(self, scenario: Scenario) -> Engine:
        return _IN_CELLS if scenario.space else self

    def refusal(self, scenario: Scenario) -> str:
        return unsteady_pulse(scenario)

    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        path = outlook or outlook_of(scenario)
        size, events, jumps = path.size, len(scenario.events), np.abs(change_matrix(scenario))
        with np.errstate(all="ignore"):
            rare = path.densities * size < kernel.ABUNDANT_ABOVE * jumps.max(axis=1)[:, None]
            leaves_zero = (path.densities == 0) & ~np.c_[rare[:, 1:], rare[:, -1]]  # in no time
            jumping = (jumps.T @ (rare & ~leaves_zero)) > 0
            turnover = np.where(rare, 0.0, jumps @ (path.rates * ~jumping) / path.densities)
            pace = turnover.max(axis=0) / TURNOVER
            hazard = size * (path.rates * jumping).sum(axis=0)
            if path.integral(pace) > MANY_STEPS / 2 and (strides := stride_pace(scenario)):
                striding = np.minimum(DEARER * (strides + 2 * hazard), pace)
                pace = np.where(hazard * SHORTEST < pace, striding, pace)
            pace += hazard
        effort = (0.5 + events / 10) * max(1.0, events / 60) ** 2  # as vectors outgrow registers
        step = 1.6e-7 * effort
        seconds = step * (path.integral(pace) + 50 + 3 * (path.legs + path.pieces))
        seconds += SECONDS_A_LEG * path.legs
        ceiling = min(1e300, 1e54 * max(path.ceiling, size))  # large counts cost nothing
        return Cost(seconds, path.events, ceiling, path.peaks, step=step)

    def bind(self, scenario: Scenario, request: Request) -> Kernel:
        (source, writer), changes = _source(scenario), change_matrix(scenario).T.copy()
        # A request for no runs only compiles, and must not wait for the solver's own compile.
        is_stiff = len(request.runs) > 0 and stride_pace(scenario) > 0
        source += f"SPECIES, STIFF = {len(scenario.species)}, {is_stiff}\n"

        def workspace(rows: int, constants: int) -> tuple[Any, ...]:
            words = private_table(4, len(changes), np.uint64)
            room = blank_room(changes) if is_stiff else ()
            return aligned_zeros(rows), aligned_zeros(constants), changes, words, room

        constants = partial(constant_rows, writer, size=scenario.run.size)
        roster, own = plain_roster(scenario), np.zeros(sum(changes.shape))
        parts = self.name, kernel, source, roster, constants, workspace, 1, own
        return Kernel(*parts, pieces=timetable(scenario), herd=partial(Counts, settle=_write_off))


ENGINE, _IN_CELLS = Hybrid(), InCells()


def _write_off(ledger: Ledger, which: Ints) -> None:
    """After an action, the fraction of an event that is owed must not bring an animal back."""
    ledger.own[which, ledger.final.shape[1] :] = 0.0


def _source(scenario: Scenario) -> tuple[str, CountWriter]:
    source = of_events(scenario, writer := CountWriter(scenario), headroom_source(scenario))
    source += conditions.source(scenario, writer.constants)
    source += f"THRESHOLDS = {writer.has_thresholds}\n"
    return source + is_quiet_source(membership(scenario), revivable(scenario, True)), writer
