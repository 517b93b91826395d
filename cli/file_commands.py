"""The commands that compute nothing: they print, draw or write what is there."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import lvsim
from lvsim import words
from lvsim.errors import InputError, shown, suggest

from . import terminal
from .options import SCENARIO, SOLVING, Shared, with_shared

_RUNNING = ("runs", "seed", "points", "threads", "out", "as_json", "no_report", "animate")


def report(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="A result folder.")],
    format: Annotated[str, typer.Option(metavar="png|svg|pdf", help="Of the figures.")] = "png",
) -> None:
    """Draw a result's figures and page again, without simulating."""
    terminal.say(f"Report: {lvsim.redraw(folder, format.lower())}", wrap=False)


def scenarios(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="One to print.")] = None,
) -> None:
    """List the built-in scenarios, or print one as a file to edit."""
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


@with_shared(without=(*SOLVING, *_RUNNING))
def export(
    shared: Shared,
    scenario: Annotated[str, SCENARIO],
    file: Annotated[Path, typer.Argument(metavar="FILE.xml", help="The SBML file to write.")],
) -> None:
    """Write the model as SBML, in whole animals."""
    from lvsim.studies.export.study import export

    loaded, monitor = lvsim.load(scenario), terminal.TerminalMonitor(shared.quiet)
    counts = export(loaded, file, shared.force, shared.changes(loaded), monitor)
    start = words.listing(f"{words.whole(count)} {name}" for name, count in counts.items())
    terminal.say(f"SBML: {file}, starting from {start}", wrap=False)
