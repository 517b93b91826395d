"""What a solution in space adds up to: its means, its fronts, its convergence and its responses."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lvsim import words
from lvsim.io.record import Record
from lvsim.model.tables.space import Space
from lvsim.report.shared import series, style, world
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing
from lvsim.report.space.fields import deep_trough, space_of


def over_time(
    record: Record, title: str, count: int, height: float
) -> tuple[Figure, list[Axes], Entries]:
    """Some panels with the actions marked, above those of the forcing. With the marks' legend."""
    forced, marks = world.forcing_names(record), Entries()
    heights = [max(1.0, 1.5 / count)] * count + [world.PANEL] * len(forced)
    shape = 1.2 + height * sum(heights), len(heights)
    figure, grid = style.canvas(title, *shape, sharex=True, height_ratios=heights)
    grid[-1, 0].set(xlabel="time", xlim=(0, record.scenario.run.t_end))
    figure.align_ylabels()
    for axes in grid[:count, 0]:
        marks |= world.mark(axes, record)
    for axes, name in zip(grid[count:, 0], forced, strict=True):
        world.forcing(axes, record, name)
    return figure, list(grid[:count, 0]), marks


def label_panel(axes: Axes, record: Record, name: str, is_log: bool) -> None:
    axes.set_ylabel(style.wrapped(name) + "\n(log scale)" * is_log)
    if region := record.scenario.regions.get(name):
        style.remark(axes, f"where {region}")


def unmixed(space: Space) -> str:
    """What the well-mixed model lacks, for a caption."""
    lacks = ["no inclusions"] * bool(space.inclusions) + ["no inflow"] * bool(space.fixed)
    return f" The well-mixed model has {words.listing(lacks)}." if lacks else ""


def means(record: Record) -> Drawing:
    scenario, colours = record.scenario, style.colours(record)
    table, mixed = record.tables["means"], record.tables.get("mixed")
    groups = [name for name in scenario.watched if name not in scenario.species][:2]
    names = [*series.leading_species(record, 4), *groups]
    title = "Mean densities in space" + ", beside the same animals well mixed" * (mixed is not None)
    figure, panels, marks = over_time(record, title, len(names), 1.4)
    for axes, name in zip(panels, names, strict=True):
        values, depth = table[name].to_numpy(float), deep_trough(record, name)
        with np.errstate(all="ignore"):
            axes.plot(table["t"], np.log10(values) if depth else values, c=colours[name], lw=1.6)
        if mixed is not None and name not in groups:
            logs = mixed[f"log10({name})"].to_numpy(float)
            heights = logs if depth else np.nan_to_num(10 ** np.minimum(logs, 300))
            axes.plot(mixed["t"], heights, color=style.GREY, lw=1, ls=style.DASHED)
        label_panel(axes, record, name, bool(depth))
        if depth:
            axes.set_ylim(*style.padded(np.log10(depth), np.log10(values.max()), 0.1))
            style.decades(axes.yaxis, *axes.get_ylim(), count=4)
        else:
            top = min(axes.get_ylim()[1], 5 * values.max()) or 1.0
            axes.set_ylim(min(values.min(), 0) - 0.04 * top, top)
            style.amounts(axes.yaxis, count=4)
    entries: Entries = {"in space": style.keys([colours[name] for name in names], lw=1.6)}
    caption = "In model units."
    if mixed is not None:
        entries["well mixed"] = style.key(style.GREY, lw=1, ls=style.DASHED)
        caption += " The dashed curves start from the same means, and may leave the frame."
        caption += unmixed(space_of(record))
    caption += " The equations meet no weather." * scenario.has_weather
    return finished(figure, entries | marks, caption)


def fronts(record: Record) -> Drawing:
    table, colours = record.tables["fronts"], style.colours(record)
    found = [(name, each) for name, each in record.summary["fronts"].items() if "speed" in each]
    name, first = found[0]
    title = f"The front of {name} moves at a speed of {words.number(first['speed'])}"
    figure, [[axes]] = style.canvas(title, 3.6)
    entries: Entries = {}
    for name, front in found[:4]:
        shown = table[table["t"] <= 1.15 * front["t_to"]]
        [line] = axes.plot(shown["t"], shown[name], color=colours[name], lw=1.8)
        entries[f"{name}, {words.number(front['speed'])}"] = line
        if speed := front["predicted"]:
            times = np.array([front["t_from"], front["t_to"]])
            places = np.interp(times[0], table["t"], table[name]) + speed * (times - times[0])
            [line] = axes.plot(times, places, color=style.INK, lw=1, ls=style.DASHED, zorder=3)
            entries[f"linear theory, {words.number(speed, 4)}"] = line
    axes.set(xlabel="time", ylabel="distance from where it started", xlim=(0, None), ylim=(0, None))
    caption = "The front is the furthest place with 1% of the peak density."
    return finished(figure, entries, f"{caption} A young front is slower than its final speed.")


def sensitivity(record: Record) -> Drawing:
    found, table = record.summary["sensitivity"], record.tables["sensitivity"]
    title, step = "How the error shrinks with the mesh and the time step", found["step"]
    figure, [panels] = style.canvas(title, 3.5, 1, 2)
    panels[0].set_xlabel(f"cell width ({found['engine']})")
    panels[1].set_xlabel(f"step of {step['method']}, on {step['cells']:,} cells")
    studies = ("mesh", "spacing", found["mesh"]["order"]), ("step", "dt", step["order"])
    for axes, (study, column, order) in zip(panels, studies, strict=True):
        rows = table[table["study"] == study]
        x = np.log10(rows[column].to_numpy(float))
        y = np.log10(np.maximum(rows["error"].to_numpy(float), 1e-16))
        axes.plot(x, y, "o-", color=style.INK, ms=4, lw=1.2)
        heading = "no clear order" if order is None else f"observed order {order:.2f}"
        axes.set_title(heading, loc="left")
        limits = style.padded(np.nanmin(y), np.nanmax(y), 0.1) if np.isfinite(y).any() else (-1, 0)
        axes.set(xlim=style.padded(x.min(), x.max(), 0.1), ylim=limits)
        axes.set_xticks(x, [style.scientific(value, 3) for value in x])
        style.decades(axes.yaxis, *limits)
    panels[0].set_ylabel("relative error")
    caption = (
        "Both axes are logarithmic. The error is in each species' mean and spread over "
        "space, through time: on "
        "the left against an extrapolation from these meshes, on the right against accurate steps."
    )
    return Drawing(figure, caption)


def responses(record: Record) -> Drawing:
    table, name = record.tables["responses"], record.summary["vary"]["name"]
    species, colours = series.leading_species(record), style.colours(record)
    panels = {
        "time to become uniform": {"t_uniform": style.INK},
        "time to come to rest": {"t_equilibrium": style.INK},
        "final mean density": {f"final({each})": colours[each] for each in species},
        "front speed": {f"speed({each})": colours[each] for each in species},
        "Turing wavelength": {"turing_wavelength": style.INK},
    }
    known = {column for column in table if table[column].notna().any()}
    panels = {k: {c: v for c, v in columns.items() if c in known} for k, columns in panels.items()}
    panels = {label: columns for label, columns in panels.items() if columns}
    rows = 1 + (len(panels) >= 4)
    title = f"How {name} changes the outcome"
    figure, grid = style.canvas(title, 0.9 + 2.2 * rows, rows, -(-len(panels) // rows))
    for spare in grid.ravel()[len(panels) :]:
        spare.set_visible(False)
    for axes, (label, columns) in zip(grid.ravel(), panels.items(), strict=False):
        for column, colour in columns.items():
            axes.plot(table["value"], table[column], "o-", color=colour, ms=3, lw=1.3)
        axes.set(xlabel=name, ylabel=label)
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        style.amounts(axes.xaxis, axes.yaxis, count=4)
    style.legend(figure, {each: style.key(colours[each], lw=1.3) for each in species})
    caption = "A time is missing where it was not reached."
    return Drawing(figure, f"{caption} The final density is that at rest, or else at t_end.")
