"""The commands that map risk over many scenarios."""

from contextlib import closing
from typing import Annotated

import typer

from lvsim.errors import ComputationError, InputError

from . import running, terminal
from .options import Engine, NoLadder, ScenarioName, Shared, Vary, option, with_shared

_UNUSED = ("dt", "atol", "animate")
_FOR = typer.Option("--for", metavar="NAME[=LOW:HIGH]", help="size, a parameter or a species.")
_PLUS_MINUS = option("PERCENT", "10 for every parameter, or alpha=5. Repeatable.")


@with_shared(without=(*_UNUSED, "points"))
def threshold(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    target: Annotated[list[str] | None, _FOR] = None,
    risk: Annotated[str, typer.Option(metavar="P", help="The chance of a loss to allow.")] = "0.05",
    engine: Engine = None,
) -> None:
    """How many founders, how much harvest, or what size, for this risk?"""
    if target and len(target) > 1:
        raise InputError(f"threshold solves for one name, not {len(target)}. Give one --for.")
    running.study("threshold", scenario, shared, engine, for_=target and target[0], risk=risk)


@with_shared(without=_UNUSED)
def sweep(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    vary: Vary = None,
    engine: Engine = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Send the work to a Dask cluster.")] = None,
) -> None:
    """The risk over a grid, with one --vary for each name.

    The same command goes on after an interruption.
    """
    loaded, changes = running.changed(scenario, shared, engine)
    from lvsim.studies.sweep.study import Sweep

    with closing(terminal.TerminalMonitor(shared.quiet)) as monitor:
        planned = Sweep.checked(loaded, vary or [], changes, scheduler, shared.threads, monitor)
        result, path = planned.in_folder(shared.out, shared.force, not shared.no_report)
    running.show(result, shared)
    running.say_where(path, shared)
    if failed := result.summary["sweep"]["failed"]:
        raise ComputationError(
            f"{failed:,} of the points failed. The column `error` of {path / 'sweep.csv'} says why."
        )


@with_shared(without=_UNUSED)
def uncertainty(
    shared: Shared,
    scenario: ScenarioName = "atto-fox",
    plus_minus: Annotated[list[str] | None, _PLUS_MINUS] = None,
    levels: Annotated[int, typer.Option(metavar="N", help="Of membership, from 0 to 1.")] = 5,
    engine: Engine = None,
    no_ladder: NoLadder = False,
) -> None:
    """What uncertain parameters do to the answer."""
    options = {"plus_minus": plus_minus or None, "levels": levels, "ladder": not no_ladder}
    running.study("uncertainty", scenario, shared, engine, **options)
