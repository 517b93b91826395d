"""What holds for every engine that runs a list of events."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from zoo import classic, ledger, model, single, z_score

import lvsim
from lvsim.engines import catalog
from lvsim.engines.runs.ensemble import Request
from lvsim.engines.runs.ledger import BUDGET, EXTINCTION, HORIZON, RUNAWAY
from lvsim.engines.runs.legs import Runs

pytestmark = [
    pytest.mark.thorough,
    pytest.mark.parametrize("engine", ["ssa", "hybrid", "patches"]),  # in one cell
]
seeds = st.integers(0, 2**63 - 1)


@given(seeds, st.integers(1, 20), st.integers(1, 20))
def test_counts_move_only_by_legal_jumps(engine, seed, prey, predator):
    scenario = classic(1, 0.2, 0.1, 1, prey, predator, seed=seed, t_end=100)
    states = [ledger(scenario.replace(max_events=k), engine, 8, True).final for k in range(1, 9)]
    jumps = np.diff([np.tile([prey, predator], (8, 1)), *states], axis=0).reshape(-1, 2)
    assert set(map(tuple, jumps)) <= {(1, 0), (-1, 1), (-1, 0), (0, -1), (0, 0)}
    assert np.abs(jumps[:8]).sum(axis=1).all()


def test_no_event_takes_a_count_below_zero(engine):
    assert (ledger(single(5, 9, harvest=10), engine, 100, True).final == 0).all()
    assert (ledger(single(9, 9, pairs=10), engine, 100, True).final == 1).all()
    assert (ledger(single(1001, 900, pairs=10), engine, 100, True).final == 1).all()


def test_a_lone_animal_does_not_crowd_itself(engine):
    assert (ledger(single(5, 100, crowd=10), engine, 100).final == 1).all()


def test_birth_and_death_meets_kendalls_formula(engine):
    def extinct_by(t, birth, death=1.0, start=100):
        decay = np.exp((birth - death) * t)
        return (death * (decay - 1) / (birth * decay - death)) ** start

    lost = ledger(single(100, 20, birth=0.85, death=1), engine, 20_000).t_extinct >= 0
    assert z_score(lost, extinct_by(20, 0.85)) < 4 < z_score(lost, extinct_by(20, 0.86))


@pytest.mark.parametrize("mean", [5, 60, 1e4])
def test_immigration_and_death_is_poisson_at_every_output(engine, mean):
    runs = min(10_000, int(2e6 / mean)) if engine == "patches" else 10_000  # its events cost more
    scenario = single(0, 3, arrive=mean, death=1).replace(points=8)
    sample = ledger(scenario, engine, runs, True, runs).counts[:, 1:, 0]
    expected = mean * (1 - np.exp(-np.linspace(0, 3, 8)[1:]))
    assert (np.abs(sample.mean(axis=0) - expected) < 4 * np.sqrt(expected / runs)).all()
    assert (
        np.abs(sample.var(axis=0) / expected - 1) < 4 * np.sqrt((2 + 1 / expected) / runs)
    ).all()


def test_a_rare_event_among_frequent_ones_keeps_its_rate(engine):
    # Ten thousand frequent events for each rare one, which are 1e14 times slower a head.
    events = [({"x": 1}, "fast"), ({"y": -1}, "slow * y"), ({"x": -1}, "fast")]
    scenario = model({"x": 1e6, "y": 1e10}, events, 1, fast=5e3, slow=1e-10)
    taken = 1e10 - ledger(scenario, engine, 1000 if engine == "patches" else 20_000).final[:, 1]
    assert abs(taken.mean() - 1) < 4 / np.sqrt(len(taken))


def test_the_first_loss_meets_the_master_equation(engine):
    first = ledger(classic(1, 0.1, 0.1, 1, 10, 10, t_end=10), engine, 100_000).first
    assert z_score(first[:, 0], 0.4364687) < 4
    assert z_score(first[:, 1], 0.2932078) < 4
    wrong = ledger(classic(1.05, 0.1, 0.1, 1, 10, 10, t_end=10), engine, 100_000).first
    assert z_score(wrong[:, 1], 0.2932078) > 4


def test_a_species_is_watched_from_its_first_appearance(engine):
    record = ledger(single(0, 3, arrive=1, death=1), engine, 20_000)
    assert np.nanmin(record.t_extinct) > 0
    assert (record.reason == HORIZON).all()  # a loss that can be undone does not end the run
    lost = record.t_extinct >= 0
    back = 1 - np.exp(-(3 - record.t_extinct[lost]))  # one arrival is a tenth of any peak here
    assert z_score(record.returned[lost], back.mean()) < 4
    assert not record.returned[~lost].any()


def test_a_return_needs_a_tenth_of_the_earlier_peak(engine):
    record = ledger(single(200, 30, arrive=0.5, death=1), engine, 200)
    assert (record.t_extinct > 0).all()
    assert not record.returned.any()


def test_every_run_says_why_it_stopped(engine):
    def reasons(scenario, **more):
        return set(ledger(scenario, engine, 5, **more).reason)

    assert reasons(single(5, 1e9, death=1)) == reasons(single(5, 1e9, death=1), follow=True)
    assert reasons(single(5, 1e9, death=1)) == {EXTINCTION}
    assert reasons(single(5, 1)) == {HORIZON}
    assert reasons(single(50, 99, birth=1), ceiling=1e5) == {RUNAWAY}
    assert reasons(single(50, 99, birth=1).replace(max_events=10)) == {BUDGET}


@pytest.mark.parametrize("count", [70_000, 3e9])
def test_large_counts_do_not_overflow(engine, count):
    scenario = classic(1, 1, 1, 1, 1, 1, size=count, t_end=1e4 / count)
    change = ledger(scenario, engine, 400).final - count
    assert change.std(axis=0) == pytest.approx([np.sqrt(2e4)] * 2, rel=0.15)


def test_a_rate_that_turns_negative_is_an_error_but_round_off_is_not(engine):
    scenario = model({"x": 0.1}, [({"x": 1}, "0.3 - x - k")], 1000, k=0).replace(size=10)
    assert (ledger(scenario, engine, 5).final == 3).all()  # where 0.3 - 3 * 0.1 is -6e-17
    with pytest.raises(lvsim.ComputationError, match=r"'e0'.*negative.*x = 3 animals"):
        ledger(scenario.replace(k=0.05), engine, 5)


def test_each_run_can_have_its_own_start(engine):
    if engine == "patches":
        pytest.skip("In cells, a count does not say where the animals are.")
    counts, request = np.tile([[0], [1], [3]], (4000, 1)), Request(np.arange(12_000))
    runs = Runs(catalog.named(engine), single(5, 1, death=1), request, counts=counts)
    runs.advance(1)
    lost = (runs.ledger.t_extinct >= 0).reshape(-1, 3).T
    assert lost[0].all()
    assert max(z_score(lost[k], (1 - np.exp(-1)) ** n) for k, n in ((1, 1), (2, 3))) < 4
