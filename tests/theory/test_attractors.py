import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from zoo import CASES, model, single

import lvsim
from lvsim.compiler.kinetics import Kinetics
from lvsim.theory.attractors import naming
from lvsim.theory.attractors.heteroclinic import deepening_groups

pytestmark = pytest.mark.thorough

MAY_LEONARD = lvsim.load(CASES / "may-leonard.toml")


def with_events(scenario, events, **initial):
    more = {f"more{k}": {"change": change, "rate": rate} for k, (change, rate) in enumerate(events)}
    table = scenario.table()
    table.pop("model", None)
    return lvsim.load(
        table | {"events": table["events"] | more, "initial": table["initial"] | initial}
    )


def test_the_state_reached_among_twenty_species_is_listed():
    scenario = lvsim.load(CASES / "glv20.toml")
    summary = lvsim.analyze(scenario).summary
    [reached] = [each for each in summary["equilibria"] if each["reached"]]
    state = np.array([*reached["state"].values()])
    assert ((state > 0).sum(), reached["kind"].split()[0]) == (18, "stable")
    assert reached["eigenvalues"][0][0] == pytest.approx(-0.0966, abs=5e-5)
    rare = np.where(state > 0, state, 1e-12)
    growth = dict(zip(scenario.species, Kinetics(scenario).drift(rare) / rare, strict=True))
    found = {each["species"][0]: each["growth"] for each in summary["orbit"]["invaders"]}
    assert found == pytest.approx({name: growth[name] for name in summary["orbit"]["absent"]})


def test_a_rest_that_no_search_finds_is_listed_too():
    held = model({"n": 1}, [({"n": 1}, "n"), ({"n": -1}, "2 * n * (n > 5)")], 20)
    [reached] = [each for each in lvsim.analyze(held).summary["equilibria"] if each["reached"]]
    assert (reached["state"]["n"], reached["kind"]) == (pytest.approx(5), "not differentiable")


def test_a_heteroclinic_cycle_and_what_only_resembles_one():
    result = lvsim.analyze(MAY_LEONARD)
    found = result.summary["orbit"]["deepening"]
    assert result.verdict.split("\n")[0].endswith("deepen for ever, so no size lasts.")
    assert found["factor"] == pytest.approx(((1.3 - 1) / (1 - 0.8)) ** 3, rel=1e-3)
    assert "".join(name for [name] in found["visits"]) in "xzyxz"
    assert deepening_groups(Kinetics(MAY_LEONARD.replace(watch={"all": ["x", "y", "z"]}))) == []
    for other in (
        with_events(MAY_LEONARD, [({name: 1}, "1e-100") for name in "xyz"]),
        MAY_LEONARD.replace(b=1.2, x=1, y=1e-200, z=1e-200),  # closed orbits, however deep
        MAY_LEONARD.replace(b=1.199, x=1, y=1e-200, z=1e-200),
    ):
        assert deepening_groups(Kinetics(other)) == []


def test_compare_says_that_no_size_lasts():
    result = lvsim.compare(MAY_LEONARD, t_end=5, size=100, runs=20, seed=1, ladder=False)
    assert result.summary["findings"]["deepening"] == ["x", "y", "z"]
    assert result.verdict.split("\n")[1].startswith("No size lasts")


def test_chaos_and_an_invader_of_it():
    """The exponent is that of the variational equations, by RK4 with dt = 0.05 to t = 200,000."""
    follower = [({"w": 1}, "0.1 * w * prey"), ({"w": -1}, "0.1 * w")]
    result = lvsim.analyze(with_events(lvsim.load("food-chain"), follower, w=1), t_end=6000)
    orbit = result.summary["orbit"]
    assert (orbit["kind"], orbit["absent"]) == ("chaos", ["w"])
    assert orbit["lyapunov"]["exponent"] == pytest.approx(0.0068, rel=0.1)
    fall = result.summary["deterministic"]["species"]["w"]["log10_final"] * math.log(10) / 6000
    assert orbit["invaders"][0]["growth"] == pytest.approx(fall, rel=0.05)


def test_an_invader_of_a_limit_cycle_against_scipy():
    def drift(t, state):
        x, y, _ = state
        eaten = 5 * x * y / (1 + 3 * x)
        return x * (1 - x) - eaten, eaten - 0.4 * y, 0.1 * y / (1 + 2 * y) - 0.01

    summary = lvsim.analyze("food-chain", top=0).summary
    times = 8 * summary["period"], 9 * summary["period"]
    gain = solve_ivp(drift, (0, times[1]), [0.8, 0.2, 0], "DOP853", times, rtol=1e-9, atol=1e-14).y
    [invader] = summary["orbit"]["invaders"]
    assert (invader["species"], invader["outcome"]) == (["top"], "grows")
    assert invader["growth"] == pytest.approx(np.diff(gain[2])[0] / summary["period"], rel=1e-5)


def test_a_slow_transient_and_two_rhythms_are_not_chaos():
    at_hopf = naming.attractor(Kinetics(lvsim.load("limit-cycle").replace(K=23 / 9)), 0.25)
    assert (at_hopf.orbit.kind, at_hopf.trend) == ("slow transient", "narrowing")
    second = [({"p": 1}, "1.37 * p"), ({"p": -1, "q": 1}, "p * q"), ({"q": -1}, "q")]
    torus = Kinetics(with_events(lvsim.load("limit-cycle"), second, p=2, q=1))
    assert naming.attractor(torus, 0.25).orbit.kind == "unsettled"


def test_a_rest_that_comes_long_after_the_horizon():
    """Just past the fold, the passage by its ghost takes π / √excess."""
    result = lvsim.analyze(single(1, 100, birth=1, crowd=1, harvest=0.25 + 1e-6))
    assert result.summary["orbit"]["t_settled"] == pytest.approx(1000 * math.pi, rel=0.01)
    assert "At t = 100 it is still in a transient" in result.verdict


def test_a_species_that_dwindles_as_one_over_t_is_lost():
    orbit = lvsim.analyze("competition", a12=1).summary["orbit"]
    assert (orbit["absent"], orbit["invaders"][0]["outcome"]) == (["native"], "neutral")
