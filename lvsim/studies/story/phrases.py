"""The pieces that verdicts are made of. Each puts one finding into words, and adds nothing."""

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial

from lvsim import words
from lvsim.results.chance import Chance
from lvsim.results.findings import Course, Losses, Moment

MOST_NAMED = 3


def animals(log10: float | None, digits: int = 2) -> str:
    count = words.from_log10(log10, max(digits, 3) if log10 and 2 <= log10 < 3 else digits)
    return f"{count} animal{'s' * (count != '1')}"


def when(moment: Moment) -> str:
    return f"t = {words.number(moment.t)}"


def horizon(t_end: float) -> str:
    return f"t = {words.number(t_end, 6)}"


def limits(chance: Chance) -> str:
    if chance.high - chance.low < min(1e-5, 0.01 * chance.low) or chance.high == 0:
        return ""
    return f" ({words.percent(chance.low)} to {words.percent(chance.high)})"


def runs_that(chance: Chance, runs: int | None, deed: str) -> str:
    """As in "31.0% of 1,000 runs lost prey (28.1% to 34.0%)"."""
    if runs is None:
        share = words.chance(chance.probability, chance.high)
        return f"{share} of all possible runs {deed}{limits(chance) * bool(chance.low)}"
    count = round(chance.probability * runs)
    extremes = {0: f"none of {runs:,} runs", runs: f"all {runs:,} runs"}
    share = extremes.get(count, f"{words.percent(chance.probability)} of {runs:,} runs")
    share = share if runs > 1 else "the one run" if count else "no run"
    return f"{share} {deed}{limits(chance)}"


def sentence(text: str) -> str:
    """For a text that begins with lvsim's own word, never with a name."""
    return f"{text[0].upper()}{text[1:]}."


def any_of(names: Sequence[str]) -> str:
    return words.listing(names, "or") if len(names) <= MOST_NAMED else "some species"


def some(names: Sequence[str]) -> str:
    more = [f"{len(names) - MOST_NAMED:,} more"] * (len(names) > MOST_NAMED)
    return words.listing([*names[:MOST_NAMED], *more])


def equations(course: Course, among: int = 1) -> str:
    """What they do with a group, which they treat worst `among` some."""
    name, trough = course.name, course.trough
    if course.fate == "absent":
        return f"There is no {name} at the start, and the equations make none."
    if course.fate == "awaited":
        return f"In the equations {name} never arrives."
    depth, rebound = animals(trough.log10_animals), course.rebound
    recovery = "recovers later"
    if rebound and rebound.height > trough.height + math.log10(1.25) - 1e-9:
        recovery = f"recovers to {words.from_log10(rebound.log10_animals, 2)}"
        recovery += f" by {when(rebound)}" * (rebound.height < 0)
    is_back = rebound and rebound.log10_animals is not None
    after_zero = f", and later {recovery}" if is_back else ", and stays there"
    fall = {
        "reaches zero": f"reaches zero at {when(trough)}{after_zero}",
        "fades": f"is down to {depth} by {when(trough)}, and goes on falling toward zero",
        "recovers": f"falls to {depth} at {when(trough)}, and {recovery}",
        "still falling": f"is down to {depth} at {when(trough)}, and is still falling",
        "ends low": f"is down to {depth} at {when(trough)}",
        "settles": f"falls to {depth}, and stays within a quarter of that",
        "never falls": f"never falls below {depth}",
        "rises": f"starts at zero, and rises to {animals((rebound or trough).log10_animals)}",
    }[course.fall]
    if (peak := course.take_off) and (peak.t < trough.t or course.fall == "never falls"):
        rise = f"rises from {words.from_log10(course.start.log10_animals, 3)} to "
        rise += f"{animals(peak.log10_animals)} by {when(peak)}"
        fall = rise if course.fall in ("never falls", "rises") else f"{rise}, then {fall}"
    elif trough != course.lowest and course.fall not in ("never falls", "rises"):
        fall = f"first rises, then {fall}"
    elif among > 1 and course.fall == "never falls":
        return f"In the equations the lowest count is that of {name}, which {fall}."
    more = ""
    if dip := course.earlier:
        more = f" Before that it has come back from {animals(dip.log10_animals)}, at {when(dip)}."
    return f"In the equations the count of {name} {fall}.{more}"


def first_losses(lost: Losses) -> str:
    parts = []
    if lost.median_time and lost.runs != 1:
        parts.append(f"half of all runs had a loss by t = {words.number(lost.median_time)}")
    elif lost.median_time:
        parts.append(f"the loss came at t = {words.number(lost.median_time)}")
    if len(lost.first) > 1 and lost.losers:
        name = max(lost.losers, key=lambda each: lost.first[each].probability)
        share = lost.first[name].probability / lost.any.probability
        about = f"about {words.percent(round(share, 2) or share)}".replace(".0%", "%")
        part = "all" if share > 1 - 1e-9 else "nearly all" if share > 0.995 else about
        parts.append(f"the first to go was {name} in {part} of the losses")
    return sentence(", and ".join(parts)) if parts else ""


def undecided(lost: Losses) -> str:
    if not (count := sum(lost.undecided.values())):
        return ""
    causes = {"event budget": "the event budget (raise run.max_events)"}
    causes["runaway growth"] = "runaway growth (shorten --t-end)"
    why = words.listing([causes[reason] for reason in lost.undecided], "or")
    return (
        f"{words.counted(count, 'run')} {'is' if count == 1 else 'are'} undecided, cut short by "
        f"{why}, so the chance of a loss lies between {words.percent(lost.any.low)} and "
        f"{words.percent(lost.any.high)}."
    )


def unseen(lost: Losses) -> str:
    counts = lost.never_appeared
    parts = [f"{k} never appeared in {words.counted(n, 'run')}" for k, n in counts.items()]
    return f"It is not counted as a loss that {words.listing(parts[:3])}." if parts else ""


def label(name: str, watch: Mapping[str, Sequence[str]]) -> str:
    """A group that was read from the events goes by its members."""
    members = watch.get(name, ())
    if len(members) > 4:
        return f"{members[0]} + {len(members) - 1} more"
    return " + ".join(members) or name


def watch_lines(watch: Mapping[str, Sequence[str]], opening: str) -> list[str]:
    """They go last, since they are to be copied."""
    if not watch:
        return []
    quoted = partial(json.dumps, ensure_ascii=False)
    lines = [f"{k if k.isascii() else quoted(k)} = {quoted(list(v))}" for k, v in watch.items()]
    return [f"{opening}, add these lines to the scenario:", "[watch]", *lines]
