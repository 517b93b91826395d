"""Choose the engine and the number of runs from what each engine says, before any work starts."""

from contextlib import suppress
from dataclasses import dataclass, replace

from lvsim import words
from lvsim.compiler.kinetics import Kinetics
from lvsim.engines import catalog
from lvsim.engines.contract import Calculator, Cost, Individuals, Outlook, Solver
from lvsim.engines.ode.bundle import compile_aside
from lvsim.engines.runs.ensemble import Ensemble, Request
from lvsim.engines.runs.sampler import Sampler
from lvsim.engines.threads import thread_count
from lvsim.errors import InputError, LvsimError
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor
from lvsim.studies.shared.setup import Study

# Nominal seconds on one core.
EXACT_IS_AFFORDABLE = 30.0
WORTH_A_WARNING = 600.0
NEVER = 3e7


@dataclass(frozen=True)
class Plan:
    scenario: Scenario
    engine: Individuals
    runs: int
    cost: Cost
    why: str = "as asked"

    @property
    def seconds(self) -> float:
        """For one run, within its budget."""
        share = min(1.0, self.scenario.run.max_events / max(self.cost.events, 1.0))
        return self.cost.seconds * (share if self.engine.pays_per_event else 1.0)

    def run(self, request: Request, budget: float | None = None) -> Ensemble:
        assert isinstance(self.engine, Sampler)
        scenario = self.scenario
        if budget and budget < scenario.run.max_events:
            scenario = scenario.replace(run={"max_events": round(budget)})
        return self.engine.run(scenario, replace(request, ceiling=self.cost.ceiling))


def check_engine(study: Study) -> None:
    """For the individuals' side. In space a file's own engine may be one for its equations."""
    scenario, engine = study.scenario, catalog.asked(study.scenario)
    catalog.check(scenario, Individuals)
    able, solvers = catalog.able(scenario, Individuals), catalog.able(scenario, Solver)
    names = words.listing([each.name for each in able if each.is_general], "or")
    if scenario.imported:
        scenario.imported.require_individuals()
    if engine and scenario.space and engine in solvers and "run.engine" not in study.asked:
        if engine is not solvers[0]:
            usual = f"{solvers[0].name}, not {engine.name}, to share the individuals' grid"
            study.notes.note(f"The equations are solved by {usual}.")
        study.change(engine="auto")
    elif engine and engine not in able:
        why = f"with [{scenario.ground}], individuals are simulated by {names}"
        if not scenario.has_places:
            why = f"{study.command} always solves the equations, and this is the individuals' side"
        elif study.command == "simulate":
            why += f". The equations take {words.listing([each.name for each in solvers], 'or')}"
        raise InputError(f"engine = '{engine.name}': {why}. Use --engine {names}.")
    elif isinstance(engine, Calculator):
        if (study.command, scenario.run.runs) != ("simulate", 1):
            study.refuse({"run.runs": "it has no sampling noise"})
    elif engine and not engine.is_general and study.command not in ("compare", "threshold"):
        raise InputError(
            f"engine = '{engine.name}' gives one rare chance at a time, for compare and threshold. "
            f"For {study.command}, use --engine {names}."
        )


def started(scenario: Scenario, monitor: Monitor | None = None) -> Scenario:
    return catalog.able(scenario, Individuals)[0].started(scenario, monitor or Monitor())


def compile_side_by_side(study: Study) -> None:
    """On first use, compile the engines for runs while another core compiles the solver."""
    scenario = study.scenario
    with suppress(LvsimError):  # it is met again where it belongs
        solver = thread_count(study.threads) > 1 and compile_aside(Kinetics(scenario))
        engines = catalog.able(scenario, Sampler) if solver else []
        for engine in sorted(engines, key=lambda each: each is not catalog.asked(scenario)):
            if solver and not solver.done():
                engine.compile(scenario, study.notes)


def plan(
    scenario: Scenario,
    outlook: Outlook | None,
    usual_runs: int,
    patience: float = EXACT_IS_AFFORDABLE,
) -> Plan:
    """With the scenario's engine, or else with exact runs if they take no more than `patience`."""
    engine, runs = catalog.asked(scenario), scenario.run.runs or usual_runs
    if isinstance(engine, Individuals):
        found = Plan(scenario, engine, 1, engine.cost(scenario, outlook))
    else:
        found = chosen(scenario, outlook, runs, patience)
    if found.cost.obstacle:
        raise InputError(
            f"Size {scenario.run.size:g} is too large for {found.engine.name}: "
            f"{found.cost.obstacle}. Use --engine hybrid, whose cost hardly depends on size, or a "
            "smaller --size."
        )
    if not isinstance(engine := found.engine, Sampler):
        return found
    if not scenario.run.runs:
        runs = affordable_runs(found.cost.seconds, runs, engine.patience, engine.fewest_runs)
    return replace(found, scenario=engine.fitted(scenario, found.cost, runs), runs=runs)


def chosen(scenario: Scenario, outlook: Outlook | None, runs: int, patience: float) -> Plan:
    """Exact runs if they are affordable or the cheapest, and otherwise the cheapest."""
    engines = catalog.able(scenario, Sampler)
    plans = [Plan(scenario, each, runs, each.cost(scenario, outlook)) for each in engines]
    plans.sort(key=lambda each: (bool(each.cost.obstacle or each.cost.drawback), each.cost.seconds))
    cheapest, exact = plans[0], next(each for each in plans if each.engine.is_exact)
    cost = exact.cost
    events = f"about {words.number(cost.events, 2)} events" if cost.events > 2 else "a few events"
    if len(plans) == 1:
        why = "the scenario has space" if scenario.has_places else "no other takes this scenario"
        return replace(exact, why=f"{why}, and a run takes {events}")
    if why := cost.obstacle or cost.drawback:
        return replace(cheapest, why=why)
    if exact is cheapest or runs * cost.seconds <= patience:
        return replace(exact, why=f"exact runs are affordable, at {events} each")
    time = words.duration(runs * cost.seconds)
    return replace(cheapest, why=f"exact runs would take {events} each, or {time} on one core")


def sampled(scenario: Scenario, outlook: Outlook | None, runs: int, patience: float) -> Plan:
    """For runs on the side: by the scenario's engine, if that makes runs."""
    if isinstance(engine := catalog.asked(scenario), Sampler):
        return Plan(scenario, engine, runs, engine.cost(scenario, outlook))
    return chosen(scenario, outlook, runs, patience)


def affordable_runs(seconds_each: float, most: int, seconds: float, least: int = 100) -> int:
    """The largest round number of runs that fits in the time."""
    rounds = [step * 10**power for power in range(8) for step in (1, 2, 5)]
    fitting = [runs for runs in [*rounds, most] if runs <= most and runs * seconds_each <= seconds]
    return max([min(least, most), *fitting])


def announced(study: Study, outlook: Outlook | None, usual_runs: int) -> Plan:
    """Plan the study's runs, say what is about to be done, and note it in the scenario."""
    found, run, notes = plan(study.scenario, outlook, usual_runs), study.scenario.run, study.notes
    if not isinstance(engine := found.engine, Sampler):
        return found
    seconds = max(found.runs, engine.lanes) * found.seconds
    able = catalog.able(study.scenario, Sampler)
    others = [each.name for each in able if each.pays_per_event < engine.pays_per_event]
    way_out = ", or --engine ".join(["Use fewer --runs", *others]) + "."
    wait = seconds / min(thread_count(study.threads), found.runs)
    foretell(wait, way_out, notes, seconds)
    notes.expect(f"Making {words.counted(found.runs, 'run')}", wait)
    if found.cost.doubt:
        notes.warn(found.cost.doubt)
    if run.engine == "auto":
        notes.note(f"Engine {engine.name}: {found.why}.")
    if run.runs is None and found.runs < usual_runs:
        notes.note(f"Runs are costly here, so there are {found.runs:,}. --runs sets the number.")
    study.scenario = found.scenario.replace(run={"engine": engine.name, "runs": found.runs})
    return replace(found, scenario=study.scenario)


def foretell(seconds: float, way_out: str, monitor: Monitor, on_one_core: float = 0.0) -> bool:
    """Refuse what would never end. True if the wait is long enough to have been warned of."""
    if (longest := max(seconds, on_one_core)) > NEVER:
        where = " on one core" * bool(on_one_core)
        raise InputError(f"The runs would take about {words.duration(longest)}{where}. {way_out}")
    if is_long := seconds > WORTH_A_WARNING:
        monitor.warn(f"This will take about {words.duration(seconds)}. {way_out}")
    return is_long
