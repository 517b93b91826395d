"""Densities over space: profiles, space–time maps, snapshots, and their film."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.patches import Circle
from matplotlib.tri import Triangulation

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.model.tables.space import Space
from lvsim.report.shared import film, parts, series, style
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing

MOST_SPECIES, MOST_MAPS, MESH_IS_LEGIBLE = 3, 6, 8000
SEA, COAST = "#cfe8e6", "#4d7f80"
DEEP = 1e-3  # a trough this far below the peak gets a log scale


def _species(record: Record) -> dict[str, Floats]:
    """The fields to draw, by time and place."""
    every = dict(zip(record.scenario.species, record.fields["density"].swapaxes(0, 1), strict=True))
    return {name: every[name] for name in series.leading_species(record, MOST_SPECIES)}


def space_of(record: Record) -> Space:
    assert record.scenario.space
    return record.scenario.space


def _omitted(record: Record) -> str:
    omitted = series.omitted(MOST_SPECIES, len(record.scenario.species))
    return omitted.replace("most at risk", "species")


def _shades(record: Record, name: str) -> Any:
    """From white through the species' own colour to a darker one."""
    colour = np.array(style.colours(record)[name])
    return sns.blend_palette(["white", tuple(colour), tuple(0.35 * colour)], as_cmap=True)


def _range(values: Floats) -> Normalize:
    return Normalize(min(0.0, float(values.min())), float(values.max()) or 1.0)


def _ashore(record: Record, values: Floats) -> Floats:
    """So that a curve breaks off at a coast."""
    atlas = record.scenario.atlas
    return np.where(atlas.land, values, np.nan) if atlas.has_sea else values


def _line_frame(axes: Axes, record: Record, name: str, values: Floats) -> None:
    for disc in space_of(record).inclusions:
        left, right = disc.center[0] - disc.radius, disc.center[0] + disc.radius
        axes.axvspan(left, right, color=style.PALE, lw=0, zorder=0)
    scale = _range(values)
    axes.set(ylabel=style.wrapped(name), xlim=(0, space_of(record).length[0]))
    axes.set_ylim(*style.padded(scale.vmin or 0.0, scale.vmax or 1.0, least=0.0))
    style.amounts(axes.yaxis)
    cover_sea(axes, record)


def profiles(record: Record) -> Drawing | None:
    if "y" in record.fields:
        return None
    fields, times = _species(record), record.fields["t"]
    chosen = series.spread(len(times) - 1, 0.03, 0.1, 0.25, 0.5)
    title = "The densities along the line, at several times"
    figure, panels = parts.stack(title, len(fields), 1.55, "x")
    colours = sns.color_palette("viridis", len(chosen) + 1)[:-1]
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        for k, colour in zip(chosen, colours, strict=True):
            axes.plot(record.fields["x"], _ashore(record, values[k]), color=colour, lw=1.3)
        _line_frame(axes, record, name, values[chosen])
    keys = zip(times[chosen], colours, strict=True)
    entries: Entries = {f"t = {words.number(t)}": style.key(colour, lw=1.3) for t, colour in keys}
    entries |= {"inclusion": style.patch(style.PALE, 1)} if space_of(record).inclusions else {}
    entries |= sea_key(record)
    return finished(figure, entries, f"Densities in model units.{_omitted(record)}")


def maps(record: Record) -> Drawing | None:
    if "y" in record.fields:
        return None
    fields, x, times = _species(record), record.fields["x"], record.fields["t"]
    title = "The densities over space and time"
    figure, [panels] = style.canvas(title, 4.0, 1, len(fields), sharey=True)
    depths = {group: deep_trough(record, name) for name, group in record.scenario.watched.items()}
    deep = {name: depth / 1e3 for group, depth in depths.items() if depth for name in group}
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        scale = _range(values)
        if name in deep:
            values = np.log10(np.maximum(values, deep[name]))
            scale = Normalize(np.log10(deep[name]), values.max())
        rows, columns = (slice(None, None, 1 + n // 1500) for n in values.shape)
        look = {"cmap": _shades(record, name), "norm": scale, "rasterized": True}
        image = axes.pcolormesh(x[columns], times[rows], values[rows, columns], **look)
        label = name + " (log scale)" * (name in deep)
        place: Any = {"location": "top", "aspect": 42 / len(fields), "pad": 0.02}
        bar = figure.colorbar(image, ax=axes, label=label, **place)
        bar.outline.set_linewidth(0.4)
        if name in deep:
            style.decades(bar.ax.xaxis, scale.vmin or 0.0, scale.vmax or 0.0, 3)
        else:
            style.amounts(bar.ax.xaxis, count=3)
        axes.set(xlabel="x", xlim=(0, space_of(record).length[0]), ylim=(0, times[-1]))
        axes.spines[:].set_visible(True)
        style.amounts(axes.xaxis, count=3)
        cover_sea(axes, record)
    panels[0].set_ylabel("time")
    caption = "Time runs upward, so a front is a slanted edge, flatter the faster it moves."
    caption += " White on a log scale is anything below its lower end." * bool(deep)
    return Drawing(figure, caption + _sea_note(record) + _omitted(record))


def deep_trough(record: Record, name: str) -> float | None:
    """The mean at a trough that only a log scale can show."""
    curve = record.summary["deterministic"]["species"][name]
    mean = curve["trough"]["mean"] if curve["trough"] else math.inf
    return mean if mean < DEEP * curve["max"] else None


def paint(axes: Axes, record: Record, name: str | None, values: Floats, scale: Normalize) -> Any:
    """In a species' colour, or with no name in those of a map."""
    space, fields = space_of(record), record.fields
    across, up = space.length
    look: Any = {"cmap": _shades(record, name) if name else "YlOrBr", "norm": scale}
    if "triangles" in fields:
        mesh = Triangulation(fields["x"], fields["y"], fields["triangles"])
        image: Any = axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **look)
    else:
        image = axes.imshow(values.T, origin="lower", extent=(0, across, 0, up), **look)
    axes.set(xlim=(0, across), ylim=(0, up), aspect="equal" if 0.3 < across / up < 3.5 else "auto")
    style.amounts(axes.xaxis, axes.yaxis, count=3)
    outline_inclusions(axes, space)
    cover_sea(axes, record)
    axes.spines[:].set_visible(True)
    return image


def cover_sea(axes: Axes, record: Record) -> None:
    """Over a panel with x across, and y or the time upward."""
    atlas, space = record.scenario.atlas, space_of(record)
    if atlas.has_sea:
        sea = np.ma.masked_where(atlas.land, atlas.land).reshape(space.cells[0], -1).T
        limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
        look: Any = {"origin": "lower", "interpolation": "nearest", "aspect": axes.get_aspect()}
        up = space.length[1:] or limits["ylim"][1:]
        box = 0, space.length[0], 0 if len(space.cells) == 2 else limits["ylim"][0], up[0]
        axes.imshow(sea, ListedColormap([SEA]), extent=box, zorder=2.4, **look)
        if len(space.cells) == 2:
            axes.add_collection(LineCollection(_coast(record), colors=COAST, lw=0.5, zorder=2.45))
        axes.set(**limits)


def _coast(record: Record) -> Any:
    """The faces between land and sea, each by its two ends."""
    space = space_of(record)
    land, along = record.scenario.atlas.land.reshape(space.cells), np.eye(2)
    starts = [np.argwhere(np.diff(land, axis=k)) + along[k] for k in range(2)]
    ends = [np.stack([each, each + along[1 - k]], axis=1) for k, each in enumerate(starts)]
    return np.concatenate(ends) * space.spacing


def sea_key(record: Record) -> Entries:
    return {"not land": style.patch(SEA, 1)} if record.scenario.atlas.has_sea else {}


def _sea_note(record: Record) -> str:
    return " What is not land is blue-green." * record.scenario.atlas.has_sea


def landscape(record: Record) -> Drawing | None:
    """The maps themselves."""
    if not record.scenario.space:
        return None
    atlas, space = record.scenario.atlas, space_of(record)
    given = atlas.parameters | {f"diffusion of {k}": each for k, each in atlas.diffusion.items()}
    if not (drawn := list(given.items())[:MOST_MAPS]):
        return None
    title, columns = "The landscape", min(len(drawn), 2)
    if len(space.cells) == 1:
        figure, panels = parts.stack(title, len(drawn), 1.3, "x")
    else:
        rows = math.ceil(len(drawn) / columns)
        height = 0.8 + rows * (0.5 + panel_height(record, min(4.0, 4.6 / columns)))
        figure, grid = style.canvas(title, height, rows, columns)
        figure.set_layout_engine("compressed")
        panels = grid.ravel()
        for spare in panels[len(drawn) :]:
            spare.set_visible(False)
    for axes, (name, values) in zip(panels, drawn, strict=False):
        if len(space.cells) == 1:
            axes.plot(space.axes[0], _ashore(record, values), color=style.INK, lw=1.3)
            _line_frame(axes, record, name, values)
        else:
            image = paint(axes, record, None, values.reshape(space.cells), _range(values))
            bar = figure.colorbar(image, ax=axes, label=style.wrapped(name), shrink=0.8, pad=0.03)
            style.amounts(bar.ax.yaxis, count=4)
            axes.set(xlabel="x", ylabel="y")
    omitted = f" The first {MOST_MAPS} of {len(given)} are shown." * (len(given) > MOST_MAPS)
    return finished(figure, sea_key(record), f"The values that the cells were given.{omitted}")


def outline_inclusions(axes: Axes, space: Space) -> None:
    for disc in space.inclusions:
        x, y = disc.center
        axes.add_patch(Circle((x, y), disc.radius, fill=False, ec=style.INK, lw=0.8, zorder=3))


def panel_height(record: Record, width: float) -> float:
    across, up = space_of(record).length
    return width * float(np.clip(up / across, 0.45, 1.3))


def eventful(fields: Iterable[Floats], count: int) -> list[int]:
    """The first and last pictures and some between, with as much change from each to the next."""
    each = [np.abs(np.diff(k.reshape(len(k), -1), axis=0)).sum(axis=1) for k in fields]
    way = np.cumsum([0, *np.sum([steps / (steps.sum() or 1) for steps in each], axis=0)])
    between = np.searchsorted(way, way[-1] * np.arange(1, count - 1) / (count - 1))
    return sorted({0, *map(int, between), len(way) - 1})


def snapshots(record: Record) -> Drawing | None:
    if "y" not in record.fields:
        return None
    fields, times = _species(record), record.fields["t"]
    chosen = eventful(fields.values(), 4)
    height = 1.0 + len(fields) * (0.2 + panel_height(record, 5.4 / len(chosen)))
    title, shape = "The densities over the landscape", (len(fields), len(chosen))
    figure, grid = style.canvas(title, height, *shape, sharex=True, sharey=True)
    for row, (name, values) in zip(grid, fields.items(), strict=True):
        scale = _range(values[chosen])
        for axes, k in zip(row, chosen, strict=True):
            image = paint(axes, record, name, values[k], scale)
        label = style.wrapped(name)
        bar = figure.colorbar(image, ax=row, label=label, aspect=12, shrink=0.85, pad=0.02)
        style.amounts(bar.ax.yaxis, count=4)
        row[0].set_ylabel("y")
    parts.columns(grid, [f"t = {words.number(t)}" for t in times[chosen]])
    circles = " Circles are the inclusions." * bool(space_of(record).inclusions)
    return finished(
        figure, sea_key(record), f"Each species has one colour scale.{circles}{_omitted(record)}"
    )


def mesh(record: Record) -> Drawing | None:
    if "triangles" not in record.fields:
        return None
    fields, space, triangles = record.fields, space_of(record), record.fields["triangles"]
    count, discs = len(triangles), space.inclusions
    title = f"The mesh of {count:,} triangles" + " follows the inclusions" * bool(discs)
    figure, [[axes]] = style.canvas(title, 1.0 + panel_height(record, 4.4))
    corner, span = np.zeros(2), np.array(space.length)
    if count > MESH_IS_LEGIBLE:  # a window on the edge of an inclusion
        span = span * (MESH_IS_LEGIBLE / count) ** 0.5
        edge = np.add(discs[0].center, [discs[0].radius, 0]) if discs else corner
        corner = np.clip(edge - span / 2, 0, space.length - span)
    points = np.column_stack([fields["x"], fields["y"]])
    near = (np.abs(points - corner - span / 2) <= 0.55 * span).all(axis=1)
    axes.triplot(*points.T, triangles[near[triangles].any(axis=1)], color=style.GREY, lw=0.3)
    for disc in discs:
        x, y = disc.center
        axes.add_patch(Circle((x, y), disc.radius, color=parts.GREEN, alpha=0.3, lw=0))
    across, up = zip(corner, corner + span, strict=True)
    axes.set(xlim=across, ylim=up, xlabel="x", ylabel="y", aspect="equal")
    is_part = count > MESH_IS_LEGIBLE
    return Drawing(figure, "Only part of the domain is shown." if is_part else "The whole domain.")


def overlays(panels: Iterable[Axes]) -> list[Any]:
    """The sea, its coast and the inclusions, which a film must draw again over each frame."""
    return [each for axes in panels for each in (*axes.images[1:], *_coasts(axes), *axes.patches)]


def _coasts(axes: Axes) -> list[Any]:
    return [each for each in axes.collections if isinstance(each, LineCollection)]


def movie(record: Record) -> bytes:
    fields, times, is_plane = _species(record), record.fields["t"], "y" in record.fields
    shape, height = (len(fields), 1), 1.2 + 1.4 * max(len(fields), 1.5)
    if is_plane:
        shape, height = (1, len(fields)), 1.5 + panel_height(record, min(3.6, 5.6 / len(fields)))
    figure, grid = style.canvas("The densities over time", height, *shape, sharex=True)
    artists = []
    for axes, (name, values) in zip(grid.ravel(), fields.items(), strict=True):
        if is_plane:
            artists.append(image := paint(axes, record, name, values[0], _range(values)))
            look: Any = {"location": "bottom", "aspect": 14, "shrink": 0.8}
            bar = figure.colorbar(image, ax=axes, label=name, **look)
            style.amounts(bar.ax.xaxis, count=3)
        else:
            colour = style.colours(record)[name]
            artists += axes.plot(
                record.fields["x"], _ashore(record, values[0]), color=colour, lw=1.6
            )
            _line_frame(axes, record, name, values)
    grid[-1, 0].set_xlabel("" if is_plane else "x")
    clock = grid[0, 0].set_title("t", loc="left")

    def show(k: int) -> None:
        clock.set_text(f"t = {words.number(times[k])}")
        for artist, values in zip(artists, fields.values(), strict=True):
            artist.set_array(values[k].T) if is_plane else artist.set_ydata(
                _ashore(record, values[k])
            )

    return film.gif(
        figure,
        [*artists, *overlays(grid.ravel() if is_plane else ()), clock],
        show,
        film.frames(len(times)),
    )
