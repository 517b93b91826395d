"""`hybrid` on models with fast flows among abundant species. speed.py and validate.py run these."""

from unittest import mock

import numpy as np
from checks import model
from harness import require

import lvsim
from lvsim.engines.hybrid import engine
from lvsim.engines.hybrid.stiffness import stride_pace

HEADER = ["a stiff model", "what", "hybrid", "ssa", "difference"]
failures = []


def handling(k, t_end):
    """Predators that search and handle by turns, k times as fast as their prey breed."""
    return model(
        {"prey": 1, "searching": 0.5, "handling": 0.5},
        t_end,
        ({"prey": 1}, "prey"),
        ({"prey": -1}, "prey * others(prey) / 5"),
        ({"prey": -1}, "handling"),
        ({"searching": -1, "handling": 1}, f"{k} * prey * searching"),
        ({"searching": 1, "handling": -1}, f"{k} * handling"),
        ({"searching": 1}, "0.5 * handling"),
        ({"searching": -1}, "death * searching"),
        ({"handling": -1}, "death * handling"),
        death=0.2,
    ).replace(watch={"predators": ["searching", "handling"]})


def grazed(grazers, supply, loss, births):
    """A fast resource, and grazers that breed by it."""
    return model(
        {"food": 1, "grazers": grazers},
        4,
        ({"food": 1}, f"200 * {supply}"),
        ({"food": -1}, f"200 * {loss}"),
        ({"grazers": 1}, f"{births} * grazers"),
        ({"grazers": -1}, "grazers"),
    ).replace(size=100, watch={"the_grazers": ["grazers"]})


STAGES = model(
    {"eggs": 0.1, "adults": 1},
    4,
    ({"eggs": 1}, "30 * (1 + 0.3 * sin(3 * t)) * adults"),
    ({"eggs": -1}, "(270 + 30 * adults) * eggs"),
    ({"eggs": -1, "adults": 1}, "10 * eggs"),
    ({"adults": -1}, "adults"),
).replace(size=1200, watch={"few": {"species": ["adults"], "below": 1050}})
CULL = {"cull": {"when": "prey > 2", "set": {"death": 0.4}}}
CASES = {
    "Predators that search and handle": handling(150, 4).replace(size=300),
    "the same, with culling from a condition on": handling(150, 4).replace(size=300, actions=CULL),
    "Few grazers of a fast resource": grazed(0.02, "1", "food", "food**4").replace(size=300),
    "Many, of a logistic one that they deplete": grazed(
        2, "2 * food", "food * (0.1 * grazers + 0.3 + others(food))", "0.7 * food"
    ).replace(size=300),
    "A fast resource that can collapse": grazed(
        2, "(0.02 + 1.6 * food**2)", "food * (0.62 + food**2)", "food"
    ).replace(size=600, t_end=2),
    "Short-lived eggs, with seasons and a `below`": STAGES,
}


def stiff():
    """Beside the same engine without its strides."""
    scenario = handling(1000, 50).replace(size=1e5, seed=1, points=2)

    def timed(runs):
        lvsim.simulate(scenario, "hybrid", runs=1, size=1e9)
        result = lvsim.simulate(scenario, "hybrid", runs=runs, threads=1)
        return result.summary["stochastic"]["seconds"] / runs, result.runs["final(searching)"]

    mine, found = timed(2000)
    with mock.patch.object(engine, "stride_pace", return_value=0.0):
        theirs, truth = timed(40)
    error = np.hypot(found.sem(), truth.sem())
    require(abs(found.mean() - truth.mean()) < 4 * error, "the strides went elsewhere")
    yield (
        "`hybrid`, an exchange 1,000 times as fast as the births",
        f"{1e3 * mine:.2f} ms a run",
        f"by ordinary steps {1e3 * theirs:.0f} ms",
        f"{theirs / mine:.0f} times faster",
        "≥ 20",
    )


def stiff_answers(runs=8000):
    """The worst of the chance of a loss, and of each species' mean and variance at the end."""
    for label, scenario in CASES.items():
        if not stride_pace(scenario):
            failures.append(f"{label}: not taken for stiff")
        sides = [
            lvsim.simulate(scenario, name, runs=count, seed=seed, points=2).runs
            for seed, (name, count) in enumerate((("hybrid", 2 * runs), ("ssa", runs)))
        ]
        samples = {"the chance of a loss": [1.0 * side["t_extinct"].notna() for side in sides]}
        for name in scenario.species:
            finals = [side[f"final({name})"] * scenario.run.size for side in sides]
            samples[f"the mean of {name}"] = finals
            samples[f"the variance of {name}"] = [(each - each.mean()) ** 2 for each in finals]
        rows = [
            (what, a.mean(), b.mean(), np.hypot(a.sem(), b.sem()) + 1e-300)
            for what, (a, b) in samples.items()
        ]
        what, found, truth, error = max(rows, key=lambda row: abs(row[1] - row[2]) / row[3])
        if abs(found - truth) > 4 * error:
            failures.append(label)
        yield label, what, f"{found:.4g}", f"{truth:.4g}", f"{found - truth:+.3g} ± {2 * error:.2g}"
