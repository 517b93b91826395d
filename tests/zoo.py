"""Small models that many tests share, so that few kernels are compiled."""

from itertools import pairwise
from pathlib import Path

import numpy as np

import lvsim
from lvsim.engines import catalog
from lvsim.engines.runs.ensemble import Request

CASES, STORED = Path(__file__).with_name("cases"), Path(__file__).with_name("stored")


def model(initial, events, t_end=1.0, watch=None, **parameters):
    """`events` is a list of (change, rate)."""
    return lvsim.load(
        {
            "parameters": parameters,
            "initial": initial,
            "events": {f"e{k}": {"change": c, "rate": r} for k, (c, r) in enumerate(events)},
            "watch": watch or {},
            "run": {"t_end": t_end, "seed": 1},
        }
    )


def classic(alpha, beta, delta, gamma, prey, predator, **run):
    values = dict(alpha=alpha, beta=beta, delta=delta, gamma=gamma, prey=prey, predator=predator)  # noqa: C408
    return lvsim.load("lotka-volterra").replace(**values, **{"seed": 1, **run})


def single(x, t_end, **rates):
    """One species, with every kind of event. Those not named have rate zero."""
    events = [
        ({"x": 1}, "arrive"),
        ({"x": 1}, "birth * x"),
        ({"x": -1}, "death * x"),
        ({"x": -1}, "crowd * x * others(x)"),
        ({"x": -1}, "harvest"),
        ({"x": -2}, "pairs"),
    ]
    names = ("arrive", "birth", "death", "crowd", "harvest", "pairs")
    return model({"x": x}, events, t_end, **{**dict.fromkeys(names, 0), **rates})


def seasonal(x, t_end, actions=None, environment=None, watch=None, **rates):
    """One species in a changing world. Births swing, and deaths have a pulse at t = 3."""
    events = [
        ({"x": 1}, "(birth - swing * sin(t)) * x"),
        ({"x": -1}, "where(3 < t < 3.002, pulse, death) * x + crowd * x * others(x)"),
    ]
    rates = {"birth": 0, "swing": 0, "death": 0, "crowd": 0, "pulse": rates.get("death", 0)} | rates
    scenario = model({"x": x}, events, t_end, watch, **rates)
    return scenario.replace(actions=actions or {}, environment=environment or {})


def epidemic(S=90, E=0, I=10, t_end=10, **rates):  # noqa: E741
    """Three species with a conserved total, a ratio in a rate, and a watched group."""
    events = [
        ({"S": -1, "E": 1}, "β * S * I / (S + E + I)"),
        ({"E": -1, "I": 1}, "lambda * E"),
        ({"I": -1, "S": 1}, "gamma * I"),
    ]
    rates = {"β": 1.5, "lambda": 2, "gamma": 1, **rates}
    return model({"S": S, "E": E, "I": I}, events, t_end, {"disease": ["E", "I"]}, **rates)


def seasonal_cells(x, t_end, cells=4, pulse=0.0, **changes):
    """Free animals, with deaths at a further `pulse` a head while 3 < t < 3.002."""
    events = {
        "arrival": {"change": {"x": 1}, "rate": "a * (t > 2)"},
        "birth": {"change": {"x": 1}, "rate": "(b - s * sin(t)) * x"},
        "death": {"change": {"x": -1}, "rate": "(death + dose) * x"},
    }
    dose = {"times": [0, 3, 3.002, 99], "values": [0, pulse, 0, 0], "between": "steps"}
    table = {"parameters": dict.fromkeys(("a", "b", "s", "death", "take", "stock"), 0)}
    table |= {"initial": {"x": x}, "events": events, "inputs": {"dose": dose}}
    table["space"] = {"length": [1], "cells": [cells], "diffusion": {"x": 0.02}}
    table["space"]["fixed"] = {"left": {}}  # which holds nothing, but shares a kernel
    return lvsim.load(table | {"run": {"t_end": t_end, "seed": 1, "points": 6}}).replace(**changes)


def ledger(scenario, engine, runs, follow=False, recorded=0, **more):
    """An engine's raw record. `runs` is a number, or the runs' indices."""
    if engine == "patches" and not scenario.space:
        scenario = scenario.replace(space={"length": [1], "cells": [1]})
    times = np.linspace(0, scenario.run.t_end, scenario.run.points)
    indices = np.arange(runs) if np.isscalar(runs) else np.array(runs)
    request = Request(indices, times, recorded, follow, **more)
    return catalog.named(engine).on(scenario).run(scenario, request).ledger


def fates(record, rows=slice(None)):
    columns = (record.reason, record.t_stop, record.t_extinct, record.events, *record.final.T)
    return np.column_stack(columns)[rows]


def z_score(hits, chance):
    """How many standard errors the share of hits lies from a chance."""
    return abs(np.mean(hits) - chance) / np.sqrt(chance * (1 - chance) / len(hits))


def assert_unclipped(figures):
    for name, figure in figures.items():
        left, bottom, right, top = figure.get_tightbbox().extents
        width, height = figure.get_size_inches()
        assert min(left, bottom, width - right, height - top) > -0.01, name
        for axis in (each for axes in figure.axes for each in (axes.xaxis, axes.yaxis)):
            low, high = sorted(axis.get_view_interval())
            ticks = [tick for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            labels = [k for tick in ticks for k in (tick.label1, tick.label2) if k.get_visible()]
            boxes = [label.get_window_extent() for label in labels if label.get_text()]
            assert not any(a.overlaps(b) for a, b in pairwise(boxes)), f"ticks overlap in {name}"


def logistic(size, t_end=20):
    """Births at 2, deaths at 1 and by crowding, from the carrying capacity."""
    return single(1, t_end, birth=2, death=1, crowd=1).replace(size=size)


def in_types(size, t_end=20):
    """The same population in six types that breed true: too many states for `master`."""
    names, events = [f"n{k}" for k in range(6)], []
    for name in names:
        crowd = " + ".join(f"others({k})" if k == name else k for k in names)
        events += [({name: 1}, f"2 * {name}"), ({name: -1}, f"{name} * (1 + {crowd})")]
    start = dict(zip(names, [0.2, 0.2, 0.2, 0.2, 0.1, 0.1], strict=True))
    return model(start, events, t_end, {"animals": names}).replace(size=size)


def crowded_prey():
    """Its predators are lost by way of a dip in the prey, which a boom of their own brings on."""
    events = [
        ({"x": 1}, "x"),
        ({"x": -1}, "x**2 / 200"),
        ({"x": -1, "y": 1}, "0.005 * x * y"),
        ({"y": -1}, "0.5 * y"),
    ]
    return model({"x": 100, "y": 100}, events, 20)
