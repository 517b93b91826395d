"""Trajectories and paths as the tidy tables of a result."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lvsim import words
from lvsim.arrays import Floats, Ints
from lvsim.engines.ode.path import Path
from lvsim.model.population import lost_at_start
from lvsim.model.scenario import Scenario


def output_times(scenario: Scenario) -> Floats:
    return np.linspace(0.0, scenario.run.t_end, scenario.run.points)


def trajectories(species: Sequence[str], runs: Ints, times: Floats, values: Floats) -> pd.DataFrame:
    """`values` is indexed by run, time and species. Times after a run stopped get no row."""
    kept = ~np.isnan(values[:, :, 0])
    keys = {
        "run": runs[: len(kept)].repeat(kept.sum(axis=1)),
        "t": np.broadcast_to(times, kept.shape)[kept],
    }
    columns = {name: values[:, :, k][kept] for k, name in enumerate(species)}
    return pd.DataFrame(keys | columns, copy=False)


def one_trajectory(species: Sequence[str], times: Floats, values: Floats) -> pd.DataFrame:
    return trajectories(species, np.zeros(1, np.int64), times, values[None])


def path_trajectory(scenario: Scenario, path: Path) -> pd.DataFrame:
    times = output_times(scenario)
    times = times[times <= path.t_stop]
    values = np.exp(path.logs_at(times)).T
    start = np.array(list(scenario.start.values()))  # as given, not through a logarithm
    values[0] = np.where(np.isclose(values[0], start, rtol=1e-12, atol=0), start, values[0])
    return one_trajectory(scenario.species, times, values)


def time_below(scenario: Scenario, path: Path, name: str) -> float | None:
    """When the equations take a group through its `below`, if it has one."""
    if (fewest := scenario.fewest[name]) == 1:
        return None
    return path.falls_below(name, math.log(fewest) - math.log(scenario.run.size) - 1e-12)


def path_run(scenario: Scenario, path: Path) -> pd.DataFrame:
    """The equations as the one row of a table of runs."""
    losses = {name: path.emptied[name] for name in scenario.watched if name in path.emptied}
    crossings = {name: time_below(scenario, path, name) for name in scenario.watched}
    losses |= {name: t for name, t in crossings.items() if t is not None}
    losses |= dict.fromkeys(lost_at_start(scenario), 0.0)
    return one_run(path.stop_reason, path.t_stop, losses)


def one_run(stop_reason: str, t_stop: float, losses: Mapping[str, float]) -> pd.DataFrame:
    first = min(losses.values(), default=np.nan)
    row = {
        "run": 0,
        "stop_reason": stop_reason,
        "t_stop": t_stop,
        "t_extinct": first,
        "first_extinct": "+".join(name for name, t in losses.items() if t == first) or None,
    }
    return pd.DataFrame([row])


def weathered(paths: Sequence[Path]) -> pd.DataFrame:
    """As `equations`, under the weather of the first runs."""
    own = [equations(path, 2000).assign(run=k) for k, path in enumerate(paths)]
    return pd.concat(own, ignore_index=True)


def equations(path: Path, most: int = 60_000) -> pd.DataFrame:
    """The path at times close enough to draw it, as logarithms. Zero is an empty cell."""
    times = path.fine_times(most)
    logs = path.observables.logs(path.logs_at(times)) / words.LN10
    logs[logs == -np.inf] = np.nan
    names = [f"log10({name})" for name in path.observables.names]
    return pd.DataFrame({"t": times, **dict(zip(names, logs, strict=True))})
