"""A forecast's posterior and chances as text, and what its verdict and figures both say."""

from datetime import datetime, timedelta

from lvsim import words
from lvsim.io.record import Record
from lvsim.report.shared import text
from lvsim.report.shared.text import MOST_ROWS, TextTable
from lvsim.results.chance import Probability
from lvsim.results.forecast import Belief, Spread, column
from lvsim.results.summary import Summary

_CALENDAR = {  # the days in each unit, and how closely it tells a date
    "years": (365.2425, "%B %Y"),
    "months": (365.2425 / 12, "%B %Y"),
    "weeks": (7, "%Y-%m-%d"),
    "days": (1, "%Y-%m-%d"),
    "hours": (1 / 24, "%Y-%m-%d %H:%M"),
}


def leading(summary: Summary) -> Probability:
    """Where a release may undo a loss, the chance of one that lasts."""
    risk = summary["stochastic"]["extinction"]
    return (risk.get("lasting") if summary["forecast"]["is_lasting"] else None) or risk


def rough(share: float) -> str:
    """A chance with no more digits than a forecast has."""
    return f"{share:.0%}" if 0.095 <= share <= 0.985 else words.percent(share)


def origin(summary: Summary) -> str | float:
    return summary["posterior"]["series"][summary["forecast"]["series"]]["time_origin"]


def moment(summary: Summary, t: float) -> str:
    """The model's time, and the table's where that is another."""
    own, start = f"t = {words.number(t, 6)}", origin(summary)
    if isinstance(start, str):
        unit = summary["posterior"]["time_unit"] or "years"
        days, form = _CALENDAR[unit]
        try:
            date = datetime.fromisoformat(start) + timedelta(days=t * days)
        except (OverflowError, ValueError):
            return f"{own} ({unit} since {start})"
        # A year or a month is taken at its mean length, which may fall just short of a first.
        return f"{date + timedelta(days=2 * (days > 7)):{form}} ({own}, in {unit})"
    name = str(summary["posterior"]["time_column"]).lower().removesuffix("s")
    name = name if name in ("hour", "day", "week", "month", "year") else "time"
    name = "" if name in ("year", "time") and 1500 < start < 2200 else f"{name} "
    return f"{name}{start + t:.8g} ({own})" if start else own


def beliefs(summary: Summary) -> dict[str, tuple[str, Belief]]:
    """By their columns in the table of draws, with a label each."""
    posterior = summary["posterior"]
    found = {name: (name, each) for name, each in posterior["parameters"].items()}
    for name, each in posterior["scatter"].items():
        found[column("scatter", name)] = column("scatter", name), each
    for label, series in posterior["series"].items():
        for name, each in series["initial"].items():
            where = f", {label}" * (len(posterior["series"]) > 1)
            found[column("initial", name, label)] = f"{name} at the start{where}", each
    return found


def setting(record: Record) -> str:
    summary, posterior = record.summary, record.summary["posterior"]
    found, last = (
        summary["stochastic"],
        posterior["series"][summary["forecast"]["series"]]["t_last"],
    )
    particles = f" with {count:,} particles" if (count := posterior["particles"]) else ""
    runs = words.counted(
        found["runs"] or 0, "approximate run" if found["approximate"] else "exact run"
    )
    run, counts = record.scenario.run, words.counted(len(record.tables["predictions"]), "count")
    unit = f"{words.number(run.size, 6)} animal{'s' * (run.size != 1)}"
    return (
        f"{counts} up to {moment(summary, last)}, by a {posterior['method']}{particles}: "
        f"{words.whole(posterior['ess'])} effective draws, R-hat {posterior['r_hat']:.3f}. "
        f"Then {runs} ({found['engine']}, seed {run.seed}). One unit is {unit}."
    )


def tables(record: Record) -> list[TextTable]:
    summary = record.summary
    return [*_series(summary), _numbers(summary), _values(summary), *_check(summary)]


def _range(low: float | None, high: float | None, digits: int = 3) -> str:
    return " – ".join("beyond reach" if x is None else words.number(x, digits) for x in (low, high))


def _numbers(summary: Summary) -> TextTable:
    forecast = summary["forecast"]

    def cell(spread: Spread | None) -> str:
        if not spread or spread["median"] is None:
            return "–"
        ends = f" ({_range(spread['low'], spread['high'])})" * (spread["low"] != spread["high"])
        return words.number(spread["median"]) + ends

    solved = forecast["equations"]["end"] if forecast["equations"] else {}
    rows = [
        [name, cell(today), cell(forecast["end"][name]), cell(solved.get(name))]
        for name, today in list(forecast["today"].items())[:MOST_ROWS]
    ]
    header = ["animals (95%)", "at the last count", "at the horizon", "by the equations"]
    return TextTable(header, rows).out_of(len(forecast["today"]))


def _values(summary: Summary) -> TextTable:
    rows = []
    for label, each in beliefs(summary).values():
        prior = _range(each["prior"][0], each["prior"][1]) + ", uniform" * (not each["is_log"])
        digits = next(
            n
            for n in range(3, 9)
            if n == 8 or len({*_range(each["low"], each["high"], n).split(" – ")}) > 1
        )
        ends = _range(each["low"], each["high"], digits), " and ".join(each["bounded_by_prior"])
        rows.append([label, words.number(each["median"], digits), ends[0], prior, ends[1]])
    held = summary["posterior"]["held"]
    species = summary["model"]["species"]
    rows += [
        [k + " at the start" * (k in species), words.number(v, 6), "held", "", ""]
        for k, v in held.items()
    ]
    return TextTable(
        ["", "median", "95% interval", "prior\n(log-uniform)", "end set\nby the prior"], rows
    )


def _check(summary: Summary) -> list[TextTable]:
    posterior = summary["posterior"]
    unit = "in the logarithm" if posterior["counting"] == "lognormal" else "in animals"
    rows = [
        [
            name,
            words.number(each["error"]),
            words.number(each["naive_error"]),
            f"{round(each['covered'] * each['counts'])} of {each['counts']}",
        ]
        for name, each in list(posterior["check"].items())[:MOST_ROWS]
    ]
    header = [
        "one count ahead",
        f"mean error,\n{unit}",
        'that of "the same\nas last time"',
        "within the\n95% interval",
    ]
    return [TextTable(header, rows).out_of(len(posterior["check"]))] if rows else []


def _series(summary: Summary) -> list[TextTable]:
    forecast, posterior = summary["forecast"], summary["posterior"]
    chances = forecast["by_series"] | {forecast["series"]: leading(summary)}
    rows = [
        [
            label,
            words.number(posterior["series"][label]["t_last"], 6),
            words.percent(each["probability"]),
            text.interval(each["low"], each["high"]),
        ]
        for label, each in chances.items()
    ]
    header = [posterior["divider"] or "", "t of the\nlast count", "risk", "95% interval"]
    return [TextTable(header, rows)] if forecast["by_series"] else []
