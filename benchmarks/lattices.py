"""The benchmarks of `patches` and `sites`. speed.py runs them."""

import numba
import numpy as np
import rebop
from harness import best_of, peak_megabytes, require

import lvsim

CELL = 20  # animals of each species


def classic_grid(side, events=6e6):
    """Births, meals and deaths at rate 1 a head, and hops at 1 to each side."""
    return lvsim.load(
        {
            "model": "lotka-volterra",
            "parameters": {"alpha": 1, "beta": 1, "delta": 1, "gamma": 1},
            "initial": {"prey": 1.3, "predator": 1},
            "space": {
                "length": [side, side],
                "cells": [side, side],
                "boundary": "periodic",
                "diffusion": {"prey": 1, "predator": 1},
            },
            "run": {"t_end": events / (11 * CELL * side**2), "size": CELL, "points": 2, "seed": 1},
        }
    )


def stochastic(scenario, engine, runs=1, threads=1, repeats=3):
    results = [lvsim.simulate(scenario, engine, runs=runs, threads=threads) for _ in range(repeats)]
    return min(result.summary["stochastic"]["seconds"] for result in results), results[0]


def rebop_lattice(side, t_end, runs):
    """In its sparse mode: the dense one takes a millisecond an event here."""
    model, start = rebop.Gillespie(), {}
    for i, j in np.ndindex(side, side):
        x, y = f"x{i}_{j}", f"y{i}_{j}"
        start |= {x: round(1.3 * CELL), y: CELL}
        model.add_reaction(1.0, [x], [x, x])
        model.add_reaction(1 / CELL, [x, y], [y, y])
        model.add_reaction(1.0, [y], [])
        for k, m in ((i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)):
            for name in "xy":
                model.add_reaction(1.0, [f"{name}{i}_{j}"], [f"{name}{k % side}_{m % side}"])
    seconds, results = best_of(
        lambda: [
            model.run(start, tmax=t_end, nb_steps=1, rng=run, sparse=True) for run in range(runs)
        ],
        1,
    )
    prey = [sum(result[name].values[-1] for name in start if name[0] == "x") for result in results]
    return seconds / runs, np.array(prey) / (CELL * side**2)


def patches():
    def each_event(scenario, **options):
        seconds, result = stochastic(scenario, "patches", **options)
        return 1e9 * seconds / result.summary["stochastic"]["events"], result.runs

    scenario = classic_grid(16).replace(t_end=2)
    mine, runs = each_event(scenario, runs=60)
    theirs, prey = rebop_lattice(16, 2, 4)
    own, theirs = runs["final(prey)"], 1e9 * theirs / runs["events"].mean()
    require(abs(own.mean() - prey.mean()) < 4 * own.std() / 2, "rebop found another mean")
    ratio = f"{theirs / mine:.0f} times faster"
    yield "`patches` on 16²", f"{mine:.0f} ns an event", f"rebop {theirs:,.0f} ns", ratio, "≥ 200"
    large = each_event(classic_grid(256))[0]
    ratio = f"{large / mine:.2f} times as long"
    yield "`patches` on 256²", f"{large:.0f} ns an event", "on 16²", ratio, "≤ 3"
    both = each_event(scenario, runs=120, threads=2)[0]
    ratio = f"{mine / both:.2f} times faster"
    yield "`patches`, two threads", f"{both:.0f} ns an event", "one thread", ratio, ""


@numba.njit
def random_attempts(side, prey, predator, sigma, meal, mu, t_end, generator):
    """The usual loop: a site, a rule and a neighbour at random, with a fixed tick of time."""
    draws = generator.random((side, side))
    grid = (draws < prey + predator).astype(np.int8) + (draws < predator).astype(np.int8)
    fastest = max(sigma, meal + mu)
    for _ in range(int(t_end * fastest * side * side)):
        i, j = int(generator.random() * side), int(generator.random() * side)
        if grid[i, j] == 0:
            continue
        pick, way = generator.random() * fastest, int(generator.random() * 4)
        k, m = (i + (way == 0) - (way == 1)) % side, (j + (way == 2) - (way == 3)) % side
        if grid[i, j] == 1:
            if pick < sigma and grid[k, m] == 0:
                grid[k, m] = 1
        elif pick < mu:
            grid[i, j] = 0
        elif pick < mu + meal and grid[k, m] == 1:
            grid[k, m] = 2
    return np.array([(grid == 1).mean(), (grid == 2).mean()])


def sites():
    generator = np.random.default_rng(1)
    random_attempts(4, 0.3, 0.3, 1.0, 1.0, 0.2, 1.0, generator)
    base = lvsim.load("lattice-coexistence").replace(shape=256, points=2, seed=1)
    for label, shares, rates, t_end, target in (
        ("coexisting", (0.3, 0.3), (1.0, 1.0, 0.2), 300.0, "≥ 6"),
        ("nearly empty", (0.0, 0.005), (1.0, 1.0, 0.005), 300.0, "far ahead"),
    ):
        names = ("prey", "predator", "sigma", "lambda", "mu")
        scenario = base.replace(t_end=t_end, **dict(zip(names, (*shares, *rates), strict=True)))
        mine, result = stochastic(scenario, "sites", runs=4)
        work = (256, *shares, *rates, t_end, generator)
        theirs, found = best_of(lambda: random_attempts(*work))  # noqa: B023
        own = result.runs[["final(prey)", "final(predator)"]].mean().to_numpy()
        allowed = 10 * np.sqrt(own / 256**2)  # neighbours are alike, which widens the scatter
        require((np.abs(own - found) <= allowed).all(), "the plain loop found other densities")
        attempts = t_end * max(rates[0], sum(rates[1:])) * 256**2
        yield (
            f"`sites` on 256², {label}",
            f"{1e3 * mine / 4:.3g} ms a run",
            f"plain numba loop {1e3 * theirs:,.0f} ms, at {1e9 * theirs / attempts:.0f} ns a try",
            f"{4 * theirs / mine:,.{int(theirs < 25 * mine)}f} times faster",
            target,
        )
    one, both = (stochastic(base.replace(t_end=200), "sites", 8, n)[0] for n in (1, 2))
    ratio = f"{one / both:.2f} times faster"
    yield "`sites`, two threads", f"{both:.2f} s", f"one thread {one:.2f} s", ratio, ""
    code = "lvsim.simulate('lattice-coexistence', shape=4096, t_end=0.5, runs=2).save('out')"
    used = peak_megabytes(f"import lvsim; {code}")
    yield "`sites` on 4096², with its report", f"{used:.0f} MB", "", "", "< 500 MB"
