"""The benchmarks of `fd` and `fem`, on the spirals. speed.py runs them."""

import os
import time

import numpy as np
from harness import best_of, peak_megabytes, require

import lvsim


def spirals(cells, **changes):
    return lvsim.load("spirals").replace(cells=cells, length=512, points=2, **changes)


def stepping(scenario, threads=1):
    """Seconds and the final field, without set-up or the check of a classroom method."""
    from lvsim.engines.space.solver import Run

    run = Run(scenario.replace(engine="fd"), threads, lvsim.Monitor())
    began = time.perf_counter()
    [field] = run.frames(np.array([scenario.run.t_end]), "")
    return time.perf_counter() - began, field, run.start


def peer_stepping(start, cells, t_end, dt, **solver):
    """The same by py-pde's numba stepper, compiled beforehand."""
    os.environ.setdefault("NUMBA_NUM_THREADS", "1")
    import pde

    pde.config["backend.numba.multithreading"] = "never"
    grid = pde.CartesianGrid([[0, 512]] * 2, cells)
    equations = pde.PDE(
        {
            "u": "laplace(u) + u * (1 - u) - u * v / (u + 0.4)",
            "v": "laplace(v) + 2 * u * v / (u + 0.4) - 0.6 * v",
        }
    )

    def state():
        return pde.FieldCollection(
            [pde.ScalarField(grid, row.reshape(cells, cells)) for row in start]
        ).copy()

    kind = pde.solvers.RungeKuttaSolver if solver else pde.solvers.EulerSolver
    stepper = kind(equations, backend="numba", **(solver or {"adaptive": False})).make_stepper(
        state(), dt
    )
    stepper(state(), 0.0, 2 * dt)
    fields, began = state(), time.perf_counter()
    stepper(fields, 0.0, t_end)
    return time.perf_counter() - began, fields.data.reshape(2, -1)


def euler():
    scenario, updates = spirals(512, method="euler", dt=1 / 24, t_end=50), 512**2 * 1200
    mine, field, start = min((stepping(scenario) for _ in range(3)), key=lambda result: result[0])
    theirs, peer_field = peer_stepping(start, 512, 50, 1 / 24)
    require(np.abs(field - peer_field).max() < 1e-10, "py-pde found another field")
    yield (
        "`fd`, Euler, `spirals` on 512²",
        f"{1e9 * mine / updates:.2f} ns a cell and step",
        f"py-pde {1e9 * theirs / updates:.1f} ns",
        f"{theirs / mine:.1f} times faster",
        "≥ 8",
    )
    both = min(stepping(scenario, 2)[0] for _ in range(3))
    yield (
        "the same, two threads",
        f"{1e9 * both / updates:.2f} ns",
        "one thread",
        f"{mine / both:.2f} times faster",
        "",
    )


def adaptive():
    """Each side loosens or tightens its own tolerance until it is just accurate enough."""
    _, truth, start = stepping(spirals(256, t_end=50, rtol=1e-8))

    def quickest(solve):
        for tolerance in 10 ** -np.arange(3, 9, 0.5):
            seconds, field = solve(tolerance)[:2]
            if np.abs(field - truth).max() < 1e-4:
                return seconds
        return require(False, "no tolerance was accurate enough")

    mine = quickest(lambda rtol: stepping(spirals(256, t_end=50, rtol=rtol)))
    theirs = quickest(lambda tol: peer_stepping(start, 256, 50, 1e-3, adaptive=True, tolerance=tol))
    yield (
        "`fd`, default method, 256² to an error of 1e-4",
        f"{mine:.2f} s",
        f"py-pde's adaptive Runge–Kutta {theirs:.2f} s",
        f"{theirs / mine:.1f} times faster",
        "≥ 6",
    )


def scaling():
    sizes, times, memory = (256, 512, 1024, 2048), [], []
    code = "import lvsim; lvsim.simulate('spirals', cells={0}, length=512, t_end=0.5, points=2)"
    base = min(peak_megabytes(code.format(16)) for _ in range(2))  # the first may compile
    for cells in sizes:
        scenario = spirals(cells, method="euler", dt=1e-3, t_end=0.2 * (2048 / cells) ** 2)
        times.append(1e9 * min(stepping(scenario)[0] for _ in range(2)) / (200 * 2048**2))
        memory.append(1e6 * (peak_megabytes(code.format(cells)) - base) / cells**2)
    label = "`fd` on 256², 512², 1024² and 2048²"
    costs, ratio = ", ".join(f"{t:.2f}" for t in times), times[-1] / times[1]
    yield label, f"{costs} ns a cell and step", "on 512²", f"{ratio:.2f} times as long", "≤ 1.3"
    yield (
        "the same, peak memory",
        ", ".join(f"{m:.0f}" for m in memory) + " bytes a cell",
        "",
        "",
        "level",
    )
    seconds, result = best_of(lambda: lvsim.simulate("spirals", "fem", t_end=5, points=2), 1)
    grid = lvsim.simulate("spirals", "fd", t_end=5, points=2).trajectories
    require(np.allclose(result.trajectories, grid, rtol=1e-4), "fem and fd disagree")
    yield (
        f"`fem`, {len(result.fields['triangles']):,} triangles to t = 5",
        f"{seconds:.0f} s",
        "",
        "",
        "",
    )
