"""A figure shows what its title, legend and caption say."""

import numpy as np
import pytest
from zoo import assert_unclipped, classic, single

import lvsim
from lvsim.report.space.fields import eventful

pytestmark = pytest.mark.thorough


def figures(scenario, **changes):
    result = lvsim.compare(scenario, ladder=False, **{"seed": 1, **changes})
    return result, result.figures()


def title(figure):
    return figure.get_suptitle().replace("\n", " ")


def keys(figure):
    return [text.get_text().strip() for text in figure.legends[0].texts]


@pytest.fixture(scope="module")
def few():
    return figures("atto-fox", runs=5)


def test_few_runs_are_drawn_as_their_own_losses(few):
    result, drawn = few
    [axes], times = drawn["extinction"].axes, np.sort(result.runs["t_extinct"])
    dots = next(line for line in axes.lines if line.get_marker() == "o")
    np.testing.assert_array_equal(dots.get_xdata(), times)
    assert not axes.collections
    assert times[-1] < axes.get_xlim()[1] < 2 * times[-1]
    assert title(drawn["extinction"]).startswith("All 5 runs lost a species, between t = ")
    assert "all 5 runs" in title(drawn["trajectories"])
    assert_unclipped(drawn)


def test_lost_runs_reach_the_axis_that_the_title_speaks_of(few):
    phase = few[1]["phase"]
    assert "touches an axis" in title(phase)
    assert [min(way[-1]) for way in phase.axes[0].collections[0].get_segments()] == [0] * 5


def test_the_only_species_is_not_lost_first():
    _, drawn = figures(single(5, 2, death=1), runs=100, engine="ssa")
    assert keys(drawn["extinction"]) == ["x lost", "95% interval"]


def test_a_loss_that_never_came_first_has_no_curve():
    _, drawn = figures(classic(0, 0, 0, 1, 5, 5, t_end=2), runs=100, engine="ssa")
    assert keys(drawn["extinction"]) == ["predator first", "95% interval"]


def test_no_loss_has_no_figure_and_a_start_is_not_a_fall():
    result, drawn = figures(single(5, 1, birth=1), runs=5, engine="ssa")
    assert "extinction" not in drawn
    assert "since no run had one" in result._repr_html_()
    assert title(drawn["troughs"]).endswith("never falls below 5 animals")


def test_the_phase_plane_of_an_epidemic_has_its_susceptibles():
    [axes] = lvsim.simulate("measles", "ode", t_end=1).figures()["phase"].axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("S", "I")
    assert axes.get_xlim()[0] > 0.05
    assert axes.get_ylim()[0] < 0


def test_equations_with_under_one_animal_in_every_cell_are_not_a_flat_grey():
    _, drawn = figures("patch", cells=50, t_end=5, points=6, size=0.4, runs=2)
    assert np.ptp(drawn["maps"].axes[0].images[1].get_array()) > 0.5
    assert_unclipped(drawn)


def test_snapshots_are_taken_while_the_field_changes():
    field = np.minimum(np.arange(100.0), 8)[:, None] * np.ones(4)
    assert eventful([field], 4) == [0, 3, 6, 99]
    assert eventful([0 * field], 4) == [0, 99]
