"""A chart as plain data for charts.js: panels of marks, with the report's ticks and colours."""

import base64
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike, NDArray

from lvsim.arrays import Floats
from lvsim.report.shared import style

Data = dict[str, Any]


def _packed(values: ArrayLike, kind: str = "<f8") -> str:
    """JSON has no NaN, which breaks a line."""
    return base64.b64encode(np.asarray(values, kind).tobytes()).decode()


def _axis(label: str, low: float, high: float, ruling: style.Ruling) -> Data:
    locator, say = ruling
    ticks = [float(x) for x in locator.tick_values(low, high) if low <= x <= high]
    ends = {"low": float(low), "high": float(high)}
    return {"label": label, **ends, "ticks": ticks, "texts": list(map(say, ticks))}


def amounts(label: str, top: float, margin: float = 0.0, count: int = 5) -> Data:
    top = top or 1.0
    return _axis(label, -margin * top, (1 + 2 * margin) * top, style.in_amounts(count))


def decades(label: str, low: float, high: float, count: int = 6) -> Data:
    return _axis(label, low, high, style.in_decades(low, high, count))


def shares(label: str, top: float = 1.0) -> Data:
    axis = amounts(label, top, 0.03)
    return axis | {"texts": [f"{100 * x:g}%" for x in axis["ticks"]]} if top >= 1e-4 else axis


def key(label: str, colour: Any, look: str = "solid") -> Data:
    """An entry of the legend. `look` is a kind of line, `area`, or one of matplotlib's markers."""
    return {"label": label, "colour": to_hex(colour), "look": look}


class Panel:
    def __init__(self, x: Data, y: Data, heading: str = "") -> None:
        self.x, self.y = x, y
        self.data: Data = {"x": x, "y": y, "heading": heading}
        self.data |= {"areas": [], "lines": [], "points": []}

    def _add(self, kind: str, x: ArrayLike, y: ArrayLike, colour: Any, **look: Any) -> None:
        """A browser cannot draw to a point that is very far outside the frame."""
        places = {}
        for name, axis, values in (("x", self.x, x), ("y", self.y, y)):
            room = 10 * (axis["high"] - axis["low"])
            places[name] = _packed(np.clip(values, axis["low"] - room, axis["high"] + room))
        self.data[kind].append({**places, "colour": to_hex(colour), **look})

    def lines(
        self, lines: Iterable[Floats], colour: Any, width: float, alpha: float = 1.0, dash: str = ""
    ) -> None:
        for line in lines:
            look = {"width": width, "alpha": alpha, "dash": dash or "solid"}
            self._add("lines", line[:, 0], line[:, 1], colour, **look)

    def bars(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: Any, **look: Any) -> None:
        """Upright strokes."""
        x, low, high, gap = np.broadcast_arrays(np.atleast_1d(x), low, high, np.nan)
        strokes = np.stack([x, low, x, high, gap, gap], axis=1).reshape(-1, 2)
        self.lines([strokes], colour, **{"width": 1.5, **look})

    def upright(self, x: ArrayLike, colour: Any, dash: str = "") -> None:
        self.bars(x, self.y["low"], self.y["high"], colour, width=1.2, dash=dash)

    def level(self, y: float, dash: str) -> None:
        line = np.array([[self.x["low"], y], [self.x["high"], y]])
        self.lines([line], style.GREY, 1.2, dash=dash)

    def band(self, x: Floats, low: Floats, high: Floats, colour: Any, alpha: float = 0.22) -> None:
        self._add("areas", np.r_[x, x[::-1]], np.r_[low, high[::-1]], colour, alpha=alpha)

    def under_one(self) -> None:
        """On a log scale, what no real population can be."""
        across = np.array([self.x["low"], self.x["high"]])
        self.band(across, np.full(2, self.y["low"]), np.zeros(2), style.PALE, 1.0)
        self.level(0.0, "dashed")

    def points(
        self, x: ArrayLike, y: ArrayLike, colour: Any, marker: str, size: float, alpha: float = 1.0
    ) -> None:
        self._add("points", x, y, colour, marker=marker, size=size, alpha=alpha)

    def picture(self, numbers: NDArray[np.uint8], palette: Floats) -> None:
        """Over the whole frame: numbers in a palette of RGB shares, indexed across and then up."""
        colours = np.c_[np.rint(255 * palette[:, :3]), np.full(len(palette), 255)]
        self.data["picture"] = {
            "shape": numbers.shape[::-1],
            "numbers": _packed(numbers.T, "u1"),
            "palette": _packed(colours, "u1"),
        }


def chart(title: str, panels: Iterable[Panel], legend: Iterable[Data], caption: str = "") -> Data:
    drawn = [panel.data for panel in panels]
    return {"title": title, "panels": drawn, "legend": list(legend), "caption": caption}
