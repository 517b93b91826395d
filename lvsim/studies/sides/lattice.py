"""Runs of individuals on a lattice, as summary figures, tables and fields."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from lvsim.arrays import Floats, Ints
from lvsim.compiler.kinetics import membership
from lvsim.engines.runs.ensemble import Ensemble
from lvsim.engines.runs.ledger import EXTINCTION, HORIZON
from lvsim.engines.space.census import Census, census
from lvsim.model.population import whole_start
from lvsim.model.scenario import Scenario
from lvsim.results.space import BothFronts, RunsFront
from lvsim.studies.shared import tables
from lvsim.studies.shared.setup import Side, Study
from lvsim.studies.sides import statistics
from lvsim.studies.sides.run_tables import DRAWN_RUNS
from lvsim.theory.fronts import measured_speed

PICTURE_BYTES = 3.2e7  # of a lattice of sites
SURVEYED_RUNS = 100


def add(study: Study, ensemble: Ensemble, drawn: Ensemble, pictures: Ints) -> None:
    """What only a lattice shows. The fields are the first run, as far as it went."""
    scenario, figures, found = study.scenario, study.figures, study.figures["stochastic"]
    _add_reach_of_losses(study, ensemble, drawn is ensemble)
    reached = int((~np.isnan(drawn.ledger.counts[0, pictures, 0])).sum())
    density = drawn.views["frames"][:reached]
    solved = {name: values[:reached] for name, values in study.fields.items()}
    axes, speeds = list[Any](map(np.arange, density.shape[2:])), {}
    if scenario.space:
        start = census(scenario)
        density = density / scenario.cell_size
        axes, speeds = list(start.grid.axes), study.take(fronts(start, ensemble))
        figures["start"], regions = start.totals.counts, start.grid.domain.regions
        sizes = found["headcounts"] = {k: scenario.run.size * v.sum() for k, v in regions.items()}
        found["least_occupied"] = _least_occupied(start, ensemble)
        if sizes:  # the mean density of each region's group, within the region
            means = drawn.views["regions"][: len(drawn.ledger.counts)] / list(sizes.values())
            table = tables.trajectories(list(sizes), drawn.runs, drawn.times, means)
            study.tables["regions"] = table
    else:
        figures["start"] = whole_start(scenario).counts
        found["late_means"] = _late_means(scenario, ensemble)
    fields = {"t": drawn.times[pictures][:reached], "species": np.array(scenario.species)}
    study.fields = fields | dict(zip("xy", axes, strict=False)) | {"density": density} | solved
    known = figures.get("fronts", {})
    of_equations = {k: front["equations"] for k, front in known.items() if "equations" in front}
    # Where the equations have no front, a few runs' may be a fluke.
    told = [k for k, each in speeds.items() if not solved or 2 * each["runs"] > each["of"]]
    names = [name for name in scenario.species if name in (*of_equations, *told)]
    both = [BothFronts(equations=of_equations.get(k), individuals=speeds.get(k)) for k in names]
    figures["fronts"] = dict(zip(names, both, strict=True))
    figures["animate"] = study.animate


def pictured(scenario: Scenario) -> Ints | None:
    """Every output of a grid. For sites, as many as fit, evenly spread."""
    if not scenario.has_places:
        return None
    points = most = scenario.run.points
    if sites := scenario.sites:
        room = int(PICTURE_BYTES / sites.count / len(scenario.species))
        most = next((n for n in (min(points, 501), 101, 51, 21, 11, 5, 3) if n <= room), 2)
        most = min(most, 101) if len(sites.shape) == 2 else most
    return np.unique(np.rint(np.linspace(0, points - 1, most)).astype(np.int64))


def _add_reach_of_losses(study: Study, ensemble: Ensemble, follow: bool) -> None:
    """Tell a local loss from one in the whole space."""
    scenario, ledger = study.scenario, ensemble.ledger
    risk = study.figures["stochastic"]["extinction"]
    is_left = ledger.final @ membership(scenario).T >= list(scenario.fewest.values())
    is_lost, is_open = ledger.first.any(axis=1), statistics.cut_short(ledger)
    everywhere = np.asarray((ledger.first & ~is_left).any(axis=1))
    waiting = statistics.undecided(ledger)
    gone = np.where(everywhere & (ledger.reason == EXTINCTION), ledger.t_stop, np.nan)
    median = None if follow else statistics.half_time(gone)
    risk["everywhere"] = {**statistics.chance(everywhere, is_open), "median_time": median}
    risk["local"] = statistics.chance(ensemble.views.get("elsewhere", is_lost & False), waiting)
    study.tables["runs"].insert(6, "lost_everywhere", everywhere)


def _late(ensemble: Ensemble, values: Floats) -> Floats:
    """Of values by recorded run and output: the latter half, in the runs that lost nothing."""
    ledger = ensemble.ledger
    whole = ((ledger.reason == HORIZON) & np.isnan(ledger.t_extinct))[: len(values)]
    return np.asarray(values[whole, len(ensemble.times) // 2 :])


def _late_means(scenario: Scenario, ensemble: Ensemble) -> dict[str, float]:
    late = _late(ensemble, ensemble.ledger.counts) / scenario.headcount
    return dict(zip(scenario.species, late.mean(axis=(0, 1)), strict=True)) if len(late) else {}


def _least_occupied(start: Census, ensemble: Ensemble) -> dict[str, float]:
    """The least share of cells that a species holds, as the median over runs with no loss."""
    if not len(late := _late(ensemble, ensemble.views["occupied"])):
        return {}
    shares = np.median(late.min(axis=1), axis=0) / start.grid.atlas.land_cells
    return dict(zip(start.scenario.species, shares.tolist(), strict=True))


def fronts(start: Census, ensemble: Ensemble) -> Side[dict[str, RunsFront]]:
    """A speed is the mean over the runs that have a steady front or last to the end.

    The steady ones alone would be the fastest.
    """
    found, columns = {}, {}
    for k, name in enumerate(start.scenario.species if start.distances.size else ()):
        room, cell = start.distances[k].max(), max(start.grid.space.spacing)
        present = ensemble.views["occupied"][:, :, k] > 0
        reach = np.where(present, ensemble.views["reach"][:, :, k], np.nan)
        speeds, steady = [], 0
        for row, kept in zip(reach, present, strict=True) if room else ():
            way = ensemble.times[kept], row[kept], room, cell
            steady += bool(fit := measured_speed(*way))
            if fit := fit or (kept[-1] and measured_speed(*way, is_strict=False)):
                speeds.append(fit[0])
        if steady:
            found[name], columns[name] = _mean(np.array(speeds), steady, len(reach)), reach
    if not found:
        return Side({}, {})
    shown = np.stack(list(columns.values()), axis=2)[:DRAWN_RUNS]
    run, point = np.nonzero(~np.isnan(shown).all(axis=2))
    table = {"run": ensemble.runs[run], "t": ensemble.times[point]}
    table |= dict(zip(found, shown[run, point].T, strict=True))
    return Side(found, {"reach": pd.DataFrame(table)})


def _mean(speeds: Floats, steady: int, of: int) -> RunsFront:
    """With Student's 95% interval."""
    mean, count = float(speeds.mean()), len(speeds)
    margin = stdtrit(count - 1, 0.975) * speeds.std(ddof=1) / count**0.5 if count > 1 else math.nan
    return {"speed": mean, "low": mean - margin, "high": mean + margin, "runs": steady, "of": of}
