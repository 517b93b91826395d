"""The verdict: the answer in one sentence, then a line for each finding, most important first."""

import math
from collections.abc import Iterable

from lvsim import words
from lvsim.results.chance import RARELY, UNDECIDED, Chance
from lvsim.results.enough import Rung
from lvsim.results.equations import WeatheredRuns
from lvsim.results.findings import Course, Findings, Losses, worst_course
from lvsim.results.summary import Summary
from lvsim.studies.story import amounts, causes, long_run, phrases
from lvsim.studies.story.phrases import runs_that, sentence

BRACKETS = "Brackets hold 95% intervals."
ROUGH = "approximate: the hybrid engine treats abundant species as continuous."


def joined(lines: Iterable[str]) -> str:
    return "\n".join(filter(None, lines))


def courses_of(summary: Summary) -> dict[str, Course]:
    model, solved = summary["model"], summary["deterministic"]["species"]
    return {
        name: Course.of(name, solved[name], model["below"].get(name, 1), len(members))
        for name, members in model["watched"].items()
    }


def losses_of(summary: Summary) -> Losses:
    return Losses.of(summary["stochastic"], summary["model"]["can_return"])


def compare(findings: Findings, summary: Summary) -> str:
    answer, *told = (causes.of_calm_equations(line, findings.weather) for line in story(findings))
    beyond = findings.long_run
    is_told = bool(beyond.rare and long_run.chance(findings, beyond.rare) in answer)
    lines = [answer, *long_run.lines(findings, is_told)] if beyond.rare else [answer]
    lines.insert(1, _no_size_lasts(findings))
    lines += [*causes.weather(findings), *told[:1], _rounding(findings), *told[1:]]
    lines += [] if beyond.rare else long_run.lines(findings, False)
    lines += [causes.without_actions(findings), *enough(findings)]
    lines += [*_each_species(findings), _cycling(summary)]
    found = [beyond.rare, beyond.lifetime, *beyond.by_size.values()]
    is_rough = summary["findings"]["approximate"] or any(k and k["approximate"] for k in found)
    lines += [method(summary), long_run.basis(findings), approximation(summary, is_rough)]
    opening = "To have the tables and figures count the final loss alone"
    watch = findings.watch if summary["model"]["final"] else {}
    return joined([*lines, *phrases.watch_lines(watch, opening)])


def _no_size_lasts(findings: Findings) -> str:
    if not findings.deepening:
        return ""
    names = phrases.some([phrases.label(name, findings.watch) for name in findings.deepening])
    return (
        f"No size lasts: in the equations the troughs of {names} deepen for ever (a heteroclinic "
        "cycle), so a larger size only delays the loss."
    )


def solution(summary: Summary) -> str:
    courses, solved = courses_of(summary), summary["deterministic"]
    lines = [phrases.equations(worst_course(courses), len(courses)), *map(_below, courses.values())]
    is_cut = solved["stop_reason"] != "horizon"
    lines.append(_runaway(solved["t_stop"] if is_cut else None))
    if runs := solved.get("weather"):
        lines = [
            _under_weather(runs),
            f"With no weather at all: {lines[0][0].lower()}{lines[0][1:]}",
        ]
    return joined([*lines, method(summary)])


def _under_weather(runs: WeatheredRuns) -> str:
    low, high = (phrases.animals(runs[key]) for key in ("log10_lowest", "log10_highest"))
    if runs["runs"] == 1:
        return f"Under one run's weather, the equations take {runs['name']} as low as {low}."
    return (
        f"Under the weather of {runs['runs']:,} runs, the lowest that the equations take "
        f"{runs['name']} is from {low} to {high}."
    )


def runs(summary: Summary, more: Iterable[str] = ()) -> str:
    """For individuals with no equations beside them."""
    lost, by = losses_of(summary), f"by {phrases.horizon(summary['t_end'])}"
    answer = sentence(runs_that(lost.any, lost.runs, f"lost {phrases.any_of([*lost.first])} {by}"))
    lines = [_at_once(lost) if lost.median_time == 0 else answer, *_details(lost, by), *more]
    return joined([*lines, approximation(summary), *final_losses(summary)])


def final_losses(summary: Summary) -> list[str]:
    """For a study that counts each species by itself, where that is not the final loss."""
    if not (watch := summary["model"]["final"]):
        return []
    what = phrases.any_of([phrases.label(name, watch) for name in watch])
    return [
        f"Any species at zero counts as a loss here, if only for a moment. What is final is "
        f"the loss of {what}.",
        *phrases.watch_lines(watch, "To ask about that"),
    ]


def story(findings: Findings) -> list[str]:
    """The answer, and what the equations and the runs did."""
    course, lost, by = findings.focus, findings.losses, _by(findings)
    kind, *others = findings.stories
    solved = [phrases.equations(course, len(findings.courses))] * (
        kind not in ("absent", "awaited")
    )
    solved += [*map(_below, findings.courses.values()), _runaway(findings.t_runaway)]
    lines = _OPENINGS[kind](findings)
    if "founders" in others:
        lines.append(sentence(_early(findings, course.name)))
    lines += [_community(findings), *solved, _survivors(findings)]
    details = _details(lost, by)
    return [*lines, *details[kind in ("absences", "founders", "outbreak") :]]


def _by(findings: Findings) -> str:
    return f"by {phrases.horizon(findings.t_end)}"


def _overall(findings: Findings) -> str:
    lost = findings.losses
    what = phrases.any_of(list(lost.first))
    return runs_that(lost.any, lost.runs, f"lost {what} {_by(findings)}")


def _early(findings: Findings, name: str) -> str:
    lost = findings.losses
    assert lost.early
    name = phrases.any_of([k for k, each in lost.first_early.items() if each.probability] or [name])
    return runs_that(lost.early, lost.runs, f"lost {name} before it took off")


def _smaller_and_safe(findings: Findings) -> Rung | None:
    """Where runs are costly, smaller populations may have been run often enough to tell."""
    if not (size := findings.size) or findings.losses.any.probability or findings.losses.undecided:
        return None
    found, best = size.enough, size.enough.best
    if not (best and found.is_found and found.monotone and best.chance.high <= RARELY):
        return None
    return best if (found.failed or 0.0) < best.value < size.own else None


def _judged(
    findings: Findings, claim: str, chance: Chance, is_cut: bool, evidence: str, here: str
) -> list[str]:
    if (standing := chance.standing(is_cut)) == UNDECIDED:
        if smaller := _smaller_and_safe(findings):
            less = f"even at size {amounts.size(smaller.value)} the chance is"
            text = f"{claim} is real {here}, unless more animals are less safe: {evidence}"
            return [sentence(f"{text}, and {less} {amounts.risk_at(smaller)}")]
        more = [] if is_cut else ["More --runs would settle it."]
        return [f"These runs cannot tell whether {claim} is real: {evidence}.", *more]
    return [sentence(f"{claim} is {standing} {here}: {evidence}")]


def _survival(findings: Findings) -> list[str]:
    lost, course = findings.losses, findings.focus
    is_recovery = course.fall == "recovers" and not findings.weather
    claim = "the recovery" if is_recovery else "the survival that the equations show"
    unseen = max(lost.never_appeared.values(), default=0)
    if lost.any.low <= RARELY and lost.runs and unseen > RARELY * lost.runs:
        text = "At this size the equations hold animals that are often not there at all"
        return [f"{text}, though only {_overall(findings)}.".replace("only none", "none")]
    if (rare := findings.long_run.rare) and rare["high"] <= RARELY:
        return [sentence(f"{claim} is real at this size: {long_run.chance(findings, rare)}")]
    if lost.lasting and lost.any.probability - lost.lasting.probability > RARELY / 5:
        deed = f"lost {phrases.any_of(list(lost.first))} and never got it back"
        evidence = runs_that(lost.lasting, lost.runs, f"{deed} {_by(findings)}")
        lines = _judged(
            findings, claim, lost.lasting, bool(lost.undecided), evidence, "at this size"
        )
        return [*lines, f"Counting absences that were undone, {_overall(findings)}."]
    return _judged(
        findings, claim, lost.any, bool(lost.undecided), _overall(findings), "at this size"
    )


def _founders(findings: Findings) -> list[str]:
    lost = findings.losses
    assert lost.early
    evidence, is_cut = _early(findings, findings.focus.name), "event budget" in lost.undecided
    lines = _judged(findings, "the take-off", lost.early, is_cut, evidence, "from this start")
    return [*lines, _later(findings)]


def _later(findings: Findings, which: str = "later losses") -> str:
    if findings.losses.later > 1e-6:
        return f"Counting {which} too, {_overall(findings)}."
    what = phrases.any_of(list(findings.courses))
    return f"No run that took off lost {what} {_by(findings)}."


def _outbreak(findings: Findings) -> list[str]:
    name, lost = findings.focus.name, findings.losses
    assert lost.early
    opening = f"In the equations {name} takes off and runs its course"
    early = _early(findings, name)
    if lost.early.high <= RARELY < lost.later:
        return [f"{opening}, and {_overall(findings)}.", sentence(early)]
    joiner = "but" if lost.early.probability > RARELY else "and"
    return [f"{opening}, {joiner} {early}.", _later(findings, "those where it ran its course")]


def _decline(findings: Findings) -> list[str]:
    course, lost = findings.focus, findings.losses
    is_sudden = course.fate == "reaches zero"
    when = f"at {phrases.when(course.lowest)}" if is_sudden else "in the long run"
    when = when if len(findings.doomed) == 1 else "sooner or later"
    joiner = "and" if lost.any.probability > RARELY else "though"
    doomed = phrases.some(findings.doomed)
    return [f"The equations themselves lose {doomed} {when}, {joiner} {_overall(findings)}."]


def _rescue(findings: Findings) -> list[str]:
    found = findings.survivors
    assert found and found["thriving"]  # noqa: PT018
    is_alone = len(findings.courses) == 1  # or it may thrive because another was lost
    deed = f"had it thriving at {phrases.horizon(findings.t_end)}"
    deed = "crossed a threshold, and " * is_alone + deed
    evidence = runs_that(Chance.of(found["thriving"]), found["runs"], deed)
    if not is_alone and findings.losses.losers:  # they had to go on past another's loss
        evidence = evidence.replace(" runs ", " further runs ", 1)
    return [
        f"Chance rescues what the equations doom: they lose {found['name']}, but {evidence}.",
        f"Even so, {_overall(findings)}." if is_alone else sentence(_overall(findings)),
    ]


def _absences(findings: Findings) -> list[str]:
    lost = findings.losses
    deed = f"went without {phrases.any_of(lost.losers)} at some time"
    evidence = runs_that(lost.any, lost.runs, f"{deed} {_by(findings)}")
    undoers = "releases or other events" if findings.has_releases else "other events"
    return [f"The equations hide real absences, which {undoers} undo: {evidence}."]


def _awaited(findings: Findings) -> list[str]:
    return [f"In the equations {findings.focus.name} never arrives, and {_overall(findings)}."]


def _too_few(findings: Findings) -> list[str]:
    course = findings.focus
    opening = f"At this size the equations themselves take {course.name} below"
    joiner = "and" if findings.losses.any.probability > RARELY else "though"
    return [f"{opening} {words.counted(course.fewest, 'animal')}, {joiner} {_overall(findings)}."]


def _absent(findings: Findings) -> list[str]:
    missing = [name for name, course in findings.courses.items() if course.fate == "absent"]
    if not missing:
        return [_at_once(findings.losses)]
    rest = ["To ask about the rest alone, name them in [watch]."]
    return [
        f"There is no {words.listing(missing, 'or')} at the start and nothing to make or bring "
        f"any, so {'it is' if len(missing) == 1 else 'they are'} extinct at t = 0 and no size is "
        "enough.",
        *rest * (len(missing) < len(findings.courses)),
    ]


def _at_once(lost: Losses) -> str:
    names = words.listing(lost.losers)
    return f"There is too little of {names} at the start: it counts as extinct at t = 0."


_OPENINGS = {
    "absent": _absent,
    "awaited": _awaited,
    "rescue": _rescue,
    "outbreak": _outbreak,
    "decline": _decline,
    "too few": _too_few,
    "absences": _absences,
    "founders": _founders,
    "recovery": _survival,
    "survival": _survival,
}


def _details(lost: Losses, by: str) -> list[str]:
    lines = [phrases.first_losses(lost) if lost.median_time != 0 else ""]
    if lost.lasting and lost.are_undone:
        deed = f"failed to come back from a first loss, or had one for good, {by}"
        lines.append(sentence(runs_that(lost.lasting, lost.runs, deed)))
    if lost.lasting and lost.at_end and lost.at_end.probability > lost.lasting.probability + 0.01:
        again = runs_that(lost.at_end, lost.runs, "ended during an absence or after a loss")
        lines.append(f"What comes back can go again: {again}.")
    return [*lines, phrases.unseen(lost), phrases.undecided(lost)]


def _below(course: Course) -> str:
    if course.fewest == 1:
        return ""
    text = f"Here {course.name} counts as lost with fewer than {course.fewest:,} animals"
    if course.t_below is None:
        return f"{text}."
    return f"{text}, which in the equations is at t = {words.number(course.t_below)}."


def _rounding(findings: Findings) -> str:
    if not (rounded := findings.rounded):
        return ""
    parts = [f"{words.number(n)} of {name} became {round(n)}" for name, n in rounded.items()]
    return (
        f"The runs do not start where the equations do: in whole animals, {phrases.some(parts)}. "
        "A larger --size makes the two alike."
    )


def _runaway(t: float | None) -> str:
    return f"The equations grow without bound, and stop at t = {words.number(t)}." if t else ""


def _survivors(findings: Findings) -> str:
    if not (found := findings.survivors):
        return ""
    animals = found["animals"]
    low, median, high = map(amounts.count, (animals["low"], animals["median"], animals["high"]))
    spread = f", with nine in ten from {low} to {high}" * (low != high)
    who = "The runs that thrive" if found["thriving"] else "The runs with no loss"
    return (
        f"{who} end far from the equations: {found['name']} at a median of {median} animals"
        f"{spread}, against {words.from_log10(found['log10_equations'], 2)}."
    )


def _community(findings: Findings) -> str:
    if not (found := findings.community):
        return ""
    median, low, high = (found["left"][key] for key in ("median", "low", "high"))
    spread = f"from {low:g} to {high:g}" if low < high else "just that"
    return (
        f"At {phrases.horizon(findings.t_end)} the median run has {median:g} of the "
        f"{len(findings.courses)} species left, and nine in ten of {found['left']['runs']:,} runs "
        f"have {spread}; the equations keep enough for {found['equations']}."
    )


def enough(findings: Findings) -> list[str]:
    kind, size, founders = findings.stories[0], findings.size, findings.founders
    lines = [amounts.enough_founders(founders)] if founders else []
    if kind == "rescue":
        opening = "A small size can help here, since over some sizes the chance of a loss grows"
        return [*lines, amounts.rise_with_size(size.enough if size else None, opening)]
    if kind == "decline" and findings.focus.fate == "reaches zero" and not findings.weather:
        return ["No size is enough."]
    is_answered = founders and founders.enough.is_found and len(findings.stories) == 1
    if not size or kind in ("absent", "outbreak") or is_answered:
        return lines
    aim = "have no such absence" if kind == "absences" else "get through"
    if kind == "decline" or findings.deepening:
        aim = f"last until {phrases.horizon(findings.t_end)}"
        is_said = findings.weather or findings.deepening
        lines += ["A larger size only delays the loss."] * (not is_said)
    lines += amounts.enough_size(size, aim, kind == "recovery")
    lines += [
        "The numbers of animals in the actions grow with the size too."
    ] * findings.has_amounts
    opening = "The chance of a loss does not always fall with size"
    rise = amounts.rise_with_size(size.enough, opening)
    return [*lines, amounts.parity(findings.focus.name, findings.step) or rise]


def _each_species(findings: Findings) -> list[str]:
    """The stored chances, where they count more than the final loss."""
    if not (each := findings.each):
        return []
    final = {members[0] for members in findings.watch.values() if len(members) == 1}
    others = [name for name in each.losers if name not in final]
    if not others:
        return []
    by = _by(findings)
    is_undone = set(others) <= set(each.can_return)
    matter = "an absence that other events can undo" if is_undone else "another matter"
    text = f"Running out of {phrases.any_of(others)} is {matter}"
    if each.any.probability > findings.losses.any.probability:
        counted = runs_that(each.any, each.runs, f"had a loss {by}")
        text += f". Counting that too, as the table does, {counted}"
    else:
        text += ", though the table counts it as a loss"
    opening = "That chance does not always fall with size"
    return [f"{text}.", amounts.rise_with_size(findings.each_size, opening)]


def method(summary: Summary) -> str:
    solved = summary["deterministic"]
    if not (found := solved.get("error")):
        return ""
    error = words.number(100 * found["largest"], 2)
    return f"That is the accurate solution; {solved['method']} differs from it by up to {error}%."


def _cycling(summary: Summary) -> str:
    if not (cycles := summary.get("quasi_cycles")):
        return ""
    name = cycles["clearest"]
    period, theory = (2 * math.pi / cycles[k]["peak"][name] for k in ("measured", "predicted"))
    swing = cycles["measured"]["covariance"][name][name] ** 0.5
    return (
        f"The equations settle, but whole animals keep cycling: {name} swings by some "
        f"{words.number(swing, 2)} animals, with a period of about {words.number(period, 2)} "
        f"(linear-noise theory gives {words.number(theory, 3)})."
    )


def approximation(summary: Summary, more_are_rough: bool | None = None) -> str:
    """`more_are_rough` is about any further runs."""
    is_rough = summary["stochastic"]["approximate"]
    if not (is_rough or more_are_rough):
        return BRACKETS * bool(summary["stochastic"]["runs"] or more_are_rough is not None)
    runs = "The runs are" if is_rough else "Some of the further runs are"
    return f"{BRACKETS} {runs} {ROUGH}"
