"""Where, when and at what sizes runs are lost."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from lvsim import words
from lvsim.arrays import Bools, Floats
from lvsim.io.record import Record
from lvsim.report.shared import incidence, parts, series, style, text, world
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing, LeftOut

MOST_ENDS = 1000
_MARKERS = "X^sDvP"


def phase(record: Record) -> Drawing:
    names, size = series.plane(record), series.scale(record)
    found = record.summary.get("stochastic")
    is_sampled = "band" in record.tables or bool(found and found["runs"])
    figure, [[axes]] = style.canvas(phase_title(record, is_sampled), 4.6)
    start = np.array([record.scenario.start[name] * size for name in names])
    entries, corners, lows = {}, [start], [start]
    if "equations" in record.tables:
        orbit = np.column_stack([series.equations(record, name) for name in names])
        entries["equations"] = axes.plot(*orbit.T, color=style.INK, lw=1.4, zorder=3)[0]
        corners.append(orbit.max(axis=0))
        lows.append(orbit.min(axis=0))
    if "steps" in record.tables:
        steps, solved = record.tables["steps"][names] * size, record.summary["deterministic"]
        entries[solved["method"]] = axes.plot(*steps.to_numpy().T, color=parts.GREEN, lw=1)[0]
        corners.append(np.minimum(steps.max().to_numpy(), 10 * np.max(corners, axis=0)))
        lows.append(steps.min().to_numpy())
    if lines := [line for line in _ways(record, names) if len(line)]:
        corners.append(np.vstack(lines).max(axis=0))
        lows.append(np.vstack(lines).min(axis=0))
        length = sum(np.abs(np.diff(k, axis=0) / (corners[-1] + 1e-300)).sum() for k in lines)
        alpha = np.clip(100 / (length + 1), 0.08, 0.35)  # long runs would merge into a blot
        style.curves(axes, lines, style.GREY, alpha=alpha if len(lines) > 1 else 1.0)
        entries["runs" if is_sampled else "mean"] = style.key(style.GREY, lw=0.6)
    caption = f"{names[1]} against {names[0]}, from the start."
    if is_sampled:
        ends = record.tables["runs"].head(MOST_ENDS)
        places = ends[[f"final({name})" for name in names]].to_numpy(float) * size
        typical = np.quantile(places, 0.99, axis=0)
        corners.append(np.minimum(typical, 2 * np.max(corners, axis=0)))
        lows.append(places.min(axis=0))
        entries |= _ends(axes, record, ends, places)
        caption += f" Marks show where the first {len(ends):,} runs stopped;"
        caption += " some may lie beyond the frame."
    entries["start"] = parts.ring(axes, start[0], start[1], 6, zorder=5)
    extents = np.min(lows, axis=0), np.max(corners, axis=0)
    for key, name, least, most in zip(("xlim", "ylim"), names, *extents, strict=True):
        low, top = series.floor(record, name, least, most), most or 1.0
        axes.set(**{key: (low - 0.035 * (top - low), top + 0.06 * (top - low))})
    axes.set(xlabel=series.label(record, names[0]), ylabel=series.label(record, names[1]))
    style.amounts(axes.xaxis, axes.yaxis)
    return finished(figure, entries, caption + series.omitted(2, len(record.scenario.species)))


def _ways(record: Record, names: list[str]) -> Iterator[Floats]:
    """Each drawn run as far as its first loss, which falls between two of its stored points."""
    lost, finals = series.loss_times(record), [f"final({name})" for name in names]
    closer = {run["run"].iloc[0]: run for run in series.sample(record, "closeup")}
    for run in series.sample(record):
        t = lost.get(index := run["run"].iloc[0], math.inf)
        if (start := closer.get(index)) is not None:
            run = pd.concat([start, run[run["t"] > start["t"].max()]])
        points = run[run["t"] <= t][names].to_numpy(float)
        if t < math.inf:
            ends = record.tables["runs"]
            end = ends[(ends["run"] == index) & (ends["t_stop"] == t)]
            points = np.vstack([points, end[finals].to_numpy(float)])
        yield points * record.scenario.run.size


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
    if len(record.scenario.watched) <= len(_MARKERS):  # then each keeps its marker
        causes = list(record.scenario.watched)
    order = " first" * (len(record.scenario.watched) > 1)
    kinds = {"nothing lost": (first == "", style.GREY, "o")}
    kinds["other losses"] = (~np.isin(first, ["", *causes]), style.INK, "*")
    for name, marker in zip(causes, _MARKERS, strict=False):
        kinds[f"{name} lost{order}"] = (first == name, colours[name], marker)
    return {label: kind for label, kind in kinds.items() if kind[0].any()}


def _ends(axes: Axes, record: Record, ends: pd.DataFrame, places: Floats) -> Entries:
    entries: Entries = {}
    for label, (chosen, colour, marker) in endings(record, ends).items():
        (x, y), look = places[chosen].T, {"s": 20, "alpha": 0.5, "lw": 0, "zorder": 4}
        if marker == "o":  # the survivors would bury the equations' orbit
            look["zorder"] = 2.5
        elif len(x) <= incidence.FEW_LOSSES:
            look |= {"s": 36, "alpha": 1}
        sns.scatterplot(x=x, y=y, color=colour, marker=marker, ax=axes, **look)
        entries[label] = style.key(colour, marker=marker, ls="", ms=5)
    return entries


def extinction_title(record: Record) -> str:
    (risk, what), runs = series.leading_loss(record), record.summary["stochastic"]["runs"]
    by = f"By {text.horizon(record)}"
    if runs is None:
        chance = words.chance(risk["probability"], risk["high"])
        return f"{by}, the chance of losing {what} is {chance}"
    share = incidence.share(risk["probability"], runs)
    if not risk["probability"]:
        return f"{by} no run lost {what}, so the chance is below {words.percent(risk['high'])}"
    if incidence.is_few(risk["probability"], runs):
        times = incidence.losses(_leading(record))["t"]
        first, last = words.number(times.min()), words.number(times.max())
        when = f"at t = {first}" if first == last else f"between t = {first} and {last}"
        return f"{share.capitalize()} lost {what}, {when}"
    if risk["median_time"] is not None:
        return f"Half of all runs have lost {what} by t = {words.number(risk['median_time'])}"
    return f"{by}, {share} have lost {what}"


def _leading(record: Record) -> pd.DataFrame:
    """The curve of the loss that the verdict leads with."""
    return incidence.of(record.tables.get("final_incidence", record.tables["incidence"]))


def _causes(record: Record) -> tuple[dict[str, tuple[pd.DataFrame, Any]], str]:
    """The curves with their colours, the leading one first, and their caption."""
    first, colours = record.summary["stochastic"]["extinction"]["first"], style.colours(record)
    causes = [name for name in series.by_risk(record) if first[name]["probability"]]
    names, is_final = causes[: series.MOST_PANELS], "final_incidence" in record.tables
    if len(causes) < 2 and not is_final:  # its curve would cover that of any loss
        if len(first) == 1:
            return {f"{k} lost": (_leading(record), colours[k]) for k in first}, ""
        if causes:
            drawn = {f"{names[0]} first": (_leading(record), colours[names[0]])}
            return drawn, " Nothing else was ever the first to go."
    drawn = {"the final loss" if is_final else "any loss": (_leading(record), style.INK)}
    for name in filter(names.__contains__, colours):
        drawn[f"{name} first"] = incidence.of(record.tables["incidence"], name), colours[name]
    caption = " Each coloured curve counts those that lost that one first." * bool(names)
    final = " The black curve is the loss that nothing can undo, whatever came before it."
    return drawn, caption + final * is_final + series.omitted(len(names), len(causes))


def extinction(record: Record) -> Drawing:
    found, (drawn, caption) = record.summary["stochastic"], _causes(record)
    runs, high = found["runs"], max(curve["high"].max() for curve, _ in drawn.values())
    if incidence.is_blank(found):
        raise LeftOut("There is no figure of losses over time, since no run had one.")
    few = incidence.is_few(found["extinction"]["probability"], runs)
    figure, [[axes]] = style.canvas(extinction_title(record))
    entries: Entries = {
        label: incidence.draw(axes, curve, runs, few, color=colour, lw=1.4 if k else 2.2)
        for k, (label, (curve, colour)) in enumerate(drawn.items())
    }
    if few:
        entries |= incidence.bar(axes, *next(iter(drawn.values())))
        caption += " Each dot is a run's loss." * bool(found["extinction"]["probability"])
    else:
        entries["truncation bound" if "states" in found else "95% interval"] = style.patch()
    lasting = found["extinction"].get("lasting")
    if lasting and lasting["probability"] < found["extinction"]["probability"]:
        caption += " A loss counts even if it was undone later." * ("the final loss" not in drawn)
    end, early = incidence.span([_leading(record)], record.scenario.run.t_end)
    measure = f"share of {words.counted(runs, 'run')}" if runs else "chance"
    axes.set(xlabel="time", ylabel=measure, xlim=(0, end))
    style.percentages(axes, 1.0 if not 0 < high < 0.4 else 1.2 * high)
    entries |= world.mark(axes, record, is_common=True)
    opening = "The share of runs with a loss so far." if runs else "The chance of a loss so far."
    return finished(figure, entries, opening + caption + early)
