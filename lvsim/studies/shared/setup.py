"""What every study does first: load the scenario, apply changes, and keep its notes."""

import copy
import math
import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Self, TypeVar

import numpy as np

from lvsim import words
from lvsim.engines import catalog
from lvsim.engines.contract import Solver
from lvsim.engines.runs.ensemble import Request
from lvsim.engines.threads import thread_count
from lvsim.errors import InputError
from lvsim.io.maps.files import remarks
from lvsim.io.scenario_file import Source, load, with_changes
from lvsim.model.scenario import Scenario
from lvsim.model.tables.settings import FIELD_STEPS
from lvsim.monitor import Monitor
from lvsim.results.summary import Parts, Tables

_STEPS = ("dt", "rtol", "atol")
SOLVER_OPTIONS = {f"solver.{k}": "only the equations have a solver" for k in ("method", *_STEPS)}
MAX_VALUES = 200_000_000  # numbers in one result's tables
MOST_ENTRIES = 200_000  # of a diary of actions and years
FIELD_VALUES = 4e6  # in the fields that are kept by default
Part = TypeVar("Part")


@dataclass(frozen=True)
class Side(Generic[Part]):
    """One part of a study: its figures for the summary, and its tables."""

    summary: Part
    tables: Tables


class Notes(Monitor):
    """Passes everything on to the user's monitor, and keeps the notes for the result."""

    def __init__(self, monitor: Monitor | None) -> None:
        self.monitor = monitor or Monitor()
        self.kept: list[str] = []
        self.warnings: list[str] = []
        self.worded: Callable[[str], str] = str

    def note(self, message: str) -> None:
        if (message := self.worded(message)) not in self.kept:
            self.kept.append(message)
            self.monitor.note(message)

    def warn(self, message: str) -> None:
        if (message := self.worded(message)) not in self.warnings:
            self.warnings.append(message)
            self.monitor.warn(message)

    def progress(self, task: str, done: float) -> None:
        self.monitor.progress(task, done)
        super().progress(task, done)

    def expect(self, task: str, seconds: float) -> None:
        if isinstance(self.monitor, Monitor):  # a look-alike may lack it
            self.monitor.expect(task, seconds)


class Study:
    """One command at work: what was asked, and the parts of its result as they are found."""

    def __init__(
        self,
        command: str,
        source: Source,
        changes: Mapping[str, Any],
        monitor: Monitor | None,
        threads: int | None = None,
        animate: bool = False,
    ) -> None:
        self.command, self.threads, self.animate = command, threads, animate
        self.notes = Notes(monitor)
        self.scenario, self.asked = _prepared(source, changes, self.notes)
        thread_count(threads)
        self.figures, self.tables, self.fields = Parts(), Tables(), dict[str, Any]()
        self.flags = ["--animate"] * animate

    def fork(self) -> Self:
        """A copy that can be carried on without adding to this one."""
        other = copy.copy(self)
        for name in ("notes", "figures", "tables", "fields", "flags"):
            setattr(other, name, copy.copy(getattr(self, name)))
        other.notes.kept, other.notes.warnings = [*self.notes.kept], [*self.notes.warnings]
        return other

    def change(self, **settings: object) -> None:
        self.scenario = self.scenario.replace(run=settings)

    def seed(self) -> None:
        if self.scenario.run.seed is None:
            self.change(seed=secrets.randbelow(10**9))

    def take(self, side: Side[Part]) -> Part:
        """Keep its tables, and hand back its figures."""
        self.tables |= side.tables
        return side.summary

    def request(self, runs: int, task: str, **options: Any) -> Request:
        indices = np.arange(runs)
        return Request(indices, threads=self.threads, monitor=self.notes, task=task, **options)

    def refuse(self, unwanted: Mapping[str, str]) -> None:
        """`unwanted` gives, for each qualified name, why the engine cannot honour it."""
        engine = self.scenario.run.engine
        who = "individuals" if engine == "auto" else f"the {engine} engine"
        for name in filter(self.asked.__contains__, unwanted):
            flag = "--" + name.partition(".")[2].replace("_", "-")
            raise InputError(f"{flag} does not apply to {who}: {unwanted[name]}. Leave it out.")

    def refuse_methods(self) -> None:
        """For the studies that set individuals beside the accurate equations at many points."""
        asked = self.asked & set(SOLVER_OPTIONS)
        if self.scenario.space and self.scenario.solver.method in ("auto", "implicit"):
            asked -= {"solver.method", "solver.rtol"}
        for name in sorted(asked):
            raise InputError(
                f"--{name.partition('.')[2]} does not apply: {self.command} always solves the "
                "equations accurately. Leave it out."
            )


def _prepared(
    source: Source, changes: Mapping[str, Any], notes: Notes
) -> tuple[Scenario, set[str]]:
    """The changed scenario, and the qualified names of what was asked for outright."""
    scenario = load(source)
    changes = {key: value for key, value in changes.items() if value is not None}
    asked: set[str] = set()
    for key, value in changes.items():
        if isinstance(value, Mapping):
            asked |= {f"{key}.{inner}".lower() for inner in value}
        elif key not in ("title", "counts") or key in (*scenario.parameters, *scenario.initial):
            asked.add(".".join(scenario.locate(key)))
    changed = with_changes(scenario, changes)
    notes.worded = changed.worded
    for note in (*changed.notes, *remarks(changed)):
        notes.note(note)
    if changed.solver.method != scenario.solver.method:  # the file's step was for another method
        unasked = {key: None for key in _STEPS if f"solver.{key}" not in asked}
        changed = changed.replace(solver=unasked)
    if not changed.space:
        _check_well_mixed(changed)
        changed = changed.replace(run={"points": changed.run.points})
    return changed, asked


def _check_well_mixed(scenario: Scenario) -> None:
    engine, method = catalog.asked(scenario), scenario.solver.method
    if engine and {"mixed", scenario.ground}.isdisjoint(engine.grounds):
        other = catalog.able(scenario, Solver)[0].name if isinstance(engine, Solver) else "auto"
        raise InputError(
            f"The {engine.name} engine needs a [{engine.grounds[0]}] table. "
            f"Without one, use --engine {other}."
        )
    if method in (*FIELD_STEPS, "implicit"):
        raise InputError(f"The {method} method is for a scenario with [space]. Try euler or radau.")


def check_output_size(values: float, way_out: str) -> None:
    if values > MAX_VALUES:
        raise InputError(
            f"The result would hold {words.number(values, 2)} numbers, and the limit is "
            f"{words.number(MAX_VALUES)}. {way_out}"
        )


def fit_points(study: Study) -> None:
    """In space, unless their number is given, as many output times as the fields have room for."""
    if not (space := study.scenario.space):
        return
    run, room = study.scenario.run, FIELD_VALUES * (5 if study.animate else 1)
    values = math.prod(cells + 1 for cells in space.cells) * len(study.scenario.species)
    fitting = next((n for n in (501, 201, 101, 51, 21, 11, 6, 3) if n * values <= room), 2)
    study.change(points=(points := run.points if "points" in run.model_fields_set else fitting))
    check_output_size(points * values, "Use fewer --points or cells.")
