"""Time in the rates, actions and weather, among whole animals and in the equations."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from zoo import fates, ledger, model, seasonal, z_score

import lvsim
from lvsim.compiler.kinetics import evaluated
from lvsim.engines.world import timetable, weather
from lvsim.model.rates.parser import parse

pytestmark = pytest.mark.thorough

CULLS = {"cull": {"at": [2, 5], "survive": {"x": 0.2}}}
HARVEST = {"harvest": {"every": 1, "from": 0.5, "survive": {"x": 0.7}}}
FIRE = {"fire": {"rate": 0.2, "survive": {"x": 0.2}}}
YEARS = {"birth": {"sd": 0.4, "every": 1}}
CROWDED = {"birth": 1, "death": 0.5, "crowd": 0.01}
# By Kendall's closed form where the animals do not meet, and otherwise by the master equation.
KNOWN = {
    "seasons": (seasonal(20, 10, birth=1, swing=1, death=1), 0.582126),
    "pulse": (seasonal(1, 5, pulse=500), 1 - 1 / math.e),
    "culls": (seasonal(30, 10, CULLS, birth=1, death=0.8), 0.482447),
    "harvest": (seasonal(50, 50, HARVEST, **CROWDED), 0.708324),
    "catastrophes": (seasonal(50, 50, FIRE, **CROWDED), 0.850570),
    "years": (seasonal(50, 50, None, YEARS, birth=1, death=0.7, crowd=0.006), 0.064856),
}


def solved(scenario, name="x"):
    return lvsim.simulate(scenario, "ode").trajectories.set_index("t")[name]


@pytest.mark.parametrize("name", KNOWN)
@pytest.mark.parametrize("engine", ["ssa", "hybrid"])
def test_known_chances_of_a_loss(engine, name):
    scenario, chance = KNOWN[name]
    assert z_score(~np.isnan(ledger(scenario, engine, 4000).t_extinct), chance) < 4


def test_hybrid_takes_a_billion_animals_through_a_winter():
    scenario = seasonal(1e9, 6, birth=10, swing=10, death=10)
    assert z_score(~np.isnan(ledger(scenario, "hybrid", 2000).t_extinct), 0.773664) < 4


@pytest.mark.parametrize("name", ["seasons", "pulse", "culls"])
def test_the_trough_formula_is_exact_for_free_animals(name):
    scenario, chance = KNOWN[name]
    theory = lvsim.compare(scenario, runs=20, ladder=False).summary["theory"]
    assert theory["probability"] == pytest.approx(chance, abs=2e-6)


@pytest.mark.parametrize("engine", ["ssa", "hybrid"])
def test_threads_points_and_other_runs_change_no_run(engine):
    scenario = seasonal(80, 6, FIRE | HARVEST, YEARS, **CROWDED).replace(points=5)
    many = ledger(scenario, engine, 40, True, 40, threads=3)
    few = ledger(scenario.replace(points=401), engine, [31, 7], True, 2, threads=1)
    np.testing.assert_array_equal(fates(many, [31, 7]), fates(few))
    np.testing.assert_array_equal(many.counts[[31, 7]], few.counts[:, ::100])


def test_every_engine_and_size_meets_the_same_weather():
    scenario = seasonal(50, 12, FIRE, YEARS, **CROWDED).replace(runs=4, points=13)
    equations = lvsim.simulate(scenario, "ode").trajectories
    animals = lvsim.simulate(scenario, "hybrid", size=1e12).trajectories
    assert equations.groupby("run")["x"].last().nunique() == 4
    np.testing.assert_allclose(animals["x"], equations["x"], rtol=1e-3)


@pytest.mark.parametrize("size", [40, 1e6, 1e15, 1e30])
def test_a_cull_spares_each_animal_by_itself(size):
    scenario = seasonal(1, 1, {"cull": {"at": 1, "survive": {"x": 0.3}}}).replace(size=size)
    left = ledger(scenario, "hybrid", 4000).final[:, 0]
    scores = (left - 0.3 * size) / math.sqrt(0.21 * size)
    assert abs(scores.mean()) < 4 / math.sqrt(4000)
    assert scores.std() == pytest.approx(1, abs=0.06)


def test_a_condition_is_met_by_the_very_event_that_turns_it():
    ban = {"ban": {"when": "x < 10", "set": {"death": 0, "pulse": 0}}}
    assert set(ledger(seasonal(30, 30, ban, death=1), "ssa", 200).final[:, 0]) == {9}
    assert solved(seasonal(30, 30, ban, death=1)).iloc[-1] == pytest.approx(10, rel=1e-7)


def test_a_loss_that_a_release_undoes_is_not_lasting():
    actions = {"fire": {"at": 1, "survive": {"x": 0}}, "release": {"at": 2, "add": {"x": 9}}}
    result = lvsim.compare(seasonal(10, 2.5, actions), runs=50, ladder=False)
    risk = result.summary["stochastic"]["extinction"]
    assert (risk["probability"], risk["lasting"]["probability"]) == (1, 0)
    assert result.verdict.startswith("The equations")
    assert set(result.runs["final(x)"]) == {9}


def test_an_output_at_an_action_shows_the_state_after_it():
    halving = {"cull": {"every": 0.1, "until": 0.3, "survive": {"x": 0.5}}}
    path = solved(seasonal(64, 0.5, halving).replace(points=6))
    np.testing.assert_allclose(path, [64, 32, 16, 8, 8, 8])


def test_actions_that_fall_together_see_the_state_before_them():
    actions = {"a": {"at": 1, "add": {"x": "x"}}, "b": {"at": 1, "add": {"x": "-x / 2"}}}
    assert solved(seasonal(8, 2, actions)).iloc[-1] == pytest.approx(12)


@pytest.mark.parametrize(
    ("rate", "area"),
    [
        ("1000 * (7 < t < 7.001)", 1),
        ("exp(-((t - 6.3) / 0.001)**2) / 0.001", math.sqrt(math.pi)),
        ("100 * (mod(t, 1) < 0.001)", 1),
        ("0.1 * floor(t) / 4.5", 1),
        ("(1 + tanh(1e4 * (t - 9.5)))", 1),
    ],
)
def test_the_equations_step_over_no_pulse(rate, area):
    path = solved(model({"x": 1}, [({"x": -1}, f"({rate}) * x")], 10))
    assert path.iloc[-1] == pytest.approx(math.exp(-area), rel=1e-7)


@pytest.mark.parametrize(("between", "area"), [("steps", 1.25), ("linear", 1.3125)])
def test_an_input_repeats_in_steps_or_lines(between, area):
    rain = {"times": [0, 0.25, 0.5], "values": [1, 3, 0.5], "between": between, "repeat": 1}
    events = {"dry": {"change": {"x": -1}, "rate": "rain * x"}}
    table = {"initial": {"x": 1}, "events": events, "inputs": {"rain": rain}, "run": {"t_end": 3}}
    assert solved(lvsim.load(table)).iloc[-1] == pytest.approx(math.exp(-3 * area), rel=1e-9)


def test_the_equations_agree_with_scipy_through_seasons_and_harvests():
    def slope(t, x):
        return (1 - 0.5 * np.sin(t) - 0.5 - 0.01 * x) * x

    x = 50.0
    for t in range(8):
        span = max(t - 0.5, 0), t + 0.5
        x = 0.7 * integrate.solve_ivp(slope, span, [x], rtol=1e-11, atol=0).y[0, -1]
    found = solved(seasonal(50, 7.5, HARVEST, swing=0.5, **CROWDED))
    assert found.iloc[-1] == pytest.approx(x, rel=1e-8)


TIMED = st.recursive(
    st.sampled_from(["t", "2.5", "0.3", "(t - 4)"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*/<"), inner).map(lambda p: "({} {} {})".format(*p)),
        st.tuples(
            st.sampled_from(["sin", "cos", "tanh", "abs", "floor", "ceil", "exp"]), inner
        ).map(lambda p: "{}({})".format(*p)),
        st.tuples(st.sampled_from(["min", "max", "mod"]), inner, inner).map(
            lambda p: "{}({}, {})".format(*p)
        ),
        st.tuples(inner, inner, inner).map(lambda p: "where({} > 1, {}**2, {})".format(*p)),
    ),
    max_leaves=6,
)


@given(st.lists(TIMED, min_size=10, max_size=10), st.floats(0, 9), st.floats(1e-3, 7))
def test_bounds_hold_at_every_moment_of_a_window(texts, first, width):
    nodes, times = (
        tuple(parse(f"t + {text}") for text in texts),
        first + width * np.arange(200) / 199,
    )
    function, writer = timetable._written(nodes, ("t",))
    with np.errstate(all="ignore"):
        spans = np.array(function([(times[:1], times[-1:])], writer.values({})))
        values = evaluated(nodes, {"t": times}, len(times))
        slack = 1e-9 * (1 + abs(values))
        is_outside = (values < spans[:, 0] - slack) | (values > spans[:, 1] + slack)
    assert not (is_outside & (abs(values) < 1e100)).any()


def test_years_have_their_mean_spread_and_memory():
    years = {"birth": {"sd": 0.4, "memory": 0.6}, "death": {"values": [1, 3], "weights": [3, 1]}}
    scenario = seasonal(1, 1000, None, years, birth=2, death=1, crowd=1).replace(runs=6, points=2)
    table = lvsim.simulate(scenario, "ode").forcing
    birth, death = (table.query("name == @k and run >= 0")["value"] for k in ("birth", "death"))
    assert (birth.mean(), birth.std()) == pytest.approx((2, 0.4), abs=0.04)
    assert np.log(birth).autocorr() == pytest.approx(0.6, abs=0.05)
    assert z_score(death == 3, 0.25) < 4


def test_the_weather_of_runs_years_and_names_is_independent():
    runs, years = np.indices((300, 300)).reshape(2, -1)
    a, b = (weather.uniform(1, runs, name, years).reshape(300, 300) for name in "ab")
    assert stats.kstest(a.ravel(), "uniform").pvalue > 1e-4
    for first, second in ((a, b), (a[1:], a[:-1]), (a[:, 1:], a[:, :-1]), (a, a.T)):
        assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.02
