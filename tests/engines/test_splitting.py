"""Splitting beside exact answers. benchmarks/rare.py checks its intervals over many seeds."""

import math
from pathlib import Path

import numpy as np
import pytest
from zoo import crowded_prey, in_types, logistic, model, seasonal, single

import lvsim
from lvsim.compiler.kinetics import Kinetics, world_at
from lvsim.engines import catalog
from lvsim.engines.contract import Rest, Wish
from lvsim.engines.ode import solver
from lvsim.engines.splitting import ensemble, kernel, reading
from lvsim.engines.splitting.closeness import Closeness
from lvsim.engines.splitting.reading import Reading
from lvsim.engines.splitting.search import Search
from lvsim.monitor import Monitor

ENGINE = catalog.named("splitting")


def chance(scenario, seconds=2.0, **wish):
    wish = Wish(seconds, **{"precision": 0.15, **wish})
    return ENGINE.chance(scenario, ENGINE.cost(scenario, None), wish, Monitor())


def assert_close(found, truth):
    """Within four standard errors, which are small enough to refuse thrice the truth."""
    error = math.log(found.value / found.low) / 2
    assert abs(math.log(found.value / truth)) < 4 * error < math.log(3)


def test_drawing_anew_keeps_the_total_weight_and_every_expectation():
    random, runs = np.random.default_rng(1), 12
    margins = random.random(runs)
    weights = 10 ** (6 * margins - random.uniform(6, 7, runs))
    weights[3] = 0.0  # a run that has ended
    edges, shape = np.append(0, np.logspace(-7, 0, runs)), (20_000, runs)
    parents, after = ensemble._drawn(
        np.tile(margins, (1, shape[0], 1)), np.tile(weights, (shape[0], 1)), edges, random
    )
    assert after.sum(axis=1) == pytest.approx(weights.sum())
    assert (parents // runs == np.repeat(np.arange(shape[0]), runs)).all()
    heirs = (parents % runs).reshape(shape)
    for run, weight in enumerate(weights):
        own = (after * (heirs == run)).sum(axis=1)
        assert own.mean() == pytest.approx(weight, abs=4 * own.std() / shape[0] ** 0.5 + 1e-12)
    assert not (heirs == 3).any()


def plain_margin(closeness, counts, t, until):
    """The kernel's twin, for one run of a model in which each species is watched by itself."""
    kinetics, size = closeness.kinetics, closeness.kinetics.scenario.run.size
    inflows = kinetics.changes.clip(0) * [[True, False, False, False], [False, False, True, False]]
    brakes, variance, most = closeness._brakes, 0.0, np.full(2, 1e-300)

    def slopes(counts, t):
        rates = size * kinetics.at(world_at(kinetics.scenario, t)).rates(counts / size)
        deaths = kinetics.changes.clip(max=0) ** 2 @ rates
        return (kinetics.changes - inflows) @ rates / counts, inflows @ rates, deaths

    def grown(growth, inflow, step):
        return counts + np.expm1(growth * step) * (counts + inflow / growth)

    for k in range(kernel.MOST_STEPS):
        longest, (growth, inflow, _) = closeness.steps[: k + 1][-1], slopes(counts, t)
        pace = np.abs(growth + inflow / (counts + 1 + inflow * longest)).max()
        step = min(longest / math.hypot(1, pace * longest / kernel.LEAP), until - t)
        middle = grown(growth, inflow, (felt := np.tanh(brakes * step) / brakes) / 2)
        growth, inflow, deaths = slopes(middle, t + step / 2)
        counts, t = grown(growth, inflow, felt), t + step
        variance -= np.expm1(-closeness._fading * step) * (deaths / middle**2 - variance)
        is_rising = ((variance > 1.12 * most) & (variance >= most.max() / 1e3)).any()
        most = np.maximum(most, variance)
        if t >= until or (k + 1 >= len(closeness.steps) and not is_rising):
            break
    return 1 / most


@pytest.mark.parametrize("until", [3.0, 20.0])
def test_the_look_ahead_agrees_with_its_plain_twin(until):
    events = [({"x": 1}, "20 + 10 * sin(t)"), ({"x": -1}, "0.01 * x * y")]
    events += [({"y": 1}, "0.5 * x"), ({"y": -1}, "y")]
    kinetics = Kinetics(model({"x": 60, "y": 30}, events, 20).replace(size=3))
    closeness = Closeness(kinetics, solver.preview(kinetics), 0, Monitor())
    counts = np.random.default_rng(1).integers(5, 900, (2, 13)).astype(float)
    truth = [plain_margin(closeness, own, 2.0, until) for own in counts.T]
    assert pytest.approx(np.array(truth)) == closeness.margins(counts, np.zeros(2), 2.0, until).T


def test_six_types_have_the_chance_and_the_lifetime_of_one():
    found = chance(in_types(50), rest=Rest(0, 1))
    assert_close(found, 4.335536e-6)
    assert_close(found.life, 3.418680e6)


def test_far_beyond_the_span_losses_keep_their_rate():
    assert_close(chance(logistic(50, 1e6), rest=Rest(0, 1)), -math.expm1(-1e6 / 3.418680e6))


def test_a_loss_by_way_of_another_species():
    found = chance(crowded_prey(), 3.0)
    assert_close(found, 1.08533e-10 + 7.404e-14)
    assert found.curves[2, -1, 1] <= 7.404e-14 <= found.curves[3, -1, 1]
    _, prey, predators = found.routes[0].T
    assert prey.min() < 80 and prey[-1] > 150 and predators[-1] == 0  # noqa: PT018


def test_a_deep_trough_at_one_moment():
    found = chance(seasonal(1, 6, birth=10, swing=10, death=10).replace(size=3.896849e9 * 16))
    assert_close(found, math.exp(-16))
    assert found.sampler == "hybrid"


def test_a_seed_gives_one_answer_on_any_number_of_threads():
    first, second = (chance(logistic(30), runs=1000, threads=k) for k in (1, 2))
    assert first.value == second.value != chance(logistic(30).replace(seed=2), runs=1000).value


def test_out_of_reach_it_gives_a_bound_and_no_value():
    found = chance(logistic(400), 1.0)
    assert (found.value, found.low) == (None, 0)
    assert 1e-53 < found.high < 1e-5  # the master equation has 2.2e-52
    assert found.doubt


@pytest.mark.slow
def test_runs_that_prove_dear_near_a_loss_are_charged_for():
    scenario = lvsim.load(Path(__file__).parents[1] / "cases" / "stiff.toml").replace(seed=1)
    search = Search(scenario, 50.0, False, Wish(0.3), Monitor())
    foreseen, floors = search.cost.seconds, search.floors
    last = search._climb(ensemble.Layout(2, 40, 30.0, 20.0, np.arange(2), floors), reading.chance)
    assert search.cost.seconds > 4 * foreseen
    assert search.bound(reading.chance, last) is None
    assert search.passes == 1


def test_a_cull_that_decides_in_one_draw_is_not_trusted():
    cull = {"cull": {"at": 1, "survive": {"x": 0.05}}}
    found = chance(seasonal(1, 4, cull, birth=2, death=1, crowd=1).replace(size=1000))
    assert (found.value, found.high) == (None, 1)
    assert "cull" in found.doubt


def test_repeats_that_disagree_are_not_trusted():
    assert Reading.of(np.linspace(1, 3, 20)).is_trusted
    assert not Reading.of(np.array([100.0, *np.ones(19)])).is_trusted
    assert not Reading.of(np.zeros(20)).is_trusted


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lvsim.simulate(logistic(9), "splitting"), "for compare and threshold"),
        (lambda: lvsim.sweep(logistic(9), "birth=1:2:2", engine="splitting"), "For sweep, use"),
        (lambda: lvsim.compare("rabies", engine="splitting"), "Use --engine patches or hybrid"),
        (
            lambda: lvsim.compare(
                single(9, 1, death=1).replace(environment={"death": {"sd": 0.1, "every": 1}}),
                engine="splitting",
            ),
            r"no \[environment\]",
        ),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(call, message):
    with pytest.raises(lvsim.InputError, match=message):
        call()
