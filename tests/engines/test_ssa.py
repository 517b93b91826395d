import math
import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from scipy import stats
from zoo import classic, ledger, model, single, z_score

import lvsim
from lvsim.compiler import cache, streams
from lvsim.compiler.kinetics import change_matrix, count_rates
from lvsim.engines.ssa import kernel


@numba.njit
def draws(key, run, count):
    state, values = streams.stream(key, run), np.empty((2, count))
    for k in range(count):
        values[0, k], _ = streams.normal(state)
        values[1, k], state = streams.uniform(state)
    return values


@numba.njit
def fast_logs(values):
    return np.array([streams.fast_log(value) for value in values])


def twin(scenario, run):
    """The kernel's steps, plainly: each has a wait of its own.

    After a loss or a return, the rest of a block only sets the next pace.
    """
    uniforms = draws(streams.key(scenario.run.seed), run, 32_000)[1]
    rates_at, changes = count_rates(scenario), change_matrix(scenario)
    counts, now = np.array(list(scenario.initial.values())) * scenario.run.size, 0.0
    lost, peaks, back, pace, spread = math.nan, counts, np.inf, 0.0, 0.0
    for block in uniforms.reshape(-1, kernel.BLOCK, 2):
        totals, fired, kept = [], 0, None
        for pick, wait in block:
            if not kept and math.isnan(lost):
                peaks = np.maximum(peaks, counts)
                if not counts.all():
                    kept, lost = (counts, now), now
                    back = np.where(counts, np.inf, np.maximum(1, peaks / 10))
            elif not kept and (counts >= back).any():
                kept, back = (counts, now), np.where(counts >= back, np.inf, back)
            sums = np.cumsum(rates_at(counts))
            totals.append(sums[-1])
            rate = max(pace, sums[-1])
            now -= math.log(wait) / rate if rate else -math.inf
            if now > scenario.run.t_end and not kept:
                return counts, lost
            if pick * rate < sums[-1]:
                counts = counts + changes[:, np.searchsorted(sums, pick * rate, "right")]
                fired += 1
        counts, now = kept or (counts, now)
        seen = 2 - (totals[0] + totals[-1]) / max(totals) if 2 * fired >= kernel.BLOCK else 1
        spread = min(1, max(kernel.MEMORY * spread, seen))
        pace = totals[-1] * (kernel.MARGIN + kernel.HEADROOM * spread) * (spread < kernel.WIDEST)
    raise AssertionError


EVERY_FUNCTION = [
    ({"x": 1}, "x**1.5 / (1 + x**2) + abs(sin(y)) + (x < 2) + min(x, y) * cos(x)**2"),
    ({"x": -2, "y": 1}, "(1 - exp(-x)) * sqrt(y) + 0.1 * x * others(x)"),
    ({"y": -1}, "max(log(y), 0.2) + log(1 + y) * exp(-x)"),
]


@pytest.mark.parametrize(
    "scenario",
    [
        classic(1, 0.15, 0.1, 1, 10, 10, t_end=4),
        classic(0.1, 0.015, 0.01, 1, 10, 60, t_end=5),
        model({"x": 3, "y": 2}, EVERY_FUNCTION, 5).replace(size=4),
    ],
)
def test_the_kernel_equals_its_plain_twin(scenario):
    record = ledger(scenario, "ssa", 20, follow=True)
    finals, losses = zip(*(twin(scenario, run) for run in range(20)), strict=True)
    np.testing.assert_array_equal(record.final, finals)
    np.testing.assert_allclose(record.t_extinct, losses, rtol=1e-12)


@pytest.mark.parametrize("start", [150, 5000])
def test_outputs_within_a_block_have_the_exact_law(start):
    """At the smaller count, blocks that keep to their pace alternate with those that do not."""
    scenario, runs = single(start, 100 / start, death=1).replace(points=41), 40_000
    counts = ledger(scenario, "ssa", runs, recorded=runs).counts[:, 1:, 0]

    def score(death):
        alive = np.exp(-death * np.linspace(0, 100 / start, 41)[1:])
        variance = start * alive * (1 - alive)
        means = (counts.mean(axis=0) - start * alive) / np.sqrt(variance / runs)
        variances = (counts.var(axis=0) / variance - 1) / np.sqrt((2 + 1 / variance) / runs)
        return np.abs([means, variances]).max()

    assert score(1) < 4 < score(1.005)


def test_a_loss_at_the_last_event_of_the_budget_is_seen():
    scenario = single(kernel.BLOCK, 1e9, death=1).replace(max_events=kernel.BLOCK)
    assert (ledger(scenario, "ssa", 5).t_extinct > 0).all()


def test_a_negative_constant_is_a_fault_only_once_its_animals_are_there():
    scenario = single(0, 50, birth=-1)
    assert not ledger(scenario, "ssa", 5).final.any()
    with pytest.raises(lvsim.ComputationError, match=r"'e1'.*negative.*x = 1 animals"):
        ledger(scenario.replace(arrive=1), "ssa", 5)


def test_the_logarithm_is_accurate_over_all_that_can_be_drawn():
    near = 2.0 ** -np.linspace(0.01, 53, 100_000)
    values = np.concatenate([near, 1 - near, draws(streams.key(1), 0, 500_000)[1]])
    assert np.abs(fast_logs(values) / np.log(values) - 1).max() < 1e-15


def test_streams_are_uniform_normal_and_unrelated_between_runs():
    normals, uniforms = draws(streams.key(5), 0, 200_000)
    assert stats.kstest(uniforms, "uniform").pvalue > 1e-3
    assert (
        stats.kstest(normals[::2], "norm").pvalue
        > 1e-3
        > stats.kstest(1.05 * normals[::2], "norm").pvalue
    )
    firsts = np.array([draws(streams.key(5), run, 1)[1, 0] for run in range(20_000)])
    assert stats.kstest(firsts, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(firsts[1:], firsts[:-1])[0, 1]) < 4 / np.sqrt(20_000)


@pytest.mark.parametrize(
    ("name", "changes", "chances"),
    [
        ("atto-fox", {}, (0.6758, 0.3242)),
        ("hare-lynx", {"size": 1}, (0.1492, 0.5295)),
        ("textbook", {"size": 400, "t_end": 4}, (1e-5, 0.1575)),
    ],
)
def test_who_goes_first_meets_separate_exact_runs(name, changes, chances):
    first = ledger(lvsim.load(name).replace(seed=1, **changes), "ssa", 20_000).first
    assert max(map(z_score, first.T, chances)) < 4


def test_new_values_compile_nothing():
    ledger(classic(1, 0.1, 0.1, 1, 10, 10), "ssa", 1)
    before = set(cache._loaded)
    ledger(classic(2, 0.1, 0.3, 0, 0, 7, size=30, seed=9, points=3), "ssa", 99, True, 5)
    assert set(cache._loaded) == before


SCRIPT = """
import lvsim
class Spy(lvsim.Monitor):
    def progress(self, task, done):
        if task.startswith("Compiling") and done == 0:
            print("compiled")
from lvsim.engines.runs.ensemble import Request
from lvsim.engines.ssa.engine import ENGINE
scenario = lvsim.load("atto-fox").replace(seed=1, t_end=3)
runs = ENGINE.run(scenario, Request(range(30), follow=True, monitor=Spy()))
print(int(runs.ledger.events.sum()))
"""


def start(folder, **environment):
    environment = {**os.environ, "LVSIM_CACHE": str(folder), **environment}
    return subprocess.Popen(
        [sys.executable, "-c", SCRIPT], env=environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    return process.communicate()[0].split()


@pytest.mark.slow
def test_a_shared_damaged_or_unwritable_cache_does_no_harm():
    first, second = start("cache"), start("cache")
    answer = output(first)[-1]
    assert output(second)[-1] == answer
    assert output(start("cache")) == [answer]
    [file] = Path("cache").iterdir()
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content)
    assert output(start("cache")) == ["compiled", answer]
    assert output(start("cache")) == [answer]
    assert output(start(file / "not-a-folder")) == ["compiled", answer]


def test_it_runs_on_a_processor_without_wide_registers():
    expected = lvsim.simulate("atto-fox", "ssa", seed=1, runs=30, t_end=3).runs["events"].sum()
    assert output(start("cache", NUMBA_CPU_NAME="generic"))[-1] == str(expected)


@pytest.mark.parametrize(("reserve", "returns"), [(11, False), (12, True)])
def test_a_return_is_exactly_a_tenth_of_the_earlier_peak(reserve, returns):
    events = [
        ({"x": -1}, "x * (gate < 1)"),
        ({"gate": 1}, "(x < 1) * (gate < 1)"),
        ({"x": 1, "reserve": -1}, "gate * reserve"),
    ]
    scenario = model({"x": 120, "gate": 0, "reserve": reserve}, events, 100, {"x": ["x"]})
    assert (ledger(scenario, "ssa", 10).returned == returns).all()
