"""What a page has made of a scenario: its text, the sliders' changes, and a command for both."""

import os
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from lvsim import words
from lvsim.errors import InputError
from lvsim.io import builtin, scenario_file
from lvsim.io.scenario_file import MAX_BYTES, Source
from lvsim.io.text import read_text
from lvsim.model.scenario import Scenario

_TABLES = ("parameters", "initial", "diffusion", "space", "sites", "run", "solver")
_OPTIONS = ("t_end", "size", "runs", "seed", "points", "engine", "method", "dt", "rtol", "atol")


@dataclass(frozen=True)
class Draft:
    text: str
    written: Scenario  # the last text that could be read
    changes: Mapping[str, Any] = field(default_factory=dict)  # by qualified name
    known: Mapping[str, Scenario] = field(default_factory=dict)  # by what a command calls them
    problem: str = ""  # with the text

    @classmethod
    def of(cls, source: Source, changes: Mapping[str, Any]) -> Self:
        loaded = scenario_file.load(source)
        changes = {key: value for key, value in changes.items() if value is not None}
        changed = scenario_file.with_changes(loaded, changes)
        name = os.path.expanduser(source) if isinstance(source, str | os.PathLike) else None
        if name is None or (moved := _changes(loaded, changed)) is None:
            return cls(scenario_file.dumps(changed), changed)
        return cls(_own_text(name, loaded), loaded, moved, {name: loaded})

    @property
    def scenario(self) -> Scenario:
        return self.written.replace(**self.changes)

    def edited(self, text: str) -> Self:
        """No file is read. A slider keeps its place unless the text has changed its value."""
        try:
            if len(text.encode()) > MAX_BYTES:
                raise InputError("The text is over the limit of 2 MB. Give lvsim explore a file.")
            written = scenario_file.loads(text, self.written.name)
        except InputError as error:
            return replace(self, text=text, problem=str(error))
        old, new = _values(self.written), _values(written)
        kept = {k: v for k, v in self.changes.items() if old.get(k) == new.get(k)}
        return replace(self, text=text, written=written, changes=kept, problem="")

    def command(self, scenario: Scenario, unsaved: Path) -> tuple[str, bool]:
        """One that compares this form of the draft, and whether it must be saved first."""
        for name, known in self.known.items():
            if (changes := _changes(known, scenario)) is not None:
                return _command(name, known, changes), False
        own = self.scenario.replace(run={"seed": scenario.run.seed})
        return _command(str(unsaved), own, _changes(own, scenario) or {}), True

    def as_text(self, scenario: Scenario) -> str:
        """The text with this form's values, and if it can be done, with its comments."""
        import tomlkit

        with suppress(InputError, tomlkit.exceptions.TOMLKitError):
            document: Any = tomlkit.parse(self.text if len(self.text) < MAX_BYTES else "")
            for key, value in (_changes(self.written, scenario) or {}).items():
                table, _, name = key.partition(".")
                owner = document.get("space", {}) if table == "diffusion" else document
                owner.setdefault(table, {})[name] = value
            if scenario_file.loads(text := tomlkit.dumps(document)) == scenario:
                return text
        return scenario_file.dumps(scenario)


def _own_text(name: str, scenario: Scenario) -> str:
    """As it was typed, unless that is SBML or names files: then with all that they held."""
    with suppress(InputError):
        is_built_in = name in builtin.all_names()
        text = builtin.text(name) if is_built_in else read_text(Path(name), MAX_BYTES)
        if scenario_file.loads(text) == scenario:
            return text
    return scenario_file.dumps(scenario)


def _values(scenario: Scenario) -> dict[str, Any]:
    table = scenario.table()
    table["diffusion"] = table.get("space", {}).pop("diffusion", {})
    return {f"{part}.{k}": value for part in _TABLES for k, value in table.get(part, {}).items()}


def _changes(old: Scenario, new: Scenario) -> dict[str, Any] | None:
    """The values that turn one into the other, if a command's options can."""
    before = _values(old)
    changes = {key: value for key, value in _values(new).items() if before.get(key) != value}
    with suppress(InputError):
        if not any(isinstance(v, Mapping) for v in changes.values()):
            return changes if old.replace(**changes) == new else None
    return None


def _command(source: str, scenario: Scenario, changes: Mapping[str, Any]) -> str:
    arguments = ["lvsim", "compare", "./" * source.startswith("-") + source]
    for key, value in changes.items():
        table, _, name = key.partition(".")
        if table in ("run", "solver") and name in _OPTIONS:
            arguments += [f"--{name.replace('_', '-')}", _typed(value)]
        else:
            is_plain = scenario.locate(name) == (table, name)
            arguments += ["--set", f"{name if is_plain else key}={_typed(value)}"]
    return shlex.join(arguments)


def _typed(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ",".join(map(_typed, value))
    return re.sub(r"e\+0*", "e", words.exact(value)) if isinstance(value, float) else str(value)
