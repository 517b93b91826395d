"""Splitting. Choose it for a chance that is too small for plain runs to see.

ensemble.py has the method, closeness.py what it steers by, and search.py how it spends its budget.
"""

import math
from dataclasses import replace

import numpy as np

from lvsim import words
from lvsim.arrays import Floats
from lvsim.engines.contract import Cost, Estimate, Estimator, Outlook, Rest, Wish
from lvsim.engines.runs.forecast import outlook_of
from lvsim.engines.splitting import reading
from lvsim.engines.splitting.ensemble import Pass
from lvsim.engines.splitting.reading import Reading
from lvsim.engines.splitting.search import SCOUTS, WORST_SLACK, Finding, Search
from lvsim.model.population import whole_start
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor

MEMORIES = 12  # after which losses come at a steady rate, in most models
# Repeats agree on a group with less than this share of the losses mostly when all of them have
# missed part of its way, so that its interval would be too low.
MINOR = 0.01
DOUBTED = 30.0  # the factor by which a bound allows for repeats that disagree


class Splitting(Estimator):
    name, is_general = "splitting", False

    def refusal(self, scenario: Scenario) -> str:
        why = "its copies of a run would share the weather that is already drawn, so it takes no "
        return (why + "[environment] and no actions at a rate") * scenario.has_weather

    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        outlook = outlook or outlook_of(scenario)
        return Cost(1.0, outlook.events, outlook.ceiling, outlook.peaks)

    def chance(self, scenario: Scenario, cost: Cost, wish: Wish, monitor: Monitor) -> Estimate:
        """A horizon that is long enough to settle in gives the lifetime too, and beyond the span
        that this takes, losses go on at their steady rate."""
        t_end, rest = scenario.run.t_end, wish.rest
        is_long = bool(rest and not (rest.doubt or wish.until) and t_end > 0.45 * _span(rest))
        search = Search(
            scenario, _span(rest) if rest and is_long else t_end, is_long, wish, monitor
        )

        def read(found: Pass) -> Reading:
            own = reading.losses(found, np.array([t_end]))[0][0]
            is_within = t_end <= found.layout.span
            return replace(own, is_steady=is_within or reading.hazard(found).is_steady)

        last, part = search.solve(read), None
        found = _blank(search, last)
        if last.is_trusted:
            curves = _curves(last, t_end)
            value, low, high = curves[1:, -1, 0].tolist()
            found = replace(found, value=value, low=low, high=high, curves=curves)
        else:
            part = None if last.found.undecided or last.is_jolted else search.bound(read, last)
            found = replace(found, high=min(1.0, _at_most(part)) if part else 1.0)
        is_sound = last.is_trusted and reading.hazard(last.found).is_steady
        if is_long and (is_sound or not last.is_trusted):  # else it needs a longer span
            return replace(found, life=_lifetime(search, last, last if is_sound else part))
        return found

    def lifetime(
        self, scenario: Scenario, cost: Cost, wish: Wish, monitor: Monitor
    ) -> Estimate | None:
        if not wish.rest or wish.rest.doubt:
            return None
        search = Search(scenario, _span(wish.rest), True, wish, monitor)
        last = search.solve(reading.lifetime)
        is_open = not (last.is_trusted or last.found.undecided) and wish.takes_a_bound
        return _lifetime(search, last, search.bound(reading.lifetime, last) if is_open else None)


def _blank(search: Search, last: Finding) -> Estimate:
    """With nothing known yet of its value."""
    found, layout, routes = last.found, last.found.layout, None
    if last.is_trusted:
        start = np.array([*whole_start(search.scenario).counts.values()])
        since = layout.span / 2 * layout.is_endless
        routes = found.pedigree.routes(start, since, search.closeness.reach)
    runs = search.engine.name, layout.repeats * layout.runs, search.events
    doubt = "" if last.is_trusted else _doubt(last)
    return Estimate(None, 0.0, 1.0, Splitting.name, doubt, search.rarity, *runs, routes=routes)


def _lifetime(search: Search, last: Finding, part: Finding | None) -> Estimate | None:
    """It is one over a rate, so its limits are those of a chance turned round."""
    last = replace(last, reading=reading.lifetime(last.found))
    found = replace(_blank(search, last), high=math.inf)
    if last.is_trusted:
        value, (low, high) = last.reading.value, last.reading.limits(last.slack)
        return replace(found, value=value, low=value * (value / high), high=value * (value / low))
    if not part or not (own := reading.lifetime(part.found)).value:
        return None
    return replace(found, low=own.value * (own.value / _at_most(replace(part, reading=own))))


def _span(rest: Rest) -> float:
    return 2 * rest.memory * (MEMORIES + math.ceil(rest.t / rest.memory / 2) * 2)


def _curves(last: Finding, t_end: float) -> Floats:
    found, layout = last.found, last.found.layout
    times = np.union1d(np.linspace(0, t_end, 101), np.linspace(0, min(layout.span, t_end), 101))
    table = np.zeros((4, len(times), found.lost[0].shape[1]))
    table[0] = times[:, None]
    for k, readings in enumerate(reading.losses(found, times)):
        for column, each in enumerate(readings):
            is_steered = not column or column - 1 in layout.groups
            is_known = each.is_trusted and is_steered and each.value >= MINOR * readings[0].value
            table[1:, k, column] = (
                each.value,
                *(each.limits(last.slack) if is_known else (0.0, 1.0)),
            )
    # Repeats that all lose everything have no spread.
    table[2] = np.minimum(table[2], 1 - 3.7 / (layout.repeats * layout.runs))
    table[3] = np.minimum.accumulate(table[3, ::-1] + found.undecided)[::-1]
    table[3] = np.maximum(np.minimum(table[3], table[3, :, :1]), table[1])
    table[1:] = table[1:].clip(0.0, 1.0)
    return table


def _at_most(part: Finding) -> float:
    return part.reading.limits(part.slack)[1] * (1.0 if part.reading.is_trusted else DOUBTED)


def _doubt(last: Finding) -> str:
    if last.found.undecided:
        return "some runs were cut short by runaway growth or the event budget"
    if last.is_jolted:
        return "a cull decides too much in one draw, which copies of a run cannot share out"
    if not last.reading.value:
        return "none of its runs came all the way to a loss"
    if last.found.layout.repeats == SCOUTS:
        return "so rare a loss would take too long to measure"
    if last.slack > WORST_SLACK:
        return "exact runs are too costly here, and continuous counts too rough for so rare a fall"
    if not last.reading.is_steady:
        return "the rate of loss had not become steady"
    return f"its {words.whole(last.reading.repeats)} repeats disagree too much"


ENGINE = Splitting()
