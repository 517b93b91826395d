import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from zoo import classic, epidemic, model, single

import lvsim
from lvsim.compiler.kinetics import Kinetics
from lvsim.io import builtin
from lvsim.theory.classic import recognise
from lvsim.theory.equilibria.search import equilibria
from lvsim.theory.orbits import long_run

pytestmark = pytest.mark.thorough

MODELS = builtin.names("models")
IVLEV = model(
    {"x": 1, "y": 1},
    [
        ({"x": 1}, "x"),
        ({"x": -1}, "x * x / 5"),
        ({"x": -1, "y": 1}, "y * (1 - exp(-x))"),
        ({"y": -1}, "0.5 * y"),
    ],
    50,
)


def search(scenario):
    kinetics = Kinetics(scenario)
    return equilibria(kinetics, kinetics.start)


def listed(scenario):
    return [(pytest.approx(list(each.state)), each.kind) for each in search(scenario).found]


def test_the_classic_centre():
    summary = lvsim.analyze("rabbits-foxes").summary
    origin, centre = summary["equilibria"]
    assert (origin["kind"], centre["kind"], summary["exhaustive"]) == ("saddle", "centre", True)
    assert centre["state"] == {"prey": 300, "predator": 200}
    np.testing.assert_allclose(centre["eigenvalues"], [[0, 1], [0, -1]])
    assert summary["small_orbit_period"] == pytest.approx(2 * math.pi)
    assert summary["orbit"]["kind"] == "closed orbit"
    assert summary["invariant"]["value"] == pytest.approx(4 / 3 + 0.5 - math.log(40_000))
    assert "always come back" in summary["verdict"]


@pytest.mark.parametrize(
    ("name", "period"),
    [
        ("atto-fox", 17.04210945),
        ("rabbits-foxes", 6.5356737),
        ("hare-lynx", 10.27574573),
        ("textbook", 4.29707394),
        ("slow-cycle", 65.26171971),
        ("one-atto", 50.01969724),
    ],
)
def test_periods_need_no_horizon_or_grid(name, period):
    orbit = long_run(Kinetics(lvsim.load(name).replace(t_end=0.5, points=2)))
    assert orbit.period == pytest.approx(period, rel=1e-7)


@pytest.mark.parametrize("start", [(0.7, 3), (2, 6)])
def test_the_limit_cycle(start):
    summary = lvsim.analyze("limit-cycle", prey=start[0], predator=start[1]).summary
    inner = summary["equilibria"][-1]
    assert list(inner["state"].values()) == pytest.approx([0.7777778, 3.4238683])
    assert inner["eigenvalues"][0] == pytest.approx([0.0421296, 0.6143222])
    assert (inner["kind"], summary["orbit"]["kind"]) == ("unstable focus", "limit cycle")
    assert summary["period"] == pytest.approx(11.5107263)
    extent = [
        each[edge] for each in summary["orbit"]["species"].values() for edge in ("min", "max")
    ]
    assert extent == pytest.approx([0.2080743, 1.9317322, 1.3114648, 5.839162])


@pytest.mark.parametrize(
    ("scenario", "kind"),
    [
        (lvsim.load("limit-cycle").replace(K=2.54), "decay"),
        (lvsim.load("limit-cycle").replace(K=2.57), "limit cycle"),
        (lvsim.load("food-chain"), "chaos"),
        (lvsim.load("food-chain").replace(b1=2.2), "limit cycle"),
        (lvsim.load("food-chain").replace(d2=0.1), "limit cycle"),  # of the two that are left
        (lvsim.load("arditi-ginzburg").replace(s=3), "decay"),
        (classic(1, 1, 1, 1, 1, 1), "equilibrium"),
        (classic(1, 1, 1, 1, 1, 0), "runaway growth"),
        (single(5, 2, harvest=10), "decay"),
        (
            model(
                {"a": 1, "b": 2, "c": 3},
                [
                    ({"a": -1, "b": 1}, "a*b"),
                    ({"b": -1, "c": 1}, "b*c"),
                    ({"c": -1, "a": 1}, "c*a"),
                ],
            ),
            "closed orbit",
        ),
    ],
)
def test_orbits_are_told_apart(scenario, kind):
    summary = lvsim.analyze(scenario).summary
    assert summary["orbit"]["kind"] == kind
    assert (summary["period"] is None) == (kind not in ("closed orbit", "limit cycle"))


def test_the_hopf_point_and_the_paradox_of_enrichment():
    result = lvsim.analyze("limit-cycle", vary="K=0.5:6:12", risk=False)
    *_, exchange, hopf = result.summary["vary"]["bifurcations"]
    assert (exchange["kind"], exchange["value"]) == ("transcritical", pytest.approx(7 / 9))
    assert (hopf["kind"], hopf["value"]) == ("Hopf", pytest.approx(23 / 9, rel=1e-8))
    cycling = result.vary[result.vary["value"] > 23 / 9]
    assert list(result.vary["period"].notna()) == list(result.vary["value"] > 23 / 9)
    cycles = result.cycle_branches.sort_values("(value)")
    assert cycles["(value)"].iloc[[0, -1]].tolist() == pytest.approx([23 / 9, 6], rel=1e-3)
    assert np.interp(3, cycles["(value)"], cycles["(period)"]) == pytest.approx(11.5107, rel=1e-3)
    assert (hopf["stable"], hopf["born"], exchange["invader"]) == ("below", "stable", ["predator"])
    assert cycling["log10_trough(prey)"].is_monotonic_decreasing
    assert cycling["log10_safe_size"].is_monotonic_increasing
    assert cycling["high(prey)"].iloc[0] == pytest.approx(1.9317322, rel=1e-3)


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=8)
@given(st.lists(st.floats(0.6, 1.6), min_size=8, max_size=8))
def test_each_equilibrium_is_one_and_acts_like_its_kind(name, factors):
    scenario = lvsim.load(name)
    values = {
        key: value * factor
        for (key, value), factor in zip(scenario.parameters.items(), factors, strict=False)
    }
    kinetics = Kinetics(scenario.replace(parameters=values))
    found = equilibria(kinetics, kinetics.start)
    assert found.exhaustive
    for each in found.found:
        scale = np.where(each.state > 0, each.state, kinetics.start)
        assert np.abs(kinetics.drift(each.state) / scale).max() < 1e-12
        if each.linear.jacobian is not None:
            nudged = kinetics.drift(each.state[:, None] + 1e-8 * np.diag(scale)) / (1e-8 * scale)
            np.testing.assert_allclose(
                each.linear.jacobian, nudged, atol=1e-5 * np.abs(nudged).max()
            )
            _check_nearby_orbit(kinetics, each, scale)


def _check_nearby_orbit(kinetics, each, scale):
    values, nudge = each.linear.eigenvalues, 1e-7 * scale * np.linspace(1, 0.5, len(scale))
    if each.kind != "centre" and abs(values[0].real) < 0.01 * np.abs(values).max():
        return  # too near a bifurcation to see in a short time
    span = each.linear.period if each.kind == "centre" else 7 / abs(values[0].real)
    tolerances = {"rtol": 1e-7, "atol": 1e-6 * nudge}
    orbit = solve_ivp(lambda _, d: kinetics.drift(each.state + d), (0, span), nudge, **tolerances)
    growth = np.abs(orbit.y[:, -1] / nudge).max()
    if each.kind == "centre":
        assert growth == pytest.approx(1, abs=0.01)
    else:
        assert (growth < 1) == each.kind.startswith("stable")
    if growth < 1e4:
        np.testing.assert_allclose(
            orbit.y[:, -1] / nudge,
            expm(span * each.linear.jacobian) @ nudge / nudge,
            atol=0.05 * growth + 1e-4,
        )


@pytest.mark.parametrize("name", MODELS)
def test_every_model_works_in_compare(name):
    result = lvsim.compare(name, runs=50, seed=1, ladder=False)
    assert result.summary["stochastic"]["stopped_early"] == 0
    assert result.scenario.source


def test_equilibria_in_closed_form():
    low, high = 5 - math.sqrt(15), 5 + math.sqrt(15)
    assert listed(single(5, 2, birth=1, crowd=0.1, harvest=1)) == [
        ([0], "not differentiable"),
        ([low], "unstable node"),
        ([high], "stable node"),
    ]
    prey = 10 + 2 / 0.09
    assert listed(lvsim.load("prey-refuge")) == [
        ([0, 0], "saddle"),
        ([prey, prey * 0.045], "stable focus"),
    ]
    assert listed(lvsim.load("arditi-ginzburg"))[0] == ([0, 0], "not differentiable")


def test_a_rate_beyond_algebra_is_searched_and_says_so():
    x = math.log(2)
    assert not search(IVLEV).exhaustive
    assert listed(IVLEV) == [
        ([0, 0], "saddle"),
        ([5, 0], "saddle"),
        ([x, 2 * x * (1 - x / 5)], "unstable focus"),
    ]


def test_a_line_is_reported_as_a_line():
    [line] = [
        e for e in search(lvsim.load("competition").replace(a12=1, a21=1)).found if e.state.all()
    ]
    assert line.kind == "line of equilibria"
    assert line.points.sum(axis=0) == pytest.approx(200)
    exchange = model(
        {"x": 1, "y": 1}, [({"x": -1, "y": 1}, "1 - exp(-x)"), ({"y": -1, "x": 1}, "y")]
    )
    assert [e.dimension for e in search(exchange).found] == [0, 1]
    assert "2 lines of equilibria" in lvsim.analyze(epidemic()).verdict


@pytest.mark.parametrize(
    ("rate", "exhaustive"), [("0.05 * {a} * {b}", True), ("0.1 * {a} * {b} / (1 + {b})", False)]
)
def test_ten_species_finish(rate, exhaustive):
    names = [f"x{k}" for k in range(10)]
    events = [({a: 1}, a) for a in names] + [({a: -1}, f"{a}**2") for a in names]
    events += [
        ({a: -1}, rate.format(a=a, b=names[k - back]))
        for k, a in enumerate(names)
        for back in (1, 3)
    ]
    found = search(model(dict.fromkeys(names, 0.5), events))
    assert (len(found.found), found.exhaustive) == (2**10, exhaustive)
    assert [each.state.all() for each in found.found if each.linear.is_stable] == [True]


def test_the_classic_form_however_it_is_written():
    events = [
        ({"fox": -2}, "fox / 2"),
        ({"fox": 1}, "(hare * fox) / 4"),
        ({"hare": 3, "fox": 0}, "hare"),
        ({"hare": -1}, "hare * (1 + 5 * fox)"),
    ]
    found = recognise(Kinetics(model({"fox": 1, "hare": 2}, events)))
    assert (found.prey, found.alpha, found.beta, found.delta, found.gamma) == (1, 2, 5, 0.25, 1)
    classics = [name for name in MODELS if recognise(Kinetics(lvsim.load(name)))]
    assert classics == ["goodwin", "lotka-volterra"]
    assert not recognise(Kinetics(lvsim.load("logistic-prey").replace(K=1e12)))


def test_one_species_has_no_phase_plane_and_the_film_plays():
    folder = lvsim.analyze(single(3, 5, birth=1, death=0.8), animate=True).save("out")
    html = (folder / "report.html").read_text()
    assert "There is no phase plane" in html
    assert "data:image/gif" in html
    assert Image.open(folder / "figures/comet.gif").n_frames > 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"vary": "k=1:6:5"}, "Did you mean 'K'"),
        ({"vary": "K=1:6"}, "a start, an end and a count"),
        ({"vary": "K=1:1:5"}, "range is empty"),
        ({"vary": "K=0:6:5:log"}, "above zero"),
        ({"vary": "K=1:6:1e9"}, "2,000"),
        ({"vary": "K=-1:6:5"}, "zero or more"),
        ({"vary": "size=1:6:5"}, "not part of the equations"),
        ({"runs": 5}, "does not apply"),
    ],
)
def test_bad_requests(options, message):
    with pytest.raises(lvsim.InputError, match=message):
        lvsim.analyze("limit-cycle", **options)


def test_a_line_is_linearised_at_the_scenarios_own_total():
    events = [({"a": -1, "b": 1}, "a*b"), ({"b": -1, "c": 1}, "b*c"), ({"c": -1, "a": 1}, "c*a")]
    summary = lvsim.analyze(model({"a": 0.5, "b": 0.3, "c": 0.2}, events, 20)).summary
    assert summary["small_orbit_period"] == pytest.approx(2 * math.pi * math.sqrt(3))
    outbreak = [({"S": -1, "I": 1}, "0.003 * S * I"), ({"I": -1, "R": 1}, "I")]
    summary = lvsim.analyze(model({"S": 990, "I": 10, "R": 0}, outbreak, 50)).summary
    [surface] = [each for each in summary["equilibria"] if each["dimension"] == 2]
    assert surface["state"] == pytest.approx(summary["orbit"]["state"])


def test_orbits_at_the_edge_of_what_the_solver_can_see():
    assert lvsim.analyze("logistic-prey", K=1e11).summary["orbit"]["kind"] == "decay"
    tiny = lvsim.analyze(classic(1, 1, 1, 1, 1.000001, 1)).summary
    assert tiny["period"] == pytest.approx(2 * math.pi, rel=1e-9)


def test_a_blow_up_is_reported():
    blown = lvsim.analyze(model({"x": 1}, [({"x": 1}, "x**2")], 5))
    assert "stop at t = 1" in blown.summary["warnings"][0]
