"""The chances of a loss among whole animals, as text."""

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import text
from lvsim.report.shared.text import MOST_ROWS, TextTable
from lvsim.results.chance import Probability


def setting(record: Record) -> str:
    scenario, found = record.scenario, record.summary["stochastic"]
    if "runs_at_once" in found:
        runs = words.counted(found["runs_at_once"], "run")
        method = f"Splitting {runs} (seed {scenario.run.seed})"
    elif found["runs"] is None:
        method = f"The master equation on {words.counted(found['states'], 'state')}"
    else:
        kind = "approximate run" if found["approximate"] else "exact run"
        runs = words.counted(found["runs"], kind)
        method = f"{runs} ({found['engine']}, seed {scenario.run.seed})"
    ground = f"(size {words.number(scenario.run.size, 6)})"
    if scenario.sites:
        ground = f"on {text.cells(scenario.sites.shape)} sites"
    elif scenario.space:
        ground = f"in {text.cells(scenario.space.cells)} cells {ground}"
    return f"{method} to {text.horizon(record)}, from {text.start(record)} {ground}."


def tables(record: Record) -> list[TextTable]:
    summary, risk = record.summary, record.summary["stochastic"]["extinction"]
    solved = summary["deterministic"]["species"] if "deterministic" in summary else {}
    limits = "bounds" if "states" in summary["stochastic"] else "95% interval"
    header = ["", "equations' trough\n(animals)", "lost\nfirst", limits, "median\ntime"]
    first, rows = risk["first"], []
    likeliest = sorted(first, key=lambda name: -first[name]["probability"])
    for name in likeliest[:MOST_ROWS] if len(first) > MOST_ROWS else first:
        trough = solved[name]["trough"] if solved else None
        depth = words.from_log10(trough["log10_animals"]) if trough else ""
        depth = "rises from 0" if solved and solved[name].get("fate") == "rises" else depth
        rows.append([name, depth, *_cells(first[name], first[name]["typical_time"])])
    rows = TextTable(header, rows).out_of(len(first)).rows
    rows += [[label, "", *cells] for label, cells in _totals(record).items()]
    if not solved:
        header, *rows = [[row[0], *row[2:]] for row in (header, *rows)]
    return [TextTable(header, rows)]


def _cells(chance: Probability, time: float | None = None) -> list[str]:
    limits = text.interval(chance["low"], chance["high"])
    when = "–" if time is None else words.number(time)
    return [words.percent(chance["probability"]), limits, when]


def _totals(record: Record) -> dict[str, list[str]]:
    summary, risk = record.summary, record.summary["stochastic"]["extinction"]
    totals, final = {"any loss": _cells(risk, risk["median_time"])}, risk
    if (lasting := risk.get("lasting")) and lasting["probability"] < risk["probability"]:
        totals["not undone"] = _cells(lasting)
    if summary["model"].get("final") and "findings" in summary:
        final = summary["findings"]["extinction"]
        totals["final loss"] = _cells(final, final["median_time"])
    if (early := final.get("early")) and early["probability"] > final["probability"] / 100:
        totals["before take-off" if final is risk else "the same, before take-off"] = _cells(early)
    if summary["model"].get("regions") and risk["returned"]:
        totals["lost everywhere"] = _cells(risk["everywhere"], risk["everywhere"]["median_time"])
        totals["came back"] = _cells(risk["returned"])
    if mixed := summary.get("well_mixed"):
        totals["well mixed"] = _cells(mixed["extinction"], mixed["extinction"]["median_time"])
    return totals
