"""Whole animals in cells beside the equations' field, on one colour scale of animals a cell."""

import math
from typing import Any

import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.report.shared import film, parts, series, style
from lvsim.report.shared.style import Drawing
from lvsim.report.space import fields

FRACTION = "#bdbdbd"  # where the equations hold less than one animal
THIN = 5.0  # animals in the fullest cell, and the least that a colour scale spans
MOST_PIXELS = 1500
LEAST = -6.0  # the logarithm at a profile's lower edge
_ONE = -1e-9  # the logarithm of one animal, allowing for round-off


class Sides:
    """The fields to draw: for each species, the equations' if there is one, and the first run's."""

    def __init__(self, record: Record, most: int) -> None:
        self.record, self.space, self.times = record, fields.space_of(record), record.fields["t"]
        self.names = series.leading_species(record, most)
        keys = {"equations": "equations", "whole animals": "density"}
        self.fields = {k: record.fields[key] for k, key in keys.items() if key in record.fields}
        self.cell, self.is_shaded = record.scenario.cell_size, False

    def animals(self, label: str, name: str, moments: Any = slice(None)) -> Floats:
        values = self.fields[label][moments, self.record.scenario.species.index(name)]
        return np.asarray(values * self.cell)

    def scale(self, name: str, moments: Any = slice(None)) -> Normalize:
        top = max(float(self.animals(label, name, moments).max()) for label in self.fields)
        return scale_up_to(top)

    def holds_under(self, animals: float) -> bool:
        """Whether the equations ever have fewer than this in a cell, and yet some."""
        solved = (self.animals("equations", k) for k in self.names if "equations" in self.fields)
        return any(((values > 0) & (values < animals)).any() for values in solved)

    def shades(self, name: str) -> Any:
        colour = np.array(style.colours(self.record)[name])
        tones = [tuple(0.65 + 0.35 * colour), tuple(colour), tuple(0.3 * colour)]
        return sns.blend_palette(tones, as_cmap=True).with_extremes(under=FRACTION, bad="white")

    def paint(self, axes: Axes, name: str, animals: Floats, scale: Normalize, top: float) -> Any:
        """`animals` is indexed upward, then across."""
        width, is_plane = self.space.length[0], len(self.space.length) == 2
        aspect: Any = "equal" if is_plane and 0.3 < width / top < 3.5 else "auto"
        look: Any = {"origin": "lower", "interpolation": "nearest", "extent": (0, width, 0, top)}
        image = axes.imshow(_logs(animals), self.shades(name), scale, aspect=aspect, **look)
        axes.spines[:].set_visible(True)
        style.amounts(axes.xaxis, axes.yaxis, count=3)
        if is_plane:
            fields.outline_inclusions(axes, self.space)
        fields.cover_sea(axes, self.record)
        return image

    def shade_fractions(self, axes: Axes, animals: Floats, most: float) -> None:
        """Over `paint`, where the equations are so thin that they would be one flat grey."""
        if 0 < most < THIN:
            self.is_shaded, below = True, axes.images[0]
            fractions = np.ma.masked_outside(_thinned(animals), 1e-300, 10**_ONE)
            look: Any = {"origin": "lower", "interpolation": "nearest", "aspect": axes.get_aspect()}
            greys = sns.blend_palette(["#dedede", "#555555"], as_cmap=True)
            scale = Normalize(0, min(most, 1))
            axes.imshow(fractions, greys, scale, extent=below.get_extent(), **look)

    def finish(self, figure: Figure, is_whole: bool = False) -> str:
        """Add the legend, and return the caption's ending."""
        entries = {"less than one animal in the cell": style.patch(FRACTION, 1)}
        entries = entries if is_whole or self.holds_under(1) else {}
        style.legend(figure, entries | {"none": style.blank()} | fields.sea_key(self.record))
        return " A darker grey is a larger fraction." * self.is_shaded + self.remark(is_whole)

    def remark(self, is_whole: bool = False) -> str:
        """`is_whole` if the figure is of one thing, and so leaves no species out."""
        omitted = series.omitted(len(self.names), len(self.record.scenario.species))
        is_calm = "equations" in self.fields and self.record.scenario.has_weather
        calm = " The equations meet none of its weather." * is_calm
        # Diffusion reaches everywhere at once, so white beyond grey is not a true zero.
        tiny = " White in the equations may be too few to store." * self.holds_under(1e-250)
        return f" The animals are those of the first run.{calm}{tiny}{omitted * (not is_whole)}"


def scale_up_to(animals: float) -> Normalize:
    return Normalize(_ONE, math.log10(max(animals, THIN)))


def _thinned(animals: Floats) -> Floats:
    return animals[tuple(slice(None, None, 1 + n // MOST_PIXELS) for n in animals.shape)]


def _logs(animals: Floats) -> Any:
    return np.ma.log10(_thinned(animals))


def colour_bar(figure: Figure, image: Any, axes: Any, name: str, **place: Any) -> None:
    label = f"{style.wrapped(name)} in a cell".strip()
    bar = figure.colorbar(image, ax=axes, label=label, **place)
    bar.outline.set_linewidth(0.4)
    style.decades(bar.long_axis, 0, image.norm.vmax, 4)


def heading(sides: Sides) -> str:
    if "equations" not in sides.fields:
        return "Whole animals in space"
    if sides.holds_under(1):
        return "The equations carry fractions of an animal (grey); whole animals cannot"
    return "The equations beside whole animals"


def maps(record: Record) -> Drawing | None:
    if "y" in record.fields or len(record.fields["t"]) < 2:
        return None
    sides = Sides(record, 3)
    height = 1.2 + 1.9 * max(len(sides.names), 1.4)
    shape = len(sides.names), len(sides.fields)
    figure, grid = style.canvas(heading(sides), height, *shape, sharex=True, sharey=True)
    for row, name in zip(grid, sides.names, strict=True):
        for axes, label in zip(row, sides.fields, strict=True):
            values = sides.animals(label, name)
            image = sides.paint(axes, name, values, sides.scale(name), sides.times[-1])
            if label == "equations":
                sides.shade_fractions(axes, values, values.max())
        colour_bar(figure, image, row, name, aspect=12, pad=0.02)
        row[0].set_ylabel("time")
    parts.columns(grid, sides.fields)
    caption = "Time runs upward, so a front is a slanted edge. The colour scales are logarithmic."
    is_short = sides.times[-1] < 0.99 * record.scenario.run.t_end
    caption += " The maps end where the run was stopped." * bool(is_short)
    return Drawing(figure, caption + sides.finish(figure))


def snapshots(record: Record) -> Drawing | None:
    if "y" not in record.fields:
        return None
    sides = Sides(record, 2)
    chosen = series.moments(record)
    rows = len(sides.names) * len(sides.fields)
    height = 1.3 + rows * (0.12 + fields.panel_height(record, min(2.4, 5.3 / len(chosen))))
    figure, grid = style.canvas(heading(sides), height, rows, len(chosen), sharex=True, sharey=True)
    for block, name in zip(np.split(grid, len(sides.names)), sides.names, strict=True):
        scale = sides.scale(name, chosen)
        for row, label in zip(block, sides.fields, strict=True):
            pictures = sides.animals(label, name, chosen)
            for axes, values in zip(row, pictures, strict=True):
                image = sides.paint(axes, name, values.T, scale, sides.space.length[1])
                if label == "equations":
                    sides.shade_fractions(axes, values.T, pictures.max())
            row[0].set_ylabel(label.replace(" ", "\n"))
        colour_bar(figure, image, block, name, aspect=12 * len(block), shrink=0.85, pad=0.02)
    parts.columns(grid, [f"t = {words.number(t)}" for t in sides.times[chosen]])
    caption = "y runs upward. Each species has one logarithmic colour scale."
    return Drawing(figure, caption + sides.finish(figure))


def movie(record: Record) -> bytes:
    sides = Sides(record, 2 if "y" in record.fields else 3)
    is_plane, title = "y" in record.fields, heading(sides)
    each = 0.3 + fields.panel_height(record, 2.5) if is_plane else 1.5
    shape = len(sides.names), len(sides.fields)
    height = 1.3 + each * max(len(sides.names), 1.3)
    figure, grid = style.canvas(title, height, *shape, sharex=True, sharey="row")
    moving = []
    for row, name in zip(grid, sides.names, strict=True):
        scale = sides.scale(name)
        for axes, label in zip(row, sides.fields, strict=True):
            values = sides.animals(label, name)
            if is_plane:
                artist = sides.paint(axes, name, values[0].T, scale, sides.space.length[1])
            else:
                artist = _profile(axes, record, name, float(scale.vmax or 1.0))
            moving.append((artist, values))
        if is_plane:
            colour_bar(figure, artist, row, name, aspect=14, shrink=0.9, pad=0.02)
        row[0].set_ylabel("y" if is_plane else f"{style.wrapped(name)}\nin a cell")
    parts.columns(grid, sides.fields)
    headings = [axes.title for axes in grid[0]]
    if is_plane:
        sides.finish(figure)

    def show(k: int) -> None:
        for text, label in zip(headings, sides.fields, strict=True):
            text.set_text(f"{label}, t = {words.number(sides.times[k])}")
        for artist, values in moving:
            if is_plane:
                artist.set_data(_logs(values[k].T))
            else:
                artist.set_ydata(np.maximum(np.ma.log10(values[k]), LEAST + 0.1))

    circles = fields.overlays(grid.ravel() if is_plane else ())
    artists = [*(artist for artist, _ in moving), *circles, *headings]
    return film.gif(figure, artists, show, film.frames(len(sides.times)))


def _profile(axes: Axes, record: Record, name: str, top: float) -> Any:
    """A log scale, whose lower edge stands for anything smaller."""
    axes.axhspan(LEAST, 0, color=style.PALE, lw=0)
    axes.set(xlim=(0, fields.space_of(record).length[0]), ylim=(LEAST, top + 0.4))
    style.decades(axes.yaxis, LEAST, top, 4)
    x = record.fields["x"]
    return axes.plot(x, np.zeros(len(x)), ".", color=style.colours(record)[name], ms=2.5)[0]
