"""Periodic orbits: over time, on the phase plane, by their multipliers, and as a value varies."""

import math
from itertools import groupby, product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.report.analyze import bifurcation
from lvsim.report.shared import parts, series, style
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.style import Drawing, LeftOut
from lvsim.results.analysis import PeriodicOrbit

_LOOKS: dict[str, dict[str, Any]] = {
    "stable": {"ls": "-", "lw": 1.0},
    "neutral": {"ls": "-.", "lw": 1.0},
    "unstable": {"ls": style.DASHED, "lw": 1.0},
}
_LINES = {
    "period doubling": ":",
    "fold": "-",
    "torus": "-.",
}
LASTING = (
    "periodic orbit",
    "unsettled",
    "chaos",
)  # the long runs that have a phase plane of their own
_WIDE = 1.5  # orders of magnitude, beyond which a scale is logarithmic
_RIM = 2.0  # of the figure of multipliers


class _Scale:
    """Logarithmic for a wide range that keeps clear of zero, and otherwise plain."""

    def __init__(self, name: str, *tables: pd.DataFrame) -> None:
        self.name, self.column = name, f"log10({name})"
        logs = np.concatenate([table[self.column].to_numpy(float) for table in tables])
        self.is_log = bool(len(logs) and np.ptp(logs) > _WIDE)

    def of(self, table: pd.DataFrame) -> Floats:
        logs = table[self.column].to_numpy(float)
        return logs if self.is_log else np.nan_to_num(10 ** np.minimum(logs, 300))

    def label(self, axis: Axis) -> None:
        axis.set_label_text(style.wrapped(self.name) + "\n(log scale)" * self.is_log)
        if self.is_log:
            style.decades(axis, *axis.get_view_interval(), count=5)
        else:
            style.amounts(axis, count=5)


def _is_empty(orbit: PeriodicOrbit) -> bool:
    return len(orbit["absent"]) == len(orbit["state"])


def _drawn(record: Record) -> list[tuple[PeriodicOrbit, pd.DataFrame]]:
    """The orbit that is reached, and those with the same species. If all die, those with some."""
    found = record.summary["periodic"]["orbits"]
    is_led = bool(found and found[0]["reached"] and not _is_empty(found[0]))
    absent = (
        found[0]["absent"] if is_led else min((o["absent"] for o in found), key=len, default=[])
    )
    table = record.tables.get("cycles", pd.DataFrame({"orbit": []}))
    own = [(k, o) for k, o in enumerate(found) if o["absent"] == absent and not _is_empty(o)]
    return [(each, table[table["orbit"] == k]) for k, each in own[:4]]


def _names(record: Record, most: int, dull: list[str]) -> list[str]:
    """The species most at risk, without the dull ones if there are others."""
    species = record.scenario.species
    ranked = [name for group in series.by_risk(record) for name in record.scenario.watched[group]]
    if len(record.scenario.watch) and most == 2:  # members of one group tend to move as one
        ranked = [ranked[0], *(name for name in species if name not in ranked), *ranked]
    ranked = list(dict.fromkeys([*ranked, *species]))
    chosen = ([name for name in ranked if name not in dull] or ranked)[:most]
    return [name for name in species if name in chosen]


def _title(record: Record) -> str:
    found = record.summary["periodic"]["orbits"]
    if record.summary["orbit"]["kind"] == "chaos":
        return "The long run is chaotic"
    if record.summary["orbit"]["kind"] != "periodic orbit":
        return "The start is not seen to settle on a periodic orbit"
    count = "period" if found[0]["periods"] == 1 else f"{found[0]['periods']} periods"
    return f"The long run repeats every {count} of the forcing"


def _look(each: PeriodicOrbit, colour: Any) -> tuple[str, dict[str, Any]]:
    if each["reached"]:
        return "the orbit reached", {"color": colour, "lw": 1.8, "zorder": 3}
    return f"{each['stability']} orbit, not reached", {
        "color": style.GREY,
        **_LOOKS[each["stability"]],
    }


def orbit(record: Record) -> Drawing | None:
    drawn = _drawn(record)
    if all(each["constant"] for each, _ in drawn):
        return None
    names = _names(record, 4, drawn[0][0]["absent"])
    period, count = record.summary["world"]["period"] or 0.0, drawn[0][0]["periods"]
    title = _title(record) if drawn[0][0]["reached"] else "A periodic orbit that is not reached"
    figure, panels = parts.stack(title, len(names), 1.3, "time within the orbit")
    entries: Entries = {}
    for axes, name in zip(panels, names, strict=True):
        scale = _Scale(name, *(table for _, table in drawn))
        for each, table in drawn:
            shifts = period * np.arange(0, count, each["periods"])
            times = np.add.outer(shifts, table["t"].to_numpy(float)).ravel()
            label, look = _look(each, style.colours(record)[name])
            axes.plot(times, np.tile(scale.of(table), len(shifts)), **look)
            entries[label] = Line2D([], [], **_look(each, style.INK)[1])
        for t in period * np.arange(1, count):
            entries["a new period"] = axes.axvline(t, color=style.GREY, lw=0.6, ls=":")
        axes.set_xlim(-0.01 * count * period, 1.01 * count * period)
        scale.label(axes.yaxis)
    caption = "One turn of the orbit, from the beginning of a period of the forcing. Model units."
    return finished(figure, entries, caption)


def phase(record: Record) -> Drawing:
    drawn, flashes = _drawn(record), record.tables["strobe"]
    is_settled = record.summary["orbit"]["kind"] == "periodic orbit"
    flashes = flashes if is_settled else flashes.iloc[len(flashes) // 2 :]
    framed = [table for _, table in drawn] + [flashes] * (not is_settled)
    names = _names(record, 2, drawn[0][0]["absent"] if is_settled else [])
    if len(names) < 2:
        raise LeftOut("There is no phase plane, since the orbit has one species.")
    x, y = (_Scale(name, *framed) for name in names)
    figure, [[axes]] = style.canvas(_title(record), 4.8)
    entries: Entries = {}
    period = record.summary["world"]["period"] or 0.0
    for each, table in drawn:
        label, look = _look(each, style.INK)
        entries[label] = axes.plot(x.of(table), y.of(table), **look)[0]
        times = period * np.arange(1, each["periods"] + 1) * (1 + 1e-12)
        marks = table.iloc[table["t"].searchsorted(times) - 1]
        entries["as a period begins"] = parts.ring(axes, x.of(marks), y.of(marks), 6, zorder=5)
    if is_settled:  # the way there must not set the frame
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    size = 3.5 if len(flashes) < 300 else 1.5
    label = "the start's course, once a period"
    entries[label] = axes.plot(
        x.of(flashes), y.of(flashes), "o", ms=size, mew=0, color=parts.GREEN
    )[0]
    x.label(axes.xaxis)
    y.label(axes.yaxis)
    shown = "on its way" if is_settled else "in the latter half of the time that it was followed"
    caption = (
        f"Dots show the start's course {shown}, as each period of the forcing begins. Curves may "
        "cross, since the flow changes with the time. Model units."
    )
    return finished(figure, entries, caption + series.omitted(2, len(record.scenario.species)))


def multipliers(record: Record) -> Drawing | None:
    drawn = [each for each, _ in _drawn(record) if each["multipliers"]]
    if all(each["constant"] or len(each["multipliers"]) < 2 for each in drawn):
        return None
    title = "An orbit is stable if its Floquet multipliers lie inside the unit circle"
    figure, [[axes]] = style.canvas(title, 3.8)
    turn = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axes.fill(turn.real, turn.imag, fc=style.PALE, ec=style.GREY, lw=0.8)
    entries: Entries = {}
    colours, reach = (parts.BLUE, parts.RED, parts.GREEN, parts.PINK), 1.2
    for each, shape, colour in zip(drawn, "osD^", colours, strict=False):
        values = np.array(each["multipliers"]) @ [1, 1j]
        shown = values / np.maximum(abs(values) / _RIM, 1.0)
        length = words.number(each["periods"] * (record.summary["world"]["period"] or 0.0), 6)
        label = f"{each['stability']}, period {length}" + ", reached" * each["reached"]
        label += " " * sum(key.startswith(label) for key in entries)
        look: Any = {"ms": 8, "mfc": "none", "mew": 1.2} if entries else {"ms": 5}  # none is hidden
        entries[label] = axes.plot(shown.real, shown.imag, shape, color=colour, **look)[0]
        reach = max(reach, 1.1 * abs(shown.imag).max())
        for far, place in zip(values[values != shown], shown[values != shown], strict=True):
            note = f"modulus {words.number(abs(far))}"
            where: Any = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            axes.annotate(note, (place.real, place.imag), fontsize=7.5, color=colour, **where)
    axes.set(xlabel="real part", ylabel="imaginary part", aspect="equal")
    axes.set(xlim=(-1.3 * _RIM, 1.3 * _RIM), ylim=(-reach, reach))
    caption = (
        "One turn multiplies a small push by these. An orbit whose multiplier leaves through −1 "
        "gives way to one of twice its period. Those beyond 2 are drawn at 2."
    )
    return finished(figure, entries, caption)


def diagram(record: Record) -> Drawing:
    vary, table = record.summary["vary"], record.tables["diagram"]
    title = f"The long run, seen once a period, as {vary['name']} changes"
    course, rows = table[table["branch"] < 0], record.tables["vary"]
    if course.empty:
        raise LeftOut("There is no stroboscopic diagram, since the equations always run away.")
    spread = course.filter(like="log10(").astype(float).fillna(-1e9).std()
    dull = [name for name in record.scenario.species if not spread[f"log10({name})"] > 1e-6]
    names, has_lows = _names(record, 2, dull), rows.filter(like="log10_low(").notna().any(axis=None)
    count = len(names) + int(has_lows) + ("risk" in vary)
    figure, panels = parts.stack(title, count, 1.6 if count < 4 else 1.35, vary["name"])
    entries: Entries = {}
    for axes, name in zip(panels, names, strict=False):
        scale, colour = _Scale(name, course), style.colours(record)[name]
        for kind, own in course.groupby("kind"):
            size, label = (1.5, "not seen to repeat") if kind == "unsettled" else (4, "reached")
            axes.plot(own["value"], scale.of(own), "o", ms=size, mew=0, color=colour, zorder=3)
            entries[label] = style.key(marker="o", ms=size, mew=0, ls="")
        entries |= _branches(axes, record, scale)
        scale.label(axes.yaxis)
    caption = (
        "Dots show where the start's course ends up as each period of the forcing begins, in model "
        "units: two dots are an orbit of two periods. Lines are the orbits that were followed."
    )
    if has_lows:
        entries |= _lows(panels[len(names)], record)
        caption += " Below is the lowest point of the orbit reached, unless that is zero."
    if "risk" in vary:
        entries |= bifurcation.risk(panels[-1], record)
        caption += bifurcation.risk_caption(record)
    bifurcation.spread_values(panels[-1], rows["value"].to_numpy(float))
    for point, axes in product(vary["bifurcations"], panels):
        line = axes.axvline(
            point["value"], color=parts.ORANGE, ls=_LINES.get(point["kind"], "--"), lw=1
        )
        entries[point["kind"]] = line
    return finished(figure, entries, caption)


def _lows(axes: Axes, record: Record) -> Entries:
    rows, entries = record.tables["vary"], Entries()
    watched = record.summary["model"].get("final") or record.scenario.watched
    colours = style.palette(list(dict.fromkeys([*style.colours(record), *watched])))
    lows = {name: rows[f"log10_low({name})"].astype(float) for name in watched}
    for name in sorted((k for k in lows if lows[k].notna().any()), key=lambda k: lows[k].min())[:4]:
        label = name if name in record.scenario.watched else " + ".join(watched[name])
        animals = lows[name] + np.log10(record.scenario.run.size)
        [entries[label]] = axes.plot(rows["value"], animals, "s", ms=4, mew=0, color=colours[name])
    axes.set_ylabel("fewest animals\n(log scale)")
    style.decades(axes.yaxis, *axes.get_ylim(), count=5)
    return entries


def _branches(axes: Axes, record: Record, scale: _Scale) -> Entries:
    """One that lacks a species, or all but loses one, does not widen the frame."""
    table, entries = record.tables["diagram"], Entries()
    for _, own in table[table["branch"] >= 0].groupby("branch"):
        periods = math.gcd(*(len(list(rows)) for _, rows in groupby(own["value"])))
        heights, first = scale.of(own).reshape(-1, periods).T, own.iloc[::periods]
        is_framed = own.notna().all(axis=None) and not (scale.is_log and np.ptp(heights) > 3)
        for kind, (x, *lines) in bifurcation.stretches(
            record, first["value"], heights, first["kind"]
        ):
            for y in lines:
                line = Line2D(x, y, color=style.GREY, **_LOOKS[kind])
                entries[f"{kind} orbit"] = (axes.add_line if is_framed else axes.add_artist)(line)
    axes.autoscale_view()
    return entries
