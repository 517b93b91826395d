"""All that a result can hold: summary.json and the tables.

The types are typing_extensions', from which pydantic can write a JSON Schema on Python 3.11. A
comment beside or above a key is its description there.
"""

from collections.abc import Mapping
from typing import Literal, NotRequired

import pandas as pd
from typing_extensions import TypedDict

from lvsim.results.analysis import (
    Dispersion,
    Invariant,
    LastingWorld,
    LongRun,
    Periodic,
    RestPoint,
    Turing,
    Varied,
)
from lvsim.results.enough import Threshold
from lvsim.results.equations import Deterministic
from lvsim.results.findings import Story
from lvsim.results.fit import Fit
from lvsim.results.forecast import Forecast, Posterior
from lvsim.results.individuals import LadderSizes, QuasiCycles, Stochastic, Theory
from lvsim.results.long_run import Lifetime, Rare
from lvsim.results.space import BothFronts, Causes, Convergence, Front, Settling
from lvsim.results.sweep import RiskMap
from lvsim.results.uncertainty import Uncertainty

TableName = (
    Literal["trajectories", "runs", "equations", "steps", "drift", "comet"]
    | Literal["incidence", "band", "closeup", "ladder", "theory", "founders", "spectrum"]
    | Literal["final_incidence", "final_ladder", "final_theory", "lifetimes", "route"]
    | Literal["actions", "forcing", "weathered"]
    | Literal["flow", "orbits", "lines", "periods", "vary", "branches"]
    | Literal["cycles", "strobe", "diagram", "cycle_branches", "vary_risk"]
    | Literal["means", "mixed", "fronts", "sensitivity", "responses", "dispersion"]
    | Literal["regions", "reach", "mixed_incidence"]
    | Literal["posterior", "predictions", "fan"]
    | Literal["counts", "residuals", "sweep", "threshold", "envelopes", "ranges", "influence"]
)
Tables = dict[TableName, pd.DataFrame]


class Structure(TypedDict):
    species: list[str]
    watched: dict[str, list[str]]  # the groups whose loss counts, with their species
    can_return: list[str]  # the groups that an event or action can bring back
    # where each group that is not watched everywhere is watched
    regions: NotRequired[dict[str, str]]
    # the count under which a group is lost, where that is above one
    below: NotRequired[dict[str, int]]
    # the [watch] for the loss that nothing can undo, if that is another
    final: NotRequired[dict[str, list[str]]]
    world: NotRequired[Literal["steady", "changing", "random"]]


class Parts(TypedDict, total=False):
    """What a study found. Which parts there are depends on the command and the scenario."""

    start: dict[str, float]  # in whole animals
    deterministic: Deterministic  # the equations
    stochastic: Stochastic  # the whole animals
    theory: Theory | None  # the trough formula
    # the sizes that avoid the stored loss, from the formula and runs at other sizes
    ladder: LadderSizes | None
    findings: Story  # what the verdict is made from
    rare: Rare | None  # the chance of a loss, where plain runs saw too few
    lifetime: Lifetime | None  # the mean time to the first loss, with no horizon
    quasi_cycles: QuasiCycles
    equilibria: list[RestPoint]
    exhaustive: bool  # whether there can be no other equilibria
    period: float | None  # null where there is none
    small_orbit_period: float | None
    orbit: LongRun  # what the start does in the long run
    invariant: Invariant | None  # for a model of the classic form
    vary: Varied
    world: LastingWorld
    periodic: Periodic
    causes: Causes
    well_mixed: Stochastic | None  # the same animals with no space
    # by species. From analyze a Front, and from runs in space BothFronts
    fronts: Mapping[str, Front | BothFronts]
    settling: Settling
    sensitivity: Convergence  # the error by mesh and step. Absent where it was too costly
    turing: Turing | None  # null where there is no such instability
    dispersion: Dispersion | None
    animate: bool
    fit: Fit
    posterior: Posterior
    forecast: Forecast
    sweep: RiskMap
    threshold: Threshold
    uncertainty: Uncertainty


class Summary(Parts):
    format: int  # of the result folder
    command: str
    name: str
    verdict: str  # the answer, then a line for each finding
    t_end: float
    size: float  # animals in one model unit
    model: Structure
    notes: list[str]
    warnings: list[str]
    repeat: str  # the command that repeats it, in its folder
    versions: dict[str, str]  # of lvsim, Python and the libraries that compute


class SummaryFile(Summary):
    """The summary.json of an lvsim result. What --json prints has no `tables` or `arrays`."""

    tables: NotRequired[list[TableName]]
    arrays: NotRequired[list[str]]
