"""Exact runs of whole individuals: Gillespie's direct method.

The cost grows with the number of events, and so with size. The algorithm is in kernel.py, and
writer.py writes the part that depends on the event list.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from lvsim import words
from lvsim.arrays import aligned_zeros
from lvsim.compiler import cache
from lvsim.compiler.kinetics import change_matrix, constant_rows
from lvsim.engines.contract import Cost, Outlook
from lvsim.engines.runs.ensemble import Kernel, Request, plain_roster
from lvsim.engines.runs.forecast import outlook_of
from lvsim.engines.runs.legs import SECONDS_A_LEG
from lvsim.engines.runs.sampler import Sampler
from lvsim.engines.ssa import kernel
from lvsim.engines.ssa.trail import BLOCK, CLOCK_ROWS
from lvsim.engines.ssa.writer import source, trail_rows
from lvsim.engines.threads import thread_count
from lvsim.engines.world.timetable import timetable
from lvsim.model.population import whole_start
from lvsim.model.scenario import Scenario
from lvsim.model.tables.settings import USUAL_BUDGET

MAX_COUNT = 2.0**53  # beyond this a double cannot count in ones
PACED_FROM = 1000  # animals, among which nearly all blocks keep to their pace
TEAMS = 4  # of lanes, in each thread


class Gillespie(Sampler):
    name, lanes = "ssa", 8

    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        outlook = outlook or outlook_of(scenario)
        events, budget, obstacle = outlook.events, scenario.run.max_events, ""
        # A small budget is a wish to cut runs short, so only the usual one or a larger one refuses.
        if events > budget >= USUAL_BUDGET:
            obstacle = f"one exact run would take about {words.number(events, 2)} events, and "
            obstacle += f"run.max_events is {words.number(budget)}"
        elif max(*whole_start(scenario).counts.values(), *outlook.peaks) > MAX_COUNT / 4:
            obstacle = f"exact runs count only up to {words.number(MAX_COUNT / 4, 2)} animals"
        drawback = "the population grows too large to follow one animal at a time"
        clock = 0.2 if outlook.peaks.sum() > PACED_FROM else 0.5
        seconds = 2e-9 * (clock + len(scenario.events) / 10) * (events + 100)
        if scenario.is_timed:  # its windows and steps in doubt
            seconds = (
                1.3 * seconds
                + 1e-7 * (outlook.pieces * (1 + events)) ** 0.5
                + 5e-8 * outlook.pieces
            )
        seconds += SECONDS_A_LEG * outlook.legs
        ceiling = min(outlook.ceiling, MAX_COUNT / 2)
        return Cost(seconds, events, ceiling, outlook.peaks, obstacle, drawback * outlook.runs_away)

    def bind(self, scenario: Scenario, request: Request) -> Kernel:
        (code, writer), width = source(scenario, cache.lane_count()), cache.lane_count()
        changes, trail = change_matrix(scenario).T.copy(), (BLOCK + 1) * trail_rows(scenario)
        teams = min(TEAMS, math.ceil(len(request.runs) / width / thread_count(request.threads)))

        def table(rows: int, dtype: Any = float) -> Any:
            return aligned_zeros(teams * rows * width, dtype).reshape(teams, rows, width)

        def workspace(rows: int, constants: int) -> tuple[Any, ...]:
            tables = map(table, (rows, constants, CLOCK_ROWS, trail))
            return *tables, table(4, np.uint64), table(2, np.int64), changes

        constants = partial(constant_rows, writer, size=scenario.run.size)
        parts = self.name, kernel, code, plain_roster(scenario), constants, workspace, width
        return Kernel(*parts, pieces=timetable(scenario, smooth=False))


ENGINE = Gillespie()
