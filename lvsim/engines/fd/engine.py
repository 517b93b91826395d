"""Finite differences on a cell-centred grid. Explicit steps are fused, and the others sparse."""

from lvsim.engines.fd.solver import Solver
from lvsim.engines.space.grid import Grid
from lvsim.engines.space.solver import FieldSolver, Run
from lvsim.engines.space.stepping import Stepper
from lvsim.model.scenario import Scenario
from lvsim.model.tables.settings import FIELD_STEPS


class Differences(FieldSolver):
    name, methods = "fd", ("auto", "implicit", "euler", *FIELD_STEPS)
    fused = ("auto", "euler", "explicit")

    def mesh(self, scenario: Scenario) -> Grid:
        return Grid(scenario)

    def stepper(self, run: Run) -> Stepper:
        grid, settings = run.ground, run.scenario.solver
        if settings.method not in self.fused:
            return super().stepper(run)
        assert isinstance(grid, Grid)
        run.check_step(grid.explicit_limit())
        run.check_work(1 / settings.dt if settings.dt else 2 * grid.fastest_leaving(), 0.6)
        return Solver(grid, run.start, run.reactions, run.threads, run.monitor)


ENGINE = Differences()
