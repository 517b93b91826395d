"""The mean time to a loss against size, and the likeliest way to that loss."""

import numpy as np

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import parts, series, style
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing
from lvsim.results.long_run import METHODS

_LOOKS = {"master": ("^", parts.BLUE), "splitting": ("D", parts.RED), "runs": ("o", parts.GREEN)}
FAR = 6  # the user's own size is left out at more than this many times the others


def lifetimes(record: Record) -> Drawing:
    table, own = record.tables["lifetimes"], record.scenario.run.size
    life, others = record.summary["lifetime"], table[table["size"] != own]
    assert life
    is_shown = life["mean"] is not None and own <= FAR * others["size"].max()
    table = table if is_shown else others
    unit = 10 ** np.floor(np.log10(life["mean"] or life["low"]))  # a bound is rounded down
    mean = style.scientific(np.log10(life["mean"] or life["low"] // unit * unit))
    amount = f"{'about' if life['mean'] else 'more than'} {mean}"
    title = f"At size {words.number(own, 6)}, the mean time to the first loss is {amount}"
    figure, [[axes]] = style.canvas(title)
    logs = np.log10(table[["mean", "low", "high"]].to_numpy(float))
    axes.plot(table["size"], logs[:, 0], color=style.GREY, lw=0.7)
    entries: Entries = {}
    for method, (marker, colour) in _LOOKS.items():
        if (chosen := (table["method"] == method).to_numpy()).any():
            errors = np.abs(logs[chosen, 1:] - logs[chosen, :1]).T
            sizes = table["size"][chosen]
            axes.errorbar(sizes, logs[chosen, 0], errors, fmt=marker, color=colour, ms=5, capsize=2)
            entries[f"by {METHODS[method]}"] = style.key(colour, marker=marker, ms=5, ls="")
    horizon = np.log10(record.scenario.run.t_end)
    entries["the horizon"] = axes.axhline(horizon, color=style.GREY, lw=0.8, ls=":")
    if is_shown:
        entries["your size"] = axes.axvline(own, color=parts.ORANGE, lw=1.2, ls=style.DASHED)
    low, high = style.padded(min(logs.min(), horizon), max(logs.max(), horizon))
    axes.set(xlim=(0, 1.06 * table["size"].max()), ylim=(low, high))
    axes.set(xlabel="size (animals in one model unit)", ylabel="mean time to the first loss")
    style.decades(axes.yaxis, low, high)
    style.amounts(axes.xaxis)
    caption = (
        "Bars are 95% intervals. On a straight line, each added animal multiplies the time alike."
    )
    risk = record.summary["stochastic"]["extinction"]["probability"]
    if risk > 0.05 and (life["mean"] or 0) > 100 * record.scenario.run.t_end:
        caption += f" The mean is that long although {words.percent(risk)} have a loss by the"
        caption += " horizon, since the runs that get through last so long."
    return finished(figure, entries, caption + " Your size is beyond the frame." * (not is_shown))


def route(record: Record) -> Drawing:
    table = record.tables["route"]
    size, species = float(table["(size)"].iloc[0]), list(record.scenario.species)
    median, *singles = (run for _, run in table.groupby("run"))
    paths = median[species] * size
    # The species that falls furthest, and beside it the one that swings most.
    falls = (paths.iloc[-1] + 0.5) / (paths.max() + 0.5) - 1e-9 * paths.max()
    swings = np.log((paths.max() + 1) / (paths.min() + 1)).drop(falls.idxmin()).nlargest(1)
    names = [name for name in species if name in (falls.idxmin(), *swings.index)]
    title = "The likeliest way to a loss"
    title += f", at size {words.number(size, 4)}" * (size != record.scenario.run.size)
    figure, [panels] = style.canvas(title, 4.0, 1, len(names))
    colours, over_time = style.colours(record), panels[-1]
    entries: Entries = {}
    for name in names:
        lines = [np.column_stack([run["t"], run[name] * size]) for run in singles]
        style.curves(over_time, lines, colours[name], alpha=0.25)
        entries[name] = over_time.plot(median["t"], paths[name], color=colours[name], lw=2)[0]
    tops = 1.08 * (table[names] * size).quantile(0.995).clip(lower=paths[names].max()) + 1
    over_time.set(xlabel="time before the loss", ylabel="animals", xlim=(median["t"].iloc[0], 0))
    over_time.set_ylim(-0.03 * tops.max(), tops.max())
    style.amounts(over_time.xaxis, over_time.yaxis)
    if len(names) == 2:
        plane, points = panels[0], paths[names].to_numpy()
        style.curves(
            plane, [run[names].to_numpy() * size for run in singles], style.GREY, alpha=0.3
        )
        entries["the median way"] = plane.plot(*points.T, color=style.INK, lw=2)[0]
        entries["from here"] = parts.ring(plane, points[0, 0], points[0, 1], 6, zorder=5)
        entries["the loss"] = plane.plot(*points[-1], "X", color=style.INK, ms=8, zorder=5)[0]
        plane.set(
            xlim=(-0.04 * tops.iloc[0], tops.iloc[0]), ylim=(-0.04 * tops.iloc[1], tops.iloc[1])
        )
        plane.set(xlabel=series.label(record, names[0]), ylabel=series.label(record, names[1]))
        style.amounts(plane.xaxis, plane.yaxis)
    entries["single losses"] = style.key(style.GREY, lw=0.6)
    caption = "Runs that splitting carried to the commonest loss, traced back from it."
    return finished(figure, entries, caption + series.omitted(len(names), len(species)))
