"""The arguments and options of the commands that start from a table of counts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from lvsim.errors import InputError, shown

from .options import option, with_group


def _reading(kind: str, help: str) -> Any:
    return typer.Option(metavar=kind, help=help, rich_help_panel="Read the table")


_FIX = option("NAME[=VALUE]", "Hold a parameter or a start. Repeatable.")
_COLUMN = _reading("SPECIES=COLUMN", "A name, a number from 1, or none. Repeatable.")
_VALUES = _reading("COLUMN", "The counts, where rows name the species.")
_WHERE = _reading("COLUMN=VALUE", "Keep these rows, or those from LOW:HIGH. Repeatable.")
_SERIES = _reading("COLUMN", "What marks each site or replicate, or none. Repeatable.")
_UNIT = _reading("SPECIES=N", "The animals in one unit of its counts. Repeatable.")


@dataclass(frozen=True)
class TableOptions:
    fix: Annotated[list[str] | None, _FIX] = None
    time: Annotated[str | None, _reading("COLUMN", "The column of times.")] = None
    column: Annotated[list[str] | None, _COLUMN] = None
    values: Annotated[str | None, _VALUES] = None
    where: Annotated[list[str] | None, _WHERE] = None
    series: Annotated[list[str] | None, _SERIES] = None
    unit: Annotated[list[str] | None, _UNIT] = None
    decimal: Annotated[str | None, _reading("point|comma", "The decimal mark.")] = None
    dates: Annotated[str | None, _reading("dmy|mdy", "The order in a date.")] = None
    encoding: Annotated[str | None, _reading("NAME", "A code page, such as cp1251.")] = None
    sheet: Annotated[str | None, _reading("NAME", "A workbook's sheet.")] = None
    origin: Annotated[str | None, _reading("TIME", "The time or date at which t is 0.")] = None
    time_unit: Annotated[str | None, _reading("UNIT", "The model's unit, for dates.")] = None

    def keywords(self) -> dict[str, Any]:
        """As the library's functions take them."""
        columns = pairs("--column", self.column, "SPECIES=COLUMN, as in --column prey=Hare")
        where: dict[str, list[str]] = {}
        for each in self.where or []:
            [(name, value)] = pairs("--where", [each], "COLUMN=VALUE, as in --where site=A").items()
            where.setdefault(name, []).append(value)
        plain = {k: v for k, v in vars(self).items() if k not in ("column", "unit")}
        return plain | {
            "fix": {k: v or None for k, v in pairs("--fix", self.fix).items()},
            "columns": {k: None if v.lower() == "none" else v for k, v in columns.items()},
            "where": where,
            "series": self.series or None,
            "units": pairs("--unit", self.unit, "SPECIES=N, as in --unit prey=1e6"),
        }


def with_table(command: Callable[..., None]) -> Callable[..., None]:
    """Hand the command these options as one object, `table`."""
    return with_group(command, "table", TableOptions)


def pairs(option: str, given: list[str] | None, form: str = "") -> dict[str, str]:
    """NAME=VALUE options. With a `form` to show, the value cannot be left out."""
    found: dict[str, str] = {}
    for each in given or []:
        name, _, value = (part.strip() for part in each.partition("="))
        if form and not value:
            raise InputError(f"{option} {shown(each)}: give {form}.")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} gives {shown(name)} twice. Drop one.")
    return found
