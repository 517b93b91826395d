"""Which column is the time, and which is each species: by name, never by position."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lvsim import words
from lvsim.arrays import Bools, Floats
from lvsim.errors import InputError, shown, suggest
from lvsim.io.table import amounts, names
from lvsim.io.table.cells import is_date
from lvsim.io.table.grid import SAMPLE
from lvsim.io.table.layout import Layout

Column = str | int


@dataclass(frozen=True)
class Wanted:
    """The model's species, and what the user said about the table."""

    species: Sequence[str]
    time: Column | None
    columns: Mapping[str, Column | None]
    is_input: bool = False  # the one name is then no species, and its values are no counts
    needs_calendar: bool = False  # when things happened matters, not only how far apart
    where: Mapping[Column, Sequence[str]] = field(default_factory=dict)
    series: Sequence[Column] | None = None  # none at all says that the table is one series
    values: Column | None = None  # the counts, where rows name the species
    is_signed: bool = False  # error in counting may take a count below zero

    @property
    def counted(self) -> list[str]:
        return [name for name in self.species if self.columns.get(name, name) is not None]

    def is_known(self, name: str) -> bool:
        given = self.time, self.values, *self.columns.values(), *self.where, *(self.series or ())
        if len(name) > 100 or not re.search(r"[^\W\d]", name):
            return False
        is_asked = name.casefold() in [str(each).casefold() for each in given if each]
        is_species = any(names.likeness(name, species) for species in self.species)
        return is_asked or is_species or names.is_time(name) or names.is_kind(name)


@dataclass(frozen=True)
class Place:
    """Where one species' counts are."""

    time: int
    column: int
    rows: Bools | None = None  # where rows name the species: its own,
    key: int | None = None  # the column that names it,
    name: str | None = None  # and as what


def choose(layout: Layout, wanted: Wanted) -> dict[str, dict[str, Place]]:
    """The place of each species that was counted, by replicate where those stand side by side."""
    given = {species: column for species, column in wanted.columns.items() if column is not None}
    counts = {name: named(layout, column, f"--column {name}") for name, column in given.items()}
    time = None if wanted.time is None else all_named(layout, wanted.time, "--time")
    taken = {*counts.values(), *(time or ())}
    if wanted.is_input and not counts:
        counts = {wanted.species[0]: _only(layout, wanted.species[0], time)}
    open_species = [name for name in wanted.species if name not in {*wanted.columns, *counts}]
    found = {species: likest(layout, species, taken) for species in open_species}
    if len(wanted.counted) == 1 and [*found.values()] == [[]]:  # rep1, rep2 and so on are its
        own = [
            k for k in layout.numeric if any(map(names.is_series, names.tokens(layout.names[k])))
        ]
        if sets := _side_by_side(layout, {open_species[0]: own}):
            return {k: _placed(layout, wanted, each, time) for k, each in sets.items()}
    sets = {} if counts or wanted.series == [] else _side_by_side(layout, found)
    if not sets:
        counts |= {name: _single(layout, name, best) for name, best in found.items() if best}
    if missing := [species for species, best in found.items() if not best]:
        raise _unmatched(layout, wanted, missing, {*counts.values(), *(time or ())})
    return {k: _placed(layout, wanted, own, time) for k, own in (sets or {"": counts}).items()}


def _placed(
    layout: Layout, wanted: Wanted, counts: dict[str, int], time: list[int] | None
) -> dict[str, Place]:
    if not counts:
        raise InputError("no species has a column. Give at least one with --column.")
    for column in counts.values():
        users = [name for name, k in counts.items() if k == column]
        if len(users := users + ["the time"] * (column in (time or ()))) > 1:
            raise InputError(
                f"{layout.label(column)} would be both {users[0]} and {users[1]}. Give each its "
                "own, with --column and --time."
            )
        if (
            names.is_time(layout.names[column])
            and _is_index(layout, column)
            and not wanted.is_input
        ):
            raise InputError(
                f"{layout.label(column)} holds times, and so cannot be {users[0]}. Give the column "
                f"of its counts, as in --column {users[0]}=COLUMN."
            )
    times = pair(layout, time or time_columns(layout, set(counts.values())), counts)
    return {name: Place(times[name], counts[name]) for name in wanted.species if name in counts}


def matching(texts: Sequence[str], given: Column) -> list[int]:
    """Those that are most nearly what the user typed."""
    text = " ".join(str(given).split())
    tests = (
        lambda name: name == text,
        lambda name: name.casefold() == text.casefold(),
        lambda name: not text.isdecimal() and names.tokens(name) == names.tokens(text) != [],
    )
    found = ([k for k, name in enumerate(texts) if name and test(name)] for test in tests)
    return next(filter(None, found), [])


def all_named(layout: Layout, given: Column, option: str) -> list[int]:
    if found := matching(layout.names, given):
        return [k for k in found if k in layout.numeric] or found
    if (text := str(given).strip()).isdecimal() and 1 <= int(text[:9]) <= len(layout.names):
        return [int(text) - 1]
    known = [name for name in layout.names if name]
    hint = f"{suggest(text, known)} Or give" if known else "The table has no header, so give"
    raise InputError(
        f"there is no column {shown(text)} for {option}. {hint} its number, from 1 to "
        f"{len(layout.names)}."
    )


def named(layout: Layout, given: Column, option: str) -> int:
    first, *more = all_named(layout, given, option)
    if more:
        fix = f"Give a number, as in {option}{'=' if ' ' in option else ' '}{first + 1}."
        raise InputError(f"{layout.labels([first, *more])} have the same name. {fix}")
    return first


def likest(layout: Layout, species: str, taken: set[int]) -> list[int]:
    scores = {k: names.likeness(n, species) for k, n in enumerate(layout.names) if k not in taken}
    alike = [k for k, score in scores.items() if score]
    # A column of text is taken only for want of another, so that its first bad cell is named.
    alike = [k for k in alike if k in layout.numeric] or alike
    return [k for k in alike if scores[k] == max(scores[j] for j in alike)]


def _single(layout: Layout, species: str, best: list[int]) -> int:
    if len(best) > 1:
        counts = [k for k in best if names.is_count(layout.names[k])]
        example = layout.option(counts[0]) if len(counts) == 1 else "COLUMN"
        fix = f"Choose one, as in --column {species}={example}."
        raise InputError(f"{layout.labels(best)} could each be {species}. {fix}")
    return best[0]


def _side_by_side(layout: Layout, found: dict[str, list[int]]) -> dict[str, dict[str, int]]:
    """Such as prey_1, predator_1, prey_2 and predator_2: the columns of each replicate."""
    marks = {s: {names.replicate(layout.names[k], s): k for k in own} for s, own in found.items()}
    labels = [label for label in next(iter(marks.values()), {}) if label]
    if len(labels) < 2 or any(
        marks[s].keys() != {*labels} or len(found[s]) > len(labels) for s in found
    ):
        return {}
    return {label: {species: own[label] for species, own in marks.items()} for label in labels}


def _only(layout: Layout, name: str, time: list[int] | None) -> int:
    """An input's column: the one of its name, or else the only one beside the time."""
    own = [k for k, each in enumerate(layout.names) if names.likeness(each, name) >= 5]
    time = time or time_columns(layout, set(own))
    free = [k for k in layout.numeric if k not in time]
    first, *more = own or [k for k in free if layout.names[k]] or free or time[::-1]
    if more or first in time:
        fix = f"Choose one, as in --column {layout.option(first)}."
        raise InputError(f"{layout.labels(sorted([first, *more]))} could each be {name}. {fix}")
    return first


def _glance(layout: Layout, column: int) -> Floats:
    """A column's first numbers, read loosely: enough to tell what kind of column it is."""
    cells = layout.body.iloc[:SAMPLE, column].tolist()
    mark = amounts.evidence(cells) or "."
    return np.array([amounts.number(cell, mark) for cell in cells], float)


def _steps(layout: Layout, column: int) -> Floats:
    values = _glance(layout, column)
    return np.diff(values[~np.isnan(values)])


def _is_index(layout: Layout, column: int) -> bool:
    """Whether it goes up by even steps or not at all, as no count does."""
    steps = _steps(layout, column)
    return len(steps) > 1 and bool(np.allclose(steps, steps[0]))


def _is_ordered(layout: Layout, column: int) -> bool:
    """As times are, also where they begin again for each series."""
    if any(map(is_date, layout.body.iloc[:20, column])):
        return True
    steps = _steps(layout, column)
    return bool(
        steps.any()
        and ((steps < 0).all() or steps[steps != 0].clip(max=0).astype(bool).mean() <= 0.2)
    )


def plausible(layout: Layout, taken: set[int]) -> list[int]:
    """The columns that could hold counts."""
    return [
        k
        for k in layout.numeric
        if k not in taken and not names.is_time(name := layout.names[k])
        if not names.is_series(name) and not _is_index(layout, k)
        if names.is_count(name) or not names.is_derived(names.tokens(name))
        if np.nanmax(_glance(layout, k), initial=0) > 0
    ]


def _time_option(layout: Layout, columns: Sequence[int]) -> tuple[int | None, str]:
    """For a hint, which names a column only if no other could well be meant."""
    ordered = [k for k in columns if _is_ordered(layout, k)]
    even = [k for k in ordered if _is_index(layout, k)]
    is_numbering = ordered[:1] == even[:1] != [] and _glance(layout, even[0])[0] in (0, 1)
    is_leading = ordered[:1] == [*columns[:1]] and not is_numbering and even in ([], ordered[:1])
    if ordered and (len(ordered) == 1 or is_leading):
        return ordered[0], f"--time {layout.option(ordered[0])}"
    return None, "--time COLUMN"


def _in_turn(layout: Layout, missing: list[str], free: list[int]) -> list[int]:
    """The columns for the species, where the numbers show it: the prey's peaks come first."""
    if len(missing) == len(free) == 1:
        return free
    if sorted(missing) != ["predator", "prey"] or len(free) != 2:
        return []
    pairs = np.array([_glance(layout, k) for k in free])
    x, y = pairs[:, ~np.isnan(pairs).any(axis=0)]
    turns = (x[:-1] - x.mean()) * np.diff(y) - (y[:-1] - y.mean()) * np.diff(x) if len(x) else x
    if len(turns) < 7 or abs(turns.sum()) <= 0.5 * np.abs(turns).sum():
        return []
    return free if (turns.sum() > 0) == (missing[0] == "prey") else free[::-1]


def _unmatched(layout: Layout, wanted: Wanted, missing: list[str], taken: set[int]) -> InputError:
    options = []
    if wanted.time is None and not any(map(names.is_time, layout.names)):
        time, option = _time_option(layout, [k for k in layout.numeric if k not in taken])
        options.append(option)
        taken = taken | set(layout.numeric if time is None else [time])
    free = [k for k in plausible(layout, taken) if not wanted.is_known(layout.names[k])]
    if len(missing) < len(wanted.counted):  # what is left over may be rain as well as lynx
        free = [k for k in free if not layout.names[k] or names.is_count(layout.names[k])]
    choices = [*map(layout.option, _in_turn(layout, missing, free))] or ["COLUMN"] * len(missing)
    options += [f"--column {name}={each}" for name, each in zip(missing, choices, strict=True)]
    cause = "no column's name says" if any(layout.names) else "there is no header to say"
    untimed = [k for k in layout.numeric if not names.is_time(layout.names[k])]
    uncounted = f" For a species that was not counted, give --column {missing[-1]}=none."
    return InputError(
        f"{cause} which is {words.listing(missing, 'or')}, and lvsim does not guess by position. "
        f"The numbers are in {layout.labels(untimed or layout.numeric)}. Say which is which, as in "
        f"{' '.join(options)}.{uncounted * (len(wanted.counted) > 1)}"
    )


def time_columns(layout: Layout, taken: set[int]) -> list[int]:
    free = [k for k in range(len(layout.names)) if k not in taken]
    numeric = [k for k in free if k in layout.numeric]
    called = [k for k in free if names.is_time(layout.names[k])]
    dated = [k for k in numeric if any(map(is_date, layout.body.iloc[:20, k]))]
    found = [k for k in called if k in numeric] or dated or called[:1]
    if any(
        not names.beside_time(layout.names[k]) for k in found
    ):  # beside it, degree days are none
        found = [
            k for k in found if not names.beside_time(layout.names[k]) or _is_ordered(layout, k)
        ]
    if found:
        return found
    fix = f"Say which is the time, as in {_time_option(layout, numeric)[1]}."
    raise InputError(f"no column is called time, year, day or date. {fix}")


def pair(layout: Layout, times: list[int], counts: dict[str, int]) -> dict[str, int]:
    """One time for all, or one for each species: by its name, or to its left."""
    if len(times) == 1:
        return dict.fromkeys(counts, times[0])
    whose = {k: names.beside_time(layout.names[k]) for k in times}
    called = {
        name: [
            k
            for k in times
            if whose[k] in names.tokens(layout.names[c]) or names.likeness(whose[k], name)
        ]
        for name, c in counts.items()
    }
    if all(len(own) == 1 for own in called.values()):
        return {name: own[0] for name, own in called.items()}
    own = {name: max((k for k in times if k < c), default=-1) for name, c in counts.items()}
    is_alike = len({tuple(names.tokens(layout.names[k])) for k in times}) == 1
    is_beside = len(counts) > 1 and all(own[name] == c - 1 for name, c in counts.items())
    if -1 not in own.values() and len(set(own.values())) == len(own) and (is_alike or is_beside):
        return own
    fix = f"Choose one, as in {_time_option(layout, times)[1]}."
    raise InputError(f"{layout.labels(times)} could each be the time. {fix}")
