"""Each engine against closed forms, the master equation and the others. validate.py runs them.

A check yields what it is, what was found, what should be, the gap, and what is allowed:
four standard errors for runs, and a stated relative error for the rest.
"""

import re
import tempfile
from unittest import mock

import numpy as np
from scipy import optimize, stats

import lvsim
from lvsim.compiler import cache
from lvsim.io import builtin

RUNS = 400_000


def model(initial, t_end, *events, **parameters):
    table = {f"e{k}": {"change": change, "rate": rate} for k, (change, rate) in enumerate(events)}
    tables = {"parameters": parameters, "initial": initial, "events": table}
    return lvsim.load(tables | {"run": {"t_end": t_end}})


def classic(alpha, beta, delta, gamma, prey, predator, t_end):
    values = {"alpha": alpha, "beta": beta, "delta": delta, "gamma": gamma}
    return lvsim.load("lotka-volterra").replace(prey=prey, predator=predator, t_end=t_end, **values)


def risk(scenario, engine, runs=None, seed=1):
    result = lvsim.compare(scenario, engine=engine, runs=runs, seed=seed, points=2, ladder=False)
    return result.summary["stochastic"]["extinction"]


def sampled(label, judge, found, truth, runs):
    error = np.sqrt(truth * (1 - truth) / runs)
    return label, f"{found:.4f}", f"{truth:.4f} ({judge})", found - truth, 4 * error


def computed(label, judge, found, truth, relative):
    return label, f"{found:.7g}", f"{truth:.7g} ({judge})", found - truth, relative * abs(truth)


def in_cells(scenario, cells, diffusion=0.0):
    moves = dict.fromkeys(scenario.species, diffusion)
    return scenario.replace(space={"length": [1], "cells": [cells], "diffusion": moves})


def closed_forms():
    line = model({"x": 100}, 20, ({"x": 1}, "0.85 * x"), ({"x": -1}, "x"))
    decay = np.exp(-0.15 * 20)
    kendall = ((decay - 1) / (0.85 * decay - 1)) ** 100
    label, judge = "birth and death from 100", "Kendall"
    yield computed(f"`master`, {label}", judge, risk(line, "master")["probability"], kendall, 1e-5)
    for engine in ("ssa", "hybrid"):
        yield sampled(
            f"`{engine}`, {label}", judge, risk(line, engine, RUNS)["probability"], kendall, RUNS
        )
    found = risk(in_cells(line, 10, 0.01), "patches", RUNS // 4)["probability"]
    yield sampled("`patches`, the same on 10 cells", judge, found, kendall, RUNS // 4)
    rules = {"death": {"from": ["x"], "to": ["empty"], "rate": 1}}
    rules["hop"] = {"from": ["x", "empty"], "to": ["empty", "x"], "rate": 2}
    lattice = {
        "initial": {"x": 0.5},
        "sites": {"shape": [8, 8], "rules": rules},
        "run": {"t_end": 4},
    }
    found, truth = risk(lattice, "sites", RUNS)["probability"], (1 - np.exp(-4)) ** 32
    yield sampled("`sites`, 32 that hop and die", "closed form", found, truth, RUNS)
    for start in (45, 1000):
        solved = lvsim.simulate(classic(1, 1, 1, 1, start, 1, start + 20), "ode").summary
        found = solved["deterministic"]["species"]["prey"]["log10_min"]
        level = start - np.log(start)
        truth = optimize.brentq(lambda u: np.exp(u) - u - level, -2000, 0) / np.log(10)  # noqa: B023
        yield computed(
            f"`ode`, log10 of the trough from {start} prey", "invariant", found, truth, 1e-8
        )
    wave = model({"u": 1}, 0.1, ({"u": -1}, "2 * u"))
    wave = in_cells(wave, 200, 0.5).replace(u="1 + cos(pi * x)", points=2)
    for engine in ("fd", "fem"):
        fields = lvsim.simulate(wave, engine).fields
        truth = np.exp(-0.2) * (1 + np.exp(-0.05 * np.pi**2) * np.cos(np.pi * fields["x"][0]))
        found = fields["density"][-1, 0, 0]
        yield computed(
            f"`{engine}`, a decaying cosine on 200 cells", "closed form", found, truth, 5e-5
        )


def each_other():
    small = classic(1, 0.1, 0.1, 1, 10, 10, 10)
    truth = risk(small, "master")["first"]["prey"]["probability"]
    for label, scenario, engine, runs in (
        ("`ssa`, prey lost first from (10, 10)", small, "ssa", 10 * RUNS),
        ("`patches`, the same in one cell", in_cells(small, 1), "patches", RUNS),
        ("`patches`, the same in two that mix quickly", in_cells(small, 2, 100), "patches", 5000),
    ):
        yield sampled(
            label,
            "master",
            risk(scenario, engine, runs)["first"]["prey"]["probability"],
            truth,
            runs,
        )
    spreading = lvsim.load("patch").replace(t_end=30, points=2)
    finals = {
        name: lvsim.simulate(spreading, name).trajectories["prey"].iloc[-1]
        for name in ("fd", "fem")
    }
    yield computed("`fem`, prey of `patch` at t = 30", "fd", finals["fem"], finals["fd"], 1e-3)
    coarse = spreading.replace(cells=100, size=2e4, seed=1)
    truth = lvsim.simulate(coarse, "fd").trajectories["prey"].iloc[-1]
    runs = lvsim.simulate(coarse, "patches", runs=16).runs["final(prey)"]
    label, found = "`patches`, the same on 100 cells at size 2e4", runs.mean()
    yield label, f"{found:.4f}", f"{truth:.4f} (fd)", found - truth, 4 * runs.sem()


def coverage():
    """The intervals are conservative, so only a share below 95% is a fault."""
    scenario, batches = classic(1, 0.1, 0.1, 1, 10, 10, 5), 4000
    for label, case, runs in (
        ("common", scenario, 200),
        ("rare", scenario.replace(t_end=1.5), 500),
    ):
        truth = risk(case, "master")["probability"]
        limits = [risk(case, "ssa", runs, seed) for seed in range(batches)]
        share = np.mean([each["low"] <= truth <= each["high"] for each in limits])
        what = f"Coverage of a {label} loss ({truth:.2g}), {batches:,} intervals of {runs} runs"
        yield (
            what,
            f"{share:.3f}",
            "0.95 or more",
            min(share - 0.95, 0),
            4 * stats.binom.std(batches, 0.95) / batches,
        )


def vectorised():
    """All arithmetic of a step, in the machine code for each built-in model, is packed."""
    register = {8: "zmm", 4: "ymm", 2: "xmm"}[cache.lane_count()]
    names, packed = builtin.names("models"), 0
    with tempfile.TemporaryDirectory() as empty:
        for name in names:  # two may share a kernel, and one from the disk cannot be inspected
            own = mock.patch.dict("os.environ", LVSIM_CACHE=f"{empty}/{name}")
            with own, mock.patch.dict(cache._loaded, clear=True):
                lvsim.simulate(name, "ssa", runs=1, t_end=1e-3)
                [kernel] = [
                    found
                    for (module, *_), found in cache._loaded.items()
                    if ".ssa" in module.__name__
                ]
                [code] = kernel.inspect_asm().values()
            packed += any(_is_packed(block, register) for block in re.split(r"\n\.?LBB\w+:", code))
    label = f"Built-in models whose `ssa` step is all in {register} registers"
    yield label, str(packed), f"{len(names)} (all)", packed - len(names), 0.5


def _is_packed(block, register):
    """Whether this straight piece of code is a step: it draws numbers and picks an event."""
    is_step = all(re.search(rf"{op}.*{register}", block) for op in (r"psllq\s+\$17", "cmp.*pd"))
    return bool(is_step) and not re.search(r"(add|mul|div|sub)\d*sd|call", block)
