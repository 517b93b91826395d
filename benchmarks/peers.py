"""`ssa` against other simulators, on three mass-action models. speed.py runs them."""

import math
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
from harness import best_of, python, require

import lvsim
from lvsim.compiler import cache
from lvsim.io import scenario_file

T_END, POINTS = 10, 101


class Network:
    """Reactions as (reactants, products, rate constant), on counts."""

    def __init__(self, label, start, reactions):
        self.label, self.start, self.reactions = label, start, reactions
        self.season = []  # factors of the first reaction's rate
        self.watched = next(iter(start))  # whose final mean all must agree on

    def scenario(self):
        events = {}
        for k, (used, made, rate) in enumerate(self.reactions):
            change = Counter(made)
            change.subtract(used)
            change = {name: n for name, n in change.items() if n}
            season = self.season * (k == 0)
            events[f"e{k}"] = {"change": change, "rate": " * ".join([repr(rate), *used, *season])}
        run = {"t_end": T_END, "points": POINTS, "seed": 1}
        return lvsim.load({"initial": self.start, "events": events, "run": run})


def classic(size):
    reactions = [
        (["x"], ["x", "x"], 1.0),
        (["x", "y"], ["y", "y"], 1 / 300 / size),
        (["x", "y"], ["y"], 1 / 600 / size),
        (["y"], [], 1.0),
    ]
    return Network(f"rabbits and foxes, size {size}", {"x": 400 * size, "y": 100 * size}, reactions)


def chain():
    reactions = [
        (["grass"], ["grass", "grass"], 1.0),
        (["grass", "hare"], ["hare", "hare"], 1e-4),
        (["hare"], [], 0.5),
        (["hare", "lynx"], ["lynx", "lynx"], 1e-4),
        (["lynx"], [], 1.0),
    ]
    return Network("three species", {"grass": 12_000, "hare": 9000, "lynx": 5000}, reactions)


def web():
    """Five plants, five grazers and four hunters, near an equilibrium at 2,000 of each."""
    plants, grazers, hunters = (
        [f"{kind}{k}" for k in range(n)] for kind, n in zip("pgh", (5, 5, 4), strict=True)
    )
    meals = [(plants[(k + step) % 5], grazers[k]) for k in range(5) for step in range(4)]
    meals += [(grazers[(k + step) % 5], hunters[k]) for k in range(4) for step in range(4)]
    reactions = [([food, eater], [eater, eater], 1e-4) for food, eater in meals]
    for name in (*plants, *grazers, *hunters):
        gain = 0.2 * sum((name == eater) - (name == food) for food, eater in meals)
        reactions.append(([name], [name, name] * (gain <= 0), max(abs(gain), 0.02)))
    start = dict.fromkeys((*plants, *grazers, *hunters), 2000) | {"p0": 2600}
    return Network(f"food web of {len(reactions)} events", start, reactions)


def by_rebop(network):
    import rebop

    model = rebop.Gillespie()
    for used, made, rate in network.reactions:
        model.add_reaction(rate, used, made)

    sparse = len(network.start) > 5  # the quicker of its two modes

    def one(run):
        result = model.run(network.start, tmax=T_END, nb_steps=POINTS - 1, rng=run, sparse=sparse)
        return result[network.watched].values[-1]

    return lambda runs: [one(run) for run in range(runs)]


def by_gillespy(network):
    """Its compiled C++ solver, which needs g++ and finds scons on the path."""
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    import gillespy2

    model = gillespy2.Model()
    model.add_species(
        [gillespy2.Species(name, n, mode="discrete") for name, n in network.start.items()]
    )
    for k, (used, made, rate) in enumerate(network.reactions):
        model.add_parameter(gillespy2.Parameter(f"k{k}", rate))
        sides = {"reactants": dict(Counter(used)), "products": dict(Counter(made))}
        model.add_reaction(gillespy2.Reaction(f"r{k}", rate=f"k{k}", **sides))
    model.timespan(np.linspace(0, T_END, POINTS))
    solver = gillespy2.SSACSolver(model=model)
    return lambda runs: [
        each[network.watched][-1] for each in solver.run(number_of_trajectories=runs, seed=1)
    ]


def by_roadrunner(network):
    import roadrunner

    with tempfile.TemporaryDirectory() as scratch:
        source, target = Path(scratch, "model.toml"), Path(scratch, "model.xml")
        source.write_text(scenario_file.dumps(network.scenario()))
        python("-m", "lvsim", "export", source, target)
        model = roadrunner.RoadRunner(target.read_text())
    model.setIntegrator("gillespie")
    model.integrator.seed, model.integrator.variable_step_size = 1, False

    def one():
        model.reset()
        return model.simulate(0, T_END, POINTS, ["time", network.watched])[-1, 1]

    return lambda runs: [one() for _ in range(runs)]


def raced(network, runs, makers, peer_runs):
    """Nanoseconds an event, for lvsim and each peer.

    lvsim is timed from the public call to the finished tables, and all are compiled before.
    """
    scenario = network.scenario()
    lvsim.simulate(scenario, "ssa", runs=1)
    mine, result = best_of(lambda: lvsim.simulate(scenario, "ssa", runs=runs, threads=1))
    own, events = result.runs[f"final({network.watched})"], result.runs["events"].mean()
    theirs = {}
    for name, make in makers.items():
        work = make(network)
        work(1)
        seconds, finals = best_of(lambda: work(peer_runs), 2)  # noqa: B023
        error = own.std() * math.sqrt(1 / runs + 1 / peer_runs)
        require(abs(own.mean() - np.mean(finals)) < 4 * error, f"{name} found another mean")
        theirs[name] = 1e9 * seconds / peer_runs / events
    return 1e9 * mine / runs / events, theirs


def seasons():
    """libRoadRunner holds the rates still between events, which is near enough at these counts."""
    for size, runs, peer_runs in ((100, 1000, 20), (1, 10_000, 2000)):
        network = classic(size)
        plain, _ = raced(network, runs, {}, 0)
        network.season = ["(1 + 0.5 * sin(2 * pi * t / 3))"]
        mine, theirs = raced(network, runs, {"libRoadRunner": by_roadrunner}, peer_runs)
        own, peer = f"{mine:.2f} ns an event", theirs["libRoadRunner"]
        label, ratio = f"`ssa` with seasons, size {size}", f"{mine / plain:.2f} times as long"
        yield label, own, f"without seasons {plain:.2f} ns", ratio, "≤ 2"
        ratio = f"{peer / mine:.1f} times faster"
        yield "the same", own, f"libRoadRunner {peer:.0f} ns", ratio, "≥ 20"


def peers():
    makers = {"rebop": by_rebop, "GillesPy2": by_gillespy, "libRoadRunner": by_roadrunner}
    for network, runs, peer_runs, target in (
        (classic(100), 1000, 30, "≥ 16" if cache.lane_count() == 8 else "≥ 12"),
        (classic(1), 10_000, 2000, "≥ 35"),
        (chain(), 2000, 60, "ahead"),
        (web(), 800, 50, "ahead"),
    ):
        mine, theirs = raced(network, runs, makers, peer_runs)
        yield (
            f"`ssa`, {network.label}",
            f"{mine:.2f} ns an event",
            ", ".join(f"{name} {ns:.0f}" for name, ns in theirs.items()) + " ns",
            ", ".join(f"{ns / mine:.1f}" for ns in theirs.values()) + " times faster",
            target,
        )
