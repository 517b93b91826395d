"""What size does in space: the same map at three sizes, and where the survivors come from."""

import math
from typing import Any

import numpy as np
from matplotlib.colors import Normalize

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.report.shared import parts, series, style
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing
from lvsim.report.space import fields, patches


def _moments(record: Record, name: str, times: Floats) -> list[int]:
    """The equations' trough and what follows it, or else two moments along the way."""
    curve = record.summary["deterministic"]["species"][name]
    trough, rebound = curve["trough"], curve["rebound"]
    wanted = [trough["t"], rebound["t"]] if trough and rebound else [0.4 * times[-1], times[-1]]
    return [int(np.abs(times - t).argmin()) for t in wanted]


def side_by_side(record: Record) -> Drawing | None:
    if "larger" not in record.fields or len(at := record.fields["larger_at"]) < 2:
        return None
    scenario, stored, name = record.scenario, record.fields, series.by_risk(record)[0]
    sides, is_plane, times = patches.Sides(record, 1), "y" in stored, stored["t"][at]
    members = [scenario.species.index(each) for each in scenario.watched[name]]
    solved = stored["equations"][at][:, members].sum(axis=1)
    runs = [each[:, members].sum(axis=1) for each in (stored["density"][at], *stored["larger"])]
    sizes, moments = [scenario.run.size, *stored["sizes"]], _moments(record, name, times)
    views: list[Any] = list(moments) if is_plane else [slice(None)]
    title = f"The equations and whole animals at {words.counted(len(sizes), 'size')}: {name}"
    height = 1.5 + len(sizes) * (0.1 + fields.panel_height(record, 1.3) if is_plane else 1.6)
    figure, grid = style.canvas(title, height, len(sizes), 2 * len(views), sharex=True, sharey=True)
    top = sides.space.length[1] if is_plane else times[-1]
    for row, size, run in zip(grid, sizes, runs, strict=True):
        cell = sides.cell * size / scenario.run.size
        shown = [cell * field[view] for view in views for field in (solved, run)]
        scale = patches.scale_up_to(max(np.nan_to_num(each).max() for each in shown))
        for axes, animals in zip(row, shown, strict=True):
            image = sides.paint(axes, name, animals.T if is_plane else animals, scale, top)
        patches.colour_bar(figure, image, row, "animals", aspect=10, shrink=0.9, pad=0.02)
        row[0].set_ylabel(f"size {style.scientific(math.log10(size))}" + "\ntime" * (not is_plane))
    whens = [f"\nt = {words.number(times[k])}" for k in moments] if is_plane else [""]
    parts.columns(grid, [side + when for when in whens for side in sides.fields])
    caption = "y runs upward." if is_plane else "Time runs upward."
    caption += " The equations are the same in each row, but at a larger size less is grey."
    caption += " The colour scales are logarithmic."
    return Drawing(figure, caption + sides.finish(figure, is_whole=True))


def origins(record: Record) -> Drawing | None:
    if "origins" not in record.fields:
        return None
    shares, times, theory = (
        record.fields["origins"],
        record.fields["origins_t"],
        record.summary["theory"],
    )
    assert theory
    name, space = theory["weakest"], fields.space_of(record)
    labels = ["at the start", f"at t = {words.number(times[1])}"][: 1 + bool(times[1])]
    title = f"Where the survivors of {name} come from"
    caption = (
        "Each place's share of the ancestors of those that get through, by the trough formula."
    )
    caption += " The later time is that of their narrowest pass." * (len(labels) > 1)
    if "y" not in record.fields:
        figure, panels = parts.stack(title, len(labels), 1.3, "x")
        edges = np.linspace(0, space.length[0], space.cells[0] + 1)
        for axes, label, row in zip(panels, labels, shares, strict=False):
            axes.stairs(100 * row, edges, color=style.colours(record)[name], fill=True)
            axes.set_ylabel("share in\na cell (%)")
            axes.set_title(label, loc="left")
        held = np.flatnonzero((shares > 1e-3 * shares.max(axis=1, keepdims=True)).any(axis=0))
        low, high = style.padded(edges[held[0]], edges[held[-1] + 1], 0.15, least=0)
        panels[0].set_xlim(max(low, 0), min(high, edges[-1]))
        is_cut = low > 0 or high < edges[-1]
        return Drawing(figure, caption + " Beyond the frame there are next to none." * bool(is_cut))
    height = 1.3 + fields.panel_height(record, 2.6)
    figure, grid = style.canvas(title, height, 1, len(labels), sharey=True)
    for axes, row in zip(grid[0], shares, strict=False):
        image = fields.paint(axes, record, name, 100 * row, Normalize(0, 100 * row.max()))
        look: Any = {"location": "bottom", "aspect": 14, "shrink": 0.7}
        bar = figure.colorbar(image, ax=axes, label="share in a cell (%)", **look)
        style.amounts(bar.ax.xaxis, count=3)
    parts.columns(grid, labels)
    grid[0, 0].set_ylabel("y")
    return Drawing(figure, caption)


def speeds(record: Record) -> Drawing | None:
    both = {k: each for k, each in record.summary["fronts"].items() if "equations" in each}
    if not (name := next((k for k, each in both.items() if each.get("larger")), None)):
        return None
    front, colour = both[name], style.colours(record)[name]
    rows = [(each["size"], each) for each in front["larger"]]
    own = [(record.scenario.run.size, front["individuals"])] if front["individuals"] else []
    figure, [[axes]] = style.canvas(f"The speed of the front of {name}, against size", 3.2)
    for size, each in (*own, *rows):
        ends = [each["speed"] if end is None else end for end in (each["low"], each["high"])]
        axes.plot([math.log10(size)] * 2, ends, color=colour, lw=1.1)
        axes.plot(math.log10(size), each["speed"], "o", color=colour, ms=5)
    entries: Entries = {"whole animals": style.key(colour, marker="o", ms=5, ls="")}
    if solved := front["equations"]:
        entries["equations"] = axes.axhline(solved["speed"], color=style.INK, lw=1.4)
    low, high = style.padded(math.log10(record.scenario.run.size), math.log10(rows[-1][0]), 0.08)
    axes.set(xlabel="size (log scale)", ylabel="speed", xlim=(low, high))
    style.decades(axes.xaxis, low, high, 7)
    return finished(figure, entries, "Means over a few runs at each size, with 95% intervals.")
