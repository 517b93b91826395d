"""Which species belong together, read from the events.

A lineage is a least set of species that no event can bring back once all of them are gone (a
minimal siphon, in the theory of Petri nets): the stages of one population, or the infected classes
of a disease. Its loss is final, while that of one member may last a moment.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from functools import partial

from lvsim.model.population import (
    absent_for_good,
    lost_at_start,
    makers,
    starts_below,
    stay_absent,
    whole_start,
)
from lvsim.model.rates.expression import ZERO, Call, Name, Node, Number, fold
from lvsim.model.scenario import Scenario
from lvsim.model.tables.checks import MAX_NAME
from lvsim.model.tables.events import Event

Lineage = tuple[str, ...]


def lineages(scenario: Scenario, doomed: Collection[Lineage] = ()) -> list[Lineage]:
    """Those that breed, if any does: a stock that is only used up is no population.

    One that is `doomed` gives way to the lineage that also holds its descendants, such as mutants.
    """
    closed = closed_sets(scenario)
    least = [group for group in closed if not any(set(other) < set(group) for other in closed)]
    breeding = [group for group in least if is_made(scenario, group)]
    found = []
    for group in breeding or least:
        heirs = [g for g in closed if group in doomed and _descends(scenario, group, g)]
        found.append(max(heirs, key=len, default=group))
    return list(dict.fromkeys(found))


def closed_sets(scenario: Scenario, released: bool = False) -> list[Lineage]:
    """For each species that can be lost for good, a least set that must go with it."""
    absent = absent_for_good(scenario)
    gone = partial(stay_absent, scenario, released=released)  # else a release is in no lineage
    mortal = gone(scenario.species) - absent
    found: list[Lineage] = []
    for name in (name for name in scenario.species if name in mortal):
        group = {name} if name in gone({name, *absent}) else set(mortal)
        # What is lost for good by itself, such as a host or a prey, is the first to leave out.
        for other in sorted(group, key=lambda each: (_is_revived(scenario, each, absent), each)):
            if other in group and other != name:
                smaller = gone((group - {other}) | absent) - absent
                group = smaller if name in smaller else group
        found.append(tuple(each for each in scenario.species if each in group))
    return list(dict.fromkeys(found))


def _is_revived(scenario: Scenario, name: str, absent: set[str]) -> bool:
    return name not in stay_absent(scenario, {name, *absent}, released=False)


def possible_events(scenario: Scenario, changing: Collection[str] = ()) -> list[Event]:
    """All of them, or those that change some species."""
    absent, steady = absent_for_good(scenario), scenario.steady_parameters
    events = [e for e in scenario.events.values() if not changing or e.change.keys() & changing]
    return [event for event in events if event.can_fire(absent, steady)]


def is_made(scenario: Scenario, group: Collection[str], without: Collection[str] = ()) -> bool:
    absent = {*absent_for_good(scenario), *without}
    own = [e for e in makers(scenario) if any(e.change.get(n, 0) > 0 for n in group)]
    return any(event.can_fire(absent, scenario.steady_parameters) for event in own)


def _descends(scenario: Scenario, ancestor: Lineage, group: Lineage) -> bool:
    """Whether the rest of a group breeds without the ancestor, which is no parasite of it."""
    rest = set(group) - set(ancestor)
    if not (set(ancestor) < set(group) and is_made(scenario, rest, ancestor)):
        return False
    return is_made(scenario, ancestor, rest) or not is_made(scenario, ancestor)


def as_watch(scenario: Scenario, groups: Sequence[Lineage]) -> dict[str, Lineage]:
    """With names that a [watch] table can take."""
    watch: dict[str, Lineage] = {}
    for group in groups:
        name = "_".join(group) if len(group) <= 4 else f"lineage_of_{group[0]}"
        while len(group) > 1 and (name in (*watch, *scenario.species) or len(name) > MAX_NAME):
            name = f"{name[: MAX_NAME - 10]}_{len(watch)}"
        watch[name] = group
    return watch


def final_watch(scenario: Scenario) -> dict[str, Lineage]:
    """The [watch] that asks about final losses, where the scenario has none and needs one."""
    found = [] if scenario.watch else lineages(scenario)
    falling = {k for e in possible_events(scenario) for k, change in e.change.items() if change < 0}
    is_plain = all(len(g) == 1 for g in found) and falling <= {name for (name, *_) in found}
    return {} if is_plain else as_watch(scenario, found)


def losses_at_once(scenario: Scenario, members: Collection[str]) -> tuple[int, int]:
    """The step in which a group's count always moves, and the most that one event takes."""
    events = possible_events(scenario, members)
    jumps = [sum(e.change.get(name, 0) for name in members) for e in events]
    is_hit = any(name in members for a in scenario.actions.values() for _, name, _ in a.effects)
    return 1 if is_hit else math.gcd(*jumps) or 1, -min([0, *jumps])


def can_be_lost(scenario: Scenario) -> bool:
    """False only where no event or action can take the last step to the loss of any group."""
    if lost_at_start(scenario) or starts_below(scenario):
        return True
    hit = {name for action in scenario.actions.values() for _, name, _ in action.effects}
    start = whole_start(scenario).counts
    for name, members in scenario.watched.items():
        (step, most), fewest = losses_at_once(scenario, members), scenario.fewest[name]
        total = int(sum(start[each] for each in members))
        counts = [n for n in range(fewest, fewest + min(most, 50)) if (total - n) % step == 0]
        is_open = most > 50 or (len(members) > 1 and max(counts, default=1) > 1)
        states = [{k: n * (k == own) for k in members} for n in counts for own in members]
        if is_open or hit & {*members} or any(_can_end(scenario, k, fewest) for k in states):
            return True
    return False


def _can_end(scenario: Scenario, counts: Mapping[str, int], fewest: int) -> bool:
    """From these counts of a group's members, whatever those of the rest."""
    size = scenario.run.size

    def placed(node: Node) -> Node:
        match node:
            case Call("others", (Name(name),)) if name in counts:
                return Number(max(counts[name] - 1, 0) / size)
            case Call(op, args):
                return Call(op, tuple(map(placed, args)))
        return node

    known = {**scenario.steady_parameters, **{name: n / size for name, n in counts.items()}}
    for event in possible_events(scenario):
        after = [n + event.change.get(name, 0) for name, n in counts.items()]
        if min(after) >= 0 and sum(after) < fewest and fold(placed(event.tree), known) != ZERO:
            return True
    return False
