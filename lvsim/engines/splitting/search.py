"""Pass after pass, each laid out from the last, until the answer is good or the budget is spent.

The first passes only scout: how rare the loss is, and of which groups. Where it is out of reach,
the search turns to the chance that some count falls part of the way, which bounds that of a loss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lvsim.arrays import Floats
from lvsim.compiler.kinetics import Kinetics, membership
from lvsim.engines import catalog
from lvsim.engines.contract import Wish
from lvsim.engines.ode import solver
from lvsim.engines.runs.ensemble import Request
from lvsim.engines.runs.forecast import Forecast
from lvsim.engines.runs.sampler import Sampler
from lvsim.engines.splitting import reading
from lvsim.engines.splitting.closeness import Closeness
from lvsim.engines.splitting.ensemble import Layout, Pass, climb
from lvsim.engines.splitting.reading import Reading
from lvsim.model.scenario import Scenario
from lvsim.monitor import Monitor

REPEATS, SCOUTS, BOUNDERS = 20, 4, 12
SCOUTING_DEPTH, DEEPEST = 70.0, 600.0
BOUND_RARITY = 24.0  # that a bound aims for: about 1e-10
MOST_RUNS = 2_000_000  # at once
EXACT_RUNS = 4000  # if the budget holds this many exact runs, they are used
CROWD = 2000  # animals, among which they would add nothing
SURPRISE = 4.0  # where runs near a loss cost this many times what was foreseen, they set the price
WORST_JOLT = 6.0  # a variance, of the logarithm of a run's chance
WORST_SLACK = math.log(2)


@dataclass(frozen=True)
class Finding:
    found: Pass
    reading: Reading
    slack: float  # in logarithms: what taking counts as continuous may cost
    is_jolted: bool  # whether a cull decides so much that few runs have the luck

    @property
    def is_trusted(self) -> bool:
        is_decided = self.found.undecided <= 0.1 * reading.chance(self.found).value
        is_sound = is_decided and self.slack <= WORST_SLACK and not self.is_jolted
        return self.reading.is_trusted and is_sound and self.found.layout.repeats > SCOUTS


class Search:
    """Over a span of time, which `is_endless` if it stands for all that comes after."""

    def __init__(
        self, scenario: Scenario, span: float, is_endless: bool, wish: Wish, monitor: Monitor
    ) -> None:
        self.wish, self.left, self.passes, self.events = wish, wish.seconds, 0, 0.0
        self.monitor, self.is_endless, self.rarity = monitor, is_endless, 0.0
        self.floors = np.array([*scenario.fewest.values()]) - 0.5
        self.is_dear = False
        self.stretch(scenario, span)

    def stretch(self, scenario: Scenario, span: float) -> None:
        self.scenario = scenario = scenario.replace(run={"t_end": span})
        path = solver.preview(kinetics := Kinetics(scenario))
        outlook = Forecast(kinetics, path).at(scenario.run.size, follow=False)
        self.closeness = Closeness(kinetics, path, outlook.pieces * scenario.is_timed, self.monitor)
        logs = [max(path.lowest(name).log, -700.0) for name in scenario.watched]
        self.usual = np.exp(np.minimum(np.array(logs) + math.log(scenario.run.size), 700.0))
        self.jump = max(1.0, float(np.abs(membership(scenario) @ kinetics.changes).max()))
        # What a cull adds to the variance of a group's logarithm, all in one draw.
        levels = (
            membership(scenario) @ np.exp(np.minimum(path.node_logs.T, 300)) * scenario.run.size
        )
        before, after = (np.maximum(levels[:, path.jumps + k], 1.0) for k in (0, 1))
        has_culls = any(action.survive for action in scenario.actions.values())
        self.jolt = float((1 / after - 1 / before).max(initial=0.0)) * has_culls
        is_crowd = (self.usual - self.floors).min() > CROWD * self.jump
        costs = {each: each.cost(scenario, outlook) for each in catalog.able(scenario, Sampler)}

        def rank(engine: Sampler) -> tuple[bool, float]:
            cost = costs[engine]
            is_fine = engine.is_exact and EXACT_RUNS * cost.seconds <= self.wish.seconds
            return bool(cost.obstacle or cost.drawback), cost.seconds * (is_crowd or not is_fine)

        self.engine = min(costs, key=rank)
        self.cost = costs[self.engine]

    def _seconds(self, legs: float, runs: float) -> float:
        """Nominal, so that a seed gives the same answer on any machine."""
        steps, width = len(self.closeness.steps), len(self.scenario.events)
        a_leg = 3e-7 + 2e-8 * steps * (width + 2 * len(self.scenario.species))
        a_leg += 1e-7 * len(self.floors) + 5e-7 * (not self.engine.is_exact)
        return legs * (5e-4 + 1e-4 * steps + runs * a_leg) + runs * self.cost.seconds

    def _climb(self, layout: Layout, read: Callable[[Pass], Reading]) -> Finding:
        self.passes += 1
        layout = replace(layout, span=self.scenario.run.t_end, stream=self.passes << 44)
        is_plain = self.wish.rest or self.scenario.actions or not self.closeness.steps.size
        layout = replace(layout, forgets=bool(is_plain), is_endless=self.is_endless)
        runs, until = layout.repeats * layout.runs, self.wish.until
        is_worth_threads = runs * self.cost.seconds > 0.3
        request = Request(np.zeros(0, int), ceiling=self.cost.ceiling, monitor=self.monitor)
        request = replace(request, take_off=until, until_take_off=bool(until))
        task = f"Splitting, {runs:,} runs at once"
        request = replace(request, threads=self.wish.threads if is_worth_threads else 1, task=task)
        found = climb(self.engine, self.scenario, request, self.closeness, layout)
        if (each := self.cost.step * found.events / runs) > SURPRISE * self.cost.seconds:
            self.cost, self.is_dear = replace(self.cost, seconds=each), True
        self.left -= self._seconds(len(found.lost), runs)
        self.events += found.events
        rarity = -math.log(min(1.0, self._lost(found)[0] or math.exp(-layout.depth)))
        is_jolted = rarity**2 * self.jolt > WORST_JOLT and rarity > math.log(runs / 10)
        return Finding(found, read(found), self._slack(found), is_jolted)

    def _slack(self, found: Pass) -> float:
        """A flow with Gaussian noise has the wrong tails, by a term in the tilt of each event."""
        lost = self._lost(found)[1:]
        if self.engine.is_exact or not lost.any():
            return 0.0
        group, rarity = int(lost.argmax()), -math.log(min(1.0, lost.sum()))
        room = self.usual[group] - found.layout.floors[group]
        if self.usual[group] < self.engine.continuous_from * self.jump:
            return 0.0
        tilt = rarity * self.jump / max(room, 1.0)
        return float(rarity * (tilt**2 / 12 if self.jump == 1 else tilt / 3))

    def _lost(self, found: Pass) -> Floats:
        """The weight of the losses that matter: of any, and by group."""
        if not self.is_endless:
            return np.asarray(np.sum(found.lost, axis=0).mean(axis=0))
        lost, at_risk = reading.late_losses(found)
        return np.asarray(lost.sum(axis=0) / max(at_risk.sum(), 1e-300) * found.layout.span / 2)

    def _scouting(self, deepest: float) -> Layout:
        """Near a stable state the linear noise hints at how deep to go, and for which groups."""
        groups, rarity, depth = np.arange(len(self.floors)), 20.0, min(SCOUTING_DEPTH, deepest)
        room = np.maximum(1 - self.floors / self.usual, 0.0)
        if self.wish.rest and (hints := self.closeness.linear.rarities() * room**2).min() > 0:
            groups = np.flatnonzero(hints < 4 * hints.min() + 5)
            rarity, depth = float(np.clip(hints.min(), 4, 20)), min(depth, 2 * hints.min() + 10)
        runs = round((25 + 2.5 * depth) * math.sqrt(len(groups)))
        return Layout(SCOUTS, runs, depth, min(depth, rarity), groups, self.floors)

    def solve(self, read: Callable[[Pass], Reading]) -> Finding:
        """The last pass, which is the largest."""
        enough = 8 - math.log(self.wish.risk) if self.wish.risk else math.inf
        reach = min(enough, 40 + 3 * self.wish.seconds, DEEPEST)
        last = self._climb(self._scouting(enough + 4), read)
        while True:
            layout, is_steady = self._refined(last.found), last.reading.is_steady
            is_scout, stretch = layout.repeats == SCOUTS, 1.0
            is_hopeless = last.is_jolted if last.reading.value else self.rarity > reach
            if (is_hopeless and self.rarity > 12) or (
                not is_scout and is_steady and self._is_enough(last)
            ):
                return last
            if is_scout or not is_steady:
                stretch = self._long_enough(last.found) / layout.span if is_scout else 2.0
            legs = len(last.found.lost) * stretch
            legs *= np.clip(layout.rarity / last.found.layout.rarity, 0.5, 3.5) ** 2
            fixed, had = self._seconds(legs, 0), layout.repeats * layout.runs
            each = self._seconds(legs, 1) - fixed + (stretch - 1) * self.cost.seconds
            runs = min(self._runs_for(last, layout), (self.left - fixed) / each, MOST_RUNS)
            least = (
                REPEATS * (15 + 2 * layout.depth) if is_scout else had * (1.5 if is_steady else 0.7)
            )
            if self.wish.runs and is_scout:
                runs = self.wish.runs
            elif runs < least:
                return last
            if stretch > 1:
                steps = self.closeness.steps
                self.stretch(self.scenario, stretch * layout.span)
                self.closeness.steps = steps
            # A repeat with few runs for its depth is badly skewed, so fewer and larger are better.
            repeats = int(np.clip(runs / (20 + 7 * layout.depth), REPEATS / 2, REPEATS))
            layout = replace(layout, repeats=repeats, runs=math.ceil(runs / repeats))
            last = self._climb(layout, read)

    def _long_enough(self, found: Pass) -> float:
        """A span in whose latter half the losses are steady, to judge by when they set in."""
        span, rest = found.layout.span, self.wish.rest
        if not (self.is_endless and rest and found.alive[-1].any()):
            return span
        times = np.array(found.times[1:])
        sums = np.cumsum(np.array(found.lost)[:, :, 0] * (times > rest.t)[:, None], axis=0)
        if not (onsets := times[(sums > 1e-3 * sums[-1]).argmax(axis=0)][sums[-1] > 0]).size:
            return span
        wanted = 2 * rest.t + 4.5 * (float(np.quantile(onsets, 0.3)) - rest.t)
        is_short = wanted > 1.15 * span
        return 4 * rest.memory * math.ceil(wanted / rest.memory / 4) if is_short else span

    def _refined(self, found: Pass) -> Layout:
        """With the depth and the groups that a pass has shown to matter."""
        lost, guesses, layout = self._lost(found), reading.rarities(found), found.layout
        if not found.alive[-1].any():
            self.rarity = 0.0
            return replace(layout, depth=2.0, rarity=4.0)
        self.rarity = -math.log(min(lost[0], 1.0)) if lost[0] else float(guesses.min())
        rarity = min(max(self.rarity * (1 if lost[0] else 1.5), 4.0), DEEPEST)
        groups = np.flatnonzero((guesses < 1.3 * guesses.min() + 3) | (lost[1:] > 1e-3 * lost[0]))
        depth = self.rarity + 4 if lost[0] else max(layout.depth, 1.3 * rarity)
        return replace(layout, depth=depth, rarity=rarity, groups=groups)

    def _is_enough(self, last: Finding) -> bool:
        """Precise, or plainly on one side of the risk that it is set beside."""
        low, high = last.reading.limits(last.slack + 1.5 * last.reading.error)
        is_plain = self.wish.risk and last.is_trusted and not low <= self.wish.risk <= high
        return bool(last.reading.error <= 1.3 * self.wish.precision or self.wish.runs or is_plain)

    def _runs_for(self, last: Finding, layout: Layout) -> float:
        """A scout's spread says little, so after one this goes by what most models need."""
        had, precision = layout.repeats * layout.runs, self.wish.precision
        if layout.repeats > SCOUTS:
            return max(1.0, 1.2 * (min(last.reading.error, 1.0) / precision) ** 2) * had
        is_simple = not (self.closeness.steps.size or self.scenario.is_changing)
        usual = (0.12 if is_simple else 0.5) * (layout.rarity / precision) ** 2
        return max(usual, REPEATS * (30 + 5 * layout.depth)) * math.sqrt(len(layout.groups))

    def bound(self, read: Callable[[Pass], Reading], last: Finding) -> Finding | None:
        """The same for a fall part of the way, which every loss must make first."""
        aim = 8 - math.log(self.wish.risk) if self.wish.risk else BOUND_RARITY
        aim = min(aim, 0.7 * self.rarity) if last.reading.value else aim
        room, best = np.maximum(self.usual - self.floors, 0.0), None
        guess = np.minimum(reading.rarities(last.found), np.maximum(room, aim)).min()
        falls, groups = (
            room * math.sqrt(0.8 * aim / max(guess, aim)),
            self._refined(last.found).groups,
        )
        near, far = 0.0, math.inf  # factors on these falls that proved too small and too large
        factor = 1.0
        for _ in range(5):
            floors = np.maximum(
                self.floors, np.floor(self.usual - np.maximum(factor * falls, 2.0)) - 0.5
            )
            runs = round((30 + 3.5 * aim) * math.sqrt(len(groups)))
            if self.is_dear and BOUNDERS * runs * self.cost.seconds > self.wish.seconds:
                break
            layout = Layout(BOUNDERS, runs, 1.3 * aim, 0.7 * aim, groups, floors)
            found = self._climb(layout, read)
            lost = self._lost(found.found)[0]
            rarity = -math.log(min(lost, 0.5)) if lost else math.inf
            if found.reading.error < 0.6:
                best, near = found, factor
                if rarity > (0.85 if self.wish.risk else 0.6) * aim:
                    break
                factor *= min(3.0, math.sqrt(aim / rarity))
            else:
                far, factor = factor, factor * (0.85 if lost else 0.5)
            factor = factor if near < factor < far else math.sqrt(near * far)
            if self.left < (0 if best else -0.4 * self.wish.seconds):
                break
        return best
