"""The counts with a fan into the future, the risk in time, the posterior, and the check."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.forecast import digest
from lvsim.report.shared import parts, series, style, world
from lvsim.report.shared.parts import Entries, finished
from lvsim.report.shared.series import MOST_PANELS
from lvsim.report.shared.style import Drawing
from lvsim.results.forecast import Belief

MOST_BELIEFS, COLUMNS = 16, 4
ANY = "(any)"
_DOT: dict[str, Any] = {"marker": "o", "ls": "", "mew": 0}


def _counts(record: Record, name: str) -> pd.DataFrame:
    """Of the series that the verdict is about."""
    table, summary = record.tables["predictions"], record.summary
    if "series" in table:  # labels such as 01 do not survive a CSV file, but their order does
        place = list(summary["posterior"]["series"]).index(summary["forecast"]["series"])
        table = table[table["series"].ne(table["series"].shift()).cumsum() == place + 1]
    return table[table["species"].astype(str) == name]


def _last(record: Record) -> float:
    return record.summary["posterior"]["series"][record.summary["forecast"]["series"]]["t_last"]


def _clock(record: Record) -> tuple[float, str]:
    """What to add to t to get the table's own times, and the axis's label."""
    posterior, origin = record.summary["posterior"], digest.origin(record.summary)
    if isinstance(origin, str):
        return 0.0, f"{posterior['time_unit']} since {origin}"
    if record.scenario.actions and origin:  # they are timed in t
        return 0.0, f"time since {origin:.10g}"
    name = posterior["time_column"]
    return origin, name[:60] if isinstance(name, str) else "time"


def _time_axis(axes: Axes) -> None:
    axes.locator_params(axis="x", steps=[1, 2, 5, 10], nbins=8)
    axes.ticklabel_format(axis="x", useOffset=False)


def _place(record: Record) -> str:
    forecast = record.summary["forecast"]
    return f" in {record.summary['posterior']['divider']} {forecast['series']}" * bool(
        forecast["by_series"]
    )


def _dots(axes: Axes, x: Any, y: Any) -> Any:
    return axes.plot(x, y, color=style.INK, ms=3.8 if len(x) < 150 else 2, zorder=4, **_DOT)[0]


def fan(record: Record) -> Drawing:
    scenario, table, (shift, label) = record.scenario, record.tables["fan"], _clock(record)
    watched = [name for members in scenario.watched.values() for name in members]
    shown = [*dict.fromkeys([*watched, *record.summary["posterior"]["check"], *scenario.species])]
    names = [name for name in scenario.species if name in shown[:MOST_PANELS]]
    figure, panels = parts.stack(
        f"The counts{_place(record)}, and what may follow them", len(names), 1.7, label
    )
    entries, colours, is_cut = Entries(), style.colours(record), False
    for axes, name in zip(panels, names, strict=True):
        counts, own = _counts(record, name), table[table["species"].astype(str) == name]
        animals, solved = (own[own["of"] == source] for source in ("animals", "equations"))
        numbers = animals[["low", "lower", "median", "upper", "high"]].to_numpy()
        likely = np.concatenate([counts["count"], numbers[:, 3], [1.0]])
        usual = likely[np.isfinite(likely)].max()
        top = 1.06 * max(usual, min(numbers[:, 4].max(), 2.5 * usual))
        is_cut |= bool(numbers[:, 4].max() > top)
        low, lower, median, upper, high = np.minimum(numbers, 2 * top).T
        t, colour = animals["t"] + shift, colours[name]
        axes.fill_between(t, low, high, color=colour, alpha=0.18, lw=0)
        axes.fill_between(t, lower, upper, color=colour, alpha=0.3, lw=0)
        axes.plot(t, median, color=colour, lw=1.6)
        if len(counts):
            entries["counts"] = _dots(axes, counts["t"] + shift, counts["count"])
        entries["whole animals: median"] = style.key(style.GREY, lw=1.6)
        entries |= {"50%": style.patch(alpha=0.45), "95%": style.patch(alpha=0.18)}
        if len(solved):
            line = solved["t"] + shift, solved["median"].clip(upper=2 * top)
            entries["equations: median"] = axes.plot(*line, color=style.INK, lw=1, ls=style.DASHED)[
                0
            ]
        for group, fewest in record.summary["model"].get("below", {}).items():
            if scenario.watched[group] == (name,):
                entries["watched level"] = axes.axhline(fewest, color=style.INK, lw=0.8, ls=":")
        axes.axvline(_last(record) + shift, color=style.GREY, lw=0.6, zorder=0.5)
        axes.set_xlim(style.padded(shift, scenario.run.t_end + shift, 0.02, 0.0))
        axes.set_ylim(min([-0.03 * top, *1.1 * counts["count"]]), top)
        axes.set_ylabel(series.label(record, style.wrapped(name), "\n"))
        style.amounts(axes.yaxis, count=4)
        entries |= world.mark(axes, record, is_common=True)
    _time_axis(panels[-1])
    caption = (
        "The fan is of the true numbers, without error in counting, and follows each run past any "
        "loss. Where runs cycle out of step, their median is flatter than any one of them."
    )
    caption += " The top of the fan lies beyond the frame." * is_cut
    return finished(figure, entries, caption + series.omitted(len(names), len(scenario.species)))


def risk(record: Record) -> Drawing:
    summary, table, (shift, label) = record.summary, record.tables["incidence"], _clock(record)
    found, lead = summary["stochastic"]["extinction"], digest.leading(summary)
    is_undone = lead["probability"] < found["probability"]
    size = (
        digest.rough(lead["probability"])
        if lead["probability"]
        else f"below {digest.rough(lead['high'])}"
    )
    by = digest.moment(summary, summary["t_end"])
    title = f"By {by}, the chance of a {'lasting ' * is_undone}loss"
    figure, [[axes]] = style.canvas(f"{title}{_place(record)} is {size}", 3.4)
    drawn, colours = {"any loss": (ANY, style.INK)}, style.colours(record)
    if len(found["first"]) > 1:
        names = [
            k for k in series.by_risk(record)[:MOST_PANELS] if found["first"][k]["probability"]
        ]
        drawn |= {f"{name} first": (name, colours[name]) for name in names}
    entries = Entries()
    for text, (name, colour) in drawn.items():
        curve = table[table["first"].astype(str) == name]
        t = curve["t"] + shift
        if name == ANY:
            axes.fill_between(
                t, curve["low"], curve["high"], color=colour, alpha=0.15, lw=0, step="post"
            )
        look: dict[str, Any] = {"lw": 2.2 if name == ANY else 1.3, "ds": "steps-post"}
        entries[text] = axes.plot(t, curve["probability"], color=colour, **look)[0]
    entries["95% interval"] = style.patch()
    if is_undone:
        entries["not undone by then"] = parts.ring(
            axes, summary["t_end"] + shift, lead["probability"], 6, 4
        )
    ends = style.padded(_last(record) + shift, summary["t_end"] + shift, 0.015, 0.0)
    axes.set(xlabel=label, ylabel="chance of a loss so far", xlim=ends)
    style.percentages(axes, min(1.0, 1.2 * found["high"]))
    _time_axis(axes)
    entries |= world.mark(axes, record, is_common=True)
    caption = (
        "Each run starts at the last count with a draw of its own, so the curve allows for what "
        "the counts leave open. The interval shows only how exactly it was computed."
    )
    return finished(figure, entries, caption)


def posterior(record: Record) -> Drawing:
    every = digest.beliefs(record.summary)
    shown = dict(list(every.items())[:MOST_BELIEFS])
    columns = min(len(shown), 3 if len(shown) in (5, 6, 9) else COLUMNS)
    rows = math.ceil(len(shown) / columns)
    loose = sum(bool(belief["bounded_by_prior"]) for _, belief in every.values())
    title = f"Only the prior bounds an end of {loose} of the {len(every)} unknowns"
    title = title if loose else "The counts bound every unknown on both sides"
    figure, grid = style.canvas(title, 1.0 + 1.35 * rows, rows, columns)
    entries: Entries = {
        "draws": style.patch(parts.BLUE, 0.3),
        "their middle 95%": style.patch(parts.BLUE, 0.8),
    }
    for axes, (name, (label, belief)) in zip(grid.flat, shown.items(), strict=False):
        entries |= _histogram(axes, record.tables["posterior"][name].to_numpy(float), belief)
        axes.set_xlabel(style.wrapped(label))
    for axes in grid.flat[len(shown) :]:
        axes.remove()
    caption = "Each unknown by itself, on the scale on which its prior is flat."
    more = f" Only the first {MOST_BELIEFS} are drawn." * (len(every) > MOST_BELIEFS)
    return finished(figure, entries, caption + more)


def _histogram(axes: Axes, draws: Any, belief: Belief) -> Entries:
    is_log = belief["is_log"] and belief["low"] > 0
    place = np.log10 if is_log else np.asarray
    inner, prior = place([belief["low"], belief["high"]]), place(belief["prior"])
    low, high = style.padded(inner[0], inner[1], 0.4, 1e-9)
    heights, edges = np.histogram(place(draws), 24, (max(low, prior[0]), min(high, prior[1])))
    middles = (edges[1:] + edges[:-1]) / 2
    axes.stairs(heights, edges, fill=True, color=parts.BLUE, alpha=0.3, lw=0)
    is_inner = (inner[0] <= middles) & (middles <= inner[1])
    axes.stairs(heights * is_inner, edges, fill=True, color=parts.BLUE, alpha=0.7, lw=0)
    axes.set(xlim=(ends := style.padded(edges[0], edges[-1], 0.04, 0.0)), yticks=[])
    axes.spines["left"].set_visible(False)
    if is_log:
        ticks = np.linspace(*ends, 7)[1::2]
        digits = max(1, 1 - math.floor(math.log10(ticks[1] - ticks[0]) + 0.3))
        ticks = np.log10([float(f"{10**x:.{digits}g}") for x in ticks])
        axes.set_xticks(ticks, [style.scientific(x, digits) for x in ticks], fontsize=7)
        axes.set_xlim(ends)
    else:
        style.amounts(axes.xaxis, count=3)
    lines = [
        axes.axvline(x, color=parts.RED, lw=1.2, ls=style.DASHED) for x in prior if low < x < high
    ]
    return {"an end of the prior": lines[0]} if lines else {}


def check(record: Record) -> Drawing | None:
    skills, (shift, label) = record.summary["posterior"]["check"], _clock(record)
    if not (names := [name for name in skills if len(_counts(record, name))][:MOST_PANELS]):
        return None
    standings = {each["standing"] for each in skills.values()}
    how = "no better than" if standings <= {"no better", "worse"} else "not clearly better than"
    how = (
        "better than"
        if standings == {"better"}
        else "only in part better than"
        if "better" in standings
        else how
    )
    title = f'The model is {how} "the same as last time"'
    figure, panels = parts.stack(title, len(names), 1.7, label)
    entries, colours = Entries(), style.colours(record)
    for axes, name in zip(panels, names, strict=True):
        own, skill = _counts(record, name), skills[name]
        t, is_few = own["t"] + shift, len(own) < 60
        axes.vlines(
            t, own["low"], own["high"], color=colours[name], alpha=0.3, lw=4 if is_few else 1
        )
        axes.plot(t, own["median"], "_", color=colours[name], ms=7 if is_few else 3, mew=1.6)
        entries["count"] = _dots(axes, t, own["count"])
        entries["the model's forecast"] = style.key(style.GREY, marker="_", ls="", ms=7, mew=1.6)
        entries["its 95% interval"] = style.patch(alpha=0.3)
        look: dict[str, Any] = {"color": style.GREY, "ms": 4 if is_few else 2, "mew": 0.7}
        entries["the same as last time"] = axes.plot(t, own["previous"], "x", **look)[0]
        errors = f"{words.number(skill['error'])} against {words.number(skill['naive_error'])}"
        axes.set_title(f"mean error {errors}", loc="right", color=style.GREY, fontsize=8, pad=2)
        most = own["count"].max()
        top = 1.06 * max(most, min(own["high"].max(), 2.5 * most), 1.0)
        axes.set_ylim(min(-0.03 * top, 1.1 * own[["count", "low"]].min().min()), top)
        axes.set_ylabel(series.label(record, style.wrapped(name), "\n"))
        style.amounts(axes.yaxis, count=4)
    _time_axis(panels[-1])
    is_log = record.summary["posterior"]["counting"] == "lognormal"
    caption = (
        f"Each count{_place(record)} is forecast from those before it. The errors are in "
        f"{'the logarithm' if is_log else 'animals'}. The parameters have seen all the counts, "
        "which favours the model."
    )
    caption += " The mean errors are over all series." * bool(_place(record))
    return finished(figure, entries, caption + series.omitted(len(names), len(skills)))
