"""What `threshold` found, in words."""

import math
from dataclasses import dataclass

from lvsim import words
from lvsim.engines import catalog
from lvsim.model.lineages import losses_at_once
from lvsim.model.scenario import Scenario
from lvsim.results.enough import Enough, Rung
from lvsim.results.long_run import METHODS
from lvsim.results.summary import Summary
from lvsim.studies.risk.quantities import Quantity
from lvsim.studies.sides.subject import Solved
from lvsim.studies.story import amounts, phrases
from lvsim.studies.story.verdict import BRACKETS, ROUGH, final_losses, joined
from lvsim.studies.threshold.question import Question


@dataclass(frozen=True)
class Answer:
    question: Question
    subject: Solved  # with the loss in question watched
    found: Enough
    rungs: list[Rung]  # ascending
    quantity: Quantity
    early: str | None  # the group whose failure to take off is the risk
    starts_at_least: bool  # whether the first rung is the fewest whole animals there can be
    left_out: list[float]

    @property
    def scenario(self) -> Scenario:
        return self.subject.scenario

    @property
    def value(self) -> float | None:
        """None unless the risk crosses the target, or even the fewest animals are enough."""
        found = self.found
        is_least = found.precision == "at most" and found.value == self.rungs[0].value
        is_found = found.precision == "about" or (is_least and self.starts_at_least)
        return found.value if is_found else None

    def at(self, value: float | None) -> Rung | None:
        close = (r for r in self.rungs if value is not None and math.isclose(r.value, value))
        return next(close, None)

    def text(self, value: float, digits: int = 6) -> str:
        if self.question.table == "initial":
            return words.whole(value * self.scenario.headcount)
        return amounts.size(value) if self.question.table == "run" else words.number(value, digits)

    def place(self, value: float) -> str:
        name, text = self.question.name, self.text(value)
        if self.question.table == "initial":
            return f"a start of {text} animal{'s' * (text != '1')}"
        return f"size {text}" if self.question.table == "run" else f"{name} = {text}"


def verdict(answer: Answer, summary: Summary) -> str:
    is_own = summary["model"]["watched"] == summary["threshold"]["watch"]
    derived = {} if is_own else answer.scenario.watched
    names = [answer.early] if answer.early else answer.scenario.watched
    what = phrases.any_of([phrases.label(name, derived) for name in names])
    when = "before it takes off" if answer.early else f"by {phrases.horizon(summary['t_end'])}"
    aim = f"the chance of losing {what} {when} within {words.target(answer.found.risk)}"
    lines = _found(answer, aim) if answer.value is not None else _not_found(answer, aim)
    if (own := answer.at(answer.quantity.own)) and own is not answer.at(answer.value):
        place, risk = answer.place(own.value), amounts.risk_at(own)
        lines.append(f"At the scenario's own value, {place}, it is {risk}.")
    if answer.early:
        lines.append(f"In the equations {what} runs its course, so later losses do not count.")
    for name, fewest in summary["model"]["below"].items():
        lines.append(f"Here {name} counts as lost with fewer than {fewest:,} animals.")
    lines += [_parity(answer) or _reversal(answer), _limits(answer)]
    if not (derived and summary["model"]["final"]):
        return joined([*lines, *final_losses(summary)])
    opening = "That is the loss that is final. To have compare and sweep count it too"
    return joined([*lines, *phrases.watch_lines(derived, opening)])


def _found(answer: Answer, aim: str) -> list[str]:
    found, name, table = answer.found, answer.question.name, answer.question.table
    assert found.value is not None
    value, bound = answer.text(found.value), "at least" if found.safe == "above" else "at most"
    if found.precision == "at most":
        place = answer.place(found.value)
        return [f"Even the fewest that there can be, at {place}, keep {aim}.", _risk_there(answer)]
    assert found.low is not None and found.high is not None  # noqa: PT018
    close = math.log10(abs(found.value) / (found.high - found.low or math.inf) + 1)
    low, high = (answer.text(end, min(6, 3 + int(close))) for end in (found.low, found.high))
    limits = "" if found.is_settled else f" ({low} to {high})"
    subjects = {"run": "the size must be", "initial": f"{name} must start with"}
    subject = subjects.get(table, f"{name} must be")
    noun = f" animal{'s' * (value != '1')}" * (table == "initial")
    lines = [f"To keep {aim}, {subject} {bound} {value}{noun}{limits}.", _risk_there(answer)]
    if table == "run":
        total = amounts.count(found.value * sum(answer.subject.start.values()))
        lines.append(f"That size has {total} animals at the start.")
    elif table == "initial" and answer.scenario.headcount != 1:
        lines.append(f"In model units that is {name} = {words.number(found.value, 6)}.")
    if found.risk > 0.5 and found.monotone:
        side = "below" if found.safe == "above" else "above"
        lines.append(
            f"If the loss is the aim, as with a pest or a disease, go {side} that value: its "
            f"chance is then over {words.target(found.risk)}."
        )
    return lines


def _risk_there(answer: Answer) -> str:
    rung, found = answer.at(answer.value), answer.found
    assert rung
    basis = f"{rung.runs:,} runs" if rung.runs else METHODS[rung.engine]
    text = f"At that value the chance is {amounts.risk_at(rung)}, by {basis}"
    if found.is_settled and answer.quantity.scale.unit and (failed := answer.at(found.failed)):
        text += f"; at {answer.place(failed.value)} it is {amounts.risk_at(failed)}"
    return f"{text}."


def _not_found(answer: Answer, aim: str) -> list[str]:
    found, rungs, name = answer.found, answer.rungs, answer.question.name
    assert found.best
    subjects = {"run": "size", "initial": f"start of {name}"}
    subject = subjects.get(answer.question.table, f"value of {name}")
    ends = " to ".join(answer.text(rungs[k].value) for k in (0, -1))
    span = f"{subject} that was tried, from {ends},"
    best = f"The least is {amounts.risk_at(found.best)}, at {answer.place(found.best.value)}."
    worst = max(rungs, key=lambda rung: rung.chance.high)
    if worst.chance.high <= found.risk:
        most = f"The most is {amounts.risk_at(worst)}, at {answer.place(worst.value)}."
        return [f"Every {span} keeps {aim}.", most]
    if found.best.chance.low > found.risk or all(rung.chance.low > found.risk for rung in rungs):
        return [f"No {span} keeps {aim}.", best]
    ways = (
        " or a wider range" if answer.scenario.has_places else ", a wider range or --engine master"
    )
    settle = f"More --runs{ways} may settle it."
    return [f"These runs cannot tell which {span[:-1]}, would keep {aim}.", best, settle]


def _parity(answer: Answer) -> str:
    if answer.quantity.scale.block == 1:
        return ""
    steps = {k: losses_at_once(answer.scenario, v)[0] for k, v in answer.scenario.watched.items()}
    name = max(steps, key=steps.__getitem__)
    return amounts.parity(name, steps[name]) if answer.scenario.fewest[name] == 1 else ""


def _reversal(answer: Answer) -> str:
    if not (pair := answer.found.reversal):
        return ""
    ends = [f"{amounts.risk_at(rung)} at {answer.place(rung.value)}" for rung in pair]
    way = "More" if answer.found.safe == "above" else "Less"
    return f"{way} is not always safer: the chance is {ends[0]}, but {ends[1]}."


def _limits(answer: Answer) -> str:
    lines = []
    if answer.value is not None:
        ends = (answer.text(answer.rungs[k].value) for k in (0, -1))
        lines.append(f"The search tried {len(answer.rungs)} values, from {' to '.join(ends)}.")
    if left := answer.left_out:
        where = " to ".join(dict.fromkeys(answer.text(left[k]) for k in (0, -1)))
        why = "runs failed or were too slow to tell"
        lines.append(f"It left out {len(left)}, at {where}, where {why}.")
    lines += [BRACKETS] * any(rung.runs or rung.worth for rung in answer.rungs)
    near = filter(None, map(answer.at, (answer.value, answer.found.low, answer.found.high)))
    if catalog.is_approximate(*(name for rung in near for name in rung.engines)):
        lines.append(f"The runs are {ROUGH}")
    return " ".join(lines)
