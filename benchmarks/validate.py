"""The long statistical checks: every engine against an independent answer, and `hybrid` at length.

python benchmarks/validate.py [GROUP ...]
"""

import functools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import analysis
import changing
import fitting
import forecasting
import in_space
import numpy as np
import rare
import sbml
import stiff
import verdicts
from checks import RUNS, classic, closed_forms, coverage, each_other, model, vectorised
from harness import main

import lvsim

TOLERANCE = 0.005  # beyond sampling error, taken as two standard errors
failures = []

SATURATING = model(
    {"prey": 0.7, "predator": 3},
    40,
    ({"prey": 1}, "1.3 * prey"),
    ({"prey": -1}, "1.3 * prey * others(prey) / 4"),
    ({"prey": -1}, "0.5 * prey * predator / (1 + prey)"),
    ({"predator": 1}, "1.6 * prey * predator / (1 + prey)"),
    ({"predator": -1}, "0.7 * predator"),
)
CHAIN = model(
    {"grass": 4, "hare": 1, "lynx": 0.5},
    20,
    ({"grass": 1}, "grass"),
    ({"grass": -1}, "0.05 * grass * others(grass)"),
    ({"grass": -1, "hare": 1}, "grass * hare"),
    ({"hare": -1}, "0.5 * hare"),
    ({"hare": -1, "lynx": 1}, "hare * lynx"),
    ({"lynx": -1}, "0.9 * lynx"),
)
LITTERS = model({"x": 1}, 30, ({"x": 3}, "0.3 * x"), ({"x": -1}, "x"))
CASES = [
    (
        "logistic, about the crossing",
        model({"x": 1}, 100, ({"x": 1}, "1.07 * x"), ({"x": -1}, "x + 0.07 * x * others(x)")),
        75,
        "master",
    ),
    ("births in threes", LITTERS, 300, "master"),
    ("`hare-lynx`, single animals", lvsim.load("hare-lynx"), 1, "ssa"),
    ("`rabbits-foxes` to t = 100", lvsim.load("rabbits-foxes").replace(t_end=100), 1, "ssa"),
    ("`textbook` to t = 4, shallow", lvsim.load("textbook").replace(t_end=4), 100, "ssa"),
    ("the same", lvsim.load("textbook").replace(t_end=4), 400, "ssa"),
    ("trough of 5e-4, deep", classic(1, 1, 1, 1, 10, 1, 3), 1000, "ssa"),
    ("the same", classic(1, 1, 1, 1, 10, 1, 3), 5000, "ssa"),
    ("saturating predator", SATURATING, 100, "ssa"),
    ("three-species chain", CHAIN, 100, "ssa"),
    ("`atto-fox` to t = 17", lvsim.load("atto-fox").replace(t_end=17), 3.17677e7, "formula"),
    ("`atto-fox` to t = 50", lvsim.load("atto-fox"), 3.177e7, "formula"),
    ("trough of 1e-9", classic(2, 0.5, 0.2, 0.6, 50, 20, 10), 3.25195e9, "formula"),
    ("`one-atto` to t = 20", lvsim.load("one-atto").replace(t_end=20), 1.462713e18, "formula"),
    ("trough of 4e-42", classic(1, 1, 1, 1, 100, 1, 20), 7e41, "formula"),
]

QUICK = [
    "--help",
    "compare --help",
    "compare textbook --t-end 4 --size 100 --runs 200 --animate --out compared",
    "report compared --format pdf",
    "simulate atto-fox --engine hybrid --size 1e8",
    "simulate shelter --engine fem --t-end 1",
    "compare dispersal --t-end 1 --runs 3 --no-ladder",
    "simulate desert --engine hybrid --runs 2",
    "simulate contact-process --t-end 1 --runs 2",
    "analyze limit-cycle --vary K=1:6:4",
    "threshold founders --for settlers --runs 500",
    "sweep textbook --t-end 4 --runs 100 --vary size=10,100 --vary alpha=1,2",
    "uncertainty textbook --t-end 2 --plus-minus alpha=5 --levels 2 --runs 100 --no-ladder",
    "fit hare-lynx",
    "forecast hare-lynx --horizon 5 --ess 100 --runs 100",
    "fit counts.xlsx --no-report",
    "export textbook model.xml",
    "simulate model.xml --engine ode --no-report",
]
WORKBOOK = """
import pandas
table = {"year": range(9), "prey": [30, 47, 70, 77, 36, 21, 18, 21, 22]}
table["predator"] = [4, 6, 10, 35, 59, 42, 19, 13, 8]
pandas.DataFrame(table).to_excel("counts.xlsx", index=False)
"""
ON_DASK = """
import distributed, lvsim
private = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
with distributed.LocalCluster(n_workers=1, **private) as cluster:
    lvsim.sweep("textbook", "size=10,100", t_end=4, runs=100, scheduler=cluster.scheduler_address)
"""


def lowest():
    """Install the lowest version that pyproject.toml allows of each dependency, and use each."""
    with tempfile.TemporaryDirectory() as scratch:
        python, uv = Path(scratch, "venv", "bin", "python"), [sys.executable, "-m", "uv", "--quiet"]
        project = f"{Path(__file__).resolve().parents[1]}[sbml,cluster]"
        subprocess.run([*uv, "venv", "--python", sys.executable, python.parents[1]], check=True)
        install = ["pip", "install", "--python", python, "--resolution", "lowest-direct"]
        subprocess.run([*uv, *install, "--editable", project], check=True)
        environment = {**os.environ, "LVSIM_CACHE": scratch, "PYTHONPATH": ""}
        jobs = {"Write a workbook": ["-c", WORKBOOK], "A sweep on Dask": ["-c", ON_DASK]}
        jobs |= {f"`lvsim {line}`": ["-m", "lvsim", *line.split()] for line in QUICK}
        for label, arguments in jobs.items():
            done = subprocess.run(
                [python, *arguments], cwd=scratch, env=environment, capture_output=True, text=True
            )
            if done.returncode:
                failures.append(label)
            yield label, done.stderr.strip().rpartition("\n")[2] if done.returncode else "works"


def chances(scenario, engine, seed):
    """The chance of any loss and of each first loss, their variances, and the formula's chance."""
    runs = None if engine == "master" else RUNS
    summary = lvsim.compare(scenario, engine=engine, runs=runs, seed=seed, ladder=False).summary
    risk = summary["stochastic"]["extinction"]
    shares = np.array([each["probability"] for each in (risk, *risk["first"].values())])
    return shares, shares * (1 - shares) / (runs or np.inf), summary["theory"]["probability"]


def hybrid():
    for seed, (label, scenario, size, judge) in enumerate(CASES):
        scenario = scenario.replace(size=size)
        found, variance, formula = chances(scenario, "hybrid", seed)
        if judge == "formula":
            found, variance, truth = found[:1], variance[:1], np.array([formula])
        else:
            truth, more, _ = chances(scenario, judge, seed + 100)
            variance += more
        gaps, errors = found - truth, 2 * np.sqrt(variance)
        if (np.abs(gaps) > TOLERANCE + errors).any():
            failures.append(label)
        worst = np.abs(gaps).argmax()
        difference = f"{gaps[worst]:+.4f} ± {errors[worst]:.4f}"
        yield label, f"{size:.4g}", f"{found[0]:.4f}", f"{truth[0]:.4f} ({judge})", difference


def judged(group):
    @functools.wraps(group)
    def rows():
        for label, found, truth, gap, allowed in group():
            if not abs(gap) <= allowed:
                failures.append(label)
            yield label, found, truth, f"{abs(gap) / allowed:.2f}"

    return rows


if __name__ == "__main__":
    groups = [closed_forms, each_other, changing.in_space, coverage, vectorised]
    groups += [analysis.webs, analysis.chaos]
    main(["check", "found", "should be", "gap, as a share of that allowed"], map(judged, groups))
    print()
    main(["case", "size", "hybrid", "judge", "largest difference"], [hybrid])
    print()
    main(stiff.HEADER, [stiff.stiff_answers])
    print()
    main(in_space.HEADER, [in_space.agreement, in_space.fronts])
    print()
    main(changing.HEADER, [changing.changing])
    print()
    main(rare.HEADER, [rare.rare_answers])
    print()
    main(rare.COVERAGE, [rare.rare_coverage])
    print()
    main(
        ["case", "size", "found", "should be", "difference"],
        [fitting.intervals, fitting.countings, fitting.exchange],
    )
    print()
    main(forecasting.HEADER, [forecasting.references, forecasting.calibration])
    print()
    main(["claim", "checked", "false", "covered", "too large to check"], [verdicts.audit])
    print()
    main(sbml.HEADER, sbml.GROUPS)
    print()
    main(["with the lowest versions", "outcome"], [lowest])
    failures += [
        k for each in (in_space, changing, rare, fitting, sbml, verdicts) for k in each.failures
    ]
    failures += forecasting.failures + stiff.failures
    sys.exit(f"Beyond the tolerance: {failures}" if failures else 0)
