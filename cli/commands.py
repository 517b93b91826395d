"""The commands, by the user's question. Each loads what it needs when it runs: --help is quick."""

from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import lvsim

from .data_commands import fit, forecast
from .file_commands import export, report, scenarios
from .model_commands import analyze, compare, explore, simulate
from .risk_commands import sweep, threshold, uncertainty

_QUESTIONS: dict[str, list[Callable[..., None]]] = {
    "Is the recovery real?": [compare, explore],
    "What would change the risk?": [threshold, sweep, uncertainty],
    "What do my counts say?": [fit, forecast],
    "How does the model behave?": [simulate, analyze],
    "Where do I start, and how do I pass it on?": [scenarios, report, export],
}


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
    """One population model, as equations and as whole animals. Start with: lvsim compare"""
    if version:
        print(f"lvsim {lvsim.__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        print(context.get_help())


for question, answers in _QUESTIONS.items():
    for answer in answers:
        app.command(rich_help_panel=question)(answer)
