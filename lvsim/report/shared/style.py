"""The look that all figures share. Nothing here touches matplotlib's global state for good."""

import contextlib
import math
import textwrap
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import matplotlib
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, FuncFormatter, Locator, MaxNLocator, NullFormatter

from lvsim import words
from lvsim.errors import ignoring
from lvsim.io.record import Record
from lvsim.monitor import checkpoint

WIDTH = 7.2  # inches: the full width of a journal page
INK, GREY, PALE = "#1a1a1a", "#6b6b6b", "#efefef"
DASHED = (0, (4, 2))
Ruling = tuple[Locator, Callable[[float], str]]  # where an axis has ticks, and what they say
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DRAWING = threading.RLock()
_SETTINGS = {
    "font.family": "DejaVu Sans",
    "font.size": 9,
    "axes.labelsize": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # users' titles hold dollar signs
    "text.usetex": False,
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.08,
    "pdf.fonttype": 42,
    "svg.hashsalt": "lvsim",
    "agg.path.chunksize": 20_000,
}


@dataclass(frozen=True)
class Drawing:
    figure: Figure
    caption: str


class LeftOut(Exception):
    """This figure makes no sense for this model. The message says why."""


@contextlib.contextmanager
def theme() -> Iterator[None]:
    """matplotlib has one set of settings for all threads, so they take turns to draw."""
    while not _DRAWING.acquire(timeout=0.1):
        checkpoint()
    try:
        settings: Any = {**sns.axes_style("ticks"), **sns.plotting_context("paper"), **_SETTINGS}
        with matplotlib.rc_context(settings), ignoring("Glyph .* missing from font"):
            yield
    finally:
        _DRAWING.release()


def canvas(
    title: str, height: float = 3.8, rows: int = 1, columns: int = 1, **grid: Any
) -> tuple[Figure, Any]:
    """A figure whose title makes its point, and its axes as a table."""
    figure = Figure(figsize=(WIDTH, height), layout="constrained")
    count = max(1, len(textwrap.wrap(title, 76)))
    fills = (textwrap.fill(title, width) for width in range(76 if count == 1 else 50, 77))
    lines = next(fill for fill in fills if fill.count("\n") < count)  # so no word is left alone
    figure.suptitle(lines, x=0.012, ha="left", fontsize=10.5, weight="bold", color=INK)
    return figure, figure.subplots(rows, columns, squeeze=False, **grid)


def worded(drawing: Drawing, record: Record) -> Drawing:
    """Speaking of what the scenario counts."""
    scenario = record.scenario
    for text in drawing.figure.findobj(Text) if scenario.counts else ():
        text.set_text(scenario.worded(text.get_text()))
    return Drawing(drawing.figure, scenario.worded(drawing.caption))


def palette(names: Sequence[str]) -> dict[str, Any]:
    base = sns.color_palette("colorblind")
    ordered = [base[k] for k in (0, 3, 2, 4, 1, 9, 5, 6, 8, 7)]
    chosen = ordered if len(names) <= 10 else sns.husl_palette(len(names))
    return dict(zip(names, chosen, strict=False))


def colours(record: Record) -> dict[str, Any]:
    """A species keeps its colour in every figure."""
    return palette(list(dict.fromkeys([*record.scenario.species, *record.scenario.watched])))


def key(colour: Any = INK, **look: Any) -> Line2D:
    return Line2D([], [], color=colour, **look)


def keys(colours: Sequence[Any], **look: Any) -> Any:
    """One key for lines that have another colour in each panel."""
    return tuple(key(colour, solid_capstyle="butt", **look) for colour in colours)


def patch(colour: Any = GREY, alpha: float | None = 0.25) -> Patch:
    return Patch(color=colour, alpha=alpha, lw=0)


def blank() -> Patch:
    return Patch(facecolor="white", edgecolor=GREY, lw=0.6)


def legend(figure: Figure, entries: dict[str, Any]) -> None:
    """Below the axes, where it hides nothing."""
    if not entries:
        return
    labels = [f" {label}" for label in entries]  # matplotlib drops a label that begins with _
    lengths = np.array([len(label) + 8 for label in labels])

    def fits(columns: int) -> bool:
        return bool(sum(each.max() for each in np.array_split(lengths, columns)) < 116)

    ways = (math.ceil(len(labels) / rows) for rows in range(1, len(labels)))
    look: Any = {"ncols": next(filter(fits, ways), 1), "handletextpad": 0.3}
    look["handler_map"] = {tuple: HandlerTuple(None, pad=0)}
    figure.legend(list(entries.values()), labels, loc="outside lower center", **look)


def remark(axes: Axes, note: str) -> None:
    """A few quiet words above a panel."""
    short = textwrap.shorten(note, 50, placeholder=" …")
    axes.set_title(short, loc="left", color=GREY, fontsize=7.5, pad=2)


def curves(axes: Axes, lines: Sequence[Any], colour: Any, **look: Any) -> None:
    """Many thin lines, which do not set the limits."""
    look = {"linewidths": 0.6, "alpha": 0.5, **look}
    axes.add_collection(LineCollection(lines, colors=[colour], **look), autolim=False)


def power_of_ten(exponent: float) -> str:
    if abs(exponent - round(exponent)) > 1e-9 or -2 <= exponent <= 3:
        return scientific(exponent)
    if abs(exponent) >= 1e6:
        return f"10^({exponent:.2g})"
    return f"10{str(round(exponent)).translate(_RAISED)}"


def scientific(log10: float | None, digits: int = 2) -> str:
    """A number from its logarithm, as a paper would print it."""
    written = words.from_log10(log10, digits)
    mantissa, _, exponent = written.partition("e")
    if not exponent or "^" in written:
        return written
    return f"{mantissa}×10{exponent.translate(_RAISED)}".removeprefix("1×")


def in_decades(low: float, high: float, count: int = 7) -> Ruling:
    """A linear axis of logarithms as a log scale, which can then reach 10⁻⁴³¹."""
    if high - low > 3:
        fewest = min(3, count - 1)
        locator = MaxNLocator(count, integer=True, steps=[1, 2, 5, 10], min_n_ticks=fewest)
        return locator, power_of_ten
    if high - low > 0.69:  # a factor of five
        steps = (1, 3) if high - low > 2 else (1, 2, 5) if high - low > 1 else (1, 2, 3, 5)
        powers = range(math.floor(low), math.ceil(high) + 1)
        places = [p + math.log10(s) for p in powers for s in steps]
    else:
        base = math.floor(low)
        locator = MaxNLocator(min(count, 5), steps=[1, 2, 5, 10])
        ticks = np.asarray(locator.tick_values(10 ** (low - base), 10 ** (high - base)))
        places = list(base + np.log10(ticks[ticks > 0]))
    digits = max(2, 2 - math.floor(math.log10(high - low + 1e-12)))  # a narrow range needs more
    return FixedLocator(places), partial(scientific, digits=digits)


def in_amounts(count: int = 5) -> Ruling:
    """Plain tick labels, each complete in itself."""

    def label(value: float) -> str:
        if abs(value) <= 1e-290:
            return "0"
        return "−" * bool(value < 0) + scientific(math.log10(abs(value)), 6)

    return MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3), label


def _rule(axis: Axis, locator: Locator, label: Callable[[float], str]) -> None:
    axis.set_major_locator(locator)
    axis.set_major_formatter(FuncFormatter(lambda value, _: label(value)))


def decades(axis: Axis, low: float, high: float, count: int = 7) -> None:
    _rule(axis, *in_decades(low, high, count))


def amounts(*axes: Axis, count: int = 5, keep_ticks: bool = False) -> None:
    for axis in axes:
        locator, label = in_amounts(count)
        _rule(axis, axis.get_major_locator() if keep_ticks else locator, label)
        axis.set_minor_formatter(NullFormatter())


def percentages(axes: Axes, top: float = 1.0) -> None:
    axes.set_ylim(-0.03 * top, 1.04 * top)
    if top < 1e-4:
        amounts(axes.yaxis)
    else:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:g}%"))


def padded(low: float, high: float, share: float = 0.05, least: float = 0.1) -> tuple[float, float]:
    margin = max(share * (high - low), least if high - low < least else 0.0)
    return low - margin, high + margin


def wrapped(name: str) -> str:
    """A long name on several lines, to fit beside a low panel."""
    return textwrap.fill(name, 20)
