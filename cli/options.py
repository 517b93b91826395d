"""The options that commands share, declared once."""

import copy
import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from lvsim.errors import InputError, shown

if TYPE_CHECKING:
    from lvsim.model.scenario import Scenario

_SCENARIO, _OUTPUT = "Change the scenario", "Output"


def option(kind: str, help: str) -> Any:
    return typer.Option(metavar=kind, help=help)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help)


def _setting(flag: str, kind: str, help: str) -> Any:
    """Values stay text here, so that the scenario's own checks explain a bad one."""
    return typer.Option(flag, metavar=kind, help=help, rich_help_panel=_SCENARIO)


def _output(flag: str, help: str, **more: Any) -> Any:
    return typer.Option(flag, help=help, rich_help_panel=_OUTPUT, **more)


SCENARIO = typer.Argument(metavar="SCENARIO", help="A built-in name, or a TOML or SBML file.")
ScenarioName = Annotated[str, SCENARIO]
NoLadder = Annotated[bool, flag("--no-ladder", "Run no other sizes or starts, which is quicker.")]
_ENGINES = "For the animals: auto, ssa, hybrid, master or splitting; in space patches or sites."
Engine = Annotated[str | None, option("NAME", _ENGINES)]
_VALUES = "1,2,5 or FROM:TO:COUNT or FROM:TO:COUNT:log."
Vary = Annotated[list[str] | None, option("NAME=VALUES", _VALUES)]
_SET = _setting("--set", "NAME=VALUE", "A parameter or a starting value. Repeatable.")
_RUN_KEYS = ("t_end", "size", "runs", "seed", "points")
SOLVING = ("method", "dt", "rtol", "atol")
_METHODS = (
    "For the equations: euler, rk4, symplectic, rk23, rk45, dop853, radau; in space implicit."
)
_METHOD = _setting("--method", "NAME", _METHODS)


@dataclass(frozen=True)
class Shared:
    assignments: Annotated[list[str] | None, _SET] = None
    t_end: Annotated[str | None, _setting("--t-end", "TIME", "How long to run.")] = None
    size: Annotated[
        str | None, _setting("--size", "N", "Animals in one unit of the model, or of the counts.")
    ] = None
    runs: Annotated[str | None, _setting("--runs", "N", "How many runs of whole animals.")] = None
    seed: Annotated[str | None, _setting("--seed", "N", "Fixes the random numbers.")] = None
    points: Annotated[str | None, _setting("--points", "N", "How many output times.")] = None
    method: Annotated[str | None, _METHOD] = None
    dt: Annotated[str | None, _setting("--dt", "TIME", "That method's step.")] = None
    rtol: Annotated[str | None, _setting("--rtol", "X", "Or its relative tolerance.")] = None
    atol: Annotated[str | None, _setting("--atol", "X", "And its absolute tolerance.")] = None
    threads: Annotated[int | None, typer.Option(metavar="N", help="Default: all cores.")] = None
    out: Annotated[Path | None, _output("--out", "Where to save.", metavar="FOLDER")] = None
    force: Annotated[bool, _output("--force", "Replace lvsim's own files there.")] = False
    as_json: Annotated[bool, _output("--json", "Print the summary alone, as JSON.")] = False
    no_report: Annotated[bool, _output("--no-report", "Draw no figures or page.")] = False
    animate: Annotated[bool, _output("--animate", "Add a film to the report.")] = False
    quiet: Annotated[bool, _output("--quiet", "No progress or notes.")] = False

    def changes(self, scenario: "Scenario") -> dict[str, Any]:
        """What the options change, by qualified name."""
        changes: dict[str, Any] = {}
        for assignment in self.assignments or []:
            name, equals, value = (part.strip() for part in assignment.partition("="))
            if not equals or "=" in value:
                raise InputError(
                    f"--set {shown(assignment)}: give one NAME=VALUE for each --set, as in "
                    "--set alpha=0.5 --set prey=20."
                )
            changes[".".join(scenario.locate(name))] = value
        for table, keys in (("run", _RUN_KEYS), ("solver", SOLVING)):
            for key in keys:
                if (value := getattr(self, key)) is None:
                    continue
                if changes.setdefault(f"{table}.{key}", value) != value:
                    raise InputError(
                        f"{key} is given both by --set and by its own option. Drop one."
                    )
        return changes


def with_group(
    command: Callable[..., None], name: str, group: type, without: Collection[str] = ()
) -> Callable[..., None]:
    """Show typer the fields of a dataclass as options, and hand the command one object, `name`.

    Those that it has no use for are left out of its help, and refused by name.
    """
    own = [p for p in inspect.signature(command).parameters.values() if p.name != name]
    fields = inspect.signature(group).parameters
    added = [_hidden(p) if p.name in without else p for p in fields.values()]

    @functools.wraps(command)
    def wrapper(**values: Any) -> None:
        for key in (key for key in without if values[key] != fields[key].default):
            unused = "--" + key.removeprefix("as_").replace("_", "-")
            fix = "Use --horizon." if key == "t_end" and "horizon" in values else "Leave it out."
            raise InputError(f"{unused} does not apply to {command.__name__}. {fix}")
        given = group(**{key: values.pop(key) for key in fields})
        command(**{name: given}, **values)

    wrapper.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in [*own, *added]}
    return wrapper


def _hidden(field: inspect.Parameter) -> inspect.Parameter:
    kind, declared = get_args(field.annotation)
    (declared := copy.copy(declared)).hidden = True
    return field.replace(annotation=Annotated[kind, declared])


def with_shared(
    without: Collection[str] = (),
) -> Callable[[Callable[..., None]], Callable[..., None]]:
    return functools.partial(with_group, name="shared", group=Shared, without=without)
