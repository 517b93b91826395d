"""Whether a model's runs gain from the strides of stiff.py, foreseen from the equations' path.

The answer depends on the model and the horizon alone. Only a model that gains has them compiled.
"""

from contextlib import suppress
from functools import lru_cache

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.kinetics import Kinetics
from lvsim.engines.hybrid.stiff import FIRST, SHORTEST, TURNOVER
from lvsim.engines.ode import solver
from lvsim.errors import LvsimError
from lvsim.model.scenario import Scenario

MANY_STEPS = 5000  # a run of fewer ordinary ones is quick enough
DEARER = 8.0  # a stride's cost, in ordinary steps
MOMENTS = 200


def stride_pace(scenario: Scenario) -> float:
    """The strides that a run takes in a unit of time, or zero if it had better take none."""
    horizon = type(scenario.run)(t_end=scenario.run.t_end)
    return _stride_pace(scenario.model_copy(update={"run": horizon}))


@lru_cache(maxsize=8)
def _stride_pace(scenario: Scenario) -> float:
    kinetics = Kinetics(scenario)
    with np.errstate(all="ignore"), suppress(LvsimError, np.linalg.LinAlgError):
        path = solver.follow(
            kinetics, solver.logs_of(kinetics.start), scenario.run.t_end, 2000, 1e-5
        )
        edges = np.unique([*np.linspace(0, path.t_stop, MOMENTS), *path.nodes[::10]])
        times, spans = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        logs, kinetics = path.logs_at(times), kinetics.at(path.world_at(times))
        densities = np.exp(np.clip(logs, -100, 100)) * (logs > -np.inf)
        rates = np.nan_to_num(kinetics.rates(densities), posinf=0.0).clip(0)
        turnovers = np.where(densities > 0, np.abs(kinetics.changes) @ rates / densities, 0.0)
        ordinary = turnovers.max(axis=0) / TURNOVER + 1 / scenario.run.t_end
        if ordinary @ spans * scenario.run.t_end > MANY_STEPS * path.t_stop:
            growth = np.nan_to_num(np.diff(path.logs_at(edges)) / spans, posinf=0.0, neginf=0.0)
            paces = _paces(kinetics, densities, rates, ordinary, np.abs(growth).max(axis=0))
            strides = paces * SHORTEST < ordinary
            if 3 * np.where(strides, DEARER * paces, ordinary) @ spans < ordinary @ spans:
                return float(np.average(paces, weights=spans * strides))
    return 0.0


def _paces(
    kinetics: Kinetics, densities: Floats, rates: Floats, ordinary: Floats, growth: Floats
) -> Floats:
    """The pace at which the kernel's control would settle, at each moment.

    Where nothing slow holds a stride back, the model is only at rest for long, and not stiff.
    """
    units, horizon = np.eye(len(densities)), kinetics.scenario.run.t_end
    nudged = np.array([kinetics.rates(densities * (1 + 1e-6 * unit[:, None])) for unit in units])
    slopes = np.nan_to_num((nudged - rates).T / 1e-6, posinf=0.0, neginf=0.0)
    scales = np.where(densities > 0, densities**-0.5, 0.0).T  # to keep the matrices balanced
    changes = scales[:, :, None] * kinetics.changes
    jacobians = changes @ slopes * scales[:, None, :]
    paces = ordinary / FIRST
    for _ in range(24):
        inverses = np.linalg.inv(units - jacobians / (2 * paces[:, None, None]))
        left = np.abs(inverses @ inverses @ changes)
        left *= np.minimum(np.sqrt(densities.T[:, None]) @ left, 1.0)
        lasting = (left @ rates.T[:, :, None])[:, :, 0] * scales
        wanted = np.maximum(lasting.max(axis=1), growth) / TURNOVER
        paces = np.clip(wanted, np.maximum(paces / 3, 1 / horizon), paces * 4)
    modes = np.linalg.eigvals(jacobians)
    is_fast = (np.abs(modes) > 4 * paces[:, None]) & (paces * SHORTEST < ordinary)[:, None]
    if (is_fast & (modes.real > 0)).any():  # a stride would damp what should grow
        return ordinary
    return np.where(paces * horizon > 1.01, paces, ordinary)
