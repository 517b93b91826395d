"""The equations over the runs: plain, in logarithms, and in the phase plane."""

import math

import numpy as np

from lvsim import words
from lvsim.arrays import Floats
from lvsim.io.record import Record
from lvsim.report.compare import losses, over_time
from lvsim.report.explore import chart
from lvsim.report.explore.chart import Data, Panel, key
from lvsim.report.shared import series, style, world
from lvsim.report.space import contrast

MOST_PANELS = 4
PINNED = "#5e2b97"  # like no species' or engine's colour


def _solved(record: Record | None, name: str) -> list[Floats]:
    """The time and the logarithm of the animals, if this result's equations have them."""
    if record is None or name not in (*record.scenario.species, *record.scenario.watched):
        return []
    if "equations" in record.tables:
        logs = series.log10_equations(record, name, record.scenario.run.size)
        return [np.column_stack([series.times(record), logs])]
    means = record.tables["means"]
    return [_logs(np.column_stack([means["t"], means[name] * series.headcount(record, name)]))]


def _logs(line: Floats) -> Floats:
    return np.column_stack([line[:, 0], np.ma.log10(line[:, 1]).filled(np.nan)])


def _animals(line: Floats) -> Floats:
    return np.column_stack([line[:, 0], np.nan_to_num(10 ** np.minimum(line[:, 1], 300))])


def _top(lines: list[Floats], column: int = 1) -> float:
    return max((np.fmax.reduce(k[:, column], initial=-math.inf) for k in lines), default=-math.inf)


def _until_lost(record: Record, lines: list[Floats]) -> list[Floats]:
    ends = series.loss_times(record)
    return [line[line[:, 0] <= ends.get(k, math.inf)] for k, line in enumerate(lines)]


def _over_time(record: Record, y: Data, heading: str = "", x: str = "time") -> Panel:
    panel = Panel(chart.amounts(x, record.scenario.run.t_end, count=7), y, heading)
    if "actions" in record.tables and len(taken := world.taken(record)) <= world.MOST_LINES:
        panel.upright(taken["t"].to_numpy(float), style.GREY, "dotted")
    return panel


def _common_keys(record: Record, has_pin: bool) -> list[Data]:
    acts = "actions" in record.tables and 0 < len(world.taken(record)) <= world.MOST_LINES
    runs = key(words.counted(len(series.sample(record)), "run"), style.GREY, "thin")
    action = key(
        "an action" + ", in the first run" * record.scenario.has_weather, style.GREY, "dotted"
    )
    return [runs, *[action] * acts, *[key("pinned equations", PINNED, "dashed")] * has_pin]


def plain(record: Record, pinned: Record | None) -> Data:
    colours, panels, has_pin = style.colours(record), [], False
    choose = series.leading if record.scenario.space else series.leading_species
    names, band = choose(record, MOST_PANELS), record.tables.get("band")
    has_band = band is not None and len(band) > 0 and not record.scenario.space
    for name in names:
        solved, runs = list(map(_animals, _solved(record, name))), series.counted(record, name)
        earlier = list(map(_animals, _solved(pinned, name)))
        peaks = [max(0.0, _top([run])) for run in _until_lost(record, runs)]
        top = max(1.0, _top(solved), series.usual_top(peaks))
        top = max(top, min(_top(earlier), 3 * top))
        y, heading = chart.amounts("", top, 0.04, 3), series.label(record, name)
        panel = _over_time(record, y, heading, "time" * (name == names[-1]))
        if band is not None and has_band:
            edges = (band[f"{k}({name})"].to_numpy(float) for k in ("low", "high"))
            low, high = (edge * record.scenario.run.size for edge in edges)
            panel.band(band["t"].to_numpy(float), low, high, colours[name])
        panel.lines(runs, colours[name], 1, 0.5)
        panel.lines(earlier, PINNED, 2, dash="dashed")
        panel.lines(solved, style.INK, 2)
        panels.append(panel)
        has_pin |= bool(earlier)
    title = contrast.totals_title if record.scenario.space else over_time.trajectories_title
    legend = [key(f"equations{over_time.calm(record)}", style.INK), *_common_keys(record, has_pin)]
    legend += [key("90% of surviving runs", style.GREY, "area")] * has_band
    omitted = series.omitted(len(names), len(record.scenario.species))
    return chart.chart(title(record), panels, legend, omitted)


def logarithmic(record: Record, pinned: Record | None) -> Data:
    colours, present = style.colours(record), over_time.present(record)
    names = (present or list(record.scenario.watched))[: series.MOST_PANELS]
    solved = {name: _solved(record, name) for name in names}
    runs = {name: series.counted(record, name) for name in names}
    earlier = [line for name in names for line in _solved(pinned, name)]
    depths = [series.trough(record, name)[1] for name in names]
    depths += [
        series.trough(pinned, k)[1] for k in names if pinned and k in pinned.scenario.watched
    ]
    alive = [_logs(line) for each in runs.values() for line in _until_lost(record, each)]
    top = _top([*earlier, *alive, *(line for each in solved.values() for line in each)])
    lowest = min([0.0, *(-2.0 if depth is None else depth for depth in depths)])
    low, high = style.padded(lowest, max(0.0, top), 0.1, 0.5)
    panel = _over_time(record, chart.decades("animals (log scale)", low, high))
    panel.under_one()
    panel.lines(earlier, PINNED, 2, dash="dashed")
    for name in names:
        panel.lines(map(_logs, runs[name]), colours[name], 1, 0.35)
        panel.lines(solved[name], colours[name], 2.5)
    legend = [key(f"{name}, equations", colours[name]) for name in colours if name in names]
    legend += [*_common_keys(record, bool(earlier)), key("one animal", style.GREY, "dashed")]
    ends = record.tables["runs"].head(losses.MOST_ENDS)
    times = ends["t_extinct"].to_numpy(float)
    for chosen, colour, _ in losses.endings(record, ends).values():
        panel.bars(times[chosen], low, low + 0.045 * (high - low), colour, alpha=0.35)
    if not np.isnan(times).all():
        legend.append(key(f"the losses in {words.counted(len(ends), 'run')}", style.GREY, "|"))
    title = over_time.lowest_point(record, names[0])[0] if present else "The equations hold none"
    return chart.chart(title, [panel], legend, series.omitted(len(names), len(present)))


def _orbit(record: Record | None, names: list[str]) -> list[Floats]:
    both = [_animals(line)[:, 1] for name in names for line in _solved(record, name)]
    return [np.column_stack(both)] if len(both) == 2 else []


def phase(record: Record, pinned: Record | None) -> Data:
    names, size = series.leading_species(record, 2), record.scenario.run.size
    start = np.array([record.scenario.start[name] * size for name in names])
    sample = series.sample(record, "closeup") or series.sample(record)
    timed = [run[["t", *names]].to_numpy(float) for run in sample]
    runs = [line[:, 1:] * size for line in _until_lost(record, timed)]
    orbit, earlier = _orbit(record, names), _orbit(pinned, names)
    axes = []
    for k, name in enumerate(names):
        top = max(start[k], _top([*orbit, *runs], k))
        top = max(top, min(_top(earlier, k), 3 * top))
        axes.append(chart.amounts(series.label(record, name), top, 0.04, 4))
    panel, ends = Panel(axes[0], axes[1]), record.tables["runs"].head(losses.MOST_ENDS)
    panel.lines(runs, style.GREY, 1, 0.35)
    panel.lines(earlier, PINNED, 2, dash="dashed")
    panel.lines(orbit, style.INK, 2)
    legend = [key("equations", style.INK), key("runs", style.GREY, "thin")]
    legend += [key("pinned", PINNED, "dashed")] * bool(earlier)
    x, y = (ends[f"final({name})"].to_numpy(float) * size for name in names)
    for label, (chosen, colour, marker) in losses.endings(record, ends).items():
        panel.points(x[chosen], y[chosen], colour, marker, 7, 0.45)
        legend.append(key(label, colour, marker))
    panel.points(start[:1], start[1:], style.INK, "ring", 11)
    legend.append(key("start", style.INK, "ring"))
    caption = f"Marks show where {words.counted(len(ends), 'run')} stopped. Click to set the start."
    drawn = chart.chart(losses.phase_title(record, True), [panel], legend, caption)
    return drawn | {"sets": {"keys": [f"initial.{name}" for name in names], "size": size}}
