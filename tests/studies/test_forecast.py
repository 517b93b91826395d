"""`forecast` against known posteriors and closed forms, and on bad input."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zoo import STORED, single

import lvsim
from lvsim.studies.forecast import question

COUNTS = [12, 15, 11, 9, 13, 10, 8, 9, 6, 7, 9, 5, 6, 4, 6]
TABLE = pd.DataFrame({"t": range(15), "x": COUNTS})
FREE = single(12, 14, birth=0.4, death=0.4)
PRIORS = dict.fromkeys(("birth", "death"), (0.02, 2))
QUICK = {"horizon": 10, "ess": 50, "runs": 500, "threads": 1}


def risk_of(result):
    return result.summary["stochastic"]["extinction"]


def one_line_dies(draws, t, death=None):
    birth, death = draws["birth"], draws["death"] if death is None else death
    growth = np.exp((birth - death) * t)
    return death * (growth - 1) / (birth * growth - death)


def agree(found, truth, runs=40_000):
    return abs(found - truth) < 4 * np.sqrt(truth * (1 - truth) / runs)


@pytest.fixture(scope="module")
def free():
    return lvsim.forecast(TABLE, FREE, horizon=10, priors=PRIORS, fix="x", ess=1500, threads=1)


def test_poisson_counts_give_the_master_equations_posterior_and_risk(free):
    posterior = free.summary["posterior"]
    assert (posterior["counting"], posterior["method"]) == ("poisson", "particle filter")
    known = {"birth": (0.0384, 0.0206, 0.196), "death": (0.0896, 0.0318, 0.257)}
    for name, (median, *ends) in known.items():
        found = posterior["parameters"][name]
        assert found["median"] == pytest.approx(median, rel=0.1)
        assert [found["low"], found["high"]] == pytest.approx(ends, rel=0.25)
    assert risk_of(free)["probability"] == pytest.approx(0.083, abs=0.02)
    assert free.verdict.startswith("The chance that x is lost by t = 24 is ")
    assert "Poisson error" in free.verdict
    assert "Only the prior bounds birth from below" in free.verdict
    assert "points come from not knowing them" in free.verdict


def test_each_run_has_its_own_draw_and_so_has_each_solution(free):
    draws, found = free.posterior, free.summary["forecast"]
    risks = one_line_dies(draws, 10) ** draws["today.x"]
    assert agree(risk_of(free)["probability"], risks.mean())
    assert found["if_known"]["median"] == pytest.approx(risks.median(), abs=0.02)
    ends = draws["today.x"] * np.exp(10 * (draws["birth"] - draws["death"]))
    assert found["equations"]["end"]["x"]["median"] == pytest.approx(ends.median(), rel=0.12)
    assert risk_of(free)["high"] - risk_of(free)["low"] > 4 * np.sqrt(risks.var() / 2 / 3000)


def test_exact_counts_give_a_far_higher_risk():
    result = lvsim.forecast(TABLE, FREE, priors=PRIORS, counting="exact", **QUICK | {"ess": 100})
    assert risk_of(result)["low"] - 0.03 < 0.379 < risk_of(result)["high"] + 0.03
    assert (result.posterior["today.x"] == 6).all()
    assert "counts as exact" in result.verdict
    assert result.summary["posterior"]["check"]["x"]["standing"] != "better"


def test_a_release_needs_no_second_fit(free):
    model = FREE.replace(actions={"release": {"at": 14.001, "add": {"x": 3}}})
    result, draws = lvsim.forecast(free, model, horizon=10, threads=1), free.posterior
    assert result.summary["posterior"] == free.summary["posterior"]
    truth = (one_line_dies(draws, 10) ** (draws["today.x"] + 3)).mean()
    assert agree(risk_of(result)["lasting"]["probability"], truth)
    assert "includes the action release" in result.verdict


def test_a_release_undoes_the_losses_before_it(free):
    model = FREE.replace(actions={"late": {"at": 23.999, "add": {"x": 3}}})
    result = lvsim.forecast(free, model, horizon=10, threads=1)
    assert risk_of(result)["lasting"]["probability"] == 0 < 0.06 < risk_of(result)["probability"]
    assert result.verdict.startswith("The chance that x is lost for good by t = 24 is below")


def test_a_later_action_can_set_a_fitted_parameter(free):
    model = FREE.replace(actions={"cats": {"at": 14.001, "set": {"death": 2.1}}})
    result, draws = lvsim.forecast(free, model, horizon=1, threads=1), free.posterior
    truth = (one_line_dies(draws, 0.999, 2.1) ** draws["today.x"]).mean()
    assert agree(risk_of(result)["probability"], truth)


def test_a_level_that_is_watched_may_have_been_passed_already(free):
    model = FREE.replace(watch={"few": {"species": ["x"], "below": 5}})
    result = lvsim.forecast(free, model, horizon=10, threads=1)
    assert agree(result.summary["forecast"]["already"], (free.posterior["today.x"] < 5).mean())
    assert result.verdict.startswith("The chance that x falls below 5 animals by t = 24")


def test_a_folder_repeats_its_own_forecast(free, cli):
    free.save("first", report=False)
    done = cli("forecast", "first", "--horizon", 10, "--json", "--no-report")
    assert json.loads(done.stdout)["stochastic"]["extinction"] == risk_of(free)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (FREE.replace(actions={"a": {"at": 14, "add": {"x": 1}}}), {}, "write at = 14.01"),
        (FREE.replace(actions={"a": {"rate": 1, "add": {"x": 1}}}), {}, "write from = 14.01"),
        (FREE.replace(environment={"birth": {"sd": 0.1}}), {}, r"its \[environment\] is another"),
        ("lotka-volterra", {}, "its species are others"),
        (None, {"death": 1}, "death cannot be set"),
        (None, {"counting": "exact"}, "--counting does not apply"),
    ],
)
def test_an_earlier_posterior_is_refused_for_another_past(free, model, options, message):
    with pytest.raises(lvsim.InputError, match=message):
        lvsim.forecast(free, model, horizon=10, **options)


def test_the_strength_of_the_weather_is_found_and_carried_on():
    random = np.random.default_rng(1)
    births = 0.5 * random.lognormal(-0.0431, 0.2936, 40)  # with a standard deviation of 0.15
    counts = 1e7 * np.exp(np.append(0, np.cumsum(births - 0.5)))
    model = single(1e7, 40, birth=0.5, death=0.5).replace(environment={"birth": {"sd": 0.5}})
    table = pd.DataFrame({"t": range(41), "x": counts.round()})
    options = QUICK | {"horizon": 9, "ess": 200, "fix": {"death": None, "scatter.x": 0.001}}
    result = lvsim.forecast(table, model, **options)
    posterior, end = result.summary["posterior"], result.summary["forecast"]["end"]["x"]
    assert posterior["method"] == "Gaussian filter"
    assert posterior["parameters"]["birth_sd"]["median"] == pytest.approx(births.std(), rel=0.15)
    spread = births.std() * np.sqrt(9 + 81 / 40)  # nine years, and the doubt about their mean
    assert np.log(end["high"] / end["low"]) / 3.92 == pytest.approx(spread, rel=0.2)


def test_series_share_the_parameters_and_the_verdict_is_of_the_one_most_at_risk():
    counts = {"large": [40, 35, 38, 30, 28], "small": [6, 5, 3], "gone": [2, 0, 0, 0, 0, 0, 0, 0]}
    rows = [(site, t, x) for site, own in counts.items() for t, x in enumerate(own)]
    result = lvsim.forecast(
        pd.DataFrame(rows, columns=["site", "t", "x"]), FREE, priors=PRIORS, **QUICK
    )
    risks = {k: v["probability"] for k, v in result.summary["forecast"]["by_series"].items()}
    assert risks["large"] < risks["small"] < 0.95 < risks["gone"]
    assert "x is lost in site small by t = 12" in result.verdict


def test_a_model_that_cannot_follow_the_counts_says_so_first(monkeypatch):
    monkeypatch.setattr(question, "PATIENCE", 0.0)
    table = pd.DataFrame({"t": range(30), "x": (1e5 * np.exp(np.sin(np.arange(30) / 3))).round()})
    result = lvsim.forecast(table, FREE, fix="birth", **QUICK | {"ess": 4000})
    assert result.verdict.startswith("Going by a poor fit, as a rough guess, the chance")
    assert 'x no better than "the same as last time"' in result.verdict
    assert "The chains have not settled" in result.verdict


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        ([3, 1, 0, 0, 2], {"counting": "exact"}, "x is zero in row . and is 2 in row .*poisson"),
        ([3, 1.5, 2, 2, 2], {"counting": "exact"}, "exact is for whole animals.*has 1.5 x"),
        ([3, 1.5, 2, 2, 2], {}, "not of single animals.*Give --size"),
        (COUNTS, {"priors": {"birth": "2:0.1"}}, "reversed. Give birth=0.1:2"),
        (COUNTS, {"priors": {"birth": (0, 1)}}, "greater than zero"),
        (COUNTS, {"priors": {"birth": 1}}, "give two numbers"),
        (COUNTS, {"priors": {"brith": (1, 2)}}, "Did you mean 'birth'"),
        (COUNTS, {"priors": {"birth": (1, 2)}, "fix": "birth"}, "not among the unknowns"),
        (COUNTS, {"fix": {"scatter.x": 0.1}}, "no scatter to find with poisson"),
        (COUNTS, {"horizon": None}, "needs --horizon"),
        (COUNTS, {"horizon": -1}, "greater than zero"),
        (COUNTS, {"t_end": 20}, "t_end does not apply"),
        (COUNTS, {"engine": "master"}, "needs runs"),
    ],
)
def test_bad_input_is_refused_with_the_way_out(counts, options, message):
    with pytest.raises(lvsim.InputError, match=message):
        lvsim.forecast(
            pd.DataFrame({"t": range(len(counts)), "x": counts}), FREE, **QUICK | options
        )


def test_a_count_that_no_run_reaches_is_named_by_its_row():
    Path("rise.csv").write_text("t,x\n0,3\n1,2\n2,4\n3,1\n4,1\n")
    with pytest.raises(lvsim.ComputationError, match=r"the 4 x of row 4.*--counting poisson"):
        lvsim.forecast("rise.csv", single(3, 4, death=0.4), counting="exact", **QUICK)


def test_a_stored_posterior_can_be_asked_again():
    result = lvsim.forecast(STORED / "format-1" / "forecast", horizon=5, runs=500, threads=1)
    assert 0 < risk_of(result)["probability"] < 0.1


def test_dated_counts_get_a_date_and_a_tie_goes_to_the_smaller_series():
    dates = [f"{2010 + k}-04-15" for k in range(6)]
    counts = {"large": [400, 410, 395, 405, 398, 402], "small": [200, 204, 197, 201, 199, 203]}
    rows = [(site, *row) for site, own in counts.items() for row in zip(dates, own, strict=True)]
    table = pd.DataFrame(rows, columns=["site", "date", "x"])
    result = lvsim.forecast(table, FREE, fix={"birth": 0.05}, seed=1, **QUICK)
    assert "in site small by April 2025 (t = 15, in years) is below" in result.verdict
