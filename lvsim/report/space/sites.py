"""Pictures of a lattice with one individual a site, beside its mean field."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import film, parts, series, style
from lvsim.report.shared.style import Drawing

WINDOW = 400  # sites a side; more would blur into one colour
_Sides = dict[str, NDArray[np.uint8]]
_MIXED = "The mean field is drawn as its fractions scattered at random, which is all that it knows."


def states_of(record: Record) -> _Sides:
    """Each side's states by time and site: 0 for vacant, and then the species from 1."""
    density = record.fields["density"]
    window = density[(..., *[slice(WINDOW)] * (density.ndim - 2))]
    numbers = np.arange(1, density.shape[1] + 1, dtype=np.uint8)
    sides = {"whole animals": np.tensordot(window, numbers, (1, 0))}
    if "equations" not in record.tables:
        return sides
    times, random = record.fields["t"], np.random.default_rng(0)
    curves = (series.equations(record, name) for name in record.scenario.species)
    shares = [np.interp(times, series.times(record), curve) for curve in curves]
    bounds = np.cumsum(shares, axis=0).T / record.scenario.run.size
    scattered = [np.searchsorted(row, random.random(window.shape[2:]), "right") for row in bounds]
    return {"mean field": ((np.array(scattered) + 1) % (len(numbers) + 1)).astype(np.uint8)} | sides


def palette(record: Record) -> Any:
    colours = style.colours(record)
    return np.array([(1.0, 1.0, 1.0), *(colours[name] for name in record.scenario.species)])


def _paint(axes: Axes, record: Record, states: Any, **look: Any) -> Any:
    axes.spines[:].set_visible(True)
    style.amounts(axes.xaxis, axes.yaxis, count=3)
    return axes.imshow(palette(record)[states], origin="lower", interpolation="nearest", **look)


def _finish(figure: Figure, record: Record, sides: _Sides) -> str:
    """Add the legend, and return the caption."""
    colours = style.colours(record)
    entries = {name: style.patch(colours[name], 1) for name in record.scenario.species[:12]}
    style.legend(figure, entries | {"vacant": style.blank()})
    return caption(record, sides)


def caption(record: Record, sides: _Sides) -> str:
    is_cut = max(record.fields["density"].shape[2:]) > WINDOW
    window = f" Only the first {WINDOW} sites of a side are shown." * is_cut
    mixed = f"{_MIXED} " + "It meets no weather. " * record.scenario.has_weather
    return mixed * (len(sides) > 1) + f"The animals are those of the first run.{window}"


def heading(sides: _Sides) -> str:
    beside = " beside the mean field that ignores who is next to whom"
    return "The lattice" + beside * (len(sides) > 1)


def _height(record: Record, width: float) -> float:
    across, up = np.minimum(record.fields["density"].shape[2:], WINDOW)
    return width * float(np.clip(up / across, 0.3, 1.5))


def lattice(record: Record) -> Drawing:
    sides, times = states_of(record), record.fields["t"]
    if "y" not in record.fields:
        figure, [row] = style.canvas(heading(sides), 4.4, 1, len(sides), sharey=True)
        for axes, (label, states) in zip(row, sides.items(), strict=True):
            extent = 0, states.shape[1], 0, times[-1] or 1.0
            _paint(axes, record, states, extent=extent, aspect="auto")
            axes.set(title=label, xlabel="site")
        row[0].set_ylabel("time")
        return Drawing(figure, _finish(figure, record, sides))
    chosen = series.moments(record)
    height = 1.2 + len(sides) * (0.1 + _height(record, min(3.0, 6.6 / len(chosen))))
    figure, grid = style.canvas(heading(sides), height, len(sides), len(chosen))
    for row, (label, states) in zip(grid, sides.items(), strict=True):
        for axes, k in zip(row, chosen, strict=True):
            _paint(axes, record, states[k].T)
            axes.set(xticks=[], yticks=[])
        row[0].set_ylabel(label)
    parts.columns(grid, [f"t = {words.number(t)}" for t in times[chosen]], "")
    return Drawing(figure, _finish(figure, record, sides))


def movie(record: Record) -> bytes:
    sides, times, is_ring = states_of(record), record.fields["t"], "y" not in record.fields
    height = 2.4 if is_ring else 1.3 + _height(record, 3.2)
    figure, [row] = style.canvas(heading(sides), height, 1, len(sides))
    frames = [states[:, None] if is_ring else states.swapaxes(1, 2) for states in sides.values()]
    look = {"aspect": "auto"} if is_ring else {}
    images = [_paint(axes, record, each[0], **look) for axes, each in zip(row, frames, strict=True)]
    headings = [axes.set_title(label) for axes, label in zip(row, sides, strict=True)]
    for axes in row:
        axes.set(xticks=[], yticks=[])
    _finish(figure, record, sides)
    colours = palette(record)

    def show(k: int) -> None:
        for image, text, label, each in zip(images, headings, sides, frames, strict=True):
            image.set_data(colours[each[k]])
            text.set_text(f"{label}, t = {words.number(times[k])}")

    return film.gif(figure, [*images, *headings], show, film.frames(len(times)))
