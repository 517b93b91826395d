import numpy as np
import pytest
from zoo import classic, epidemic, ledger, model, single, z_score

import lvsim


# Half sizes from the trough formula, by separate quadrature.
@pytest.mark.parametrize(
    "scenario",
    [
        classic(0.4, 0.4, 0.09, 2, 100, 8, t_end=17, size=3.17677e7),
        classic(0.4, 0.4, 0.09, 2, 100, 8, t_end=50, size=9.53029e7),
        classic(2, 0.5, 0.2, 0.6, 50, 20, t_end=10, size=3.25195e9),
        classic(1, 1, 1, 1, 45, 1, t_end=20, size=1.462713e18),
    ],
)
def test_half_the_runs_get_through_a_deep_trough_at_the_half_size(scenario):
    assert z_score(ledger(scenario, "hybrid", 10_000).t_extinct > 0, 0.5) < 4
    larger = scenario.replace(size=1.15 * scenario.run.size)
    assert z_score(ledger(larger, "hybrid", 10_000).t_extinct > 0, 0.5) > 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [classic(1.5, 1, 1, 3, 10, 5, t_end=4, size=400), epidemic(900, 0, 100, 100, β=1.03)],
)
def test_it_agrees_with_exact_runs(scenario):
    runs = 30_000
    exact, approximate = (ledger(scenario, engine, runs) for engine in ("ssa", "hybrid"))
    chance = np.mean(exact.t_extinct > 0)
    assert 0.05 < chance < 0.95
    assert z_score(approximate.t_extinct > 0, chance) < 4 * np.sqrt(2)
    error = exact.final.std(axis=0) * np.sqrt(2 / runs)
    assert (np.abs(approximate.final.mean(axis=0) - exact.final.mean(axis=0)) < 4 * error).all()


@pytest.mark.parametrize("size", [4.5e19, 1e40, 1e250])
def test_a_vast_population_follows_the_equations_at_every_output(size):
    scenario = lvsim.load("atto-fox").replace(size=size, seed=1, t_end=20)
    run = lvsim.simulate(scenario, "hybrid", runs=1).trajectories
    np.testing.assert_allclose(run, lvsim.simulate(scenario, "ode").trajectories, rtol=1e-4)


def test_jumps_are_timed_by_their_integrated_rate():
    # One animal, hunted by a population that grows as e^t: it survives with exp(-k (e^t - 1)).
    scenario = model({"x": 1e-20, "y": 1}, [({"y": 1}, "y"), ({"x": -1}, "k * x * y")], 9, k=0.01)
    times = ledger(scenario.replace(size=1e20), "hybrid", 100_000).t_extinct
    for t in (1, 3, 4.5, 6):
        assert z_score(times > t, np.exp(-0.01 * np.expm1(t))) < 4
    assert z_score(times > 4.5, np.exp(-0.01 * np.expm1(4.55))) > 4


def test_crossing_back_and_forth_adds_no_bias():
    runs = 40_000
    final = ledger(single(60, 10, arrive=60, death=1), "hybrid", runs).final[:, 0]
    assert abs(final.mean() - 60) < 4 * np.sqrt(60 / runs)
    assert abs(final.var() / 60 - 1) < 4 * np.sqrt(2 / runs)


def test_turning_rare_between_sparse_jumps_adds_no_bias():
    # The predators cross the threshold while the few prey jump now and then.
    scenario, runs = classic(0.55, 0.028, 0.027, 0.84, 5, 100, t_end=2), 100_000
    exact, approximate = (ledger(scenario, e, runs, True).final for e in ("ssa", "hybrid"))
    error = exact.std(axis=0) * np.sqrt(2 / runs)
    assert (np.abs(approximate.mean(axis=0) - exact.mean(axis=0)) < 4 * error).all()


def test_an_abundant_species_has_poissons_variance_to_a_percent():
    runs = 200_000
    final = ledger(single(1e4, 4, arrive=1e4, death=1), "hybrid", runs).final[:, 0]
    assert final.var() == pytest.approx(1e4 * -np.expm1(-8), rel=4 * np.sqrt(2 / runs))


@pytest.mark.slow
def test_a_rare_species_that_breeds_above_an_abundant_ones_threshold():
    events = [({"food": 1}, "5"), ({"food": -1}, "5 * food")]
    events += [({"x": 1}, "3 * (food > 1.055) * x"), ({"x": -1}, "x")]
    scenario = model({"food": 1, "x": 0.05}, events, 4).replace(size=100)
    exact, approximate = (ledger(scenario, e, 5000).t_extinct > 0 for e in ("ssa", "hybrid"))
    assert z_score(approximate, exact.mean()) < 4 * np.sqrt(2)
