"""The commands that take one scenario as it is."""

from typing import Annotated

import lvsim
from lvsim.errors import InputError

from . import terminal
from .options import Engine, NoLadder, ScenarioName, Shared, Vary, flag, option, with_shared
from .running import changed, study

_ANY_ENGINE = option("NAME", "ode, ssa, hybrid or master; in space fd, fem, patches or sites.")


@with_shared()
def compare(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Engine = None,
    no_ladder: NoLadder = False,
) -> None:
    """Set whole animals beside the equations, with a verdict and a report."""
    study("compare", scenario, shared, engine, ladder=not no_ladder)


@with_shared(without=("as_json", "no_report", "animate"))
def explore(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Engine = None,
    port: Annotated[int | None, option("N", "Default: any that is free.")] = None,
    no_browser: Annotated[bool, flag("--no-browser", "Only print the address.")] = False,
) -> None:
    """The same in the browser, with sliders. Ctrl-C ends it."""
    options = changed(scenario, shared, engine)[1]
    options |= {"threads": shared.threads, "out": shared.out, "force": shared.force}
    monitor = terminal.TerminalMonitor(shared.quiet)
    lvsim.explore(scenario, port=port, browser=not no_browser, monitor=monitor, **options)


@with_shared()
def simulate(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    engine: Annotated[str | None, _ANY_ENGINE] = None,
) -> None:
    """Trajectories, of the equations or of whole animals."""
    study("simulate", scenario, shared, engine)


@with_shared()
def analyze(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    vary: Vary = None,
    no_risk: Annotated[bool, flag("--no-risk", "With --vary: run no animals.")] = False,
    engine: Annotated[str | None, option("NAME", "In space: fd or fem.")] = None,
    sensitivity: Annotated[
        bool, flag("--sensitivity", "In space: compare meshes and steps, at any cost.")
    ] = False,
) -> None:
    """Equilibria, cycles and bifurcations; in space, patterns and fronts."""
    if vary and len(vary) > 1:
        raise InputError(f"analyze varies one name at a time, not {len(vary)}. Give one --vary.")
    options = {"vary": vary[0] if vary else None, "sensitivity": sensitivity or None}
    study("analyze", scenario, shared, engine, risk=not no_risk, **options)
