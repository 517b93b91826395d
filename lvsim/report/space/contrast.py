"""What space does to whole animals: their totals, their risk and their fronts."""

import math

import numpy as np
from matplotlib.axes import Axes

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import incidence, series, style, text
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing, LeftOut
from lvsim.report.space.fields import DEEP
from lvsim.report.space.means import label_panel, over_time, unmixed


def totals(record: Record) -> Drawing:
    scenario, colours = record.scenario, style.colours(record)
    names = series.leading(record, 5)
    figure, panels, marks = over_time(record, totals_title(record), len(names), 1.45)
    logs = [_panel(axes, record, name) for axes, name in zip(panels, names, strict=True)]
    solved = "equations" + " with no weather" * scenario.has_weather
    entries: Entries = {solved: style.key(lw=1.4)} if "means" in record.tables else {}
    runs = words.counted(len(series.sample(record)), "run")
    entries[runs] = style.keys([colours[name] for name in names], lw=0.8)
    entries |= {"less than one animal": style.patch(style.PALE, 1)} if any(logs) else {}
    caption = "Numbers of animals in the whole space"
    caption += ", or in the region named" * any(name in scenario.regions for name in names)
    return finished(figure, entries | marks, f"{caption}. A run may leave the frame.")


def totals_title(record: Record) -> str:
    if "means" not in record.tables:
        return "Runs of whole animals in space"
    name = series.by_depth(record)[0]
    fate = record.summary["deterministic"]["species"][name]["fate"]
    depth = series.trough(record, name)[1]
    if fate != "recovers" or depth is None or depth > 0 or record.scenario.has_weather:
        return "Whole animals beside the equations, in total"
    fraction = f"{style.scientific(depth)} of an animal"
    return f"In the equations the count of {name} comes back from {fraction}"


def _panel(axes: Axes, record: Record, name: str) -> bool:
    """Returns whether the scale is logarithmic."""
    scale, lines = series.headcount(record, name), series.counted(record, name)
    top, is_log = max([1.0, *(line[:, 1].max() for line in lines)]), False
    if "means" in record.tables:
        times, solved = record.tables["means"]["t"], scale * record.tables["means"][name].to_numpy()
        after = solved[np.argmax(solved > DEEP * solved.max()) :]  # once it has arrived
        lowest = after[after > 0].min(initial=math.inf)
        is_log = bool(lowest < DEEP * solved.max())
        top = max(solved.max(), min(top, 3 * solved.max() or top))
        axes.plot(times, np.ma.log10(solved) if is_log else solved, color=style.INK, lw=1.4)
    for line in lines if is_log else ():
        line[:, 1] = np.ma.log10(line[:, 1]).filled(np.nan)
    style.curves(axes, lines, style.colours(record)[name], alpha=0.9 if len(lines) < 4 else 0.5)
    if is_log:
        low, high = style.padded(min(math.log10(lowest), -0.3), math.log10(top), 0.08)
        axes.axhspan(low, 0, color=style.PALE, lw=0, zorder=0)
        axes.set_ylim(low, high)
        style.decades(axes.yaxis, low, high, 4)
    else:
        axes.set_ylim(-0.03 * top, 1.08 * top)
        style.amounts(axes.yaxis, count=4)
    label_panel(axes, record, name, is_log)
    return is_log


def mixing(record: Record) -> Drawing:
    stirred, space = record.summary["well_mixed"], record.scenario.space
    assert stirred
    sides = record.summary["stochastic"], stirred
    if all(map(incidence.is_blank, sides)):
        raise LeftOut("There is no figure of losses well mixed, since those runs had none either.")
    if stirred["extinction"]["median_time"] == 0:
        raise LeftOut("There is no figure of losses well mixed, since those runs begin with one.")
    here, mixed = (incidence.share(k["extinction"]["probability"], k["runs"]) for k in sides)
    title = f"By {text.horizon(record)}, {here} had a loss in space, and {mixed} when well mixed"
    figure, [[axes]] = style.canvas(title.replace(" of runs when", " when"), 3.6)
    curves = [incidence.of(record.tables[name]) for name in ("incidence", "mixed_incidence")]
    looks = ("in space", style.INK, "-"), ("well mixed", style.GREY, style.DASHED)
    entries, limits = Entries(), Entries()
    for k, (side, curve, (where, colour, ls)) in enumerate(zip(sides, curves, looks, strict=True)):
        label = f"{words.counted(side['runs'] or 0, 'run')} {where}"
        few = incidence.is_few(side["extinction"]["probability"], side["runs"])
        entries[label] = incidence.draw(axes, curve, side["runs"], few, color=colour, ls=ls, lw=1.7)
        limits |= incidence.bar(axes, curve, colour, k) if few else {"95% interval": style.patch()}
    end, early = incidence.span(curves, record.scenario.run.t_end)
    axes.set(xlabel="time", ylabel="share of runs", xlim=(0, end))
    high = max(curve["high"].max() for curve in curves)
    style.percentages(axes, 1.0 if high >= 0.4 else 1.2 * high)
    caption = "The share of runs that have lost a watched species or group."
    regions = " Well mixed there are no regions, so a group must be lost altogether."
    caption += regions * bool(record.scenario.regions) + (unmixed(space) if space else "")
    return finished(figure, entries | limits, caption + early)


def fronts(record: Record) -> Drawing | None:
    both = {k: front for k, front in record.summary["fronts"].items() if "individuals" in front}
    if not (found := [(k, own) for k, each in both.items() if (own := each["individuals"])]):
        return None
    name, runs = found[0]
    solved, colour = both[name]["equations"], style.colours(record)[name]
    title = f"The front of {name} moves at {words.number(runs['speed'])} among whole animals"
    title += f", and at {words.number(solved['speed'])} in the equations" if solved else ""
    figure, [[axes]] = style.canvas(title, 3.6)
    lines = [run[["t", name]].dropna().to_numpy() for run in series.sample(record, "reach")]
    lines = [line[: np.argmax(line[:, 1]) + 1] for line in lines if len(line)]
    style.curves(axes, lines, colour)
    entries: Entries = {words.counted(len(lines), "run"): style.key(colour, lw=0.8)}
    if solved:
        table = record.tables["fronts"]
        table = table[: int(table[name].to_numpy().argmax()) + 1]
        entries["equations"] = axes.plot(table["t"], table[name], color=style.INK, lw=1.5)[0]
        lines.append(table[["t", name]].to_numpy())
    right, top = 1.04 * np.vstack(lines).max(axis=0)
    axes.set(xlabel="time", ylabel="distance from where it started", xlim=(0, right), ylim=(0, top))
    style.amounts(axes.yaxis)
    caption = "A front is the furthest place with more than 1% of the peak density."
    if runs["runs"] < runs["of"]:
        caption += f" Only {runs['runs']} of {runs['of']} runs had one to take the speed from."
    caption += " The equations meet no weather." * bool(solved and record.scenario.has_weather)
    return finished(figure, entries, caption)
