"""Whole animals from the last count on, each run with a draw of the posterior."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lvsim import words
from lvsim.arrays import Floats, Ints
from lvsim.engines import catalog
from lvsim.engines.runs import ledger as book
from lvsim.engines.runs.ensemble import Ensemble, Request
from lvsim.engines.runs.forecast import Forecast as Foresight
from lvsim.engines.runs.legs import Runs
from lvsim.engines.runs.sampler import Sampler
from lvsim.model.population import stay_absent
from lvsim.model.scenario import Scenario
from lvsim.results.chance import Chance, Probability
from lvsim.results.forecast import Posterior, Spread, column
from lvsim.results.individuals import Stochastic
from lvsim.studies.forecast import question
from lvsim.studies.shared.setup import Side, Study, check_output_size
from lvsim.studies.sides import individuals, planning, statistics
from lvsim.studies.sides.planning import Plan

USUAL_RUNS, FAN_RUNS = 40_000, 1000
KNOWN_DRAWS, RUNS_EACH = 400, 100  # for the risk if all were known
PATIENCE = 3.0  # nominal seconds for each of these three
QUANTILES = {"low": 0.025, "lower": 0.25, "median": 0.5, "upper": 0.75, "high": 0.975}
INTERVAL = "95%, from the number of runs and of draws"


@dataclass(frozen=True)
class Draws:
    """Of one series, at its last count. The scenario has their middle as its values and start."""

    scenario: Scenario
    t: float
    animals: Floats
    parameters: dict[str, Floats]
    moving: dict[str, Floats]

    @classmethod
    def of(cls, study: Study, series: str, horizon: float) -> "Draws":
        posterior, table = study.figures["posterior"], study.tables["posterior"]
        t = posterior["series"][series]["t_last"]
        whole = question.ending(study.scenario, t, horizon)
        scenario = question.between(whole, t, whole.run.t_end)

        def today(name: str) -> Floats:
            return table[column("today", name, series)].to_numpy(float)

        animals = np.column_stack([today(name) for name in scenario.species]).round()
        start = np.maximum(np.median(animals, axis=0).round(), animals.any(axis=0))
        initial = dict(zip(scenario.species, (start / scenario.run.size).tolist(), strict=True))
        parameters = {name: table[name].to_numpy(float) for name in posterior["parameters"]}
        moving = {k: today(k) for k in scenario.parameters if column("today", k, series) in table}
        parameters |= {k: own for k, own in moving.items() if k not in scenario.environment}
        return cls(scenario.replace(initial=initial), t, animals, parameters, moving)

    def spread(self, count: int) -> Ints:
        """So many draws, of which any first few lie all over the chains."""
        draws = len(self.animals)
        stride = next(k for k in range(int(0.618 * draws), draws + 2) if math.gcd(k, draws) == 1)
        return np.arange(count) * stride % draws

    @property
    def typical(self) -> Scenario:
        """From t = 0, for as long as the forecast: it tells what runs will cost."""
        scenario, middle = (
            self.scenario,
            {k: float(np.median(v)) for k, v in self.parameters.items()},
        )
        if scenario.is_changing:
            return scenario.replace(parameters=middle)
        return scenario.replace(parameters=middle, run={"t_end": scenario.run.t_end - self.t})

    def runs(self, plan: Plan, request: Request, which: Ints) -> Ensemble:
        assert isinstance(plan.engine, Sampler)
        scenario = self.scenario.replace(run={"max_events": plan.scenario.run.max_events})
        own, moving = ({k: v[which] for k, v in d.items()} for d in (self.parameters, self.moving))
        request = replace(request, ceiling=plan.cost.ceiling, forgiving=True)
        runs = Runs(plan.engine, scenario, request, counts=self.animals[which], parameters=own)
        runs.resume(self.t, moving)
        runs.advance(scenario.run.t_end)
        reasons = runs.ledger.reason
        reasons[reasons == book.FAILED] = book.BUDGET  # of neither is the end known
        return runs.driver.finished(runs.world.diary)


def is_lasting(scenario: Scenario) -> bool:
    """Whether only an action can undo a loss, and one may."""
    gone = [stay_absent(scenario, members, released=False) for members in scenario.watched.values()]
    brought = {k for each in scenario.actions.values() for k in (*each.add, *each.set)}
    are_final = all(map(set.issuperset, gone, scenario.watched.values()))
    return are_final and not brought.isdisjoint(scenario.species)


def counted(draws: Draws, ensemble: Ensemble) -> Floats:
    """1 for each run with the loss that the verdict leads with."""
    if not is_lasting(draws.scenario):
        return np.asarray(~np.isnan(ensemble.ledger.t_extinct), float)
    return statistics.lasting(draws.scenario, ensemble.ledger).astype(float)


def planned(draws: Draws, follow: bool, runs: int) -> Plan:
    """A run may take far more than a typical one, but not without end."""
    typical = draws.typical
    plan = planning.sampled(
        typical, Foresight.of(typical).at(typical.run.size, follow), runs, PATIENCE
    )
    if plan.engine.pays_per_event and not catalog.asked(typical):
        budget = min(typical.run.max_events, round(50 * plan.cost.events + 2e5))
        plan = replace(plan, scenario=typical.replace(run={"max_events": budget}))
    return replace(plan, runs=planning.affordable_runs(plan.cost.seconds, runs, PATIENCE, 1000))


def _carried_out(draws: Draws, plan: Plan, request: Request, which: Ints) -> tuple[Plan, Ensemble]:
    """By an engine whose cost does not grow with the counts, if a first few show the need."""
    others = [each for each in catalog.able(draws.scenario, Sampler) if not each.pays_per_event]
    may_change = plan.engine.pays_per_event and others and not catalog.asked(draws.scenario)
    for count in dict.fromkeys([min(500, len(which)), len(which)] if may_change else []):
        ensemble = draws.runs(plan, replace(request, runs=request.runs[:count]), which[:count])
        cut = (statistics.cut_short if request.follow else statistics.undecided)(ensemble.ledger)
        if cut.mean() > (0.02 if request.follow else 0.001):
            typical, why = draws.typical, "some draws grow too large to follow one animal at a time"
            plan = Plan(typical, others[0], plan.runs, others[0].cost(typical, None), why)
            break
        if count == len(which):
            return plan, ensemble
    return plan, draws.runs(plan, request, which)


def risk(study: Study, draws: Draws, among: int = 1) -> tuple[Plan, Ensemble]:
    """One of `among` series, which share the usual runs."""
    asked = study.scenario.run.runs
    check_output_size((asked or 0) * (len(draws.scenario.species) + 7), "Use fewer --runs.")
    plan = planned(draws, False, asked or max(4000, USUAL_RUNS // among))
    plan = replace(plan, runs=asked or plan.runs)
    planning.foretell(plan.runs * plan.seconds, "Use fewer --runs.", study.notes)
    request = study.request(plan.runs, f"{words.counted(plan.runs, 'run')} into the future")
    return _carried_out(draws, plan, request, draws.spread(plan.runs))


def if_known(study: Study, draws: Draws, plan: Plan) -> tuple[Spread, float]:
    """The risk of each of some draws, and the share of a run's variance that lies between them."""
    each = int(np.clip(plan.runs / KNOWN_DRAWS, 20, RUNS_EACH))
    which = draws.spread(KNOWN_DRAWS).repeat(each)
    request = study.request(len(which), "The risk of each draw")
    ensemble = draws.runs(plan, replace(request, runs=request.runs + 2**36), which)
    risks = counted(draws, ensemble).reshape(-1, each).mean(axis=1)
    whole, within = (
        risks.mean() * (1 - risks.mean()),
        (risks * (1 - risks)).mean() * each / (each - 1),
    )
    is_told = min((risks > 0).sum(), (risks < 1).sum()) >= 20
    return spread(risks), float(np.clip(1 - within / whole, 0.0, 1.0)) if is_told else 1.0


def spread(values: Floats) -> Spread:
    low, median, high = np.quantile(values, [0.025, 0.5, 0.975], method="nearest").tolist()
    return {"median": median, "low": low, "high": high}


def widened(share: float, undecided: float, worth: float) -> Probability:
    """A share of runs that are worth so many independent ones."""
    low, high = statistics.interval(share * worth, min(share + undecided, 1.0) * worth, worth)
    return Chance(share, min(float(low), share), max(float(high), share)).figures


def side(
    draws: Draws, plan: Plan, ensemble: Ensemble, posterior: Posterior, between: float
) -> Side[Stochastic]:
    """The runs share their draws, so they tell less than so many independent ones would."""
    found = individuals.from_runs(replace(plan, scenario=draws.scenario), ensemble)
    worth = 1 / (1 / len(ensemble.runs) + between / posterior["ess"])
    waiting, risk = float(statistics.undecided(ensemble.ledger).mean()), found.summary["extinction"]
    kinds = risk, risk["lasting"], risk["returned"], risk.get("at_end"), *risk["first"].values()
    for chance in filter(None, kinds):
        more = widened(chance["probability"], waiting, worth)
        chance["low"], chance["high"] = (
            min(chance["low"], more["low"]),
            max(chance["high"], more["high"]),
        )
    risk["interval_kind"] = INTERVAL
    curves = found.tables["incidence"]
    curves = curves[curves["t"] >= draws.t].reset_index(drop=True)
    low, high = statistics.interval(hits := curves["probability"] * worth, hits, worth)
    curves["low"], curves["high"] = np.minimum(curves["low"], low), np.maximum(curves["high"], high)
    return Side(found.summary, {"incidence": curves})


def fan(study: Study, draws: Draws, times: Floats) -> tuple[Floats, Ensemble]:
    """Animals by run, time and species, followed past any loss. Infinite where cut short."""
    plan = planned(draws, True, USUAL_RUNS)  # as a rule by the engine that is compiled already
    check_output_size(FAN_RUNS * len(times) * draws.animals.shape[1], "Use fewer --points.")
    request = study.request(FAN_RUNS, "Runs to draw", times=times, recorded=FAN_RUNS, follow=True)
    ensemble = _carried_out(draws, plan, request, draws.spread(FAN_RUNS))[1]
    counts, final = ensemble.ledger.counts, ensemble.ledger.final[:, None]
    is_over = (ensemble.ledger.reason == book.EXTINCTION)[:, None, None]
    return np.where(
        np.isnan(counts), np.where(is_over | (final == 0), final, np.inf), counts
    ), ensemble


def bands(source: str, scenario: Scenario, times: Floats, animals: Floats) -> pd.DataFrame:
    levels = np.quantile(animals, list(QUANTILES.values()), axis=0, method="nearest")
    columns = dict(zip(QUANTILES, levels.swapaxes(1, 2).reshape(len(levels), -1), strict=True))
    species = np.repeat(scenario.species, len(times))
    return pd.DataFrame(
        {"of": source, "species": species, "t": np.resize(times, len(species)), **columns}
    )
