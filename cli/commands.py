"""The commands. Each loads what it needs when it runs, so that --help is quick."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import lvsim
from lvsim.errors import InputError, shown, suggest

from . import data_commands, forecast_command, risk_commands, terminal
from .options import NoLadder, ScenarioName, Shared, option, with_options, with_shared
from .running import changed, study

_INDIVIDUALS = option(
    "NAME", "For individuals: auto, ssa, hybrid, master, splitting, patches, sites."
)
_ENGINE = option("NAME", "ode, ssa, hybrid, master; fd, fem, patches, sites.")
_VARY = option("NAME=FROM:TO:COUNT", "For a bifurcation diagram.")
_NO_RISK = typer.Option("--no-risk", help="With --vary: run no animals.")
_SENSITIVITY = typer.Option(
    "--sensitivity", help="In space: compare meshes and steps, at any cost."
)


class _Commands(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A flag takes no value, so its help shows no type."""
        for command in (self, *self.commands.values()):
            for each in command.get_params(ctx):
                each.metavar = "" if getattr(each, "is_flag", False) else each.metavar
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_Commands,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Predator–prey models as equations and as whole animals. Start with: lvsim compare"""
    if version:
        print(f"lvsim {lvsim.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


@app.command()
@with_shared
def compare(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Annotated[str | None, _INDIVIDUALS] = None,
    no_ladder: NoLadder = False,
) -> None:
    """The equations recover: do the individuals?"""
    study("compare", scenario, shared, engine, ladder=not no_ladder)


@app.command()
@with_options(without=("as_json", "no_report", "animate"))
def explore(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Annotated[str | None, _INDIVIDUALS] = None,
    port: Annotated[int | None, option("N", "Default: any that is free.")] = None,
    no_browser: Annotated[
        bool, typer.Option("--no-browser", help="Only print the address.")
    ] = False,
) -> None:
    """The same comparison in the browser, with sliders. Ctrl-C ends it."""
    options = changed(scenario, shared, engine)[1]
    options |= {"threads": shared.threads, "out": shared.out, "force": shared.force}
    monitor = terminal.TerminalMonitor(shared.quiet)
    lvsim.explore(scenario, port=port, browser=not no_browser, monitor=monitor, **options)


@app.command()
@with_shared
def simulate(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Annotated[str | None, _ENGINE] = None,
) -> None:
    """One engine's trajectories."""
    study("simulate", scenario, shared, engine)


@app.command()
@with_shared
def analyze(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    vary: Annotated[list[str] | None, _VARY] = None,
    no_risk: Annotated[bool, _NO_RISK] = False,
    engine: Annotated[str | None, option("NAME", "In space: fd or fem.")] = None,
    sensitivity: Annotated[bool, _SENSITIVITY] = False,
) -> None:
    """Equilibria, stability, period, bifurcations; in space, patterns and fronts."""
    if vary and len(vary) > 1:
        raise InputError(f"analyze varies one name at a time, not {len(vary)}. Give one --vary.")
    options = {"vary": vary[0] if vary else None, "sensitivity": sensitivity or None}
    study("analyze", scenario, shared, engine, risk=not no_risk, **options)


app.add_typer(risk_commands.app)
app.add_typer(data_commands.app)
app.add_typer(forecast_command.app)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A result folder.")],
    format: Annotated[str, typer.Option(metavar="png|svg|pdf", help="Of the figures.")] = "png",
) -> None:
    """Draw a result's figures and page again, without simulating."""
    terminal.say(f"Report: {lvsim.redraw(folder, format.lower())}", wrap=False)


@app.command()
def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="One to print.")] = None,
) -> None:
    """List the built-in scenarios and models, or print one as TOML to edit."""
    from lvsim.io import builtin

    if name is None:
        for kind in ("scenarios", "models"):
            rows = [[each, lvsim.load(each).description] for each in builtin.names(kind)]
            terminal.show_table([kind, ""], rows, align="left")
            terminal.say("")
        terminal.say(
            "To edit one: lvsim scenarios atto-fox > mine.toml, then lvsim compare mine.toml"
        )
    elif name in builtin.all_names():
        sys.stdout.buffer.write(builtin.text(name).encode())  # TOML is UTF-8 whatever the terminal
    else:
        hint = suggest(name, builtin.all_names())
        raise InputError(f"No built-in scenario is called {shown(name)}. {hint}")
