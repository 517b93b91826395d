"""Exact runs with one individual a site, on a ring or a periodic square, from [sites.rules].

Choose it where crowding at the scale of one animal matters. The algorithm is in kernel.py.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lvsim.arrays import Floats, Ints, aligned_zeros
from lvsim.compiler.bounds import Windows
from lvsim.compiler.codegen import CountWriter, as_tuple
from lvsim.compiler.draws import BATCH, blank_draws
from lvsim.compiler.kinetics import constant_rows, evaluated, membership, world_names
from lvsim.engines.contract import Cost, Outlook
from lvsim.engines.runs import conditions
from lvsim.engines.runs.ensemble import Kernel, Request, plain_roster
from lvsim.engines.runs.forecast import Forecast
from lvsim.engines.runs.herd import Counts
from lvsim.engines.runs.ledger import is_quiet_source
from lvsim.engines.sites import kernel
from lvsim.engines.sites.kernel import FROM, Lattice, Work
from lvsim.engines.space.lattice import LatticeSampler, batches, between_legs, cache_misses
from lvsim.engines.space.piles import blank_piles
from lvsim.engines.world.timetable import timetable
from lvsim.errors import InputError
from lvsim.model.population import revivable
from lvsim.model.rates.parser import parse
from lvsim.model.scenario import Scenario
from lvsim.model.tables.events import Event
from lvsim.model.tables.sites import EMPTY, MAX_RULE_RATE, Sites

WORK_BYTES = 2e8  # for all threads together, unless their number is given


class OnSites(LatticeSampler):
    name, grounds = "sites", ("sites",)

    def refusal(self, scenario: Scenario) -> str:
        for label, action in scenario.actions.items():
            for kind, name, _ in action.effects:
                if kind != "survive" and name in scenario.initial:
                    return (
                        f"actions.{label}.{kind}.{name} does not say which sites are to change "
                        '(survive takes animals, and a rule from ["empty"] brings them in with a '
                        'pulse such as "5 * (t > 2) * (t < 2.1)")'
                    )
        return ""

    def cost(self, scenario: Scenario, outlook: Outlook | None) -> Cost:
        """Its events are the tries, of which some change nothing."""
        assert scenario.sites
        forecast, sites, count = Forecast.of(scenario), scenario.sites, scenario.sites.count
        shares = dict(zip(scenario.species, forecast.densities, strict=True))
        shares[EMPTY] = np.maximum(1 - forecast.densities.sum(axis=0), 0.0)
        world = dict(zip(world_names(scenario), forecast.world, strict=True))
        trees = [parse(rule.rate) for rule in sites.rules.values()]
        rates = evaluated(trees, {**scenario.parameters, **world}, len(forecast.times))
        rates = np.clip(np.nan_to_num(rates), 0, MAX_RULE_RATE)
        rates *= [np.min([shares[k] for k in rule.before], axis=0) for rule in sites.rules.values()]
        during = np.full(len(forecast.times), not forecast.lost_at_start)
        tries = count * forecast.integral(np.sum(rates, axis=0), during)
        is_rushed = forecast.densities.min(axis=0).mean() > max(0.05, 1000 / count)
        each = 1e-8 if is_rushed and not scenario.is_timed else 2e-8
        seconds = (each * tries + 1e-8 * count) * cache_misses(count)
        seconds *= 1 + 0.6 * scenario.is_timed
        seconds += 1e-6 * forecast.pieces + between_legs(scenario, forecast.legs, count)
        return Cost(seconds, tries, math.inf, forecast.densities.max(axis=1) * count)

    def smaller(self, scenario: Scenario, size: float) -> str:
        assert scenario.sites
        side = int(size ** (1 / len(scenario.sites.shape)))
        return f"--set shape={side}, which takes minutes" * (size >= 100)

    def bind(self, scenario: Scenario, request: Request) -> Kernel:
        assert scenario.sites
        sites, species = scenario.sites, len(scenario.species)
        lattice, writer = _lattice(scenario, sites, request), CountWriter(scenario)

        def workspace(rows: int, constants: int) -> tuple[Any, ...]:
            work = Work(
                state=aligned_zeros(rows),
                constants=aligned_zeros(constants),
                rates=aligned_zeros(len(sites.rules) + lattice.chosen.size),
                lower=aligned_zeros(len(sites.rules)),
                sites=aligned_zeros(sites.count, np.uint8),
                piles=blank_piles(sites.count, species + 1),
                counts=aligned_zeros(species + 1),
                sums=aligned_zeros(len(sites.rules)),
                draws=blank_draws(2 + scenario.is_timed),
                pairs=aligned_zeros(2 * BATCH, np.uint64),
                fired=aligned_zeros(BATCH, np.uint8),
            )
            return lattice, work

        choices = lattice.chosen.shape[1]
        source = f"SPECIES, RULES, CHOICES = {species}, {len(sites.rules)}, {choices}\n"
        source += _source(scenario, writer)
        views = {"frames": lattice.frames.reshape(*lattice.frames.shape[:2], *sites.shape)}
        rates = partial(_constants, scenario, writer)
        parts = self.name, kernel, source, plain_roster(scenario), rates, workspace, 1
        unscattered, memory = np.broadcast_to(-1.0, sites.count), (9 * sites.count, WORK_BYTES)
        world = _as_rules, timetable(scenario, smooth=False), _Sites
        return Kernel(*parts, unscattered, memory, partial(replace, views=views), *world)


ENGINE = OnSites()


class _Sites(Counts):
    """Before the first leg the animals have no sites yet, and only their counts change."""

    def change(self, kind: str, species: int, which: Ints, amounts: Floats) -> None:
        own = self.ledger.own
        if own[which[0], 0] < 0:
            return super().change(kind, species, which, amounts)
        for rows in batches(len(which), own.shape[1]):
            is_there = own[some := which[rows]] == species
            left = self.survivors(some, is_there.astype(float), amounts[rows])
            own[some] = np.where(is_there > left, len(self.scenario.species), own[some])
            self.ledger.state[some, species] = left.sum(axis=1)
        return None


def _rule_events(scenario: Scenario) -> dict[str, Event]:
    """Each rule's own rate, as that of an event that nothing can block."""
    assert scenario.sites
    change, rules = {scenario.species[0]: 1}, scenario.sites.rules
    return {k: Event.read({"change": change, "rate": rule.rate}) for k, rule in rules.items()}


def _source(scenario: Scenario, writer: CountWriter) -> str:
    """`limits` gives the least and the greatest rate of each rule in the window."""
    windows = Windows(writer, list(_rule_events(scenario).values()))
    lower, upper = map(as_tuple, windows.rates())
    source = "@inline\n" + writer.function("limits(c)", f"return {lower}, {upper}")
    source += is_quiet_source(membership(scenario), revivable(scenario, any_values=True))
    return source + conditions.source(scenario, writer.constants) + windows.source("c", [])


def _constants(scenario: Scenario, writer: CountWriter, parameters: Mapping[str, Any]) -> Floats:
    """The kernel looks after the rates that depend on the time."""
    assert scenario.sites
    rows = constant_rows(writer, parameters)
    for label, rule in scenario.sites.rules.items():
        rates = rows[:, [] if rule.is_timed(parameters) else [writer.constants[parse(rule.rate)]]]
        for rate in rates[~((rates >= 0) & (rates <= MAX_RULE_RATE))][:1]:
            fault = f"negative ({rate:g})" if rate < 0 else f"{rate:g}"
            raise InputError(
                f"The rate of rule '{label}', {rule.rate}, becomes {fault} during a run. It must "
                f"stay a number from 0 to {MAX_RULE_RATE:g}: try max(…, 0)."
            )
    return rows


def _as_rules(scenario: Scenario, _site: int) -> tuple[Scenario, str]:
    """For naming a rate that fails."""
    run = scenario.run.model_copy(update={"size": 1.0})
    return scenario.model_copy(update={"events": _rule_events(scenario), "run": run}), ""


def _lattice(scenario: Scenario, sites: Sites, request: Request) -> Lattice:
    """A state's choices are its rules, and then doing nothing."""
    names, listed = [*scenario.species, EMPTY], list(sites.rules.values())
    ends = [(rule.before[0], rule.before[-1], rule.to[0], rule.to[-1]) for rule in listed]
    rules = np.array([[names.index(name) for name in each] for each in ends])
    states, choices = len(names), np.bincount(rules[:, FROM]).max()
    changes, chosen = np.zeros((len(rules) + 1, states - 1)), np.full((states, choices), -1)
    own, _, beside = np.indices((states, choices + 1, states), np.int32)
    outcomes = own | beside << 8
    for k, (rule, (state, partner, to, partner_to)) in enumerate(zip(listed, rules, strict=True)):
        choice = int((rules[:k, FROM] == state).sum())
        chosen[state, choice] = k
        changes[k + 1] = [rule.change.get(name, 0) for name in scenario.species]
        if len(rule.to) == 1:
            outcomes[state, choice] = to | beside[state, choice] << 8 | k + 1 << 16
        else:
            outcomes[state, choice, partner] = to | partner_to << 8 | k + 1 << 16
    pictures, frame_at = request.pictures()
    rows, columns = (1, *sites.shape)[-2:]
    return Lattice(
        rows=rows,
        columns=columns,
        rules=rules,
        chosen=chosen,
        is_lone=np.array([len(rule.to) == 1 for rule in listed]),
        outcomes=outcomes.ravel(),
        changes=changes.ravel(),
        frames=np.zeros((pictures, states - 1, sites.count), np.uint8),
        frame_at=frame_at,
    )
