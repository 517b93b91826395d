"""Sweeps and uncertain parameters in a changing world, against Kendall's closed form."""

import math
import pickle

import numpy as np
import pytest

import lvsim
from lvsim.io.journal import Heading
from lvsim.io.scenario_file import dumps, loads

pytestmark = pytest.mark.thorough

CULL = {"cull": {"at": [2, "second"], "survive": {"n": "share"}}}


def free(actions=CULL, start=30, **tables):
    events = {
        "birth": {"change": {"n": 1}, "rate": "b * n"},
        "death": {"change": {"n": -1}, "rate": "d * n"},
    }
    parameters = {"b": 1, "d": 0.8, "share": 0.2, "second": 5}
    run = {"t_end": 10, "seed": 1, "runs": 1000, "engine": "ssa", "points": 21}
    model = {"parameters": parameters, "initial": {"n": start}, "events": events, "run": run}
    return lvsim.load(model | {"actions": actions, **tables})


def line_lost(t, later=0.0, d=0.8):
    """Of one animal over a time, where each that is left then is lost with the chance `later`."""
    growth = math.exp((1 - d) * t)
    return 1 - growth / (1 / (1 - later) + (growth - 1) / (1 - d))


def culled(share, second):
    lost = line_lost(10 - second)
    for span in (second - 2, 2):
        lost = line_lost(span, 1 - share * (1 - lost))
    return lost**30


def is_near(found, chance, runs=1000):
    return abs(found - chance) < 4 * math.sqrt(chance * (1 - chance) / runs)


def test_a_sweep_varies_the_time_and_strength_of_a_cull():
    assert culled(0.2, 5) == pytest.approx(0.482447, abs=1e-6)
    table = lvsim.sweep(free(), {"share": [0.2, 0.3], "second": [3, 8]}).sweep
    for row in table.itertuples():
        assert is_near(row.probability, culled(row.share, row.second))
        assert not is_near(row.probability, culled(row.share, 11 - row.second))
        assert row.trough_animals == pytest.approx(30 * row.share**2 * math.exp(row.second / 5))


def test_a_sweep_tells_lasting_losses_and_warns_of_a_time_beyond_its_horizon():
    result = lvsim.sweep(free({"help": {"at": "second", "add": {"n": 2}}}, 1), "second=6,11")
    early, late = result.sweep.itertuples()
    assert is_near(early.lasting, line_lost(10) * line_lost(4) ** 2)
    assert late.lasting == late.probability
    assert early.probability > line_lost(6) - 0.06 > early.lasting
    assert "The chance of one that lasts runs from" in result.verdict
    assert "second = 11: The action 'help' has a time beyond" in result.summary["warnings"][0]


def test_under_weather_nothing_goes_by_the_calm_world_unsaid():
    scenario = free({}, 3, environment={"d": {"values": [0.5, 1.5], "every": 10}})
    result = lvsim.sweep(scenario, "n=3")
    chance = (line_lost(10, d=0.5) ** 3 + line_lost(10, d=1.5) ** 3) / 2
    assert is_near(result.sweep["probability"][0], chance)
    assert result.sweep["theory"].isna().all()
    assert "which leave out the weather, mislead" in result.verdict
    with pytest.raises(lvsim.InputError, match="changes nothing"):
        lvsim.sweep(scenario, "d=1,2")


def test_a_sweep_is_another_if_its_world_is():
    scenario = free(CULL | {"help": {"at": 2, "add": {"n": 1}}})
    stored = Heading(loads(dumps(pickle.loads(pickle.dumps(scenario)))), {})
    actions = scenario.table()["actions"]
    for others, differences in (
        (actions, []),
        (dict(reversed(actions.items())), ["the order of actions"]),
        (actions | {"help": {"at": 3, "add": {"n": 1}}}, ["actions.help.at"]),
    ):
        heading = Heading(scenario.replace(actions=others), {})
        assert heading.differences(stored, False) == differences


def test_an_uncertain_cull_spreads_the_chance_the_trough_and_the_envelope():
    uncertain = {"share": [0.1, 0.2, 0.3], "second": [3, 5, 8]}
    result = lvsim.uncertainty(free(), uncertain=uncertain, levels=2, ladder=False)
    widest = result.summary["uncertainty"]["levels"][-1]
    assert is_near(widest["extinction"]["min"]["probability"], culled(0.3, 8))
    assert is_near(widest["extinction"]["max"]["probability"], culled(0.1, 3))
    assert widest["trough"]["min"] == pytest.approx(0.3 * math.exp(0.6))
    assert widest["period"] is None
    ends = result.tables["envelopes"].query("level == 0 and t == 6")[["low", "high"]]
    assert ends.to_numpy()[0] == pytest.approx(30 * np.array([0.01, 0.3]) * math.exp(1.2), rel=1e-4)
    assert result.tables["actions"]["t"].tolist() == [2, 5]
    with pytest.raises(lvsim.InputError, match=r"range of share, 0\.1 to 1\.2, is too wide"):
        lvsim.uncertainty(free(), uncertain={"share": [0.1, 0.2, 1.2]})


def test_what_only_the_weather_feels_can_matter_most():
    scenario = free({"fire": {"rate": "share", "survive": {"n": 0}}}).replace(t_end=2, runs=400)
    uncertain = {"d": [0.79, 0.8, 0.81], "share": [0.05, 0.2, 1]}
    result = lvsim.uncertainty(scenario, uncertain=uncertain, levels=2, ladder=False)
    widest = result.summary["uncertainty"]["levels"][-1]
    for end, rate in (("min", 0.05), ("max", 1)):
        assert is_near(widest["extinction"][end]["probability"], 1 - math.exp(-2 * rate), 400)
    assert widest["safe_size"] is None
    assert "share matters most: by itself it moves the chance of a loss" in result.verdict
