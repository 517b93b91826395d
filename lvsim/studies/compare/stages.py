"""`compare` for someone who is watching: a first answer at once, and then better ones."""

import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lvsim.engines import catalog
from lvsim.engines.runs.sampler import Sampler
from lvsim.errors import LvsimError
from lvsim.monitor import checkpoint
from lvsim.studies.compare.study import USUAL_RUNS, Setting, concluded, simulated, solved
from lvsim.studies.shared.result import Result, assemble
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import planning

FIRST_RUNS = 1000
FIRST_SECONDS, EXACT_SECONDS = 1.0, 0.25  # nominal: for the first runs, and for them to be exact
REST = 0.2  # before the long work, in case the question changes


@dataclass(frozen=True)
class Stage:
    """`compare` gives the same numbers when asked for these settings too."""

    result: Result
    run: dict[str, Any] = field(default_factory=dict)
    has_verdict: bool = True
    is_last: bool = False  # before it there is no ladder, rare chance or lifetime


def stages(study: Study) -> Iterator[Stage]:
    """The equations are solved once. The last stage is what `compare` returns."""
    setting = solved(study)
    first = study.fork()
    first.change(**(run := _first_runs(study, setting)))
    runs = simulated(first, setting)
    yield Stage(assemble(first, lambda _: "To come."), run, has_verdict=False)
    yield Stage(concluded(first, setting, runs, ladder=False, is_hasty=True), run)
    time.sleep(REST)
    _compile_samplers(study)
    runs = simulated(study, setting)
    yield Stage(concluded(study.fork(), setting, runs, ladder=False, is_hasty=True))
    yield Stage(concluded(study, setting, runs, ladder=True), is_last=True)


def _first_runs(study: Study, setting: Setting) -> dict[str, Any]:
    most = min(FIRST_RUNS, study.scenario.run.runs or USUAL_RUNS)
    plan = planning.sampled(study.scenario, setting.outlook, most, EXACT_SECONDS)
    runs = planning.affordable_runs(plan.seconds, most, FIRST_SECONDS, least=1)
    return {"engine": plan.engine.name, "runs": runs}


def _compile_samplers(study: Study) -> None:
    """Another value may call for another engine, and should not have to wait for it."""
    scenario = study.scenario.replace(run={"max_events": 1})
    moment = np.array([0.0, 1e-9 * scenario.run.t_end])
    for engine in catalog.able(scenario, Sampler):
        checkpoint()
        with suppress(LvsimError):  # it is told when this engine is wanted
            engine.run(scenario, study.request(1, "Preparing", times=moment, forgiving=True))
