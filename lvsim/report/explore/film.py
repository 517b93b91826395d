"""The equations' field beside the first run of animals, one moment at a time."""

import numpy as np
from matplotlib.colors import to_hex, to_rgba
from numpy.typing import NDArray

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.report.explore import chart
from lvsim.report.explore.chart import Data, Panel, key
from lvsim.report.explore.view import worded
from lvsim.report.shared import series, style
from lvsim.report.space import fields, patches, sites

MOST_PIXELS = 400
_NONE, _SEA, _FRACTION, _SHADED = range(4)  # places in a palette


class Film:
    def __init__(self, record: Record) -> None:
        self.record, self.times = record, record.fields["t"]
        self.reel = _Sites(record) if record.scenario.sites else _Cells(record)

    def outline(self) -> Data:
        summary = self.record.summary["stochastic"]
        return {"count": len(self.times), "of": [summary["engine"], summary["seed"]]}

    def frame(self, k: int) -> Data:
        k = max(0, min(k, len(self.times) - 1))
        drawn: Data = worded(self.reel.at(k), self.record)
        return drawn | {"number": k, "time": f"t = {words.number(self.times[k])}"}


class _Cells:
    def __init__(self, record: Record) -> None:
        self.record, self.is_plane = record, "y" in record.fields
        self.sides = sides = patches.Sides(record, 2 if self.is_plane else 3)
        self.scales = {name: sides.scale(name) for name in sides.names}
        self.title = (
            patches.heading(sides) if self.is_plane else "The equations beside whole animals"
        )
        self.land = record.scenario.atlas.land.reshape(sides.space.cells)
        self.palettes = {name: self._palette(name) for name in sides.names}

    def _palette(self, name: str) -> Floats:
        plain = [to_rgba(each) for each in ("white", fields.SEA, patches.FRACTION)]
        return np.vstack([plain, self.sides.shades(name)(np.linspace(0, 1, 256 - _SHADED))])

    def at(self, k: int) -> Data:
        sides, panels, legend = self.sides, [], []
        for name in sides.names:
            for label in sides.fields:
                draw = self._map if self.is_plane else self._profile
                panels.append(draw(label, name, sides.animals(label, name, k)))
            if self.is_plane:
                top = style.scientific(self.scales[name].vmax)
                ramp = list(map(to_hex, self.palettes[name][_SHADED::36]))
                legend.append(
                    {"label": f"1 to {top} {name} in a cell", "look": "ramp", "ramp": ramp}
                )
        fraction = patches.FRACTION if self.is_plane else style.PALE
        legend.append(key("less than one animal in the cell", fraction, "block"))
        legend += [key("none", "white", "block")] * self.is_plane
        legend += [key("not land", fields.SEA, "block")] * (self.is_plane and not self.land.all())
        scale = "Colours are logarithmic." if self.is_plane else "The lower edge stands for less."
        across, up = sides.space.length if self.is_plane else (3.6, 1.0)
        drawn = chart.chart(self.title, panels, legend, scale + sides.remark())
        return drawn | {"aspect": float(np.clip(across / up, 0.8, 3.6))}

    def _map(self, label: str, name: str, animals: Floats) -> Panel:
        space = self.sides.space
        x, y = (chart.amounts("", length, count=3) for length in space.length)
        panel = Panel(x, y, f"{name}: {label}")
        shares = self.scales[name](np.ma.log10(animals)).filled(np.nan)
        numbers = np.where(shares < 0, _FRACTION, _SHADED + np.minimum(shares, 1) * (255 - _SHADED))
        numbers = np.where(self.land, np.nan_to_num(numbers, nan=_NONE), _SEA)
        panel.picture(_shrunk(numbers.astype(np.uint8)), self.palettes[name])
        turn = np.exp(2j * np.pi * np.linspace(0, 1, 49))
        rims = (complex(*disc.center) + disc.radius * turn for disc in space.inclusions)
        panel.lines([np.column_stack([rim.real, rim.imag]) for rim in rims], style.INK, 1)
        return panel

    def _profile(self, label: str, name: str, animals: Floats) -> Panel:
        low, top = patches.LEAST, float(self.scales[name].vmax or 1.0)
        x = chart.amounts("", self.sides.space.length[0], count=4)
        panel = Panel(x, chart.decades("in a cell", low, top + 0.4, 5), f"{name}: {label}")
        panel.under_one()
        shown = np.flatnonzero(animals > 0)
        shown = shown[:: 1 + len(shown) // series.MOST_POINTS]
        logs = np.maximum(np.log10(animals[shown]), low + 0.1)
        panel.points(self.record.fields["x"][shown], logs, style.colours(self.record)[name], "o", 3)
        return panel


def _shrunk(numbers: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Each block by its fullest cell, so that a lone animal still shows."""
    for axis, count in enumerate(numbers.shape):
        starts = np.unique(np.linspace(0, count, MOST_PIXELS, endpoint=False).astype(int))
        numbers = np.maximum.reduceat(numbers, starts, axis)
    return numbers


class _Sites:
    def __init__(self, record: Record) -> None:
        self.record, self.sides = record, sites.states_of(record)

    def at(self, k: int) -> Data:
        record, panels, palette = self.record, [], sites.palette(self.record)
        for label, states in self.sides.items():
            picture = states[k].reshape(len(states[k]), -1)
            bare: Data = {"ticks": [], "texts": []}
            x, y = (chart.amounts("", n) | bare for n in picture.shape)
            panels.append(Panel(x, y, label))
            panels[-1].picture(picture, palette)
        names = ["vacant", *record.scenario.species[:12]]
        legend = [key(name, colour, "block") for name, colour in zip(names, palette, strict=False)]
        drawn = chart.chart(
            sites.heading(self.sides), panels, legend, sites.caption(record, self.sides)
        )
        return drawn | {"aspect": float(np.clip(picture.shape[0] / picture.shape[1], 0.8, 5))}
