"""The share of runs with a loss, against time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from lvsim import words
from lvsim.report.shared import style
from lvsim.report.shared.parts import Entries
from lvsim.results.individuals import Stochastic

FEW_RUNS, FEW_LOSSES = 30, 10  # up to either, a band would be wider than what it surrounds
ALL = 0.995


def of(table: pd.DataFrame, cause: str = "(any)") -> pd.DataFrame:
    return table[table["first"] == cause]


def is_few(probability: float, runs: int | None) -> bool:
    return runs is not None and (runs <= FEW_RUNS or round(probability * runs) <= FEW_LOSSES)


def is_blank(side: Stochastic) -> bool:
    """Whether every run is known to have had no loss."""
    return bool(side["runs"]) and not (side["extinction"]["probability"] or side["stopped_early"])


def share(probability: float, runs: int | None) -> str:
    """A count where a percentage would hide how few they are."""
    if runs is None or not is_few(probability, runs):
        return f"{words.percent(probability)} of runs"
    if (count := round(probability * runs)) == runs:
        return {1: "the one run", 2: "both runs"}.get(runs, f"all {runs} runs")
    return f"{count or 'none'} of {words.counted(runs, 'run')}"


def losses(curve: pd.DataFrame) -> pd.DataFrame:
    """The rows at which it rises."""
    return curve[np.diff(curve["probability"], prepend=0) > 0]


def span(curves: Iterable[pd.DataFrame], t_end: float) -> tuple[float, str]:
    """Where the axis ends, and what the caption must say of that."""
    done = np.max([curve["t"][curve["probability"] >= ALL].min() for curve in curves])
    if not 0 < done < t_end / 2:
        return t_end, ""
    why = f"all or nearly all runs have a loss by t = {words.number(done)}"
    return 1.3 * done, f" The axis stops early, since {why}."


def draw(axes: Axes, curve: pd.DataFrame, runs: int | None, few: bool, **look: Any) -> Artist:
    """With a band, or if `few` with a dot at each loss. Returns the legend's key."""
    t, colour = curve["t"], look.pop("color")
    step: Any = None if runs is None else "post"
    axes.plot(t, curve["probability"], color=colour, ds="steps-post" if step else "default", **look)
    if not few:
        axes.fill_between(t, curve["low"], curve["high"], color=colour, alpha=0.2, lw=0, step=step)
    elif len(dots := losses(curve)):
        look |= {"marker": "o", "ms": 3 + 1.5 * look["lw"], "mec": "white", "mew": 0.5}
        axes.plot(dots["t"], dots["probability"], color=colour, zorder=4, **look)[0].set_linestyle(
            ""
        )
    return style.key(colour, **look)


def bar(axes: Axes, curve: pd.DataFrame, colour: Any, place: int = 0) -> Entries:
    """The interval at the horizon, just beyond the axis."""
    last, at = curve.iloc[-1], 1.02 + 0.02 * place
    look: Any = {"color": colour, "lw": 1.1, "marker": "_", "ms": 6, "mew": 1.1, "clip_on": False}
    where = axes.get_yaxis_transform()
    axes.plot([at, at], [last["low"], last["high"]], transform=where, scalex=False, **look)
    return {"95% interval at the end": style.key(colour, marker="|", ms=9, mew=1.1, ls="")}
