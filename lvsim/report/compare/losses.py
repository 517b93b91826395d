"""Where, when and at what sizes runs are lost."""

import math
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from lvsim import words
from lvsim.arrays import Bools, Floats
from lvsim.io.record import Record
from lvsim.report.shared import parts, series, style, text, world
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing

MOST_ENDS = 1000
_MARKERS = "X^sDvP"


def phase(record: Record) -> Drawing:
    names, size = series.leading_species(record, 2), series.scale(record)
    found = record.summary.get("stochastic")
    is_sampled = "band" in record.tables or bool(found and found["runs"])
    figure, [[axes]] = style.canvas(phase_title(record, is_sampled), 4.6)
    start = np.array([record.scenario.start[name] * size for name in names])
    entries, corners = {}, [start]
    if "equations" in record.tables:
        orbit = np.column_stack([series.equations(record, name) for name in names])
        entries["equations"] = axes.plot(*orbit.T, color=style.INK, lw=1.4, zorder=3)[0]
        corners.append(orbit.max(axis=0))
    if "steps" in record.tables:
        steps, solved = record.tables["steps"][names] * size, record.summary["deterministic"]
        entries[solved["method"]] = axes.plot(*steps.to_numpy().T, color=parts.GREEN, lw=1)[0]
        corners.append(np.minimum(steps.max().to_numpy(), 10 * np.max(corners, axis=0)))
    lost, lines = series.loss_times(record), []
    for run in series.sample(record, "closeup") or series.sample(record):
        alive = run[run["t"] <= lost.get(run["run"].iloc[0], math.inf)]
        lines.append(np.column_stack([series.animals(record, alive, name) for name in names]))
        corners.append(lines[-1].max(axis=0, initial=0))
    if lines:
        style.curves(axes, lines, style.GREY, alpha=0.35 if len(lines) > 1 else 1.0)
        entries["runs" if is_sampled else "mean"] = style.key(style.GREY, lw=0.6)
    caption = f"{names[1]} against {names[0]}, from the start."
    if is_sampled:
        ends = record.tables["runs"].head(MOST_ENDS)
        places = ends[[f"final({name})" for name in names]].to_numpy(float) * size
        typical = np.quantile(places, 0.99, axis=0)
        corners.append(np.minimum(typical, 2 * np.max(corners, axis=0)))
        entries |= _ends(axes, record, ends, places)
        caption += f" Marks show where the first {len(ends):,} runs stopped;"
        caption += " some may lie beyond the frame."
    entries["start"] = parts.ring(axes, start[0], start[1], 6, zorder=5)
    right, top = (value or 1.0 for value in np.max(corners, axis=0))
    axes.set(xlim=(-0.03 * right, 1.06 * right), ylim=(-0.04 * top, 1.06 * top))
    axes.set(xlabel=series.label(record, names[0]), ylabel=series.label(record, names[1]))
    style.amounts(axes.xaxis, axes.yaxis)
    return finished(figure, entries, caption + series.omitted(2, len(record.scenario.species)))


def phase_title(record: Record, is_sampled: bool) -> str:
    if not is_sampled:
        return "The orbit in the phase plane"
    if record.summary["stochastic"]["extinction"]["probability"] == 0:
        return "No run ends in a loss"
    if len(record.scenario.species) == 2 and not record.scenario.watch and "band" in record.tables:
        return "A run is lost where it touches an axis"
    return "Where the runs ended"


def endings(record: Record, ends: pd.DataFrame) -> dict[str, tuple[Bools, Any, str]]:
    """Each way in which some of these runs ended: which did, its colour and its marker."""
    first = ends["first_extinct"].astype(object).fillna("").astype(str).to_numpy()
    colours = style.colours(record)
    causes = [name for name in series.by_risk(record) if (first == name).any()][: len(_MARKERS)]
    kinds = {"nothing lost": (first == "", style.GREY, "o")}
    kinds["other losses"] = (~np.isin(first, ["", *causes]), style.INK, "*")
    for name, marker in zip(causes, _MARKERS, strict=False):
        kinds[f"{name} lost first"] = (first == name, colours[name], marker)
    return {label: kind for label, kind in kinds.items() if kind[0].any()}


def _ends(axes: Axes, record: Record, ends: pd.DataFrame, places: Floats) -> Entries:
    entries: Entries = {}
    for label, (chosen, colour, marker) in endings(record, ends).items():
        (x, y), look = places[chosen].T, {"s": 20, "alpha": 0.5, "lw": 0, "zorder": 4}
        sns.scatterplot(x=x, y=y, color=colour, marker=marker, ax=axes, **look)
        entries[label] = style.key(colour, marker=marker, ls="", ms=5)
    return entries


def extinction_title(record: Record) -> str:
    risk, what = series.leading_loss(record)
    by = f"By {text.horizon(record)}"
    if record.summary["stochastic"]["runs"] is None:
        chance = words.chance(risk["probability"], risk["high"])
        return f"{by}, the chance of losing {what} is {chance}"
    if risk["median_time"] is not None:
        return f"Half of all runs have lost {what} by t = {words.number(risk['median_time'])}"
    return f"{by}, {words.percent(risk['probability'])} of runs have lost {what}"


def extinction(record: Record) -> Drawing:
    risk, table = record.summary["stochastic"]["extinction"], record.tables["incidence"]
    end = record.scenario.run.t_end
    figure, [[axes]] = style.canvas(extinction_title(record))
    names = series.by_risk(record)[: series.MOST_PANELS]
    drawn = {f"{k} first": (k, colour) for k, colour in style.colours(record).items() if k in names}
    if len(risk["first"]) > 1:
        drawn = {"any loss": ("(any)", style.INK), **(drawn if risk["probability"] else {})}
    caption = "Each coloured curve is the share of all runs that lost that one first."
    if (final := record.tables.get("final_incidence")) is not None:
        table = pd.concat([table[table["first"] != "(any)"], final[final["first"] == "(any)"]])
        drawn.pop("any loss", None)
        drawn = {"the final loss": ("(any)", style.INK), **drawn}
        caption += " The black curve is the loss that nothing can undo, whatever came before it."
    step = None if record.summary["stochastic"]["runs"] is None else "post"
    entries: Entries = {}
    for label, (name, colour) in drawn.items():
        curve = table[table["first"] == name]
        t, low, high = curve["t"], curve["low"], curve["high"]
        axes.fill_between(t, low, high, color=colour, alpha=0.2, lw=0, step=step)
        look = {"lw": 2.2 if name == "(any)" else 1.4, "ds": "steps-post" if step else "default"}
        entries[label] = axes.plot(t, curve["probability"], color=colour, **look)[0]
    entries["truncation bound" if "states" in record.summary["stochastic"] else "95% interval"] = (
        style.patch()
    )
    overall = table[table["first"] == "(any)"]
    done = overall["t"][overall["probability"] >= 0.995].min()
    if 0 < done < end / 2:
        end = 1.3 * done
        caption += f" The axis stops early: 99.5% of the runs are lost by t = {words.number(done)}."
    axes.set(xlabel="time", ylabel="share of runs" if step else "chance", xlim=(0, end))
    style.percentages(axes, 1.0 if not 0 < risk["high"] < 0.4 else 1.2 * risk["high"])
    entries |= world.mark(axes, record, is_common=True)
    return finished(figure, entries, caption + series.omitted(len(names), len(risk["first"])))
