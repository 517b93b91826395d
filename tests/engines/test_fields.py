"""Both engines of fields against converged references, and against each other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from zoo import classic, single

import lvsim
from lvsim.engines.fem import mesh
from lvsim.io.scenario_file import dumps, loads

pytestmark = pytest.mark.thorough

both = pytest.mark.parametrize("engine", ["fd", "fem"])
DISC = {
    "center": [0.4, 0.5],
    "radius": 0.25,
    "parameters": {"beta": 0.2},
    "diffusion": {"prey": 1e-3},
}


def spread(scenario, cells, length=None, **space):
    length = length or [1.0] * len(cells)
    diffusion = dict.fromkeys(scenario.species, 0.02)
    return scenario.replace(
        space={"length": length, "cells": cells, "diffusion": diffusion, **space}
    )


def density(scenario, engine="fd", **changes):
    return lvsim.simulate(scenario, engine, **changes).fields["density"]


# Densities at x = 0, 0.5 and 1, by a separate stiff solver and extrapolation, good to 1e-6.
@both
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        (
            "dispersal",
            {
                3: [0.472218, 0.132959, 0.000275, 0.006835, 0.086102, 0.118555],
                10: [0.412625, 0.195124, 0.028988, 0.042764, 0.075169, 0.104615],
                100: [0.371722, 0.368555, 0.365387, 0.069760, 0.069760, 0.069760],
            },
        ),
        (
            "dispersal-crowded",
            {
                3: [0.178255, 0.049651, 0.000103, 0.126352, 0.376550, 0.125964],
                100: [0.142904, 0.141490, 0.140075, 0.218454, 0.218414, 0.218375],
            },
        ),
    ],
)
def test_dispersal_converges_at_second_order(engine, name, expected):
    def values(cells):
        fields = lvsim.simulate(name, engine, cells=cells).fields
        at = CubicSpline(fields["x"], fields["density"][list(expected)], axis=2)([0, 0.5, 1])
        return at.reshape(-1, 6) - list(expected.values())

    coarse, fine = values(100), values(200)
    assert np.log2(np.abs(coarse).max() / np.abs(fine).max()) == pytest.approx(2, abs=0.2)
    assert np.abs((4 * fine - coarse) / 3).max() < 2e-6


@both
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("patch", {30: [11.6623, 0.88484], 150: [27.4883, 6.61346], 300: [21.334, 3.3240]}),
        (
            "patch-roaming",
            {30: [12.2388, 25.8679], 150: [29.5908, 75.7658], 300: [22.5280, 36.4189]},
        ),
        ("inflow", {30: [4.48159, 0.448102], 100: [18.6487, 2.72436]}),
    ],
)
def test_means_converge(engine, name, expected):
    def means(cells):
        table = lvsim.simulate(name, engine, cells=cells).trajectories
        return table.loc[list(expected), ["prey", "predator"]].to_numpy()

    coarse, fine = means(500), means(1000)
    np.testing.assert_allclose(fine, list(expected.values()), rtol=2e-3)
    np.testing.assert_allclose((4 * fine - coarse) / 3, list(expected.values()), rtol=1e-4)


def test_the_classroom_forward_scheme_to_its_digits():
    expected = [[0.36860301, 0.36483140, 0.36105687], [0.06839507, 0.06839567, 0.06839627]]
    np.testing.assert_allclose(
        density("dispersal-classroom")[-1][:, [0, 25, 50]], expected, atol=5e-9, rtol=0
    )


def test_the_classroom_finite_elements_to_their_digits_with_warnings():
    result = lvsim.simulate("patch-classroom")
    expected = [[10.907803, 0.829867], [28.882495, 6.838920], [13.083280, 3.678045]]
    np.testing.assert_allclose(
        result.fields["density"][[10, 50, 100]].mean(axis=2), expected, atol=5e-7, rtol=0
    )
    assert "below zero, to -0.89" in result.summary["warnings"][0]
    assert "is off" in result.summary["warnings"][1]


@pytest.mark.slow
def test_spirals_by_euler_to_their_digits():
    changes = {
        "cells": 512,
        "length": 512,
        "method": "euler",
        "dt": 1 / 24,
        "t_end": 50,
        "points": 2,
    }
    means = density("spirals", **changes)[-1].mean(axis=(1, 2))
    np.testing.assert_allclose(means, [0.2097819737, 0.4787459656], atol=5e-11, rtol=0)


@pytest.mark.slow
def test_rabies_comes_back_from_1e_25_and_nothing_grows_ahead_of_it():
    result = lvsim.analyze(
        "rabies",
        t_end=13,
        space={"sensitivity": {"cells": [240, 480, 960], "dt": [0.004, 0.002, 0.001]}},
    )
    group, front = (
        result.summary["deterministic"]["species"]["rabies"],
        result.summary["fronts"]["rabid"],
    )
    assert (group["min"], group["t_min"]) == pytest.approx((1.05e-25, 7.40), rel=2e-3, abs=0)
    assert list(group["rebound"].values()) == pytest.approx([12.03, 0.566], rel=1e-3)
    assert (front["speed"], front["predicted"]) == pytest.approx((101, 100.52), rel=5e-3)
    assert front["predicted"] == pytest.approx(100.52, abs=0.005)
    assert result.fields["density"][40, 1:, -100:].max() < 1e-250


@pytest.mark.parametrize(
    ("engine", "method", "order"),
    [
        ("fd", "euler", 1),
        ("fd", "semi-implicit", 1),
        *(("fem", m, 1) for m in ("explicit", "semi-implicit", "linearly-implicit")),
    ],
)
def test_each_classroom_method_shows_its_order_in_time(engine, method, order):
    scenario = spread(classic(1, 1, 1, 1, 1, 1, t_end=1), [12]).replace(
        prey="1 + cos(pi * x) / 2", points=2
    )
    a, b, c = (density(scenario, engine, method=method, dt=dt)[-1] for dt in (0.02, 0.01, 0.005))
    assert np.log2(np.abs(a - b).max() / np.abs(b - c).max()) == pytest.approx(order, abs=0.05)


@pytest.mark.parametrize(
    ("engine", "method"), [("fd", "auto"), ("fd", "implicit"), ("fem", "auto")]
)
def test_the_accurate_methods_are_of_third_order(engine, method):
    scenario = spread(classic(1, 1, 1, 1, 2, 1, t_end=10), [2], diffusion={}).replace(
        points=2, method=method
    )
    truth = (
        lvsim.simulate(scenario.replace(space=None, method="auto"), "ode")
        .trajectories.iloc[-1, 2:]
        .to_numpy()
    )
    results = [lvsim.simulate(scenario, engine, rtol=rtol) for rtol in (1e-6, 1e-9)]
    errors = [np.abs(r.fields["density"][-1, :, 0] - truth).max() for r in results]
    steps = [r.summary["deterministic"]["steps"] for r in results]
    assert np.log(errors[0] / errors[1]) / np.log(steps[1] / steps[0]) == pytest.approx(3, abs=0.4)


def test_linearly_implicit_is_the_scheme_as_taught():
    scenario = spread(single(1, 1, death=2), [4]).replace(
        method="linearly-implicit", dt=0.5, points=3
    )
    assert density(scenario, "fem")[:, 0, 2] == pytest.approx([1, 1 / 2, 1 / 4])


@pytest.mark.slow
def test_the_engines_converge_on_each_other_on_a_landscape_with_an_inclusion():
    start = classic(1, 1, 1, 1, 2, 1, t_end=3, points=2)

    def means(engine, cells, inclusions=(DISC,)):
        scenario = spread(start, [cells, cells], inclusions=inclusions)
        return lvsim.simulate(scenario, engine, rtol=1e-4).trajectories.iloc[-1, 2:].to_numpy()

    fine = means("fd", 200)
    coarse_gap, gap = (np.abs(means("fem", cells) / fine - 1).max() for cells in (20, 64))
    assert gap < min(0.003, coarse_gap / 3)
    assert np.abs(means("fd", 2, ()) / fine - 1).max() > 0.05


def test_the_kernel_equals_the_sparse_form_of_the_same_grid():
    base = classic(1, 1, 1, 1, 1, 1, t_end=1, points=4)
    for sides in (
        {"boundary": "periodic"},
        {"fixed": {"top": {"prey": 3}, "left": {"predator": 0}}},
    ):
        scenario = spread(base, [13, 9], inclusions=[DISC], **sides).replace(prey="1 + x * y")
        np.testing.assert_allclose(
            density(scenario), density(scenario, method="implicit"), atol=3e-5
        )


@both
def test_a_fixed_side_gives_the_straight_line(engine):
    scenario = spread(single(0, 400, death=0), [10], fixed={"left": {"x": 2}, "right": {"x": 1}})
    fields = lvsim.simulate(scenario, engine, points=2).fields
    assert fields["density"][-1, 0] == pytest.approx(2 - fields["x"], rel=1e-5)


@both
def test_a_harvest_stops_at_zero_in_space(engine):
    fields = density(spread(single(5, 1, harvest=10), [4]), engine, points=5)
    assert fields[:, 0, 0] == pytest.approx([5, 2.5, 0, 0, 0], abs=1e-4)
    assert fields.min() == 0 == fields[-1].max()


shapes = st.sampled_from([[17], [9, 12]])


def with_disc(scenario, cells, **space):
    return spread(
        scenario, cells, inclusions=[{**DISC, "center": DISC["center"][: len(cells)]}], **space
    )


@both
@settings(max_examples=8)
@given(shapes, st.floats(0, 1), st.floats(0.1, 0.9))
def test_diffusion_alone_conserves_mass_across_inclusions(engine, cells, diffusion, edge):
    scenario = with_disc(classic(0, 0, 0, 0, 1, 0), cells, diffusion={"prey": diffusion})
    result = lvsim.simulate(scenario, engine, prey=f"x < {edge}", t_end=0.3, points=7)
    assert np.ptp(result.trajectories["prey"]) < 1e-12
    assert result.fields["density"].min() == 0 == result.fields["density"][:, 1].max()


@both
@settings(max_examples=6)
@given(shapes, st.floats(0.5, 2), st.floats(0.2, 30))
def test_a_uniform_start_follows_the_ode_into_any_trough(engine, cells, alpha, prey):
    scenario = classic(alpha, 1, 1, 1, prey, 1, t_end=5, points=6)
    expected = lvsim.simulate(scenario, "ode").trajectories[["prey", "predator"]].to_numpy()
    fields = density(spread(scenario, cells), engine).reshape(6, 2, -1)
    np.testing.assert_allclose(fields / expected[:, :, None], 1, rtol=2e-3)


@both
@settings(max_examples=6)
@given(st.floats(0, 1), st.floats(0.01, 0.1))
def test_a_mirrored_start_gives_the_mirrored_result(engine, centre, width):
    scenario = spread(classic(1, 1, 1, 1, 1, 1, t_end=2, points=3), [21])
    plain, mirrored = (
        density(scenario, engine, prey=f"exp(-({x} - {centre})**2 / {width})")
        for x in ("x", "1 - x")
    )
    np.testing.assert_allclose(plain, mirrored[:, :, ::-1], rtol=1e-9)


def test_threads_and_points_change_nothing():
    scenario = lvsim.load("spirals").replace(cells=200, t_end=3)
    np.testing.assert_array_equal(
        density(scenario, threads=1, points=2), density(scenario, threads=3, points=8)[::7]
    )


@pytest.mark.parametrize(("boundary", "ghosts"), [("periodic", "wrap"), ("no-flux", "edge")])
def test_sweeps_of_many_euler_steps_equal_a_plain_loop(boundary, ghosts):
    scenario = spread(classic(1, 1, 1, 1, 1, 1, t_end=0.405), [203, 131], [20.3, 26.2])
    scenario = scenario.replace(space={"boundary": boundary}, prey="1 + sin(x * y)", points=2)
    result = lvsim.simulate(scenario, method="euler", dt=0.01, threads=3)
    field, last = result.fields["density"]
    means = [field.mean(axis=(1, 2))]
    for dt in [0.01] * 40 + [0.005]:
        u = np.pad(field, [(0, 0), (1, 1), (1, 1)], ghosts)
        bend = np.diff(u, 2, 1)[:, :, 1:-1] / 0.1**2 + np.diff(u, 2, 2)[:, 1:-1] / 0.2**2
        field = field + dt * (0.02 * bend + field * [1 - field[1], field[0] - 1])
        means.append(field.mean(axis=(1, 2)))
    np.testing.assert_allclose(last, field, rtol=1e-12)
    np.testing.assert_allclose(result.tables["means"][["prey", "predator"]], means, rtol=1e-12)


def test_units_scale_away():
    scaled, with_units = (
        density("dispersal-crowded", cells=50),
        density("dispersal-dimensional", cells=50),
    )
    np.testing.assert_allclose(
        with_units / np.array([500, 2 / 0.05])[:, None], scaled, rtol=1e-6, atol=1e-9
    )


def test_the_mesh_fills_the_rectangle_and_follows_each_circle():
    space = lvsim.load("shelter").space
    points, triangles = mesh.rectangle(space)
    (ax, ay), (bx, by) = (points[triangles[:, 1:]] - points[triangles[:, :1]]).transpose(1, 2, 0)
    assert np.abs(ax * by - ay * bx).sum() / 2 == pytest.approx(1)
    for disc in space.inclusions:
        outside = (np.hypot(*(points - disc.center).T) - disc.radius)[triangles]
        assert not ((outside > 1e-9).any(axis=1) & (outside < -1e-9).any(axis=1)).any()


def test_analysis_of_sensitivity():
    found = lvsim.analyze("patch-roaming", cells=100).summary["sensitivity"]
    assert [each["cells"] for each in found["mesh"]["levels"]] == [20, 60, 100]
    assert [each["dt"] for each in found["step"]["levels"]] == [0.1, 0.3, 0.4]
    assert (found["engine"], found["step"]["order"]) == ("fem", pytest.approx(1, abs=0.2))
    assert lvsim.analyze("dispersal", cells=80).summary["sensitivity"]["mesh"][
        "order"
    ] == pytest.approx(2, abs=0.1)


def test_analysis_of_settling():
    result = lvsim.analyze("dispersal-crowded", cells=40, vary="diffusion.prey=0.25,0.5,1")
    assert [each["mean"] for each in result.summary["settling"]["final"].values()] == pytest.approx(
        [0.3, 0.7], rel=1e-3
    )
    assert result.responses["t_uniform"].is_monotonic_decreasing
    # Diffusion alone: a cosine of relative height 2a·exp(-D π² t) / (1 + a·exp(-D π² t)).
    fading = spread(single(1, 30, death=0), [50]).replace(x="1 + cos(pi * x) / 2")
    settling = lvsim.analyze(fading).summary["settling"]
    assert settling["t_uniform"] == pytest.approx(np.log(99.5) / (0.02 * np.pi**2), rel=2e-3)
    assert settling["t_equilibrium"] == pytest.approx(np.log(100 / 3) / (0.02 * np.pi**2), rel=5e-3)


def test_the_speed_of_an_invasion():
    front = lvsim.analyze("invasion", cells=800).summary["fronts"]["predator"]
    assert front["predicted"] == pytest.approx(1.4)
    assert front["speed"] == pytest.approx(1.4, rel=0.02)


@pytest.mark.parametrize(
    ("name", "cells", "message"),
    [("rabies", 240, "front of infected and rabid"), ("shelter", 12, "inclusion of radius 0.1")],
)
def test_a_coarse_grid_is_warned_of_with_a_count_that_does(name, cells, message):
    [warning] = lvsim.simulate(name, cells=cells, t_end=0.01, points=2).summary["warnings"]
    assert message in warning
    enough = warning.partition("cells = ")[2].partition(" would")[0]
    assert not lvsim.simulate(name, cells=enough, t_end=0.01, points=2).summary["warnings"]


def test_a_result_in_space_is_stored_whole_and_a_large_grid_stays_small():
    result = lvsim.simulate("shelter", "fem", cells=10, t_end=0.1, points=3, animate=True)
    stored = lvsim.read_result(result.save("out"))
    assert set(stored.fields) == {"t", "x", "y", "species", "density", "triangles"}
    np.testing.assert_array_equal(stored.fields["density"], result.fields["density"])
    assert stored.scenario == result.scenario == loads(dumps(result.scenario))
    assert density("spirals", cells=1000, t_end=0.01).nbytes < 40e6


SQUARE = spread(classic(1, 1, 1, 1, 1, 1), [8, 8], [8.0, 8.0], diffusion={"prey": 1})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"method": "euler", "dt": 0.3}, "stability limit.*0.25"),
        ({"engine": "fem", "method": "explicit", "dt": 0.2}, "stability limit"),
        ({"diffusion": {"prey": -1}}, "zero or more"),
        ({"prey": "x - 1"}, "is -0.5 at x = 0.5"),
        ({"prey": "z"}, "neither a coordinate"),
        ({"space": {"inclusions": [{"center": [9, 1], "radius": 1}]}}, "not wholly inside"),
        ({"space": {"inclusions": [{"center": [4, 4], "radius": 1}] * 2}}, "overlap"),
        ({"space": {"fixed": {"lft": {"prey": 1}}}}, "Did you mean 'left'"),
        ({"space": {"diffusion": {"pray": 1}}}, "Did you mean 'prey'"),
        ({"cells": 100_000}, "the limit is 20,000,000"),
        ({"cells": 2000, "points": 1000}, "the limit is 2e8"),
        ({"engine": "fem", "boundary": "periodic"}, "no periodic"),
        ({"engine": "ssa"}, "patches or hybrid. The equations take fd or fem"),
        ({"method": "rk45"}, "has no method"),
        ({"dt": 0.1}, "chooses its own steps"),
        ({"diffusion": {"prey": 1e12}}, "--method implicit"),
        ({"watch": {"nowhere": {"species": ["prey"], "within": "x > 9"}}}, "holds nowhere"),
        ({"space": None, "prey": "x"}, "must be a number"),
        ({"space": None, "engine": "fd"}, r"needs a \[space\]"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(lvsim.InputError, match=message):
        lvsim.simulate(SQUARE.replace(**changes))


def test_a_blow_up_in_space_gives_a_step_that_works():
    scenario = spread(lvsim.load("atto-fox"), [4], diffusion={}).replace(method="euler", dt=1)
    with pytest.raises(lvsim.ComputationError, match=r"blew up at t = \d.*With --dt"):
        lvsim.simulate(scenario)
