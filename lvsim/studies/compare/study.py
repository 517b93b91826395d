"""The equations recover: do the individuals?"""

from typing import Any

from lvsim.io.scenario_file import Source
from lvsim.monitor import Monitor, cancellable
from lvsim.studies.compare.in_places import InPlaces
from lvsim.studies.compare.well_mixed import WellMixed
from lvsim.studies.shared.result import Result, assemble
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import individuals, planning, run_tables
from lvsim.studies.sides.individuals import Measured

USUAL_RUNS = 10_000
Setting = InPlaces | WellMixed


@cancellable
def compare(
    scenario: Source = "atto-fox",
    *,
    threads: int | None = None,
    ladder: bool = True,
    animate: bool = False,
    monitor: Monitor | None = None,
    **changes: Any,
) -> Result:
    """Solve the equations, simulate whole animals, and say whether they agree.

    `changes` are those of `Scenario.replace`, such as `size=1e6`, `runs=1000` or `alpha=0.5`.
    With `ladder=False` no other size or start is simulated.
    `animate` adds a film to the report.
    """
    study = Study("compare", scenario, changes, monitor, threads, animate)
    setting = solved(study)
    return concluded(study, setting, simulated(study, setting), ladder)


def solved(study: Study) -> Setting:
    individuals.prepare(study, USUAL_RUNS, run_tables.DRAWN_RUNS)
    study.seed()
    return (InPlaces if study.scenario.has_places else WellMixed)(study)


def simulated(study: Study, setting: Setting) -> Measured:
    plan = planning.announced(study, setting.outlook, USUAL_RUNS)
    return individuals.add(study, plan, setting.solve(study), follow=False)


def concluded(
    study: Study, setting: Setting, runs: Measured, ladder: bool, is_hasty: bool = False
) -> Result:
    study.flags[:0] = ["--no-ladder"] * (not ladder)
    return assemble(study, setting.conclude(study, runs, ladder, is_hasty))
