"""Given these counts, what is the risk from the last of them on?"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lvsim import words
from lvsim.io.scenario_file import Source
from lvsim.io.table.columns import Column
from lvsim.io.table.counts import Data
from lvsim.io.table.dates import is_calendar
from lvsim.model.population import whole_start
from lvsim.monitor import Monitor, cancellable
from lvsim.results.forecast import Spread
from lvsim.studies.forecast import again, equations, future, question, verdict
from lvsim.studies.forecast.evidence import COUNTINGS
from lvsim.studies.forecast.future import Draws
from lvsim.studies.forecast.learning import learn
from lvsim.studies.observed.reading import Reading
from lvsim.studies.observed.setup import Fixed, check_counting, observe, prepare
from lvsim.studies.shared.result import Result, assemble
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import statistics, world

POINTS = 201


@cancellable
def forecast(
    data: Data | Result = "hare-lynx",
    model: Source | None = None,
    *,
    horizon: float | None = None,
    priors: Mapping[str, tuple[float, float]] | None = None,
    counting: str | None = None,
    ess: int | None = None,
    fix: Fixed = (),
    time: Column | None = None,
    columns: Mapping[str, Column | None] | None = None,
    values: Column | None = None,
    where: Mapping[Column, Any] | None = None,
    series: Column | Sequence[Column] | None = None,
    units: Mapping[str, float] | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    origin: Any = None,
    time_unit: str | None = None,
    threads: int | None = None,
    monitor: Monitor | None = None,
    **changes: Any,
) -> Result:
    """The chance of a loss within `horizon` of the last count, with all that the counts leave open.

    `data`, the keywords for reading it, `fix` and `changes` are those of `fit`, and `model` is
    lotka-volterra by default. `priors={"alpha": (0.1, 2)}` are log-uniform. `counting` is
    lognormal, normal, poisson or exact, and by default one that suits the counts. `ess` is the
    number of effective draws. `result.posterior` holds the draws.

    `data` may also be an earlier forecast, or its folder. Nothing is then fitted again, and `model`
    may add a `[watch]`, or `[actions]` after the last count.
    """
    length, aim, earlier = question.horizon(horizon), question.aim(ess), question.earlier(data)
    counting = None if counting is None else check_counting(counting, COUNTINGS)
    dialect = decimal, dates, encoding, sheet, origin, time_unit
    reading = Reading(time, columns, values, where, series, units, counting, *dialect)
    ends, (fixed, scatter) = question.priors(priors), question.scatters(fix)
    if earlier:
        flags = {
            k.removesuffix("s" * (k in ("columns", "units"))): v for k, v in vars(reading).items()
        }
        flags |= {"prior": ends, "fix": fixed or scatter, "ess": ess}
        again.refuse({flag.replace("_", "-"): value for flag, value in flags.items()})
    scenario = question.model_of(model, earlier)
    if earlier:
        again.take_over(study := Study("forecast", scenario, changes, monitor, threads), earlier)
        question.check_settings(study)
        question.watching(study)
    else:
        assert not isinstance(data, Result)
        study, held = prepare("forecast", scenario, fixed, changes, monitor, threads)
        question.check_settings(study)
        source = question.USUAL_MODEL if model is None else model
        observed = observe(study, held, data, source, reading, question.past)
        study.scenario = observed.scenario.replace(run={"size": observed.units.size})
        _check_future(study, observed.survey.last, length)
        question.watching(study)
        learn(study, observed, ends, scatter, aim)
    _look_ahead(study, length, earlier is not None)
    result = assemble(study, verdict.verdict)
    result.summary["repeat"] = f"lvsim forecast . --horizon {words.exact(length)}"
    return result


def _check_future(study: Study, last: float, horizon: float) -> None:
    """Before the long work."""
    scenario = question.ending(study.scenario, last, horizon)
    whole_start(scenario.replace(initial=dict.fromkeys(scenario.species, 0)))
    for label, action in scenario.actions.items():
        if action.at and question.comes_between(action, scenario, last * (1 - 1e-9), last):
            study.notes.warn(
                f"The action '{label}' comes at the last count, which is taken to show the state "
                "after it. If it is yet to come, give it a later time."
            )


def _look_ahead(study: Study, horizon: float, is_reused: bool) -> None:
    posterior = study.figures["posterior"]
    every = {label: Draws.of(study, label, horizon) for label in posterior["series"]}
    ran = {label: future.risk(study, draws, len(every)) for label, draws in every.items()}
    risks = {label: float(future.counted(every[label], ran[label][1]).mean()) for label in ran}
    already = {k: float((ran[k][1].ledger.t_extinct <= every[k].t).mean()) for k in ran}
    series = max(risks, key=lambda k: (already[k] < 0.95, risks[k], -every[k].animals.mean()))
    draws, (plan, ensemble) = every[series], ran[series]
    known, between = future.if_known(study, draws, plan) if 0 < risks[series] < 1 else (None, 1.0)
    side = future.side(draws, plan, ensemble, posterior, between)
    study.figures["stochastic"], scenario = study.take(side), draws.scenario
    study.scenario = question.ending(study.scenario, draws.t, horizon)
    _warn_of_late_actions(study, draws.t)
    _warn_of_a_year(study, posterior["series"][series]["time_origin"], horizon)
    points = scenario.run.points if "run.points" in study.asked else POINTS
    times = np.linspace(draws.t, scenario.run.t_end, points)
    animals, drawn = future.fan(study, draws, times)
    world.add(study, drawn.diary)
    solved = equations.solved(draws, times, study.notes)
    fans = {"animals": animals} | ({"equations": solved[1]} if solved else {})
    study.tables["fan"] = pd.concat(
        [future.bands(source, scenario, times, own) for source, own in fans.items()],
        ignore_index=True,
    )

    def by_species(table: Any) -> dict[str, Spread]:
        return dict(zip(scenario.species, map(future.spread, table.T), strict=True))

    worth = 1 / (1 / len(ensemble.runs) + 1 / posterior["ess"])
    waiting = {k: float(statistics.undecided(ran[k][1].ledger).mean()) for k in ran}
    study.figures["start"] = {k: v * scenario.run.size for k, v in scenario.start.items()}
    study.figures["forecast"] = {
        "horizon": horizon,
        "series": series,
        "reused": is_reused,
        "actions": list(scenario.actions),
        "today": by_species(draws.animals),
        "end": by_species(animals[:, -1]),
        "already": already[series],
        "is_lasting": future.is_lasting(scenario),
        "if_known": known,
        "equations": solved[0] if solved else None,
        "by_series": {k: future.widened(risks[k], waiting[k], worth) for k in ran if len(ran) > 1},
    }


def _warn_of_a_year(study: Study, origin: float | str, horizon: float) -> None:
    is_in_years = study.figures["posterior"]["time_unit"] in (None, "years")
    if is_in_years and is_calendar(origin) and 2000 < horizon < 2200:
        study.notes.warn(
            f"--horizon {horizon:g} looks {horizon:g} years ahead. If you meant that year, give "
            "the number of years from the last count to it."
        )


def _warn_of_late_actions(study: Study, last: float) -> None:
    scenario, t_end = study.scenario, study.scenario.run.t_end
    for label, action in scenario.actions.items():
        if not question.comes_between(action, scenario, -1.0, t_end):
            study.notes.warn(
                f"The action '{label}' comes only after the horizon, so it changes nothing. "
                f"Actions are timed in t: the last count is at {last:g}, the horizon at {t_end:g}."
            )
