"""Speed and memory, as ratios to a peer in the same run. Run it on an idle machine.

python benchmarks/speed.py [GROUP ...]
"""

import math
import subprocess
import sys
from pathlib import Path

import comparing
import forecasting
import in_space
import numba
import numpy as np
import rare
import sweeps
from equations import chaos, solver
from exploring import exploring
from fields import adaptive, euler, scaling
from fitting import fitting, reading
from harness import best_of, main, peak_megabytes, python, require
from lattices import patches, sites
from peers import peers, seasons
from stiff import stiff

import lvsim
from lvsim.io import builtin

WORK = lvsim.load("rabbits-foxes").replace(t_end=10, points=101, seed=1)


def ours(size, runs, threads=1):
    """Timed from the public call to the finished tables."""
    return lvsim.simulate(WORK, "ssa", size=size, runs=runs, threads=threads)


@numba.njit
def plain_loop(size, generator):
    x, y, t, events = 400.0 * size, 100.0 * size, 0.0, 0
    kept, point = np.empty((101, 2)), 0
    meals, kills = 1 / 300 / size, 1 / 600 / size
    while point < 101:
        birth, meal, kill = x, meals * x * y, kills * x * y
        total = birth + meal + kill + y
        t -= math.log(1 - generator.random()) / total
        while point < 101 and point / 10 < t:
            kept[point] = x, y
            point += 1
        pick = generator.random() * total
        if pick < birth:
            x += 1
        elif pick < birth + meal:
            x, y = x - 1, y + 1
        elif pick < birth + meal + kill:
            x -= 1
        else:
            y -= 1
        events += 1
    return kept[-1, 0] / size, events


def single():
    ours(1, 1)
    plain_loop(1, np.random.default_rng(1))
    mine, result = best_of(lambda: ours(10_000, 1))
    theirs, (prey, events) = best_of(lambda: plain_loop(10_000, np.random.default_rng(1)))
    require(abs(prey / result.runs["final(prey)"][0] - 1) < 0.02, "the plain loop went elsewhere")
    mine, theirs = 1e9 * mine / result.runs["events"][0], 1e9 * theirs / events
    yield (
        "`ssa`, a single run, size 10,000",
        f"{mine:.1f} ns an event",
        f"plain numba loop {theirs:.1f} ns",
        f"{theirs / mine:.2f} times faster",
        "≥ 1",
    )


CHILD = """
import lvsim, sys
work = lvsim.load("rabbits-foxes").replace(t_end=10, points=101, seed=1, size=100)
lvsim.simulate(work, "ssa", runs=1)
print(flush=True), input()
print(lvsim.simulate(work, "ssa", runs=2000, threads=1).summary["stochastic"]["seconds"])
"""


def two_processes():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    children = [subprocess.Popen([sys.executable, "-c", CHILD], **pipes) for _ in range(2)]
    for child in children:
        child.stdout.readline()
    for child in children:
        print(file=child.stdin, flush=True)
    return max(float(child.communicate()[0]) for child in children)


def threads():
    mine = min(ours(100, 4000, 2).summary["stochastic"]["seconds"] for _ in range(3))
    theirs = min(two_processes() for _ in range(3))
    ratio = f"{mine / theirs:.2f} of the time"
    yield "`ssa`, two threads", f"{mine:.2f} s", f"two processes {theirs:.2f} s", ratio, "≤ 1.1"


def hybrid():
    scenario = lvsim.load("atto-fox").replace(t_end=17, seed=1, points=2)

    def cost(size, threads=1):
        def once():
            result = lvsim.compare(
                scenario, engine="hybrid", size=size, threads=threads, ladder=False
            )
            return result.summary["stochastic"]["seconds"] / 10_000

        return min(once() for _ in range(3))

    # An exact run at this size is sampled for 2e7 events, and counted as far as the runs last.
    sample = lvsim.simulate(scenario, "ssa", size=3e7, runs=16, max_events=2e7, threads=1)
    each = sample.summary["stochastic"]["seconds"] / sample.summary["stochastic"]["events"]
    path = lvsim.simulate(scenario, "ode", points=17_001).trajectories
    rate = 0.4 * path["prey"] * (1 + path["predator"]) + 2 * path["predator"]
    stops = lvsim.compare(scenario, engine="hybrid", size=3e7, ladder=False).runs["t_stop"]
    events = 3e7 * np.interp(stops, path["t"], np.cumsum(rate) / 1000).mean()
    mine = cost(3e7)
    yield (
        "`hybrid`, `atto-fox` at size 3e7 to t = 17",
        f"{1e6 * mine:.0f} µs a run",
        f"`ssa` {events * each:.1f} s",
        f"{events * each / mine:,.0f} times faster",
        "≥ 10,000",
    )
    costs = [1e6 * cost(size) for size in (1e6, 1e7, 1e8, 2e8, 3e8, 5e8, 1e9, 1e12, 1e20, 1e30)]
    spread = f"{max(costs) / min(costs):.1f} times"
    yield (
        "`hybrid`, sizes 1e6 to 1e30",
        f"{min(costs):.0f} to {max(costs):.0f} µs",
        "",
        spread,
        "≤ 3",
    )
    both = cost(3e7, 2)
    speedup = f"{mine / both:.2f} times faster"
    yield "`hybrid`, two threads", f"{1e6 * both:.0f} µs a run", "one thread", speedup, ""


def commands():
    def command(*arguments, repeats=3):
        return best_of(lambda: python("-m", "lvsim", *arguments), repeats)[0]

    imports = best_of(lambda: python("-c", "import numba, scipy.integrate, seaborn"), 3)[0]
    bare, plain = command("compare"), command("compare", "--no-ladder")
    yield (
        "`lvsim compare` with its report",
        f"{bare:.2f} s",
        f"importing numba, scipy.integrate and seaborn {imports:.2f} s",
        f"{bare / imports:.2f} times as long",
        "≤ 3",
    )
    ratio = f"{bare / plain:.2f} times as long"
    yield "the same", f"{bare:.2f} s", f"with `--no-ladder` {plain:.2f} s", ratio, "≤ 2"
    well_mixed = [name for name in builtin.all_names() if not lvsim.load(name).has_places]
    times = {name: command("analyze", name, repeats=1) for name in well_mixed}
    slowest = max(times, key=times.__getitem__)
    longest = command("analyze", slowest)
    label = f"`lvsim analyze`, the slowest of {len(times)} without space (`{slowest}`)"
    yield (
        label,
        f"{longest:.2f} s",
        f"`lvsim compare` {bare:.2f} s",
        f"{longest / bare:.2f} times as long",
        "≤ 1",
    )
    yield "`lvsim --help`", f"{command('--help'):.2f} s", "", "", ""


def equations():
    """The look past the horizon must not stall a command."""

    def command(scenario):
        done = best_of(lambda: python("-m", "lvsim", "simulate", scenario, "--engine", "ode"))
        return done[0]

    plain = command("textbook")
    for name, label, target in (("slow", "two stages that fade", 2), ("web50", "50 species", 5)):
        seconds = command(Path(__file__).parents[1] / "tests" / "cases" / f"{name}.toml")
        yield (
            f"`lvsim simulate --engine ode`, {label}",
            f"{seconds:.2f} s",
            f"on `textbook` {plain:.2f} s",
            f"{seconds / plain:.2f} times as long",
            f"≤ {target}",
        )


def memory():
    used = peak_megabytes("import lvsim; lvsim.compare(runs=1_000_000).save('out')")
    yield "`compare`, 1,000,000 runs, with its report", f"{used:.0f} MB", "", "", "< 500 MB"


if __name__ == "__main__":
    main(
        ["what", "lvsim", "peer", "ratio", "target"],
        [
            peers,
            seasons,
            single,
            threads,
            hybrid,
            stiff,
            commands,
            comparing.first_use,
            comparing.cases,
            exploring,
            equations,
            solver,
            chaos,
            memory,
            euler,
            adaptive,
            scaling,
            patches,
            sites,
            in_space.any_size,
            rare.splitting,
            rare.master,
            fitting,
            reading,
            forecasting.forecast,
            forecasting.sampler,
            *sweeps.GROUPS,
            forecasting.likelihood,  # last, since JAX's threads do not go with a later fork
        ],
    )
