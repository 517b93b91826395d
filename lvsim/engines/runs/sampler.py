"""The kind of engine that simulates single runs."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from lvsim.engines.contract import Cost, Individuals
from lvsim.engines.runs.ensemble import Driver, Ensemble, Kernel, Request, blank_ledger, start_state
from lvsim.engines.runs.legs import Runs
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor


class Sampler(Individuals):
    pays_per_event = True
    continuous_from = math.inf  # the count, in jumps, from which it is no longer exact
    lanes = 1  # fewer runs than this take no less time
    patience, fewest_runs = 60.0, 100  # the nominal seconds that its runs get by default

    @abstractmethod
    def bind(self, scenario: Scenario, request: Request) -> Kernel:
        """Its kernel for this scenario."""

    def fitted(self, scenario: Scenario, cost: Cost, runs: int) -> Scenario:
        """The scenario with a budget that suits this job. Raises if the job is too large."""
        return scenario

    def run(self, scenario: Scenario, request: Request) -> Ensemble:
        """Runs from the scenario's start, of which only the record is kept."""
        if request.times is None:
            request = replace(request, times=np.array([0.0, scenario.run.t_end]))
        if scenario.is_interrupted:
            runs = Runs(self, scenario, request)
            runs.advance(request.times[-1])
            return runs.driver.finished(runs.world.diary)
        driver = self._driver(scenario, request)
        driver()
        return driver.finished()

    def compile(self, scenario: Scenario, monitor: Monitor) -> None:
        """Have the kernel ready that runs are likely to need, and make none."""
        times = np.array([0.0, scenario.run.t_end])
        self._driver(scenario, Request(np.arange(0), times, monitor=monitor))

    def _driver(self, scenario: Scenario, request: Request) -> Driver:
        kernel = self.bind(scenario, request)
        start = start_state(scenario, kernel.roster, kernel.roster.counts[None], request.take_off)
        ledger = blank_ledger(scenario, request, len(kernel.roster.counts))
        return Driver(
            scenario, request, kernel, ledger, start, kernel.constants(scenario.parameters)
        )
