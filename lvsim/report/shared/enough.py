"""The chance of a loss against a size, a start or a parameter, and how much of it is enough."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from lvsim import words
from lvsim.io.record import Record
from lvsim.model.population import fixed_amounts
from lvsim.report.shared import parts, style, text
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing, LeftOut
from lvsim.results.chance import Probability
from lvsim.results.enough import Solved

ENGINES = {
    "ssa": ("exact runs", "o", parts.GREEN),
    "patches": ("exact runs", "o", parts.GREEN),
    "sites": ("exact runs", "o", parts.GREEN),
    "hybrid": ("hybrid runs (approximate)", "s", parts.PINK),
    "master": ("master equation", "^", parts.BLUE),
    "splitting": ("splitting", "v", parts.RED),
    "formula": ("trough formula (a bound)", "_", style.GREY),
    "impossible": ("no loss is possible", "x", style.GREY),
}
_NO_SIZE = ("rescue", "outbreak")  # stories in which no size is the answer
SIZE = "size (animals in one model unit, log scale)"


@dataclass(frozen=True)
class Curve:
    """Risks against a quantity."""

    rungs: pd.DataFrame  # with the values in the first column
    answer: Solved | None
    risk: float
    x_label: str
    is_log: bool = True
    unit: float = 1.0  # what one unit of the values is drawn as
    is_count: bool = False
    is_joined: bool = False  # by a line, where no formula draws one

    def place(self, values: Any) -> Any:
        values = np.asarray(values, float) * self.unit
        return np.log10(values) if self.is_log else values

    def telling(self) -> list[float]:
        """The places from the last that is all one way to the first that is all the other."""
        places, chances = self.place(self.rungs.iloc[:, 0]), self.rungs["probability"].to_numpy()
        steps = np.flatnonzero(np.abs(np.diff(chances)) > 0.15 * min(self.risk, 1 - self.risk))
        return list(places[steps[0] : steps[-1] + 2] if steps.size else places)


def _points(
    axes: Axes, where: Any, chance: pd.DataFrame | Probability, colour: ColorType, marker: str
) -> Artist:
    share, low, high = (np.asarray(chance[key], float) for key in ("probability", "low", "high"))
    errors = np.abs([share - low, high - share]).reshape(2, -1)
    look: Any = {"color": colour, "marker": marker, "ms": 4.5, "ls": ""}
    axes.errorbar(where, share, errors, elinewidth=1.1, capsize=2, zorder=4, **look)
    return style.key(colour, marker=marker, ms=5, ls="")


def by_engine(axes: Axes, rungs: pd.DataFrame) -> Entries:
    """Each risk with its interval, at its `place`."""
    return {
        label: _points(axes, points["place"], points, colour, marker)
        for engine, (label, marker, colour) in ENGINES.items()
        if len(points := rungs[rungs["engine"] == engine])
    }


def draw(axes: Axes, curve: Curve, low: float, high: float, ticks: int = 7) -> Entries:
    """Returns the legend's entries."""
    rungs = curve.rungs.assign(place=curve.place(curve.rungs.iloc[:, 0]))
    if curve.is_joined:
        axes.plot(rungs["place"], rungs["probability"], color=style.GREY, lw=0.7)
    entries = by_engine(axes, rungs[rungs["place"].between(low, high)])
    target = axes.axhline(curve.risk, color=style.GREY, lw=0.8, ls=":")
    entries[f"a chance of {words.target(curve.risk)}"] = target
    ends = [found["low"], found["high"]] if (found := curve.answer) else []
    if found and None not in (found["value"], *ends):
        entries["the answer"] = axes.axvline(curve.place(found["value"]), color=style.INK, lw=0.8)
        if not found["settled"]:
            axes.axvspan(*curve.place(ends), color=style.GREY, alpha=0.2, lw=0)
            entries["its 95% interval"] = style.patch(alpha=0.2)
    axes.set(xlim=(low, high), xlabel=curve.x_label)
    if curve.is_count and 10**high - 10**low < 2 * ticks + 1:
        counts = np.arange(math.ceil(10**low), 10**high)
        axes.set_xticks(np.log10(counts), list(map(words.whole, counts)))
    elif curve.is_log:
        style.decades(axes.xaxis, low, high, ticks)
    else:
        style.amounts(axes.xaxis, count=ticks)
    return entries


def caption(curve: Curve, low: float, high: float) -> str:
    places = curve.place(curve.rungs.iloc[:, 0])
    beyond = int(((places < low) | (places > high)).sum())
    more = f" Further values, {beyond} in all, were run beyond the frame." * bool(beyond)
    return f"Bars are 95% intervals.{more}"


def founders(record: Record) -> Drawing:
    found, size = record.summary["findings"]["founders"], record.scenario.run.size
    assert found
    what = "chance of failing at the start" if found["early"] else text.by_horizon(record)
    label = f"founders of {found['name']} (log scale)"
    curve = Curve(record.tables["founders"], found, 0.05, label, True, size, True, True)
    title = f"No number of founders of {found['name']} that was run keeps the risk within 5%"
    if found["precision"] in ("about", "at most") and found["value"] is not None:
        count = words.counted(round(found["value"] * size), "founder")
        title = f"For a risk within 5%, it takes {count} of {found['name']}"
    figure, [[axes]] = style.canvas(title)
    scenario, name, action = record.scenario, found["name"], found.get("action")
    given = fixed_amounts(scenario)[f"actions.{action}.add.{name}"] if action else None
    own = curve.place(given or scenario.start[name])
    low, high = style.padded(min(*curve.telling(), own), max(*curve.telling(), own))
    entries = draw(axes, curve, low, high)
    line = axes.axvline(own, color=parts.ORANGE, lw=1.2, ls=style.DASHED)
    entries["your release" if action else "your start"] = line
    axes.set_ylabel(what)
    style.percentages(axes, min(1.0, max(0.1, 1.1 * curve.rungs["high"].max())))
    style.legend(figure, entries)
    return Drawing(figure, f"{caption(curve, low, high)} All else is unchanged.")


def _answer(record: Record) -> tuple[Solved, float | None]:
    """The size for the loss that the verdict leads with, and its logarithm."""
    size = record.summary["findings"]["size"] if "findings" in record.summary else None
    if "final_ladder" in record.tables and size:
        return size, size["value"] and math.log10(size["value"])
    if not (found := record.summary["ladder"]):
        raise LeftOut("There is no size ladder, since size does not change the answer here.")
    if abs(found["log10_safe_size"] or 0) > 1e9:
        raise LeftOut("There is no size ladder, since the sizes are too large for an axis.")
    answer: Solved = {
        "name": "size",
        "value": found["safe_size"],
        "low": found.get("safe_low"),
        "high": found.get("safe_high"),
        "precision": found["precision"]["safe_size"],
        "monotone": found.get("monotone", True),
        "settled": bool(size and size["settled"]),
    }
    return answer, found["log10_safe_size"]


def _ladder_title(record: Record, precision: str, log10: float | None, story: str) -> str:
    if story in _NO_SIZE:
        return "The equations lose it too, so a large size can only delay the loss"
    if log10 is None:
        return "The chance of a loss against size"
    aim = f"last until {text.horizon(record)}" if story == "decline" else "get through"
    return f"For 95% of runs to {aim}, it takes a size of {precision} {style.scientific(log10, 3)}"


class Sizes:
    """What there is to draw of the risk against size. Places are logarithms of sizes."""

    def __init__(self, record: Record) -> None:
        summary, (answer, log10) = record.summary, _answer(record)
        theory, sizes, is_final = (
            summary["theory"],
            summary["ladder"],
            "final_ladder" in record.tables,
        )
        assert theory
        self.formula = formula = record.tables["final_theory" if is_final else "theory"]
        rungs = record.tables["final_ladder" if is_final else "ladder"]
        story = summary["findings"]["stories"][0] if "findings" in summary else ""
        self.title = _ladder_title(record, answer["precision"], log10, story)
        is_unchecked = sizes and sizes["basis"] == "theory" and not sizes["agrees"]
        if is_unchecked and log10 is not None and story not in _NO_SIZE and not is_final:
            self.title += ", by the trough formula, not checked by runs"
        self.y_label = text.by_horizon(record, "the final loss" if is_final else "a loss")
        self.curve = Curve(rungs, None if story in _NO_SIZE else answer, 0.05, SIZE)
        self.own = math.log10(record.scenario.run.size)
        self.risk = summary["findings" if is_final else "stochastic"]["extinction"]
        self.is_shown = len(formula) > 0 and max(record.scenario.fewest.values()) == 1
        is_true = not (is_final or theory["is_guide"] or (sizes and sizes["agrees"] is False))
        limit = "with no weather" if record.scenario.has_weather else "a guide here"
        self.name = "trough formula" + f" ({limit})" * (not is_true)
        self.colour, self.width = (style.INK, 1.4) if is_true else (style.GREY, 0.9)
        self.doubt = (
            "" if is_final else "; ".join(theory["caveats"]) or "the runs do not bear it out"
        )
        places = self.curve.telling()
        if self.is_shown and (is_true or len(places) < 2):
            steep = formula["log10_size"][formula["probability"].between(0.002, 0.98)]
            places = [x for x in places if not is_true or steep.min() - 1 < x < steep.max() + 0.5]
            places += [steep.min(), steep.max()]
        self.cutoff = theory["log10_cutoff_size"] if is_true else None
        self.places = (places if self.cutoff is None else [*places, self.cutoff]) or [self.own]

    def line(self, low: float, high: float) -> tuple[list[float], list[float]]:
        """The formula, carried on to these places."""
        x = list(self.formula["log10_size"])
        return [min(low, x[0]), *x, max(high, x[-1])], [1, *self.formula["probability"], 0]


def ladder(record: Record) -> Drawing:
    sizes = Sizes(record)
    curve, own, places, cutoff = sizes.curve, sizes.own, sizes.places, sizes.cutoff
    is_far = not min(places) - 1.5 < own < max(places) + 1.5
    places += [own] * (not is_far)
    low, high = style.padded(min(places), max(places))
    # A size far from the action gets a narrow panel of its own, across a break in the axis.
    ratios = ([1, 8] if own < low else [8, 1]) if is_far else [1]
    shape = 4.2, 1, len(ratios)
    figure, [panels] = style.canvas(sizes.title, *shape, sharey=True, width_ratios=ratios)
    axes, side = panels[np.argmax(ratios)], panels[np.argmin(ratios)]
    entries: Entries = {}
    for panel in panels if sizes.is_shown else ():
        x, y = sizes.line(min(low, own - 1), max(high, own + 1))
        entries[sizes.name] = panel.plot(x, y, color=sizes.colour, lw=sizes.width)[0]
    entries |= draw(axes, curve, low, high)
    entries["your size"] = _points(side, own, sizes.risk, parts.ORANGE, "D")
    note = caption(curve, low, high)
    if cutoff is not None:
        line = axes.axvline(cutoff, color=style.GREY, ls=style.DASHED, lw=1)
        entries["trough of one animal"] = line
        note += (
            " The habit of cutting the equations off at one animal would put the threshold at the "
            f"dashed line, size {style.scientific(cutoff)}."
        )
    elif sizes.is_shown and sizes.doubt:
        note += f" The formula is only a guide here: {sizes.doubt}."
    if is_far:
        side.set_xlim(own - 0.5, own + 0.5)
        side.set_xticks([own], [style.scientific(own)])
        sns.despine(ax=panels[1], left=True)
        panels[1].tick_params(left=False)
    panels[0].set_ylabel(sizes.y_label)
    style.percentages(axes)
    return finished(figure, entries, note)
