"""The chance of a loss, against size and against time."""

import math
from typing import Any

import numpy as np

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.compare import losses
from lvsim.report.explore import chart
from lvsim.report.explore.chart import Data, Panel, key
from lvsim.report.explore.over_time import PINNED
from lvsim.report.shared import enough, parts, series, style


def _chances(panel: Panel, x: Any, chance: Any, colour: Any, marker: str, size: float) -> None:
    x, share, low, high = np.atleast_1d(x, *(chance[k] for k in ("probability", "low", "high")))
    panel.bars(x, low, high, colour)
    panel.points(x, share, colour, marker, size)


def against_size(record: Record, pinned: Record | None) -> Data:
    """Raises `LeftOut` where size is not the question."""
    sizes = enough.Sizes(record)
    earlier = [math.log10(pinned.scenario.run.size)] if pinned else []
    places = [*sizes.places, sizes.own, *earlier]
    low, high = style.padded(min(places), max(places), 0.06, 0.5)
    what, _, when = sizes.y_label.partition(" by ")
    panel = Panel(chart.decades("size (log scale)", low, high, 8), chart.shares(what))
    curve, legend = sizes.curve, []
    panel.level(curve.risk, "dotted")
    if sizes.is_shown:
        panel.lines([np.column_stack(sizes.line(low, high))], sizes.colour, 1.4 * sizes.width)
        legend.append(key(sizes.name, sizes.colour))
    rungs = curve.rungs.assign(place=curve.place(curve.rungs.iloc[:, 0]))
    rungs = rungs[rungs["place"].between(low, high) & (rungs["place"] != sizes.own)]
    for engine, (label, marker, colour) in enough.ENGINES.items():
        if len(own := rungs[rungs["engine"] == engine]):
            _chances(panel, own["place"], own, colour, marker, 7)
            legend.append(key(label, colour, marker))
    if pinned:
        _chances(panel, earlier, series.leading_loss(pinned)[0], PINNED, "ring", 13)
        legend.append(key("pinned", PINNED, "ring"))
    _chances(panel, sizes.own, sizes.risk, parts.ORANGE, "D", 15)
    legend.append(key("your size", parts.ORANGE, "D"))
    legend.append(key(f"a chance of {words.target(curve.risk)}", style.GREY, "dotted"))
    return chart.chart(sizes.title, [panel], legend, f"By {when}. Bars are 95% intervals.")


def _any_loss(record: Record) -> tuple[Any, ...]:
    """Of the loss that the verdict leads with: the times, the chance and its limits."""
    table = record.tables.get("final_incidence", record.tables["incidence"])
    columns = table[table["first"] == "(any)"][["t", "probability", "low", "high"]].to_numpy(float)
    if record.summary["stochastic"]["runs"] is None:
        return tuple(columns.T)
    steps = np.repeat(columns, 2, axis=0)
    return steps[1:, 0], *steps[:-1, 1:].T


def against_time(record: Record, pinned: Record | None, caption: str = "") -> Data:
    t, share, low, high = _any_loss(record)
    earlier = [np.column_stack(_any_loss(pinned)[:2])] if pinned else []
    top = max([high.max(), *(line[:, 1].max() for line in earlier)])
    y = chart.shares("chance of a loss", 1.2 * top if 0 < top < 0.4 else 1.0)
    panel = Panel(chart.amounts("time", record.scenario.run.t_end), y)
    panel.band(t, low, high, style.INK, 0.15)
    panel.lines(earlier, PINNED, 2, dash="dashed")
    panel.lines([np.column_stack([t, share])], style.INK, 2.5)
    limits = "truncation bound" if "states" in record.summary["stochastic"] else "95% interval"
    legend = [key("whole animals", style.INK), key(limits, style.GREY, "area")]
    legend += [key("pinned", PINNED, "dashed")] * bool(pinned)
    return chart.chart(losses.extinction_title(record), [panel], legend, caption)
