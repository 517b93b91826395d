"""A changing world on figures over time: marks at its actions, and panels for its forcing."""

import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from lvsim.io.record import Record
from lvsim.report.shared import style
from lvsim.report.shared.parts import Entries

MOST_ACTIONS, MOST_SERIES = 4, 3
MOST_LINES = 12  # more marks than this are only ticks
PANEL = 0.55  # the height of the forcing's panel, beside a species'
_SHAPES = "vDso"


def _shown(table: pd.DataFrame, run: int | None) -> pd.DataFrame:
    """Of one run. By default, for each name the equations' own, or else the first run's."""
    if run is not None:
        return table[table["run"] == run]
    own = table[table["run"] <= 0]
    return own[own["run"] == own.groupby(own.columns[2])["run"].transform("min")]


def taken(record: Record, run: int | None = None) -> pd.DataFrame:
    return _shown(record.tables["actions"], run)


def mark(axes: Axes, record: Record, run: int | None = None, is_common: bool = False) -> Entries:
    """Returns the legend's entries. With `is_common`, only those that come alike in every run."""
    if "actions" not in record.tables:
        return {}
    entries: Entries = {}
    acts, labels = taken(record, run), list(record.scenario.actions)
    is_few = len(acts) <= MOST_LINES
    for k, label in enumerate(labels[:MOST_ACTIONS]):
        differs = record.scenario.actions[label].timing in ("rate", "when")
        if (own := acts[acts["action"] == label]).empty or (is_common and differs):
            continue
        for t in own["t"] if is_few else ():
            axes.axvline(t, color=style.GREY, lw=0.6, ls=":", zorder=0.5)
        times = own["t"] if axes.get_autoscalex_on() else own["t"][own["t"] <= axes.get_xlim()[1]]
        look: dict[str, Any] = {"marker": _SHAPES[k], "ls": "", "mew": 0.6, "mec": style.INK}
        look["mfc"], size = "white" if k % 2 else style.INK, 4.5 if len(own) < 60 else 2.0
        [line] = axes.plot(
            times,
            [1.0] * len(times),
            ms=size,
            scalex=False,
            scaley=False,
            **look,
            transform=axes.get_xaxis_transform(),
        )
        line.set(clip_on=False, in_layout=False)
        is_one_runs = run is None and own["run"].iloc[0] == 0 and differs
        name = textwrap.shorten(label, 24, placeholder="…") or label[:24]
        entries[name + ", in the first run" * bool(is_one_runs)] = style.key(ms=4.5, **look)
    return entries


def forcing_names(record: Record) -> list[str]:
    names = record.tables["forcing"]["name"].unique() if "forcing" in record.tables else []
    return list(names)[:MOST_SERIES]


def forcing(axes: Axes, record: Record, name: str, run: int | None = None) -> None:
    """One of `forcing_names`. A parameter holds each value until the next."""
    table, scenario = record.tables["forcing"], record.scenario
    table, is_held = table[table["name"] == name], name in scenario.parameters
    own = _shown(table, run if is_held else None)
    times, values = list(own["t"]), list(own["value"])
    if is_held:
        times = [0.0, *times, scenario.run.t_end]
        values = [
            values[0] if name in scenario.environment and values else scenario.parameters[name],
            *values,
        ]
        values.append(values[-1])
    axes.plot(
        times, values, color=style.GREY, lw=0.9, drawstyle="steps-post" if is_held else "default"
    )
    label = name if is_held or name in scenario.clock else "forcing"
    axes.set_ylabel(style.wrapped(label))
    is_one_runs = run is None and is_held and len(own) and own["run"].iloc[0] == 0
    if note := "in the first run" if is_one_runs else name * (label != name):
        style.remark(axes, note)
    style.amounts(axes.yaxis, count=3)
    axes.margins(y=0.12)
