"""A changing world in space and on sites. Each engine compiles one model with time in it."""

import numpy as np
import pytest
from zoo import ledger, seasonal_cells, single, z_score

import lvsim
from lvsim.engines import catalog
from lvsim.engines.runs.ensemble import Request
from lvsim.engines.space.solver import Run

pytestmark = pytest.mark.thorough

RESERVE = {"center": [0.5], "radius": 0.5, "parameters": {"take": 0, "stock": 3, "b": 0}}
CULL = {"at": [2, 5], "survive": {"x": 0.2}}


def fields(scenario, engine, **solver):
    run = Run(scenario.replace(engine=engine, **solver), 1, lvsim.Monitor())
    return np.array(list(run.frames(np.linspace(0, scenario.run.t_end, 6), "")))[:, 0]


@pytest.mark.parametrize("engine", ["fd", "fem"])
def test_a_field_meets_seasons_a_pulse_and_actions_on_time(engine):
    actions = {
        "cull": CULL,
        "ban": {"at": 4, "set": {"death": 0}},
        "start": {"at": 0, "add": {"x": 1}},
    }
    scenario, t = (
        seasonal_cells(1, 5, pulse=500, b=1, s=1, death=0.5, actions=actions),
        np.arange(6),
    )
    truth = 2 * np.exp(t + np.cos(t) - 1 - 0.5 * np.minimum(t, 4) - (t > 3))
    truth *= 0.2 ** (1 * (t >= 2) + (t >= 5))
    assert fields(scenario, engine) / truth[:, None] == pytest.approx(1, abs=2e-5)


def test_a_sudden_loss_in_a_deep_trough_is_not_taken_for_zero():
    found = fields(seasonal_cells(1, 5, pulse=2e4, death=15), "fd")[-1]
    assert np.log(found) == pytest.approx(-115, abs=1e-3)


def test_a_classroom_method_keeps_its_order():
    scenario = seasonal_cells(1, 5, b=1, s=1, actions={"cull": CULL | {"at": 2.013}})
    finals = [fields(scenario, "fem", method="semi-implicit", dt=dt)[-1, 0] for dt in (0.04, 0.02)]
    errors = np.array(finals) - 0.2 * np.exp(4 + np.cos(5))
    assert errors[0] / errors[1] == pytest.approx(2, abs=0.15)


def test_a_condition_goes_by_the_mean_density():
    actions = {"cull": {"when": "x > 2", "survive": {"x": 0.5}}}
    found = fields(seasonal_cells("2 * x", 2, b=1, actions=actions), "fd").mean(axis=1)
    assert found == pytest.approx(np.exp(np.linspace(0, 2, 6) % np.log(2)), rel=1e-5)


def test_an_inclusion_keeps_its_own_parameters_and_amounts():
    actions = {"cull": {"at": 1, "survive": {"x": "1 - take"}, "add": {"x": "stock + x / 2"}}}
    actions["boost"] = {"at": 1, "set": {"b": 1}}
    space = {"length": [2], "diffusion": {}, "inclusions": [RESERVE]}
    scenario = seasonal_cells(2, 2, take=0.9, space=space, actions=actions, size=2e4)
    truth = np.repeat([6, 1.2 * np.e], 2)
    assert fields(scenario, "fem")[-1, [0, -1]] == pytest.approx(truth[[0, -1]], rel=1e-5)
    request = Request(np.arange(1), np.array([0, 2.0]), 1, True, pictured=np.arange(2))
    found = catalog.named("patches").run(scenario, request).views["frames"][-1, 0] / 1e4
    assert found == pytest.approx(truth, rel=0.035)  # four standard errors outside it
    with pytest.raises(lvsim.InputError, match=r"actions\.cull comes everywhere at once.*'take'"):
        lvsim.simulate(scenario.replace(actions={"cull": CULL | {"at": "1 + take"}}))


@pytest.mark.parametrize(
    ("scenario", "kendall"),
    [
        (seasonal_cells(20, 10, b=1, s=1, death=1), 0.582126),
        (seasonal_cells(1, 5, pulse=500), 1 - np.exp(-1)),
        (seasonal_cells(30, 10, b=1, death=0.8, actions={"cull": CULL}), 0.482447),
    ],
)
def test_free_animals_in_cells_have_kendalls_chance(scenario, kendall):
    is_lost = ledger(scenario, "patches", 4000).t_extinct >= 0
    assert z_score(is_lost, kendall) < 4 < z_score(is_lost, kendall + 0.07)


def test_empty_cells_wake_up_and_a_release_undoes_a_loss():
    final = ledger(seasonal_cells(0, 4, a=3, death=1), "patches", 4000, follow=True).final
    assert z_score(final == 0, np.exp(-3 * (1 - np.exp(-2)))) < 4
    actions = {"wipe": {"at": 1, "set": {"x": 0}}, "release": {"at": 5, "add": {"x": 3}}}
    record = ledger(seasonal_cells(9, 5, actions=actions), "patches", 3, recorded=3)
    assert (record.counts[:, :, 0] == [9, 0, 0, 0, 0, 3]).all()
    assert (record.t_extinct == 1).all()
    assert record.returned.all()


def test_a_run_meets_the_same_weather_as_without_space():
    world = {
        "environment": {"death": {"sd": 0.05}},
        "actions": {"fire": {"rate": 1, "add": {"x": 1}}},
    }
    scenario = seasonal_cells(50, 5, death=0.1, **world)
    request = Request(np.array([3, 8]), np.array([0, 5.0]), 2)
    here = catalog.named("patches").run(scenario, request).diary
    mixed = catalog.named("ssa").run(single(50, 5, death=0.1).replace(**world), request).diary
    assert len(here) > 12
    np.testing.assert_equal(sorted(here), sorted(mixed))


def test_the_verdict_says_that_the_equations_meet_no_weather():
    actions = {"cull": CULL, "fire": {"rate": 0.2, "survive": {"x": 0}}}
    scenario = seasonal_cells(1, 5, b=1, s=1, size=100, actions=actions)
    assert lvsim.simulate(scenario).verdict.startswith("With no weather at all")
    result = lvsim.compare(scenario, runs=100, ladder=False)
    assert "In the equations without catastrophes the count" in result.verdict
    assert result.summary["causes"]["weather"]["calm"]["risk"]["probability"] == 0
    risk = result.summary["stochastic"]["extinction"]["probability"]
    assert result.summary["causes"]["without_actions"]["risk"]["probability"] == risk > 0.4


def test_animals_on_sites_die_by_the_season_and_by_a_cull():
    rules = {"death": {"from": "x", "to": "empty", "rate": "1 + s * sin(3 * t)"}}
    rules["hop"] = {"from": ["x", "empty"], "to": ["empty", "x"], "rate": "2 * (t < 1)"}
    table = {"parameters": {"s": 1}, "initial": {"x": 0.5}, "run": {"t_end": 2.5, "seed": 1}}
    table["actions"] = {"cull": {"at": [0, 1.5], "survive": {"x": 0.7}}}
    scenario = lvsim.load(table | {"sites": {"shape": [8, 8], "rules": rules}})
    is_lost, seasons = ledger(scenario, "sites", 4000).t_extinct >= 0, (np.cos(7.5) - 1) / 3
    right, wrong = ((1 - 0.49 * np.exp(each - 2.5)) ** 32 for each in (seasons, 0))
    assert z_score(is_lost, right) < 4 < z_score(is_lost, wrong)
    with pytest.raises(lvsim.ComputationError, match=r"'death'.*is negative"):
        ledger(scenario.replace(s=1.1, size=64), "sites", 9)
    with pytest.raises(lvsim.InputError, match=r"actions\.more\.add\.x does not say which sites"):
        lvsim.compare(scenario.replace(actions={"more": {"at": 1, "add": {"x": 0.1}}}))
