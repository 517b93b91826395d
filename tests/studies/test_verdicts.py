"""Models from other corners of the field. Right values: closed forms or master equations."""

import math
import re
from pathlib import Path

import pytest
from zoo import CASES, assert_unclipped, single

import lvsim

pytestmark = pytest.mark.thorough


def compare(name, **options):
    return lvsim.compare(CASES / f"{name}.toml", seed=1, **options)


def answer(result):
    return result.verdict.split("\n")[0]


def assert_near(chance, truth):
    """Within four standard errors."""
    assert abs(chance["probability"] - truth) <= chance["high"] - chance["low"]


def founders(result):
    return round(result.summary["findings"]["founders"]["value"] * result.scenario.run.size)


@pytest.mark.slow
def test_a_risk_that_rises_with_size_has_no_safe_size_below_a_failure():
    result = compare("two-islands", runs=400, t_end=12)
    ladder, rungs = result.summary["ladder"], result.ladder
    assert result.summary["stochastic"]["extinction"]["low"] > 0.05
    assert ladder["monotone"] is False
    assert ladder["safe_size"] > max(1e4, rungs["size"][rungs["low"] > 0.05].max())
    assert "none of 400 runs lost a + b" in answer(result)
    assert "does not always fall with size" in result.verdict


@pytest.mark.slow
def test_founders_are_counted_in_whole_animals():
    result = compare("founders")
    assert founders(result) == 8  # (2/3)⁷ = 5.85%, and (2/3)⁸ = 3.90%
    assert round(result.summary["ladder"]["safe_animals"]) == 8
    assert "it takes 8 founders of n" in result.verdict


def test_parity():
    result = compare("pair")
    ladder = result.summary["ladder"]
    assert 8 * ladder["safe_low"] <= 300 <= 8 * ladder["safe_high"] < 330
    assert "an odd count cannot reach zero" in result.verdict


def test_nothing_is_called_enough_that_was_not_run():
    result = compare("under-one", ladder=False)
    assert "at most" not in result.verdict
    assert result.summary["ladder"]["precision"]["safe_size"] == "more than"


def test_an_outbreak_is_lost_at_its_start_or_runs_its_course():
    result = compare("sir")
    found = result.summary["findings"]
    assert (found["stories"], found["watch"]) == (["outbreak"], {"I": ["I"]})
    assert_near(found["extinction"]["early"], 0.1002)
    assert result.summary["stochastic"]["extinction"]["probability"] > 0.7  # of S too, as stored
    assert re.search(r"10\.\d% of 10,000 runs lost I before it took off", answer(result))
    assert founders(result) == 2
    assert_unclipped(result.figures())

    # The lines that it prints ask about the same loss.
    lines = result.verdict[result.verdict.index("[watch]") :]
    Path("mine.toml").write_text(f"{(CASES / 'sir.toml').read_text()}{lines}")
    again = lvsim.compare("mine.toml", seed=1)
    assert again.summary["stochastic"]["extinction"] == found["extinction"]
    assert founders(again) == 2
    assert "[watch]" not in again.verdict


def test_an_invader_needs_founders_not_a_larger_world():
    result = compare("invader", runs=1000, t_end=60)
    assert founders(result) == 8
    assert "8 founders of pred, with the rest unchanged" in result.verdict
    assert "which is size" not in result.verdict


def test_an_infection_that_is_cleared_in_the_end():
    result = compare("virus", runs=4000, ladder=False)
    assert_near(result.summary["stochastic"]["extinction"]["early"], 0.404)
    assert "runs its course" in answer(result)
    assert "e15" not in result.verdict


def test_chance_rescues_a_herd_below_its_threshold():
    result = compare("allee")
    assert_near(result.summary["findings"]["survivors"]["thriving"], 0.240)
    assert answer(result).startswith("Chance rescues")
    assert "A small size can help" in result.verdict
    assert "is enough" not in result.verdict


def test_absent_young_are_no_lost_population():
    result = compare("stage", runs=2000, ladder=False)
    risk = result.summary["stochastic"]["extinction"]
    assert (risk["probability"], risk["lasting"]["probability"]) == (1, 0)
    assert "is real at this size: none of 2,000 runs lost J + A" in answer(result)
    assert result.verdict.endswith('[watch]\nJ_A = ["J", "A"]')
    assert "J + A" in result.figures()["extinction"].get_suptitle()


@pytest.mark.parametrize("start", [10, 10.1, 11])
def test_a_slight_dip_is_no_fall_and_recovery(start):
    scenario = single(start, 10, birth=2, death=1, crowd=0.1)
    verdict = lvsim.compare(scenario, size=100, runs=200, ladder=False).verdict
    assert not re.search("falls to|recover", verdict)


def test_a_community_is_counted_at_the_end():
    names = "xyz"
    events = {name: {"change": {name: -1}, "rate": name} for name in names}
    scenario = {"initial": dict.fromkeys(names, 1), "events": events, "run": {"t_end": 0.2}}
    result = lvsim.compare(scenario, seed=1, ladder=False)
    found = result.summary["findings"]["community"]
    for chance in found["chances"].values():
        assert_near(chance, math.exp(-0.2))
    assert (found["left"]["low"], found["left"]["high"]) == (1, 3)  # 0.6% have none, 8.1% one
    assert "of the 3 species left" in result.verdict


def test_a_scenario_says_what_it_counts(cli):
    scenario = single(5, 3, birth=2, death=1, crowd=0.1).replace(counts=["egg", "eggs"])
    result = lvsim.compare(scenario, runs=200)
    page = (result.save("out", format="svg") / "report.html").read_text()
    assert "eggs" in result.verdict
    assert "animal" not in result.verdict + page.split("<details")[0].split("</style>")[1]
    for figure in result.figures().values():
        assert not [
            t
            for t in figure.findobj(lambda each: hasattr(each, "get_text"))
            if "animal" in t.get_text()
        ]


@pytest.fixture(scope="module")
def poorly_fitted():
    return lvsim.fit(CASES / "poor.csv").scenario


@pytest.mark.parametrize(
    "study",
    [
        lambda s: lvsim.compare(s, runs=200, ladder=False),
        lambda s: lvsim.simulate(s, "ode"),
        lambda s: lvsim.sweep(s, {"size": [1, 2]}, runs=20),
        lambda s: lvsim.threshold(s, "size=0.001:0.01", runs=100),
    ],
)
def test_a_poor_fit_stands_beside_every_verdict(poorly_fitted, study):
    verdict = study(poorly_fitted).verdict
    assert verdict.startswith("Going by a poor fit")
    assert "The fit is poor" in verdict


def test_a_guessed_unit_is_in_doubt_until_the_size_is_set():
    scenario = single(5, 1, death=1).replace(caveats={"guessed_size": 1})
    assert "unit of the counts is unknown" in lvsim.simulate(scenario, "ssa").verdict
    assert "unknown" not in lvsim.simulate(scenario, "ssa", size=10).verdict


def test_a_warning_in_the_description_of_a_stored_fit_travels_too():
    text = (CASES / "founders.toml").read_text()
    Path("old.toml").write_text(f'description = "Fitted. The fit warned: The fit is poor."\n{text}')
    assert lvsim.simulate("old.toml", "ode").verdict.startswith("Going by a poor fit")


def test_uncertainty_quotes_sizes_that_runs_bear_out():
    result = lvsim.uncertainty(
        CASES / "allee.toml", n=0.35, plus_minus=1, levels=2, runs=100, seed=1
    )
    found = result.summary["uncertainty"]
    plain = found["levels"][0]["safe_size"]
    assert found["sizes_basis"] == "runs"
    assert plain["interval_min"][0] <= 820 <= plain["interval_min"][1]
    assert result.ranges.query("quantity == 'safe_size' and level == 1")[
        "min"
    ].item() == pytest.approx(plain["min"])
    assert_unclipped(result.figures())


def test_what_came_back_may_be_gone_again_at_the_end():
    events = {"visit": {"change": {"x": 1}, "rate": "1"}, "go": {"change": {"x": -1}, "rate": "x"}}
    scenario = {"initial": {"x": 1}, "events": events, "run": {"t_end": 30}}
    result = lvsim.compare(scenario, runs=2000, seed=1, ladder=False)
    risk = result.summary["stochastic"]["extinction"]
    assert risk["lasting"]["probability"] < 0.01
    assert_near(risk["at_end"], math.exp(-1))  # Poisson's law, with a mean of one
    assert "What comes back can go again: 3" in result.verdict
    events["visit"]["rate"] = "1 / size"
    with pytest.raises(lvsim.InputError, match="in whole animals at size 1"):
        lvsim.load(scenario)


def test_an_earlier_crash_is_told_and_an_empty_class_costs_nothing_at_a_large_size():
    result = compare("phage", size=1e16, runs=20, ladder=False)
    assert "Before that it has come back from 0.014 cells, at t = 29" in result.verdict  # SciPy's
    assert not result.summary["warnings"]
