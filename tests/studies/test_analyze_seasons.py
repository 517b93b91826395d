import math
from itertools import accumulate

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from zoo import CASES, assert_unclipped, classic, model

import lvsim
from lvsim.theory.seasons import search
from lvsim.theory.seasons.lasting import lasting
from lvsim.theory.seasons.strobe import Strobe

HARVEST = {"every": 1, "survive": {"x": "keep"}}


def logistic(birth="r", x=10, **changes):
    events = [({"x": 1}, f"({birth}) * x"), ({"x": -1}, "x * others(x) / 100")]
    return model({"x": x}, events, 3, r=1, keep=0.5).replace(**changes)


def measles(swing):
    steady = lvsim.load(CASES / "measles.toml").table()
    steady["events"]["inf"]["rate"] = "beta * (1 + swing * cos(2 * pi * t)) * S * I"
    steady["parameters"]["swing"] = swing
    return lvsim.load(steady).replace(S=0.06, E=2e-4)


def ricker(r):
    """x becomes x·exp(r·(1 - x)) once a year, and nothing happens in between."""
    breed = {"every": 1, "set": {"x": "x * exp(r * (1 - x))"}}
    return model({"x": 0.3}, [({"x": -1}, "0 * x")], 2, r=r).replace(actions={"breed": breed})


def orbits(scenario):
    return lvsim.analyze(scenario).summary["periodic"]["orbits"]


def multipliers(orbit):
    return np.array(orbit["multipliers"]) @ [1, 1j]


@pytest.mark.parametrize(
    ("birth", "period"),
    [
        ("1 + sin(2 * pi * t / 3 + 1)", 3),
        ("2 + sin(t / 2) + cos(t / 3)", 12 * math.pi),
        ("sin(pi * t) ** 2", 1),
        ("mod(t, 365) < 0.01", 365),
        ("(mod(t, 4) < 1e-6) + abs(cos(pi * t / 2))", 4),
        ("2 * t - floor(2 * t)", 0.5),
        ("mod(floor(t), 3)", 3),
        ("2 + sin(r * t + sin(2 * t))", 2 * math.pi),
        ("(1 + sin(t)) * min(1, t / 10)", 2 * math.pi),
        ("1 + (1 - r) * t", None),
    ],
)
def test_the_period_of_the_forcing(birth, period):
    assert lasting(logistic(birth)).period == (period and pytest.approx(period, rel=1e-14))


def test_inputs_and_actions_share_a_period():
    rain = {"rain": {"times": [0, 0.5], "values": [1, 2], "repeat": 1.5}}
    events = {"birth": {"change": {"x": 1}, "rate": "rain * x"}}
    world = lasting(logistic(inputs=rain, events=events, actions={"harvest": HARVEST}))
    assert (world.period, world.since) == (3, None)


def test_a_periodic_growth_rate_against_its_closed_form():
    def growth(t):
        return t + 0.8 * (1 - math.cos(t))

    span = 2 * math.pi
    state = 100 * math.expm1(span) / quad(lambda t: math.exp(growth(t)), 0, span)[0]
    summary = lvsim.analyze(logistic("1 + 0.8 * sin(t)", size=7)).summary
    reached, empty = summary["periodic"]["orbits"]
    assert "equilibria" not in summary
    assert summary["verdict"].startswith("The equations settle on a stable orbit, with the period")
    assert (summary["period"], summary["orbit"]["kind"]) == (span, "periodic orbit")
    assert reached["state"]["x"] == pytest.approx(state, rel=1e-9)
    assert multipliers(reached) == pytest.approx([math.exp(-span)], rel=1e-6)
    assert multipliers(empty) == pytest.approx([math.exp(span)], rel=1e-8)
    assert reached["species"]["x"]["min_animals"] == pytest.approx(
        7 * reached["species"]["x"]["min"]
    )


@pytest.mark.parametrize("timing", [{}, {"from": 0}, {"from": 0.3}, {"from": 7.3}])
def test_a_periodic_harvest_against_its_closed_form(timing):
    reached = orbits(logistic(actions={"harvest": HARVEST | timing}))[0]
    lowest, swing = 100 * (0.5 * math.e - 1) / (math.e - 1), reached["species"]["x"]
    assert (swing["min"], swing["max"]) == pytest.approx((lowest, 2 * lowest), rel=1e-9)
    assert swing["t_min"] == pytest.approx(timing.get("from", 0) % 1)
    assert multipliers(reached) == pytest.approx([2 / math.e], rel=1e-7)


def test_too_hard_a_harvest_and_where_it_begins():
    scenario = logistic(actions={"harvest": HARVEST}, keep=0.2)
    result = lvsim.analyze(scenario, vary="keep=0.2,0.6", risk=False)
    [invader] = result.summary["periodic"]["orbits"][0]["invaders"]
    assert "As the scenario stands, the equations die out" in result.verdict
    assert invader["growth"] == pytest.approx(1 + math.log(0.2))
    [point] = result.summary["vary"]["bifurcations"]
    assert (point["kind"], point["value"]) == ("transcritical", pytest.approx(1 / math.e))


def test_biennial_measles_against_scipy():
    def turn(logs, years):
        def drift(t, logs):
            s, e, i = state = np.exp(logs)
            cases = 1250 * (1 + 0.15 * math.cos(2 * math.pi * t)) * s * i
            return [0.02 * (1 - s) - cases, cases - 45.62 * e, 45.6 * e - 73.02 * i] / state

        return solve_ivp(drift, (0, years), logs, "LSODA", rtol=1e-12, atol=1e-12).y[:, -1]

    result = lvsim.analyze(measles(0.15))
    biennial, annual, healthy = found = result.summary["periodic"]["orbits"]
    kinds = [(each["periods"], each["stability"], each["reached"]) for each in found]
    assert kinds == [(2, "stable", True), (1, "unstable", False), (1, "unstable", False)]
    for each in (biennial, annual):
        logs, years = np.log([*each["state"].values()]), each["periods"]
        np.testing.assert_allclose(turn(logs, years), logs, atol=1e-8)
        slopes = [(turn(logs + k, years) - turn(logs - k, years)) / 2e-5 for k in 1e-5 * np.eye(3)]
        expected = sorted(np.linalg.eigvals(slopes), key=lambda z: (-abs(z), -z.imag))
        np.testing.assert_allclose(multipliers(each), expected[:2], atol=2e-4)
    assert (healthy["absent"], healthy["invaders"][0]["species"]) == (["E", "I"], ["E", "I"])
    assert "which is twice that of the forcing" in result.summary["verdict"].split("\n")[0]
    figures = result.figures()
    assert {"orbit", "phase", "multipliers"} <= figures.keys()
    assert_unclipped(figures)


def test_period_doublings_of_the_ricker_map():
    result = lvsim.analyze(ricker(2.2), vary="r=1.7,2.3,2.6", risk=False)
    vary = result.summary["vary"]
    points = [(each["kind"], each["value"], each["period"]) for each in vary["bifurcations"]]

    def multiplier(r):
        x = brentq(lambda x: x * math.exp(r * (1 - x)) + x - 2, 0.05, 0.9)
        return (1 - r * x) * (1 - r * (2 - x))

    second = brentq(lambda r: multiplier(r) + 1, 2.3, 2.6)
    assert points == [("period doubling", pytest.approx(r), k) for r, k in ((2, 1), (second, 2))]
    assert [each["periods"] for each in vary["stretches"]] == [1, 2, 4]
    assert multipliers(result.summary["periodic"]["orbits"][0]) == pytest.approx([multiplier(2.2)])
    assert_unclipped({"diagram": result.figures()["stroboscopic"]})


def test_a_fold_of_a_fixed_quota():
    quota = {"every": 1, "add": {"x": "-keep"}}
    result = lvsim.analyze(logistic(x=90, actions={"quota": quota}), vary="keep=20,30", risk=False)
    [point] = result.summary["vary"]["bifurcations"]
    assert (point["kind"], point["value"]) == ("fold", pytest.approx(100 * math.tanh(0.25)))


def test_what_does_not_repeat_is_given_no_period(monkeypatch):
    monkeypatch.setattr(search, "MOST_PERIODS", 128)
    chaos = lvsim.analyze(ricker(3)).summary
    assert (chaos["period"], chaos["orbit"]["kind"]) == (None, "chaos")
    assert chaos["verdict"].startswith("The equations are chaotic")
    states = list(accumulate(range(20_000), lambda x, _: x * math.exp(3 * (1 - x)), initial=0.3))
    exponent = np.mean([math.log(abs(1 - 3 * x)) + 3 * (1 - x) for x in states])
    assert chaos["orbit"]["lyapunov"]["low"] < exponent < chaos["orbit"]["lyapunov"]["high"]
    cull = {"cull": {"every": 1, "survive": {"prey": 0.9}}}
    circling = lvsim.analyze(classic(1, 0.1, 0.1, 1, 10, 5, t_end=2).replace(actions=cull)).summary
    assert (circling["period"], circling["periodic"]["sensitive"]) == (None, False)
    assert circling["periodic"]["orbits"][0]["stability"] == "neutral"
    growing = model({"x": 1}, [({"x": 1}, "r * (1 + sin(t)) * x")], r=0.01)
    assert lvsim.analyze(growing).summary["periodic"]["trends"] == {"x": "rising"}
    assert "grow without bound" in lvsim.analyze(growing, r=5).summary["verdict"]


def test_a_deep_trough_is_not_taken_for_a_loss():
    """The predator falls by thirty orders before its prey is back."""
    events = [
        ({"x": 1}, "(1 + 0.5 * sin(2 * pi * t)) * x"),
        ({"x": -1}, "x * x"),
        ({"x": -1, "y": 1}, "2 * x * y"),
        ({"y": -1}, "y"),
    ]
    world = lasting(model({"x": 1e-30, "y": 0.1}, events))
    cycle = search.followed(Strobe(world, 1.0)).cycle
    assert cycle.present.all()
    assert cycle.stability == "stable"


@pytest.mark.parametrize(("y", "death", "stability"), [(5, 1.2, "stable"), (0, 0.7, "unstable")])
def test_a_missing_species_and_its_growth_as_an_invader(y, death, stability):
    """The prey's mean on its orbit is its mean growth rate over its crowding, which is 100."""
    events = [
        ({"x": 1}, "(1 + sin(t)) * x"),
        ({"x": -1}, "x * x / 100"),
        ({"x": -1, "y": 1}, "x * y / 100"),
        ({"y": -1}, "death * y"),
    ]
    reached = orbits(model({"x": 10, "y": y}, events, death=death))[0]
    assert (reached["reached"], reached["absent"], reached["stability"]) == (True, ["y"], stability)
    assert reached["invaders"][0]["growth"] == pytest.approx(1 - death, rel=1e-8)


def test_stages_that_an_action_joins_invade_together():
    events = [({"young": 1}, "0.2 * adult"), ({"adult": -1}, "adult")]
    mature = {"every": 1, "from": 0.5, "survive": {"young": 0}, "add": {"adult": "young"}}
    [empty] = orbits(model({"young": 0, "adult": 5}, events).replace(actions={"mature": mature}))
    [invader] = empty["invaders"]
    assert invader["species"] == ["young", "adult"]
    assert invader["growth"] == pytest.approx(math.log(0.2 + 0.8 / math.e), rel=1e-6)


def test_a_conserved_total_is_kept_and_is_no_multiplier():
    events = [({"S": -1, "I": 1}, "(2 + sin(t)) * S * I / (S + I)"), ({"I": -1, "S": 1}, "I")]
    reached = orbits(model({"S": 90, "I": 10}, events))[0]
    assert sum(reached["state"].values()) == pytest.approx(100, rel=1e-9)
    assert multipliers(reached) == pytest.approx([math.exp(-2 * math.pi)], rel=1e-5)


def test_a_season_that_actions_open_and_close():
    actions = {"open": {"every": 2, "from": 1.5, "set": {"r": 3}}}
    actions["close"] = {"every": 2, "from": 0.5, "set": {"r": 0}}
    reached, empty = orbits(logistic(actions=actions))
    assert multipliers(reached) == pytest.approx([math.exp(-3)], rel=1e-6)
    assert empty["invaders"][0]["growth"] == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("changes", "opening", "level"),
    [
        ({"actions": {"ban": {"at": [2, 5], "set": {"r": "2 * r"}}}}, "From t = 5 on, ", 400),
        ({"actions": {"ban": {"at": 0, "set": {"r": 2}}}}, "From t = 0 on, ", 200),
        ({"actions": {"harvest": HARVEST | {"until": 4.5}}}, "From t = 4 on, ", 100),
        ({"birth": "where(t < 8, 1 + sin(t), 3)"}, "From t = 8 on, ", 300),
        ({"environment": {"r": {"values": [1, 2], "every": 1}}}, "In a calm world, ", 150),
    ],
)
def test_a_world_that_settles_is_named_in_the_answer(changes, opening, level):
    summary = lvsim.analyze(logistic(**changes)).summary
    assert summary["verdict"].startswith(f"{opening}the orbit decays to x = {level}")
    assert summary["orbit"]["state"] == {"x": pytest.approx(level)}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"birth": "1 + t / 100"}, "finds no period in the rate of 'e0'"),
        ({"birth": "1 + sin(t * t)"}, "finds no period"),
        ({"birth": "1 + sin(x * t)"}, "finds no period"),
        ({"birth": "1 + sin(6.28 * t)", "actions": {"a": HARVEST}}, "do not come round together"),
        ({"actions": {"a": {"when": "x > 50", "set": {"x": 1}}}}, "'a' waits for a condition"),
        ({"actions": {"a": {"every": 1, "set": {"r": "x / 50"}}}}, "sets 'r' from 'x'"),
    ],
)
def test_a_world_that_does_not_repeat_is_refused_by_name(changes, message):
    with pytest.raises(lvsim.InputError, match=f"{message}.*simulate --engine ode"):
        lvsim.analyze(logistic(**changes))


def test_a_last_change_too_far_off_to_wait_for():
    with pytest.raises(lvsim.InputError, match="up to 100 times t_end"):
        lvsim.analyze(logistic(actions={"harvest": HARVEST | {"until": 1e15}}))
