"""Scenarios from a name or a file, and to TOML."""

import os
import re
import textwrap
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from lvsim import words
from lvsim.errors import InputError, shown, suggest
from lvsim.io import builtin
from lvsim.io.inputs import read_files
from lvsim.io.maps.files import read_maps
from lvsim.io.sbml import reading
from lvsim.io.text import as_text, check_size, read_bytes
from lvsim.model.rates.parser import NAME
from lvsim.model.scenario import FORMAT, Scenario
from lvsim.model.tables.values import lower_keys

MAX_BYTES = 2_000_000
MAX_SBML_BYTES = 20_000_000  # also with [inputs], which hold the values of whole tables
MAX_MAPPED_BYTES = 120_000_000  # with grids
Source = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def load(name_or_path: Source = "atto-fox") -> Scenario:
    """A scenario from a built-in name, a TOML or SBML file, or a dictionary laid out like TOML."""
    if isinstance(name_or_path, Scenario):
        return name_or_path
    if isinstance(name_or_path, Mapping):
        return _from_table(name_or_path, "scenario", Path())
    if not isinstance(name_or_path, str | os.PathLike):
        raise InputError(f"{shown(name_or_path)} is no scenario. Give a name or a file's path.")
    if isinstance(name_or_path, str) and name_or_path in builtin.all_names():
        return loads(builtin.text(name_or_path), name_or_path)
    path = _find(name_or_path)
    is_named_sbml = path.suffix.lower() in (".xml", ".sbml")
    raw = read_bytes(path, MAX_SBML_BYTES if is_named_sbml else MAX_MAPPED_BYTES)
    if not is_named_sbml and not (b"[space" in raw and b"values" in raw):
        check_size(path, len(raw), MAX_SBML_BYTES if b"inputs" in raw else MAX_BYTES)
    is_sbml = is_named_sbml or raw.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    text = "" if is_sbml else as_text(raw, path)
    try:
        return reading.read(raw, path.stem) if is_sbml else loads(text, path.stem, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _find(given: str | os.PathLike[str]) -> Path:
    path = Path(os.path.expanduser(given))
    if os.path.isdir(path):
        stored = path / "scenario.toml"
        fix = f"Did you mean {stored}?" if stored.exists() else "Give a TOML file or a name."
        raise InputError(f"{path} is a folder, not a scenario. {fix}")
    if not os.path.exists(path):
        nearby = sorted(map(str, path.parent.glob("*.toml"))) if os.path.isdir(path.parent) else []
        hint = suggest(str(given), [*nearby[:10], *builtin.all_names()])
        raise InputError(f"There is no file or built-in scenario {shown(str(given))}. {hint}")
    return path


def loads(text: str, name: str = "scenario", folder: Path | None = None) -> Scenario:
    """The files that it names are sought from `folder`. Without one, no file is read."""
    return _from_table(_parse(text), name, folder)


def with_changes(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """As `Scenario.replace`, but inputs and maps may name files, from the working folder."""
    if (space := scenario.space) and isinstance(given := changes.get("space", {}), Mapping):
        extent = {"length": space.length, "cells": space.cells}
        read, notes = read_maps({**changes, "space": {**extent, **given}}, Path())
        if notes:
            scenario = scenario.model_copy(update={"notes": (*scenario.notes, *notes)})
            changes = {key: read[key] for key in changes}
    if not isinstance(changes.get("inputs"), Mapping):
        return scenario.replace(**changes)
    t_end = changes.get("t_end", changes.get("run.t_end", scenario.run.t_end))
    inputs, notes = read_files(changes["inputs"], Path(), _t_end(changes.get("run")) or t_end)
    kept = (note for note in scenario.notes if not note.startswith("inputs."))
    scenario = scenario.model_copy(update={"notes": (*kept, *notes)})
    return scenario.replace(**{**changes, "inputs": inputs})


def _t_end(run: Any) -> Any:
    return lower_keys(run).get("t_end") if isinstance(run, Mapping) else None


def dumps(scenario: Scenario) -> str:
    table = scenario.table()
    if scenario.model:
        del table["events"]
    grids = _without_grids(scenario, table)
    for part in (table.get("space", {}), *table.get("space", {}).get("inclusions", ())):
        for key in part.keys() - {"sensitivity"}:
            if part[key] in ({}, ()):
                del part[key]
    if scenario.imported and not scenario.imported.outputs:
        del table["imported"]["outputs"]
    table["caveats"] = {key: value for key, value in table.get("caveats", {}).items() if value}
    if table["solver"] == {"method": "auto"}:
        del table["solver"]
    kept = {key: value for key, value in table.items() if value or key == "imported"}
    world = {key: kept.pop(key) for key in ("actions", "environment") if key in kept}
    parts = [_section(key, own) for key, own in world.items()]
    for name, own in kept.pop("inputs", {}).items():
        columns = {key: own.pop(key) for key in ("times", "values")}
        parts.append(_section(f"inputs.{_key(name)}", own | columns))
    text = tomli_w.dumps({"format": FORMAT, **kept})
    return "\n".join([re.sub('"\\\\u0000(\\d+)"', lambda k: grids[int(k[1])], text), *parts])


def _without_grids(scenario: Scenario, table: dict[str, Any]) -> list[str]:
    """Their rows, a line to each. A mark holds each one's place, since tomli_w would join them."""
    grids: list[str] = []
    if space := scenario.space:
        for name in space.overridden:
            del table["parameters"][name]
        for part in (table["initial"], *map(table["space"].get, ("parameters", "diffusion"))):
            for each in (each for each in (part or {}).values() if isinstance(each, dict)):
                grids.append(f"'''\n{each['values']}\n'''")
                each["values"] = f"\0{len(grids) - 1}"
    return grids


def _section(title: str, table: Mapping[str, Any]) -> str:
    """An entry to a line, as people write them. tomli_w gives a line to every number of a list."""
    lines = [f"[{title}]"]
    for key, value in table.items():
        text = _inline(value)
        if isinstance(value, tuple) and len(text) > 80:  # of numbers alone
            rows = textwrap.wrap(text[1:-1], 96, break_on_hyphens=False)
            text = "\n    ".join(["[", *rows]) + "\n]"
        lines.append(f"{_key(key)} = {text}")
    return "\n".join([*lines, ""])


def _inline(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, tuple):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(k)} = {_inline(v)}' for k, v in value.items())} }}"
    return tomli_w.dumps({"": value}).removeprefix('"" = ').rstrip("\n")


def _key(name: str) -> str:
    return tomli_w.dumps({name: 0}).removesuffix(" = 0\n")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_quote_foreign_keys(text))
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise InputError(f"Not valid TOML: {error}: {shown(line)}. {_toml_fix(line)}") from None


def _quote_foreign_keys(text: str) -> str:
    """Let users write α = 0.4: TOML itself wants quotes round a key that is not ASCII."""
    string = r'"""(?:\\.|[^\\])*?"""' + r"|'''.*?'''" + r'|"(?:\\.|[^"\\\n])*"' + r"|'[^'\n]*'"
    pieces = re.compile(rf"{string}|#[^\n]*|(?P<key>[\w-]+)(?P<sign>[ \t]*[=.\]])?", re.DOTALL)

    def quote(piece: re.Match[str]) -> str:
        is_foreign_key = piece["sign"] and not piece["key"].isascii()
        return f'"{piece["key"]}"{piece["sign"]}' if is_foreign_key else piece[0]

    return text if text.isascii() else pieces.sub(quote, text)


def _toml_fix(line: str) -> str:
    if comma := re.search(r"=\s*(-?\d+),(\d+)", line):
        return f"A decimal takes a point: {comma[1]}.{comma[2]}."
    if bare := re.search(r"=\s*\.(\d+)", line):
        return f"A decimal needs a digit before the point: 0.{bare[1]}."
    if line.lstrip().startswith("```"):
        return "Remove the lines of backticks, which belong to the page it was copied from."
    if re.search("[“”‘’]", line):
        return 'Use straight quotes (").'
    if re.search("[\u00a0\u202f\u200b]", line):
        return "It holds a no-break or invisible space. Type the line again."
    return "Write each key once, as key = value, with text and rates in quotes."


def _from_table(given: Mapping[str, Any], name: str, folder: Path | None) -> Scenario:
    table = lower_keys(given)
    version = table.pop("format", FORMAT)
    if str(version) not in map(str, range(1, FORMAT + 1)):
        raise InputError(
            f"format = {shown(version)}: this lvsim reads scenario format {FORMAT}. If the file "
            "comes from a later release, upgrade lvsim."
        )
    for private in ("name", "notes"):
        if private in table:
            raise InputError(f"Unknown key '{private}'. Use title or description.")
    if "model" in table and "sites" not in table:
        table = _with_model(table)
    elif set(table) <= set(Scenario.model_fields) - {"events", "sites", "space"}:
        raise InputError(
            'There is no model. Add model = "lotka-volterra" at the top, or write an [events] '
            "table. `lvsim scenarios lotka-volterra` prints a file to start from."
        )
    if folder is not None and isinstance(table.get("inputs"), Mapping):
        table["inputs"], notes = read_files(table["inputs"], folder, _t_end(table.get("run")))
        table["notes"] = (*table.get("notes", ()), *notes)
    if folder is not None:
        table, notes = read_maps(table, folder)
        table["notes"] = (*table.get("notes", ()), *notes)
    return Scenario.read({"run": {}, **table, "name": name})


def _overridden(table: Mapping[str, Any]) -> list[str]:
    """The parameters with a map that does not go by their plain value."""
    space = table.get("space")
    maps = lower_keys(space).get("parameters") if isinstance(space, Mapping) else None
    given = maps.items() if isinstance(maps, Mapping) else ()
    return [k for k, each in given if not (isinstance(each, str) and k in NAME.findall(each))]


def _with_model(table: dict[str, Any]) -> dict[str, Any]:
    """Fill in a built-in model's events, and its values for whatever the file leaves out."""
    name = str(table["model"]).lower()
    if name not in builtin.names("models"):
        hint = suggest(name, builtin.names("models"))
        raise InputError(f"model = {shown(table['model'])} is not a built-in model. {hint}")
    if "events" in table:
        raise InputError(
            f'Both model = "{name}" and [events] are given. Remove one. '
            f"`lvsim scenarios {name}` prints that model's events to edit."
        )
    model = _parse(builtin.text(name))
    merged = {"source": model["source"], **table, "model": name, "events": model["events"]}
    taken = []
    # The model's own start makes sense only at its own size.
    settings = model["run"] if "initial" not in table else {"t_end": model["run"]["t_end"]}
    for section in ("parameters", "initial", "run"):
        defaults = settings if section == "run" else model[section]
        if not isinstance(values := table.get(section, {}), Mapping):
            continue  # the scenario's own checks explain this
        values = lower_keys(values) if section == "run" else values
        for key in values:
            if key not in defaults and section != "run":
                hint = suggest(str(key), defaults)
                raise InputError(f"{name} has no {shown(key)} in [{section}]. {hint}")
        given = {*values, *_overridden(table)} if section == "parameters" else values
        taken += [f"{key} = {value:g}" for key, value in defaults.items() if key not in given]
        merged[section] = {**defaults, **values}
    if taken:
        merged["notes"] = (f"Not in the file, so taken from {name}: {words.listing(taken)}.",)
    return merged
