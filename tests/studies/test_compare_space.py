"""`compare` and `simulate` where individuals have places."""

from functools import partial

import numpy as np
import pytest
from zoo import CASES, assert_unclipped, single

import lvsim
from lvsim.report.compare import losses
from lvsim.studies.compare import in_places
from lvsim.studies.risk.trials import Effort

pytestmark = pytest.mark.thorough

compare = partial(lvsim.compare, ladder=False)


@pytest.fixture(scope="module")
def rabies():
    return compare("rabies", runs=8, seed=1)


def test_the_equations_outbreak_comes_back_and_the_foxes_does_not(rabies):
    solved, risk = rabies.summary["deterministic"], rabies.summary["stochastic"]["extinction"]
    assert 10 ** solved["species"]["rabies"]["trough"]["log10_animals"] == pytest.approx(
        1.05e-22, rel=0.02
    )
    assert solved["species"]["rabies"]["fate"] == "recovers"
    assert (risk["probability"], risk["local"]["probability"]) == (1, 1)
    assert risk["returned"]["probability"] == 0
    assert rabies.runs["t_extinct"].between(1.3, 2.8).all()
    assert "never came back" in rabies.verdict


def test_the_second_outbreak_has_a_size(rabies):
    assert rabies.summary["theory"]["log10_half_size"] == pytest.approx(23.5, abs=0.1)
    assert "by the trough formula, not checked by runs" in rabies.verdict
    assert "an order of magnitude" in rabies.verdict


@pytest.mark.slow
def test_the_ladder_and_threshold_find_the_formulas_size(monkeypatch):
    monkeypatch.setattr(in_places, "IN_SPACE", Effort(0.1, 4, 50))
    oasis = lvsim.load(CASES / "oasis.toml").replace(seed=1, cells=10, t_end=20, size=10, runs=200)
    result = lvsim.compare(oasis)
    ladder, safe = result.summary["ladder"], result.summary["theory"]["safe_size"]
    assert ladder["agrees"]
    assert ladder["safe_low"] < safe < ladder["safe_high"]
    figures = result.figures()
    assert {"sizes", "ladder", "origins"} < figures.keys()
    assert_unclipped(figures)
    found = lvsim.threshold(oasis, "size", runs=200).summary["threshold"]
    assert found["low"] < safe < found["high"]
    with pytest.raises(lvsim.InputError, match="Write it with a parameter"):
        lvsim.threshold(oasis, "n")


def test_the_figure_of_losses_names_the_region(rabies):
    assert "All 8 runs lost rabies where x < 100" in losses.extinction_title(rabies)


def test_the_foxes_front_is_slower(rabies):
    front = rabies.summary["fronts"]["infected"]
    assert front["equations"]["speed"] == pytest.approx(101, abs=1)
    assert front["individuals"]["low"] < 68 < front["individuals"]["high"] < 75


def test_the_fields_are_the_first_run_beside_the_equations(rabies):
    fields, first = rabies.fields, rabies.trajectories.query("run == 0")
    assert fields["density"].shape == fields["equations"].shape == (501, 3, 1200)
    np.testing.assert_allclose(fields["density"].mean(axis=2), first[list(fields["species"])])
    within = fields["density"][:, 1:, :100].sum(axis=1).mean(axis=1)
    np.testing.assert_allclose(rabies.regions.query("run == 0")["rabies"], within)


def test_a_stored_comparison_is_redrawn_and_repeated(rabies, cli):
    folder = rabies.save("first", report=False)
    assert cli("report", folder).returncode == 0
    assert {"maps.png", "fronts.png", "mixing.png"} < {p.name for p in folder.glob("figures/*")}
    again = compare(folder / "scenario.toml", runs=2)
    assert again.runs.equals(rabies.runs.head(2))


def test_space_rescues_a_population():
    result = compare("rescue", runs=12, seed=1, t_end=50, points=11, animate=True)
    assert result.summary["stochastic"]["extinction"]["probability"] == 0
    assert result.summary["well_mixed"]["extinction"]["low"] > 0.8
    assert "space rescues them" in result.verdict
    assert (result.save("out") / "figures" / "fields.gif").exists()


def test_a_lattice_starves_predators_that_the_equations_keep():
    result = compare("lattice-collapse", shape=64, runs=20, seed=1, points=11, animate=True)
    assert result.summary["stochastic"]["extinction"]["first"]["predator"]["probability"] == 1
    assert result.summary["deterministic"]["species"]["predator"]["final"] > 0.25
    assert "space is what kills them" in result.verdict
    stored = lvsim.read_result(result.save("out"))
    assert stored.fields["density"].shape == (11, 2, 64, 64)


def walkers(start, within, diffusion=1, **rates):
    line = {"length": [4], "cells": [4], "diffusion": {"x": diffusion}}
    scenario = single(0, 20, **rates).replace(space=line).replace(x=start, points=11)
    return scenario.replace(watch={"home": {"species": ["x"], "within": within}})


def test_a_local_loss_that_is_undone_is_told_from_a_global_one():
    result = compare(walkers("3 * (x < 1)", "x < 1"), runs=200)
    risk = result.summary["stochastic"]["extinction"]
    assert risk["local"]["probability"] == risk["returned"]["probability"] == 1
    assert risk["everywhere"]["probability"] == risk["lasting"]["probability"] == 0
    assert "hide real absences" in result.verdict


def test_a_region_is_watched_from_the_first_arrival_if_one_can_come():
    awaited = compare(walkers("x < 1", "x > 3"), runs=50).runs["t_extinct"]
    assert awaited.min() > 0
    never = compare(walkers("x < 1", "x > 3", diffusion=0), runs=5).runs["t_extinct"]
    assert (never == 0).all()


def test_inflow_is_no_extinction_but_an_empty_profile_is():
    assert compare("inflow", runs=3, t_end=1, seed=1).runs["t_extinct"].fillna(1).min() > 0
    empty = compare("patch", runs=3, t_end=1, predator="0 * x")
    assert (empty.runs["t_extinct"] == 0).all()
    assert "extinct at t = 0" in empty.verdict


def test_cells_with_few_animals_get_a_warning_only_where_animals_meet():
    def warnings(scenario, **changes):
        return lvsim.simulate(scenario, "patches", runs=1, t_end=1, **changes).summary["warnings"]

    assert "depends on the grid" in warnings("rescue", size=0.3)[0]
    assert not warnings("rescue")
    hops = {"initial": {"a": 0.5}, "space": {"length": [8], "cells": [8]}, "run": {"t_end": 1}}
    assert not warnings(hops)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "rabies", "--size", "1e9", "--engine", "patches"], "--engine hybrid"),
        (["compare", "rabies", "--size", "0.01"], "Use --size 1 or more"),
        (["compare", "rabies", "--engine", "ssa"], "--engine patches or hybrid"),
        (["compare", "textbook", "--engine", "patches"], "[space]"),
        (["simulate", "textbook", "--engine", "sites"], "[sites]"),
        (["simulate", "rabies", "--engine", "patches", "--dt", "0.1"], "--dt does not apply"),
        (["compare", "contact-process", "--size", "50"], "shape"),
        (["compare", "contact-process", "--set", "shape=8000", "--t-end", "1e5"], "--set shape="),
    ],
)
def test_what_cannot_be_done_is_refused(cli, arguments, message):
    done = cli(*arguments)
    assert done.returncode == 2
    assert message in " ".join(done.stderr.split())


def test_a_group_that_never_appears_is_not_called_a_survivor():
    result = compare(walkers("x < 1", "x > 3", diffusion=1e-4), runs=100)
    assert result.summary["stochastic"]["never_appeared"] == {"home": 100}
    assert "never appeared in 100 runs" in result.verdict
    assert "is real" not in result.verdict


def test_a_slow_fronts_speed_is_not_that_of_its_fastest_runs():
    """A separate lattice gives 0.133 ± 0.005, from the growth of the total."""
    events = {
        "birth": {"change": {"u": 1}, "rate": "1.25 * u * others(u)"},
        "death": {"change": {"u": -1}, "rate": "0.25 * u + u^2 * others(u)"},
    }
    scenario = {"initial": {"u": "x < 10"}, "events": events, "run": {"t_end": 60, "size": 40}}
    scenario["space"] = {"length": 50, "cells": 100, "diffusion": {"u": 1}}
    result = lvsim.simulate(scenario, "patches", runs=60, seed=1)
    front = result.summary["fronts"]["u"]["individuals"]
    assert abs(front["speed"] - 0.133) < front["high"] - front["low"] < 0.12
