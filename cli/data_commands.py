"""The commands that start from a table of counts."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import lvsim

from . import terminal
from .options import SOLVING, Shared, option, with_shared
from .running import carry_out
from .table_options import TableOptions, pairs, with_table

_TABLE = "A CSV, text or xlsx file, or the example hare-lynx"
_MODEL = option("NAME", "A built-in model, or a TOML or SBML file. Default: lotka-volterra.")
_ERRORS = "The error in a count: lognormal, normal"
_COUNTING = option("KIND", f"{_ERRORS}, poisson or exact. Default: one that suits.")
_HORIZON = option("TIME", "How far to look beyond the last count.")
_PRIOR = option("NAME=LOW:HIGH", "Log-uniform between these ends. Repeatable.")
_ESS = option("N", "The effective draws of the posterior. Default: 400 or more.")


@with_shared(without=(*SOLVING, "animate"))
@with_table
def fit(
    shared: Shared,
    table: TableOptions,
    data: Annotated[str, typer.Argument(metavar="DATA", help=f"{_TABLE}.")],
    model: Annotated[str | None, _MODEL] = None,
    counting: Annotated[str, option("KIND", f"{_ERRORS} or poisson.")] = "lognormal",
) -> None:
    """A model's parameters, as a scenario to compare."""
    options = {"counting": counting, "threads": shared.threads, **table.keywords()}
    model = "lotka-volterra" if model is None else model
    options |= shared.changes(loaded := lvsim.load(model))
    name = Path(data).stem or "counts"
    path = carry_out("fit", name, shared, partial(lvsim.fit, data, model, **options))
    if not (shared.as_json and shared.quiet):
        verb = "analyze" if loaded.imported and loaded.imported.equations_only else "compare"
        command = f"lvsim {verb} {shlex.quote(str(path / 'scenario.toml'))}"
        terminal.say(f"Next: {command}", stderr=shared.as_json, wrap=False)


@with_shared(without=(*SOLVING, "t_end", "animate"))
@with_table
def forecast(
    shared: Shared,
    table: TableOptions,
    data: Annotated[str, typer.Argument(metavar="DATA", help=f"{_TABLE}; or a forecast's folder.")],
    horizon: Annotated[str | None, _HORIZON] = None,
    model: Annotated[str | None, _MODEL] = None,
    prior: Annotated[list[str] | None, _PRIOR] = None,
    counting: Annotated[str | None, _COUNTING] = None,
    ess: Annotated[str | None, _ESS] = None,
) -> None:
    """The risk from the last count on, with all that is not known."""
    from lvsim.studies.forecast import question

    priors = pairs("--prior", prior, "NAME=LOW:HIGH, as in --prior alpha=0.1:2")
    options = {"horizon": horizon, "priors": priors, "counting": counting, "ess": ess}
    earlier = question.earlier(data)
    changes = shared.changes(question.model_of(model, earlier))
    work = partial(lvsim.forecast, earlier or data, model, threads=shared.threads)
    name = earlier.scenario.name if earlier else Path(data).stem or "counts"
    carry_out("forecast", name, shared, partial(work, **options, **table.keywords(), **changes))
