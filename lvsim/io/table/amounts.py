"""A column's numbers, with a decimal point or a decimal comma, and marks between thousands."""

import re
from collections.abc import Iterable

import numpy as np

from lvsim import words
from lvsim.arrays import Floats
from lvsim.errors import shown
from lvsim.io.table.cells import GROUPERS, bare, is_missing, is_value
from lvsim.io.table.grid import SAMPLE
from lvsim.io.table.layout import Layout

MARKS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_PLAIN = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")  # 1.234 may be a thousand times 1,234
_FORMS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other}]\d\d)*(?:[{other}{GROUPERS}]\d{{3}})+)"
        rf"(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, other in _OTHER.items()
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + GROUPERS) for mark, other in _OTHER.items()}


def read_numbers(layout: Layout, column: int, decimal: str | None, separator: str) -> Floats:
    """NaN stands for a gap."""
    cells: list[str] = layout.body.iloc[:, column].tolist()
    mark = decimal or _decimal_mark(layout, column, cells, separator)
    values = np.empty(len(cells))
    for k, cell in enumerate(cells):
        if mark == "." and _PLAIN.fullmatch(cell):
            values[k] = float(cell)
        elif (found := number(cell, mark)) is not None:
            values[k] = found
        else:
            others = {each.strip(): None for each in cells[k:] if number(each, mark) is None}
            more = words.listing(map(shown, [*others][1:6])) if len(others) > 1 else ""
            also = f" The column also holds {more}." * bool(more)
            raise layout.fault(k, column, complaint(cell.strip(), mark) + also)
    for row in np.flatnonzero(np.abs(values) > 1e100)[:1]:
        problem = f"{shown(cells[row])} is beyond 1e100. Correct it, or use a larger unit."
        raise layout.fault(row, column, problem)
    return values


def number(cell: str, mark: str) -> float | None:
    text = bare(cell).replace("−", "-")
    if _FORMS[mark].fullmatch(text):
        return float(text.translate(_TO_PLAIN[mark]))
    return np.nan if is_missing(cell) else None


def complaint(cell: str, mark: str) -> str:
    if number(cell, _OTHER[mark]) is not None:
        return (
            f"{shown(cell)} is no number where the decimal mark is a {MARKS[mark]}. Use one mark "
            "throughout; --decimal point or --decimal comma says which."
        )
    return f"{shown(cell)} is not a number. Correct it, or leave the cell empty if it is unknown."


def evidence(cells: Iterable[str]) -> str | None:
    """The mark of the first number that can be read in one way only."""
    for cell in cells:
        if ("." in cell or "," in cell) and not _EITHER.fullmatch(bare(cell)) and is_value(cell):
            marks = [mark for mark in MARKS if number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None


def _decimal_mark(layout: Layout, column: int, cells: list[str], separator: str) -> str:
    others = layout.body.iloc[:SAMPLE, layout.numeric].to_numpy().ravel().tolist()
    if mark := evidence(cells) or evidence(others):
        return mark
    marked = (k for k, cell in enumerate(cells) if "." in cell or "," in cell)
    row = next((k for k in marked if _EITHER.fullmatch(bare(cells[k]))), None)
    if row is None:
        return "."
    cell = bare(cells[row])
    # Where commas divide the cells, the decimal mark is a point. Elsewhere, three decimals
    # throughout are usual from a program, but not with whole numbers among them.
    has_whole = any(each.strip().isdecimal() and int(each[:9]) for each in cells)
    if separator == "," or ("." in cell and separator != ";" and not has_whole):
        is_round = all(bare(each).endswith("0") for each in cells if "." in each)
        if "," in cell or has_whole or is_round:
            layout.notes.append(
                f"In {layout.label(column)}, {cell} is read as {number(cell, '.'):g}. If the "
                "decimal mark is a comma, give --decimal comma."
            )
        return "."
    raise layout.fault(row, column, doubt(cell))


def doubt(cell: str) -> str:
    return (
        f"{shown(cell)} is {number(cell, '.'):g} if the decimal mark is a point, and "
        f"{number(cell, ','):g} if it is a comma. Give --decimal point or --decimal comma."
    )
