import numpy as np
import pytest
from scipy import stats
from zoo import fates, ledger, logistic, model, z_score

import lvsim
from lvsim.engines.hybrid.engine import ENGINE
from lvsim.engines.hybrid.stiffness import stride_pace

pytestmark = pytest.mark.thorough


def exchange(size, t_end=2, a=1, b=1, y=0, below=2, **rates):
    """`a` and `b` trade places quickly, and `y` breeds by `a`. Rates not named are zero."""
    events = [
        ({"a": -1, "b": 1}, "k * a * (1 + swing * sin(t))"),
        ({"a": 1, "b": -1}, "back * b"),
        ({"a": 1}, "supply + pairing * a**2"),
        ({"a": -1}, "loss * a + crowd * a**3"),
        ({"b": -1}, "death * b"),
        ({"y": 1}, "feed * y * a**4"),
        ({"y": -1}, "y"),
    ]
    names = ("k", "swing", "back", "supply", "pairing", "loss", "crowd", "death", "feed")
    watch = {"both": {"species": ["a", "b"], "below": below}}
    rates = {**dict.fromkeys(names, 0), **rates}
    return model({"a": a, "b": b, "y": y}, events, t_end, watch, **rates).replace(size=size)


def assert_moments(sample, mean, variance):
    assert abs(sample.mean() - mean) < 4 * np.sqrt(variance / len(sample))
    assert sample.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / len(sample)))


@pytest.mark.parametrize("k", [1e3, 1e7])
def test_a_vast_population_follows_the_equations_in_few_steps(k):
    scenario = exchange(1e30, 10, 2, 0.1, 1, k=k, back=k, swing=0.5, supply=1, crowd=1, feed=1)
    run = lvsim.simulate(scenario, "hybrid", runs=1)
    truth = lvsim.simulate(scenario, "ode").trajectories
    np.testing.assert_allclose(run.trajectories, truth, rtol=1e-4)
    assert run.runs["events"][0] < 2000


def test_outputs_change_nothing_and_a_total_is_kept():
    scenario = exchange(1000, y=0.01, k=1000, back=500, swing=0.5, feed=1)
    watched = ledger(scenario, "hybrid", 20, recorded=20)
    np.testing.assert_array_equal(fates(watched), fates(ledger(scenario, "hybrid", 20)))
    np.testing.assert_allclose(watched.counts[:, :, :2].sum(axis=2), 2000, rtol=1e-10)


def test_slow_and_fast_fluctuations_have_their_variances():
    # Each of 20,000 animals is alive with the chance 1/e, and then in either state.
    scenario = exchange(10_000, k=1e4, back=1e4, loss=0.5, death=0.5).replace(points=5)
    record = ledger(scenario, "hybrid", 20_000, recorded=20_000)
    assert record.events.max() < 100
    for point, t in ((1, 0.5), (4, 2)):
        (a, b, _), alive = record.counts[:, point].T, np.exp(-t / 2)
        assert_moments(a + b, *stats.binom.stats(20_000, alive))
        assert_moments(a - b, 0.0, 20_000 * alive)


def test_a_rare_species_feels_a_fast_ones_fluctuations():
    # With 300 of `a` by Poisson's law, the mean of its fourth power is 2% above that of its mean.
    scenario = exchange(300, 4, y=1 / 300, supply=2000, loss=2000, feed=1)
    record = ledger(scenario, "hybrid", 60_000)
    assert record.events.mean() < 100
    young, growth = record.final[:, 2], stats.poisson.moment(4, 300) / 300**4 - 1
    error = young.std() / np.sqrt(len(young))
    assert abs(young.mean() - np.exp(4 * growth)) < 4 * error < young.mean() - 1


@pytest.mark.slow
def test_a_level_is_not_crossed_unseen():
    scenario = exchange(200, 1, below=385, k=700, back=700, supply=1, death=1)
    slow = exchange(200, 1, below=385, k=30, back=30, supply=1, death=1)  # the total's law is alike
    chance = np.mean(ledger(slow, "ssa", 20_000).t_extinct > 0)
    assert stride_pace(scenario)
    assert z_score(ledger(scenario, "hybrid", 2000).t_extinct > 0, chance) < 4


@pytest.mark.slow
def test_no_stride_passes_over_a_fast_collapse():
    rates = {"supply": 4, "pairing": 320, "loss": 124, "crowd": 200}
    scenario = exchange(600, 3, b=0, y=1, **rates)
    chance = np.mean(ledger(scenario, "ssa", 400).final[:, 0] < 300)
    assert stride_pace(scenario)
    assert chance > 0.02
    assert z_score(ledger(scenario, "hybrid", 400).final[:, 0] < 300, chance) < 4 * np.sqrt(2)


def test_only_stiff_models_get_strides_and_plans_know_it():
    for ordinary in (lvsim.load("atto-fox"), lvsim.load("food-chain"), logistic(1000, 1e5)):
        assert not stride_pace(ordinary)
    fast, faster = (exchange(1e6, k=k, back=k, death=1) for k in (1e3, 1e6))
    assert ENGINE.cost(faster, None).seconds < 2 * ENGINE.cost(fast, None).seconds < 1e-3


def test_a_fast_state_that_is_unstable_gets_no_strides():
    events = [
        ({"x": 1}, "1000"),
        ({"x": 1, "y": -1}, "1000 * x**2 * y"),
        ({"x": -1, "y": 1}, "b * x"),
        ({"x": -1}, "1000 * x"),
        ({"z": -1}, "z"),
    ]  # a Brusselator at rest, which is unstable from b = 2000
    stable, unstable = (model({"x": 1, "y": b / 1000, "z": 1}, events, b=b) for b in (1000, 2500))
    assert stride_pace(stable)
    assert not stride_pace(unstable)
