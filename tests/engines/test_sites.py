"""One individual a site, against the master equation of a tiny lattice and published figures."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from zoo import fates, ledger, z_score

import lvsim
from lvsim.engines import catalog
from lvsim.engines.runs.ensemble import Request
from lvsim.io import builtin, scenario_file

LATTICE = lvsim.load("lattice-coexistence").replace(seed=1)
STATES = ["prey", "predator", "empty"]
seeds = st.integers(0, 2**63 - 1)
shapes = st.lists(st.integers(2, 9), min_size=1, max_size=2)


def with_rules(*rules, **changes):
    """Three rules, two of them for one state, as in the built-in: the kernel is the same."""
    table = {f"r{k}": {"from": a, "to": b, "rate": rate} for k, (a, b, rate) in enumerate(rules)}
    return LATTICE.replace(sites={"rules": table}).replace(**changes)


def pictures(scenario):
    times = np.linspace(0, scenario.run.t_end, scenario.run.points)
    request = Request(np.zeros(1, int), times, 1, True, pictured=np.arange(len(times)))
    ensemble = catalog.named("sites").run(scenario, request)
    return ensemble.views["frames"], ensemble.ledger.counts[0]


def exact_means(scenario, start):
    """The plain twin: the master equation over every arrangement of a tiny lattice."""
    shape = scenario.sites.shape
    sites = np.arange(np.prod(shape)).reshape(shape)
    ways = [np.roll(sites, step, axis).ravel() for axis in range(len(shape)) for step in (1, -1)]
    states = list(itertools.product(STATES, repeat=sites.size))
    index, flows = (
        {state: k for k, state in enumerate(states)},
        sparse.lil_array((len(states),) * 2),
    )
    for state, rule, way in itertools.product(states, scenario.sites.rules.values(), ways):
        for pair in enumerate(way):
            if all(state[site] == kind for site, kind in zip(pair, rule.before, strict=False)):
                changed = dict(zip(pair, rule.to, strict=False))
                after = tuple(changed.get(site, kind) for site, kind in enumerate(state))
                rate = rule.value(scenario.parameters) / len(ways)
                flows[index[after], index[state]] += rate
                flows[index[state], index[state]] -= rate
    counts = np.array([[state.count(name) for name in STATES[:2]] for state in states])
    chances = (counts == start).all(axis=1) * 1.0
    return expm_multiply(flows.tocsc() * scenario.run.t_end, chances / chances.sum()) @ counts


@pytest.mark.parametrize("shape", [[6], [2, 3], [3, 2]])
@pytest.mark.parametrize("idle", [0, 200], ids=["blind", "aimed"])
def test_the_means_are_the_master_equations(shape, idle):
    # A fast rule that can never fire makes blind tries wasteful, so the run aims its own.
    rules = LATTICE.table()["sites"]["rules"]
    scenario = LATTICE.replace(
        initial={"prey": 2 / 6, "predator": 1 / 6}, shape=shape, t_end=2, **{"lambda": 2}
    )
    truth = exact_means(scenario, [2, 1])
    rules["idle"] = {"from": ["ghost"], "to": ["empty"], "rate": idle}
    table = scenario.table()
    table["initial"]["ghost"], table["sites"]["rules"] = 0, rules
    scenario = lvsim.load(table)

    def score(scenario):
        final = ledger(scenario, "sites", 60_000, follow=True).final[:, :2]
        return np.abs((final.mean(axis=0) - truth) / final.std(axis=0) * np.sqrt(60_000)).max()

    assert score(scenario) < 4 < score(scenario.replace(**{"lambda": 2.1}))


@given(seeds, shapes, st.floats(0.3, 0.5), st.sampled_from([0, 0.3, 0.5]))
def test_swaps_conserve_each_species(seed, shape, prey, predator):
    swaps = [([a, b], [b, a], 1) for a, b in itertools.combinations(STATES, 2)]
    scenario = with_rules(*swaps, shape=shape, prey=prey, predator=predator, seed=seed, t_end=5)
    frames, counts = pictures(scenario.replace(points=9))
    assert frames.sum(axis=1).max() <= 1
    assert (frames.reshape(9, 2, -1).sum(axis=2) == counts).all()
    assert (counts == counts[0]).all()


@given(seeds, shapes)
def test_every_move_is_a_rule(seed, shape):
    scenario = LATTICE.replace(shape=shape, seed=seed, t_end=0.1, points=20_001)
    frames, _ = pictures(scenario)
    states = frames[:, 0] + 2 * frames[:, 1]
    for moment in np.unique(np.nonzero(states[1:] != states[:-1])[0]):
        before, after = states[moment : moment + 2]
        [site] = map(tuple, np.argwhere(before != after))
        around = {np.roll(before, k, axis)[site] for axis in range(len(shape)) for k in (1, -1)}
        assert (before[site], after[site]) in {(0, 1), (1, 2), (2, 0)}
        assert after[site] == 0 or after[site] in around


@given(seeds, shapes)
def test_threads_points_and_other_runs_change_no_run(seed, shape):
    scenario = LATTICE.replace(shape=shape, seed=seed, t_end=60, points=5)
    many = ledger(scenario, "sites", 12, True, 12, threads=3)
    few = ledger(scenario.replace(points=41), "sites", [9, 4], True, 2, threads=1)
    np.testing.assert_array_equal(many.counts[[9, 4]], few.counts[:, ::10])
    np.testing.assert_array_equal(many.t_extinct[[9, 4]], few.t_extinct)


def test_batches_that_are_rushed_are_those_taken_try_by_try():
    scenario = LATTICE.replace(shape=[50, 70], t_end=40, points=5, **{"lambda": 0.2})
    rushed, watched = (
        ledger(scenario.replace(points=points), "sites", 4, recorded=4) for points in (5, 4001)
    )
    np.testing.assert_array_equal(rushed.counts, watched.counts[:, ::1000])
    np.testing.assert_array_equal(fates(rushed), fates(watched))
    assert (ledger(scenario.replace(max_events=3000), "sites", 4).events == 3000).all()


@pytest.mark.parametrize(
    ("meal", "lattice", "mean_field"),
    [
        (1, (0.302, 0.292), (0.2, 0.4)),
        (0.4, (0.869, 0.091), (0.5, 0.357)),
        (0.3, (1, 0), (0.667, 0.256)),
    ],
)
def test_the_stationary_fractions(meal, lattice, mean_field):
    scenario = LATTICE.replace(shape=256, t_end=1000, **{"lambda": meal})
    counts = ledger(scenario, "sites", 4, True, 4).counts
    # The reference is good to 0.002, and four runs to about 0.001.
    assert counts[:, 250:].mean(axis=(0, 1)) / 256**2 == pytest.approx(lattice, abs=0.004)
    solved = lvsim.simulate(scenario, "ode").trajectories.iloc[-1]
    assert solved[["prey", "predator"]].tolist() == pytest.approx(mean_field, abs=1e-3)


def test_the_contact_process_has_its_threshold_and_its_decay():
    contact = lvsim.load("contact-process").replace(seed=1, points=101)
    dying = ledger(contact.replace(shape=256), "sites", 1)
    living = ledger(contact.replace(shape=256, **{"lambda": 1.7}), "sites", 1, recorded=1)
    assert dying.final[0, 0] < 30
    assert living.counts[0, 50:].mean() / 256**2 == pytest.approx(0.13, abs=0.01)
    ring = contact.replace(shape=[60_000], t_end=300, **{"lambda": 3.297848})
    counts = ledger(ring, "sites", 2, recorded=2).counts.mean(axis=0)[:, 0]
    assert np.log10(counts[100] / counts[10]) == pytest.approx(-0.159464, abs=0.015)


def test_one_predator_eats_the_prey_beside_it():
    scenario = LATTICE.replace(shape=[2], prey=0.5, predator=0.5, sigma=0, mu=0, t_end=100)
    record = ledger(scenario, "sites", 10_000)
    assert (record.final == [0, 2]).all()
    assert z_score(record.t_extinct > 1, np.exp(-1)) < 4


def test_a_lattice_is_stored_and_read_back():
    text = scenario_file.dumps(LATTICE)
    assert "[events" not in text
    assert scenario_file.loads(text) == LATTICE


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('["prey", "empty"]', '["prey", "emty"]', "'birth' names the state 'emty'.*'empty'"),
        ("prey = 0.3", "prey = 0.8", "add up to 1.1"),
        ("[run]", "[space]\nlength = [1]\ncells = [2]\n[run]", r"\[sites\] and \[space\]"),
        ("format = 1", 'model = "lotka-volterra"', "built-in model"),
        ("[run]", "[run]\nsize = 10", "number of sites"),
        ('rate = "mu"', 'rate = "mu * prey"', "'prey', which is not a parameter"),
        ("mu = 0.2", "mu = -1", "'death', mu, is -1"),
        ('to = ["empty"]', 'to = ["empty", "empty"]', "same number"),
        ('to = ["empty"]', 'to = ["predator"]', "does nothing"),
        ("[128, 128]", "[9000, 9000]", "limit"),
        ("[128, 128]", "[4, 4, 4]", "ring"),
        ("prey = 0.3", 'prey = "x < 3"', "fraction"),
        ('{ from = ["predator"],', '{ form = ["predator"],', "Did you mean 'from'"),
    ],
)
def test_a_bad_lattice_is_refused(old, new, message):
    with pytest.raises(lvsim.InputError, match=message):
        scenario_file.loads(builtin.text("lattice-coexistence").replace(old, new))


@pytest.mark.parametrize("share", [0.9, 0.05], ids=["blind", "aimed"])
def test_the_clock_is_right_to_a_percent(share):
    scenario = LATTICE.replace(prey=0, predator=share, sigma=0, mu=1, t_end=1, **{"lambda": 0})
    animals = 1000 * round(share * 128**2)
    alive = ledger(scenario, "sites", 1000, follow=True).final[:, 1].sum() / animals
    assert alive == pytest.approx(np.exp(-1), abs=4 * 0.483 / np.sqrt(animals))
