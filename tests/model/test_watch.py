"""What counts as a loss: `below`, and the groups that are read from the events."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from zoo import CASES, epidemic, ledger, model, single, z_score

import lvsim
from lvsim.io import scenario_file
from lvsim.model.lineages import final_watch, lineages

pytestmark = pytest.mark.thorough


def below(scenario, count):
    return scenario.replace(watch={"few": {"species": ["x"], "below": count}})


LOGISTIC = below(single(50, 20, birth=2, death=1, crowd=0.02), 20)


@pytest.mark.slow
def test_below_by_the_master_equation():
    risk = lvsim.simulate(LOGISTIC, "master").summary["stochastic"]["extinction"]
    assert risk["probability"] == pytest.approx(0.074291, abs=1e-6)


@pytest.mark.parametrize("engine", ["ssa", "hybrid", "patches"])
def test_below_by_runs(engine):
    lost = ~np.isnan(ledger(LOGISTIC, engine, 10_000).t_extinct)
    assert z_score(lost, 0.074291) < 4 < z_score(lost, 0.0556)  # the chance below 19


@pytest.mark.parametrize("engine", ["ssa", "hybrid"])
def test_below_among_abundant_animals(engine):
    scenario = below(single(5000, 0.5, death=1), 3000)
    lost = ~np.isnan(ledger(scenario, engine, 10_000).t_extinct)
    assert z_score(lost, stats.binom.cdf(2999, 5000, math.exp(-0.5))) < 4


def test_below_on_sites():
    scenario = lvsim.load("contact-process").replace(shape=[10, 10], t_end=50, runs=20, seed=1)
    [name] = scenario.species
    scenario = scenario.replace(**{"parameters": dict.fromkeys(list(scenario.parameters)[:1], 0)})
    few = scenario.replace(watch={"few": {"species": [name], "below": 5}})
    first, last = (lvsim.simulate(each).runs["t_extinct"] for each in (few, scenario))
    assert (first < last).all()


@pytest.mark.parametrize("engine", ["ode", "fd", "fem"])
def test_the_equations_say_when_they_fall_below(engine):
    scenario = below(single(1, 5, death=1), 20).replace(size=100)
    if engine != "ode":
        scenario = scenario.replace(space={"length": [1], "cells": [8], "diffusion": {"x": 1}})
    solved = lvsim.simulate(scenario, engine).summary["deterministic"]["species"]["few"]
    assert solved["t_below"] == pytest.approx(math.log(5), rel=1e-2)


@pytest.mark.parametrize("engine", ["ssa", "hybrid", "master"])
def test_a_start_below_is_a_loss_at_once(engine):
    result = lvsim.compare(LOGISTIC, x=10, engine=engine)
    assert result.summary["stochastic"]["extinction"]["median_time"] == 0
    assert "t = 0" in result.verdict.split("\n")[0]


@pytest.mark.parametrize("count", [0, -1, 2.5, "few", 1e300])
def test_below_is_a_whole_number_of_animals(count):
    with pytest.raises(lvsim.InputError, match="below"):
        below(single(5, 1), count)


def test_below_and_the_noun_survive_sbml(cli):
    Path("few.toml").write_text(scenario_file.dumps(LOGISTIC.replace(counts="cells")))
    assert cli("export", "few.toml", "model.xml").returncode == 0
    again = lvsim.load("model.xml")
    assert (again.fewest, again.counts) == ({"few": 20}, ("cell", "cells"))


@pytest.mark.parametrize(
    ("scenario", "groups"),
    [
        (lvsim.load("atto-fox"), [("prey",), ("predator",)]),
        (lvsim.load(CASES / "stage.toml"), [("J", "A")]),
        (lvsim.load(CASES / "sir.toml"), [("I",)]),
        (lvsim.load(CASES / "measles.toml"), [("E", "I")]),
        (lvsim.load(CASES / "virus.toml"), [("I", "V")]),
        (lvsim.load(CASES / "two-islands.toml"), [("a", "b")]),
        (epidemic(), [("E", "I")]),
        (single(5, 1, arrive=1, death=1), []),
    ],
)
def test_what_belongs_together(scenario, groups):
    assert lineages(scenario) == groups


def test_a_watch_is_proposed_only_where_it_would_change_something():
    assert final_watch(lvsim.load("food-chain")) == final_watch(epidemic()) == {}
    stages = model({"a": 1, "b": 1}, [({"a": -1, "b": 1}, "a"), ({"a": 2, "b": -1}, "b")])
    assert final_watch(stages) == {"a_b": ("a", "b")}
