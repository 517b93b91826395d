"""`hybrid` on a grid. The rules of every engine are in test_rules.py."""

import numpy as np
import pytest
from scipy.linalg import expm
from zoo import CASES, ledger, seasonal_cells, single, z_score

import lvsim

pytestmark = pytest.mark.thorough

OASIS = lvsim.load(CASES / "oasis.toml").replace(seed=1)


def oasis(place, birth):
    disc = {"center": [place], "radius": 1, "parameters": {"birth": birth}}
    return OASIS.replace(space={"inclusions": [disc]})


def test_a_few_of_1e13_animals_cross_a_desert_as_often_as_they_should():
    scenario = oasis(2, 2).replace(death=1, size=2.439138e13)
    is_lost = ~np.isnan(ledger(scenario, "hybrid", 1200).t_extinct)
    assert z_score(is_lost, 0.5) < 4 < z_score(is_lost, 0.5**1.25)


@pytest.mark.parametrize("size", [300, 1e9])
def test_hops_keep_every_animal_and_spread_them_as_independent_walkers(size):
    scenario = oasis(8, 0).replace(death=0, size=size, t_end=8, points=3)
    result = lvsim.simulate(scenario, "hybrid", runs=1)
    counts = result.fields["density"][-1, 0] * size / 2
    assert counts == pytest.approx(np.round(counts), abs=1e-4)
    assert round(counts.sum()) == 2 * size
    hops = np.eye(40, k=1) + np.eye(40, k=-1)
    means = expm(8 * (hops - np.diag(hops.sum(axis=0)))) @ (np.arange(40) >= 36) * size / 2
    assert (np.abs(counts - means) <= 4.5 * np.sqrt(means) + 2e-3 * means + 1).all()


def test_abundant_animals_have_the_variance_of_births_and_deaths():
    everywhere = oasis(8, 1).replace(birth=1, size=5e4, t_end=2, cells=10)
    final = ledger(everywhere, "hybrid", 3000).final[:, 0]
    mean, variance = 1e5 * np.e, 1e5 * 3 * np.e * (np.e - 1)
    assert final.mean() == pytest.approx(mean, rel=3e-4)
    assert final.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 3000))


def test_seasons_a_pulse_a_cull_and_a_fixed_side_give_the_equations_among_many():
    cull = {"cull": {"at": 2.5, "survive": {"x": 0.5}}}
    scenario = seasonal_cells(1, 5, pulse=500, a=0.3, b=1.5, s=1, death=1, actions=cull, size=1e12)
    scenario = scenario.replace(space={"fixed": {"left": {"x": 2}}}, points=21)
    found, solved = (
        lvsim.simulate(scenario, k, runs=1).fields["density"] for k in ("hybrid", "fd")
    )
    np.testing.assert_allclose(found, solved, rtol=2e-3)


def test_auto_goes_by_cost_and_counts_on_early_deaths():
    def engine(scenario, size):
        result = lvsim.compare(scenario, size=size, runs=20, ladder=False)
        return result.summary["stochastic"]["engine"]

    assert (engine(OASIS, 10), engine(OASIS, 1e9)) == ("patches", "hybrid")


def test_a_loss_that_does_not_fade_with_its_species_is_refused_by_name():
    scenario = single(1, 1, harvest=0.1).replace(space={"length": [1], "cells": [2]}, size=100)
    with pytest.raises(lvsim.InputError, match=r"'e4' of x does not.*--engine patches"):
        lvsim.simulate(scenario, "hybrid")
