"""Predator–prey models as equations and as whole animals: is the recovery real?

The names in `__all__` are the public interface. They load on first use, so that `lvsim --help`
does not wait for numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lvsim.errors import Cancelled, ComputationError, InputError, LvsimError
from lvsim.monitor import Monitor
from lvsim.version import __version__

if TYPE_CHECKING:
    from lvsim.io.scenario_file import load
    from lvsim.model.scenario import Scenario
    from lvsim.studies.analyze.study import analyze
    from lvsim.studies.compare.study import compare
    from lvsim.studies.explore.study import explore
    from lvsim.studies.fit.study import fit
    from lvsim.studies.forecast.study import forecast
    from lvsim.studies.shared.result import Result, read_result, redraw
    from lvsim.studies.simulate.study import simulate
    from lvsim.studies.sweep.study import sweep
    from lvsim.studies.threshold.study import threshold
    from lvsim.studies.uncertainty.study import uncertainty

__all__ = [
    "Cancelled",
    "ComputationError",
    "InputError",
    "LvsimError",
    "Monitor",
    "Result",
    "Scenario",
    "__version__",
    "analyze",
    "compare",
    "explore",
    "fit",
    "forecast",
    "load",
    "read_result",
    "redraw",
    "simulate",
    "sweep",
    "threshold",
    "uncertainty",
]

_HOMES = dict.fromkeys(("Result", "read_result", "redraw"), "studies.shared.result")
_HOMES |= {"Scenario": "model.scenario", "load": "io.scenario_file"}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'lvsim' has no attribute {name!r}")
    return getattr(import_module("lvsim." + _HOMES.get(name, f"studies.{name}.study")), name)


def __dir__() -> list[str]:
    return list(__all__)
