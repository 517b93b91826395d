"""Populations against time: on a plain scale, and on a log scale that shows the troughs."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.typing import ColorType

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import incidence, parts, series, style, world
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing, LeftOut
from lvsim.results.summary import TableName


def trajectories(record: Record) -> Drawing:
    names, colours = series.leading_species(record), style.colours(record)
    views: dict[TableName, str] = {"trajectories": ""}
    if "closeup" in record.tables:
        views = {"closeup": "The start, enlarged", "trajectories": "The whole time"}
    forced, marks = world.forcing_names(record), Entries()
    heights = [max(1.0, 1.5 / len(names))] * len(names) + [world.PANEL] * len(forced)
    shape = 1.2 + 1.55 * sum(heights), len(heights), len(views)
    title = trajectories_title(record)
    figure, grid = style.canvas(title, *shape, sharex="col", height_ratios=heights)
    for column, (table, heading) in enumerate(views.items()):
        runs = series.sample(record, table)
        end = record.tables[table]["t"].max() if table == "closeup" else record.scenario.run.t_end
        grid[-1, column].set(xlabel="time", xlim=(0, end))
        style.amounts(grid[-1, column].xaxis, count=9 // len(views))
        for axes, name in zip(grid[:, column], names, strict=False):
            _panel(axes, record, name, runs, end, colours[name])
            marks |= world.mark(axes, record)
        for axes, name in zip(grid[len(names) :, column], forced, strict=True):
            world.forcing(axes, record, name)
        grid[0, column].set_title(heading, loc="left", color=style.GREY)
    for axes, name in zip(grid[:, 0], names, strict=False):
        axes.set_ylabel(series.label(record, style.wrapped(name), "\n"))
    figure.align_ylabels()
    entries, caption = _trajectories_key(record, [colours[name] for name in names])
    style.legend(figure, entries | marks)
    return Drawing(figure, caption + series.omitted(len(names), len(record.scenario.species)))


def calm(record: Record) -> str:
    return " with no weather" * record.scenario.has_weather


def _is_mean(record: Record) -> bool:
    return "equations" not in record.tables and record.summary["stochastic"]["runs"] is None


def trajectories_title(record: Record) -> str:
    if "stochastic" not in record.summary:
        return "The populations according to the equations"
    if _is_mean(record):
        return "The mean populations of whole animals"
    risk, what = series.leading_loss(record)
    share = incidence.share(risk["probability"], record.summary["stochastic"]["runs"])
    if record.summary["stochastic"]["stopped_early"]:
        return "Runs of whole animals, some of them cut short"
    if record.summary["stochastic"]["runs"] is None:
        chance = words.chance(risk["probability"], risk["high"])
        return f"Whole animals beside the equations: the chance of losing {what} is {chance}"
    if "equations" not in record.tables:
        return f"Runs of whole animals: {share} lost {what}"
    if risk["probability"] == 0:
        return f"Whole animals beside the equations: no run lost {what}"
    return f"Whole animals beside the equations: {share} lost {what}"


def _trajectories_key(record: Record, colours: list[ColorType]) -> tuple[Entries, str]:
    entries: Entries = {}
    caption = ""
    if "equations" in record.tables:
        label = "equations" + calm(record)
        entries[label] = style.keys([style.INK] if series.sample(record) else colours, lw=1.5)
        scaled = "The equations' densities are multiplied by the size. "
        caption = scaled if "stochastic" in record.summary else "In model units."
    if (runs := len(series.sample(record))) and "stochastic" not in record.summary:
        entries[f"under the weather of {words.counted(runs, 'run')}"] = style.keys(colours, lw=0.8)
    elif runs:
        label = "mean over all possible runs" if _is_mean(record) else words.counted(runs, "run")
        entries[label] = style.keys(colours, lw=0.8)
        if not _is_mean(record):
            caption += "Thin lines are single runs; "
            caption += "a survivor that grows unchecked may leave the frame. "
    if len(record.tables.get("band", ())):
        entries["90% of surviving runs"] = style.patch(style.GREY if colours[1:] else colours[0])
        most = record.tables["band"]["survivors"].max()
        caption += (
            f"The band holds the central 90% of those among the first {most} runs that have "
            "lost nothing yet."
        )
        is_short = record.tables["band"]["t"].max() < 0.99 * record.scenario.run.t_end
        caption += " It ends where too few are left." * bool(is_short)
    return entries, caption.strip()


def _panel(
    axes: Axes, record: Record, name: str, runs: list[pd.DataFrame], end: float, colour: ColorType
) -> None:
    size, lost = series.scale(record), series.loss_times(record)
    start = record.scenario.start[name] * size
    lines = [np.column_stack([run["t"], run[name] * size]) for run in runs]
    ends = [lost.get(run["run"].iloc[0], math.inf) for run in runs]
    alive = [line[line[:, 0] <= t, 1] for line, t in zip(lines, ends, strict=True)]
    peaks = [values.max(initial=0) for values in alive]
    tops = [start, *([series.usual_top(peaks)] if "band" in record.tables else peaks)]
    equations = band = None
    if "equations" in record.tables:
        shown = series.times(record) <= 1.01 * end
        equations = np.column_stack([series.times(record), series.equations(record, name)])[shown]
        tops.append(equations[:, 1].max())
        tops += [line[:, 1].max() for line in lines if "stochastic" not in record.summary]
    elif lines:  # with no equations to follow, leave room for what happens after a loss
        room = 3 * max(tops) if any(lost.values()) else 0.0  # all of it, if that is all there is
        tops.append(min(max(line[:, 1].max() for line in lines), room or math.inf))
    if "band" in record.tables:
        table = record.tables["band"][record.tables["band"]["t"] <= 1.01 * end]
        low, high = (table[f"{edge}({name})"].to_numpy(float) * size for edge in ("low", "high"))
        band = table["t"].to_numpy(float), low, high
        tops.append(high.max(initial=0))
    top = max(tops) or 1.0
    last = equations[-1, 1] if equations is not None and len(equations) > 1 else 0.0
    is_log = last == top > 1e4 * max(start, 1)

    def height(values: Any) -> Any:
        return np.log10(np.maximum(values, 0.1)) if is_log else np.minimum(values, 10 * top)

    if band:
        axes.fill_between(band[0], height(band[1]), height(band[2]), color=colour, alpha=0.22, lw=0)
    look = {"linewidths": 1.5, "alpha": 1.0} if len(lines) == 1 and equations is None else {}
    lines = [np.column_stack([line[:, 0], height(line[:, 1])]) for line in lines]
    style.curves(axes, lines, colour, **look)
    if equations is not None:
        times, animals = equations.T
        axes.plot(times, height(animals), color=style.INK if lines else colour, lw=1.4)
    if is_log:
        axes.set_ylim(0, 1.05 * math.log10(top))
        style.decades(axes.yaxis, *axes.get_ylim())
    else:
        drawn = [*lines, *([] if equations is None else [equations])]
        least = min([start, *(line[:, 1].min() for line in drawn), *(band[1] if band else ())])
        low = series.floor(record, name, least, top)
        axes.set_ylim(low - 0.03 * (top - low), top + 0.08 * (top - low))
        style.amounts(axes.yaxis)


def present(record: Record) -> list[str]:
    """The watched groups that the equations hold, the deepest trough first."""
    figures = record.summary["deterministic"]["species"]
    return [k for k in series.by_depth(record) if figures[k]["fate"] not in ("absent", "awaited")]


def lowest_point(record: Record, name: str) -> tuple[str, float, float | None]:
    """In words, with its time and logarithm."""
    subject = f"In the equations{calm(record)} the count of {name}"
    t, depth = series.trough(record, name)
    if record.summary["deterministic"]["species"][name]["fate"] == "rises":
        return f"{subject} rises from zero", t, None
    if depth is None:
        return f"{subject} reaches zero at t = {words.number(t)}", t, None
    amount = style.scientific(depth)
    verb = "falls to" if t else "never falls below"
    return f"{subject} {verb} {amount} animal{'s' * (amount != '1')}", t, depth


def troughs(record: Record) -> Drawing:
    names, colours = present(record), style.colours(record)
    if not names:
        reason = "nothing that is watched is ever present in the equations"
        raise LeftOut(f"There is no figure of troughs, since {reason}.")
    shown, (title, t, depth) = names[: series.MOST_PANELS], lowest_point(record, names[0])
    figure, [[axes]] = style.canvas(title)
    logs = {name: series.log10_equations(record, name, record.scenario.run.size) for name in shown}
    lows = [series.trough(record, name)[1] for name in shown]
    lowest = min([0.0, *(-2.0 if value is None else value for value in lows)])
    tops = [float(np.nanmax(values)) for values in logs.values()]
    if (band := record.tables.get("band")) is not None and len(band):
        members = {f"high({each})" for name in shown for each in record.scenario.watched[name]}
        top = band[list(members)].to_numpy().max() * record.scenario.run.size
        tops.append(math.log10(1.3 * top + 1))
    low, high = style.padded(lowest, max(0.0, *tops), 0.1, 0.5)
    axes.axhspan(low, 0, color=style.PALE, lw=0, zorder=0)
    axes.axhline(0, color=style.GREY, ls=style.DASHED, lw=1)
    runs = series.sample(record)[:8]
    for name, values in logs.items():
        counts = [(run["t"], series.animals(record, run, name)) for run in runs]
        lines = [np.column_stack([t, np.log10(np.where(n > 0, n, np.nan))]) for t, n in counts]
        style.curves(axes, lines, colours[name], alpha=0.35)
        axes.plot(series.times(record), values, color=colours[name], lw=1.7)
    end = record.scenario.run.t_end
    drawn = [name for name in colours if name in logs]
    entries: Entries = {f"{name}, equations": style.key(colours[name], lw=1.7) for name in drawn}
    entries |= {"runs": style.key(style.GREY, lw=0.6)} if runs else {}
    entries["one animal"] = style.key(style.GREY, ls=style.DASHED, lw=1)
    if depth is not None:
        entries["lowest point"] = parts.ring(axes, t, depth, 5)
        entries["lowest point"].set_clip_on(False)
    axes.set(xlabel="time", ylabel="animals (log scale)", xlim=(0, end), ylim=(low, high))
    style.decades(axes.yaxis, low, high)
    caption = "The shaded part is less than one animal: only equations can go there."
    caption += series.omitted(len(shown), len(names))
    return finished(figure, entries | world.mark(axes, record), caption)
