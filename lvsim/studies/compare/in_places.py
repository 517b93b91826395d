"""What `compare` asks where animals have places: the equations' field, and what space changes."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from lvsim import words
from lvsim.arrays import Floats
from lvsim.compiler.kinetics import Kinetics
from lvsim.engines.ode import solver
from lvsim.engines.runs.forecast import outlook_of
from lvsim.engines.space import landscape
from lvsim.engines.space.film import Film
from lvsim.engines.space.solver import Run
from lvsim.errors import LvsimError
from lvsim.model.population import releases
from lvsim.model.scenario import Scenario
from lvsim.results.chance import Chance
from lvsim.results.findings import Amount, Course
from lvsim.results.space import BothFronts, Causes
from lvsim.results.summary import Summary
from lvsim.studies.compare import causes, other_sizes
from lvsim.studies.risk import ladder as ladders
from lvsim.studies.risk.trials import IN_SPACE
from lvsim.studies.shared import tables
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import equations, individuals, planning, world
from lvsim.studies.sides.individuals import Measured
from lvsim.studies.sides.subject import Subject, take_off_counts
from lvsim.studies.space import solution, verdict
from lvsim.studies.space.history import History, look_times
from lvsim.studies.space.subject import FieldSubject

MIXED_SECONDS = 2.0  # nominal, on one core
VALUE_SECONDS = 1e-5  # the least for each value of a field, before its steps are known


class InPlaces:
    def __init__(self, study: Study) -> None:
        self.subject, self.outlook = None, None
        if study.scenario.space:
            self.subject = _field(study)
            self.outlook = self.subject.forecast.at(study.scenario.run.size)

    def solve(self, study: Study) -> dict[str, float]:
        scenario = study.scenario
        if field := self.subject:
            curves = {name: solution.amounts(field.run, name) for name in scenario.watched}
            return take_off_counts(scenario, curves)
        subject = Subject(scenario, path := solver.solve(Kinetics(scenario), study.notes))
        solved = study.take(equations.side(subject, study.notes))
        study.figures["deterministic"] = solved
        world.add(study, path.diary, world.EQUATIONS)
        times = np.linspace(0.5, 1, 2001) * path.t_stop
        if scenario.is_changing:  # the runs' own outputs, which may keep in step with a season
            times = tables.output_times(scenario)[scenario.run.points // 2 :]
        late = np.exp(path.logs_at(times)).mean(axis=1)
        solved["late_means"] = dict(zip(scenario.species, late, strict=True))
        return subject.take_off

    def conclude(
        self, study: Study, runs: Measured, ladder: bool, is_hasty: bool = False
    ) -> Callable[[Summary], str]:
        study.figures |= {"well_mixed": None, "theory": None, "ladder": None}
        if study.scenario.is_interrupted:
            study.figures["causes"] = _causes(study)
        self._mix(study, runs.plan.runs)
        amount = self._size(study, self.subject, runs, ladder) if self.subject else None
        return partial(verdict.compare, amount)

    @staticmethod
    def _size(study: Study, subject: FieldSubject, runs: Measured, searches: bool) -> Amount | None:
        amount, enough = None, None
        if searches:
            seconds = IN_SPACE.in_all + 2 * other_sizes.SECONDS
            study.notes.expect("Running other sizes", seconds)
        study.figures["theory"] = theory = ladders.theory_summary(subject)
        if (origins := subject.origins) and not subject.formula.caveats:
            shares = origins.shares.reshape(2, *study.fields["equations"].shape[2:])
            study.fields |= {"origins": shares, "origins_t": np.array([0.0, origins.t])}
        if ladders.has_ladder(subject):
            risk = Chance.of(runs.side.summary["extinction"])
            own = ladders.own_rung(study.scenario.run.size, runs.side.summary, risk)
            ladder = ladders.Ladder(subject, own, study.threads, study.notes, IN_SPACE)
            if searches:
                ladder.climb()
            study.tables |= {"ladder": ladder.table(), "theory": ladders.formula_curve(subject)}
            study.figures["ladder"] = sizes = ladder.summary()
            amount, enough = ladder.amount(), sizes["log10_safe_size"]
            if sizes["precision"]["safe_size"] != "about":
                enough = theory["log10_safe_size"]
        if searches:
            other_sizes.add(study, subject, enough)
        return amount

    @staticmethod
    def _mix(study: Study, count: int) -> None:
        space = study.scenario.space
        try:
            mixed = stirred(study.scenario, study.figures["start"])
            if set(releases(study.scenario)) - set(releases(mixed)):
                study.notes.note(
                    "There are no well-mixed runs, since a release is in an inclusion."
                )
                return
            plan = planning.chosen(mixed, outlook_of(mixed), count, planning.EXACT_IS_AFFORDABLE)
            count = max(count, planning.affordable_runs(plan.cost.seconds, 1000, MIXED_SECONDS, 1))
            request = study.request(count, f"{words.counted(count, 'run')} well mixed")
            side = individuals.from_runs(plan, plan.run(request))
        except LvsimError as error:
            study.notes.warn(f"The same animals could not be run well mixed. {error}")
            return
        if space and (space.inclusions or space.fixed):
            study.notes.note("The well-mixed runs have no inclusions and no inflow.")
        if space and space.parameters:
            study.notes.note("The well-mixed runs take each map's mean over the land.")
        study.figures["well_mixed"] = side.summary
        study.tables["mixed_incidence"] = side.tables["incidence"]


def _field(study: Study) -> FieldSubject:
    """Solved, with its figures, tables and fronts added to the study."""
    scenario = study.scenario
    values = math.prod(landscape.space_of(scenario).cells) * len(scenario.species)
    is_sparse = scenario.solver.method not in ("auto", "euler", "explicit")
    study.notes.expect("Solving the equations", values * VALUE_SECONDS * (30 if is_sparse else 1))
    run = Run(scenario, study.threads, study.notes)
    history, film = History(run), Film(run)
    looks: dict[solution.Look, Floats] = {film: film.times}
    looks |= {history: look_times(run)} if history.distances else {}
    solved, subject = solution.add(study, run, looks), FieldSubject(study.scenario, film)
    study.fields = {"equations": study.fields["density"]}
    fronts = study.take(history.fronts()).items()
    study.figures["fronts"] = {k: BothFronts(equations=f, individuals=None) for k, f in fronts}
    for name, fate in subject.fates.items():
        solved["species"][name] = {**solved["species"][name], **fate}
    solved.update({"stop_reason": "horizon", "t_stop": study.scenario.run.t_end})
    return subject


def _causes(study: Study) -> Causes:
    scenario, solved = study.scenario, study.figures["deterministic"]["species"]
    falls = any(Course.of(name, solved[name], n).margin < 0 for name, n in scenario.fewest.items())
    return {
        "weather": causes.in_calm(scenario, study, falls) if scenario.has_weather else None,
        "without_actions": causes.without_actions(scenario, study),
        "planned": [name for name, each in scenario.actions.items() if each.timing != "rate"],
        "releases": bool(releases(scenario)),
    }


def stirred(scenario: Scenario, start: dict[str, float]) -> Scenario:
    """The same animals with no space. A group watched in a region is watched everywhere."""
    if sites := scenario.sites:
        table: dict[str, Any] = {**scenario.table(), "sites": None, "uncertain": {}, "solver": {}}
        table["run"] |= {"engine": "auto", "size": sites.count}
        events = sites.mean_field(scenario.species, scenario.parameters, clipped=True)
        mixed = Scenario.read(table | {"events": events})
    else:
        mixed = landscape.mixed(scenario, np.zeros(len(start)))
    initial = {name: count / scenario.headcount for name, count in start.items()}
    watch = {name: group.model_dump(exclude={"within"}) for name, group in scenario.watch.items()}
    run = {"size": scenario.headcount, "runs": None}
    return mixed.replace(initial=initial, watch=watch, run=run)
