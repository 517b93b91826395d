"""The equations' side of a study, as summary figures and tables."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from lvsim import words
from lvsim.compiler.kinetics import Kinetics
from lvsim.engines.ode import solver
from lvsim.engines.ode.path import Observables, Path, Point
from lvsim.engines.runs.legs import DIARIES
from lvsim.monitor import Monitor
from lvsim.results.equations import Curve, Deterministic, Fall, Fortune, Mark
from lvsim.results.findings import Course
from lvsim.studies.shared import outputs, setup, tables
from lvsim.studies.shared.setup import Side, Study
from lvsim.studies.sides import classroom, world
from lvsim.studies.sides.subject import Subject
from lvsim.theory.troughs.fate import Fate, lowest_point, take_off


def log10(log: float) -> float | None:
    """For a summary, where the logarithm of zero is null."""
    return log / words.LN10 if math.isfinite(log) else None


def value(log: float) -> float | None:
    """For a summary, where what no double holds is null."""
    return math.exp(log) if log < 709.7 else None


def side(subject: Subject, monitor: Monitor) -> Side[Deterministic]:
    """The accurate path, and beside it any method that the scenario names."""
    scenario, kinetics = subject.scenario, subject.kinetics
    path = replace(subject.path, observables=Observables(scenario))
    summary = _summarise(subject, path)
    if path.stop_reason != "horizon":
        t_stop = words.number(path.t_stop, 6)
        monitor.warn(f"The equations grow without bound, and stop at t = {t_stop}.")
    outputs.warn_of_zeros(kinetics, path, monitor)
    taught = classroom.side(kinetics, path, summary, monitor)
    return Side(taught.summary, {"equations": tables.equations(path), **taught.tables})


def add_alone(study: Study) -> Subject:
    """With no individuals beside them, the equations are the result's one run."""
    scenario = study.scenario
    runs = (scenario.run.runs or 1) if scenario.has_weather else 1
    values = runs * scenario.run.points * (len(scenario.species) + 2)
    setup.check_output_size(values, f"Use fewer --points{' or --runs' * scenario.has_weather}.")
    subject = Subject(scenario, path := solver.solve(Kinetics(scenario), study.notes))
    study.tables["trajectories"] = tables.path_trajectory(scenario, path)
    study.tables["runs"] = tables.path_run(scenario, path)
    study.figures["deterministic"] = study.take(side(subject, study.notes))
    world.add(study, path.diary, world.EQUATIONS)
    return subject


def add_weathered(study: Study, subject: Subject) -> None:
    """In place of the one run, a solution under each run's weather."""
    scenario, count = study.scenario, study.scenario.run.runs or 1
    curves, ends, lows = [], [], []
    for run, path in enumerate(
        solver.weathered(subject.kinetics, np.arange(count), study.notes, 1e-10)
    ):
        curves.append(tables.path_trajectory(scenario, path).assign(run=run))
        ends.append(tables.path_run(scenario, path).assign(run=run))
        lows.append([lowest_point(path, name).log for name in scenario.watched])
        if run < DIARIES:
            world.add(study, path.diary, run)
    study.tables["trajectories"] = pd.concat(curves, ignore_index=True)
    study.tables["runs"] = pd.DataFrame([each.iloc[0] for each in ends]).reset_index(drop=True)
    logs = np.array(lows) + math.log(scenario.run.size)
    worst = int(logs.min(axis=0).argmin())
    study.figures["deterministic"]["weather"] = {
        "runs": count,
        "seed": scenario.run.seed,
        "name": list(scenario.watched)[worst],
        "log10_lowest": log10(logs[:, worst].min()),
        "log10_highest": log10(logs[:, worst].max()),
    }


def moment(point: Point, size: float) -> Mark:
    return {"t": point.t, "log10_animals": log10(point.log + math.log(size))}


def course(subject: Subject, name: str) -> Fortune:
    """What becomes of a watched group, counted in animals."""
    scenario, points = subject.scenario, subject.path.landmarks(name)
    fate, size, peak = subject.fates[name], scenario.run.size, take_off(points)

    def fall(each: Fate) -> Fall:
        trough, rebound = moment(each.trough, size), moment(each.rebound, size)
        return {"fate": each.kind, "trough": trough, "rebound": rebound}

    found: Fortune = {
        **fall(fate),  # type: ignore[typeddict-item]
        "later": fall(fate.later) if fate.later else None,
        "start": moment(points[0], size),
        "take_off": moment(peak, size) if peak and name in subject.take_off else None,
        "t_below": tables.time_below(scenario, subject.path, name),
    }
    deepest, one = (fate.later or fate).trough, -math.log(size)
    before = [point for point in points if deepest and point.t < deepest.t]
    dips = (a for a, b in pairwise(before) if a.t > 0 and -math.inf < a.log < one < b.log)
    if dip := next(dips, None):
        found["earlier"] = moment(dip, size)
    return found


def _amount(point: Point) -> float:
    """The equations stop before they outgrow a double."""
    return math.exp(min(point.log, 709.7))


def _summarise(subject: Subject, path: Path) -> Deterministic:
    scenario = subject.scenario
    species: dict[str, Curve] = {}
    for name in path.observables.names:
        lowest, highest, final = path.lowest(name), path.highest(name), path.landmarks(name)[-1]
        first = path.landmarks(name)[0]
        start = sum(scenario.start[member] for member in scenario.watched.get(name, (name,)))
        species[name] = {
            "min": start if lowest == first else _amount(lowest),
            "log10_min": log10(lowest.log),
            "t_min": lowest.t,
            "max": start if highest == first else _amount(highest),
            "t_max": highest.t,
            "final": _amount(final),
            "log10_final": log10(final.log),
            "t_zero": path.emptied.get(name),
        }
    for name in scenario.watched:
        species[name] = {**species[name], **course(subject, name)}
    return {
        "engine": "ode",
        "method": "auto",
        "stop_reason": path.stop_reason,
        "t_stop": path.t_stop,
        "species": species,
    }


def courses(subject: Subject) -> dict[str, Course]:
    scenario = subject.scenario
    return {
        name: Course.of(name, course(subject, name), scenario.fewest[name], len(members))
        for name, members in scenario.watched.items()
    }
