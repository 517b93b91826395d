"""The figures that the README and the manual quote are those that lvsim gives."""

import math
import re
import tomllib
from decimal import Decimal
from pathlib import Path

import pytest

import lvsim
from lvsim.model import population, ranges
from lvsim.model.rates import parser
from lvsim.model.tables import checks, events, sites, space

pytestmark = pytest.mark.thorough

ROOT = Path(__file__).parents[1]
TUTORIAL = "docs/tutorial.md"


def assert_quoted(page, phrase, *values, error=0.0):
    """Each # in the phrase is that value to the digits shown, give or take `error`."""
    text = " ".join((ROOT / page).read_text(encoding="utf-8").split())
    number = r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e-?\d+)?)"
    found = re.search(number.join(map(re.escape, phrase.split("#"))), text)
    assert found, f"{page} no longer says: {phrase}"
    for written, value in zip(found.groups(), values, strict=True):
        quoted = Decimal(written.replace(",", ""))
        assert abs(float(quoted) - value) <= 10.0 ** quoted.as_tuple().exponent / 2 + error, phrase


def lowest(summary, name):
    return summary["deterministic"]["species"][name]["min"]


def sampling_error(chance, runs):
    return 4 * math.sqrt(chance * (1 - chance) / runs)


def test_a_wrong_or_missing_figure_is_noticed():
    for phrase, value in (("the foxes fall to # and", 1.3e-7), ("the foxes rise to #", 1.2e-7)):
        with pytest.raises(AssertionError):
            assert_quoted(TUTORIAL, phrase, value)


def test_the_atto_fox_in_the_equations():
    summary = lvsim.analyze("atto-fox").summary
    foxes, start = lowest(summary, "predator"), lvsim.load("atto-fox").initial.values()
    assert_quoted(TUTORIAL, "fall to # and recover, every # time", foxes, summary["period"])
    assert_quoted(TUTORIAL, "no lower than #.", lowest(summary, "prey"))
    assert_quoted(TUTORIAL, "equilibrium, at # rabbits", summary["equilibria"][1]["state"]["prey"])
    assert_quoted("README.md", "fall to # animals", foxes)
    phrase = "# rabbits and # foxes; the equations pass through # of"
    assert_quoted("docs/scenarios.md", phrase, *start, foxes)


def test_the_atto_fox_in_whole_animals():
    summary = lvsim.compare("atto-fox", seed=1, ladder=False).summary
    runs, risk = summary["stochastic"]["runs"], summary["stochastic"]["extinction"]
    assert_quoted("README.md", "all # runs die out", runs * risk["probability"])
    assert_quoted(TUTORIAL, "All # runs lose", runs * risk["probability"])
    assert_quoted(TUTORIAL, "half of them by t = #.", risk["median_time"], error=0.04)
    assert_quoted(TUTORIAL, "comes with #% to #%", 100 * risk["low"], 100 * risk["high"])
    assert abs(risk["first"]["prey"]["probability"] - 2 / 3) < sampling_error(2 / 3, runs)
    size = summary["theory"]["safe_size"]
    assert_quoted(
        TUTORIAL, "size of about #, which is over # billion", size, size * 108 // 1e10 * 10
    )


def test_the_atto_fox_in_a_larger_world():
    summary = lvsim.compare("atto-fox", size=1e8, runs=2000, seed=1, ladder=False).summary
    assert_quoted(TUTORIAL, "The trough is now # foxes", 1e8 * lowest(summary, "predator"))
    assert_quoted(TUTORIAL, "half the runs lose them by t = #.", summary["t_end"])
    assert summary["stochastic"]["engine"] == "hybrid"
    chance = summary["stochastic"]["extinction"]["probability"]
    assert abs(chance - 0.5) < sampling_error(0.5, 2000)


def test_the_epidemic():
    page = "docs/epidemic.md"
    text = (ROOT / page).read_text(encoding="utf-8")
    town = lvsim.load(tomllib.loads(text.split("```toml")[1].split("```")[0]))
    seasons, steady = (
        lvsim.compare(town, season=share, runs=1000, seed=1, ladder=False).summary
        for share in (0.25, 0)
    )
    assert_quoted(page, "an epidemic every # years", lvsim.analyze(town).summary["period"])
    assert_quoted(page, "through # infected", town.run.size * lowest(seasons, "virus"))
    risk, less = (each["stochastic"]["extinction"] for each in (seasons, steady))
    assert_quoted(page, "all # runs lose", 1000 * risk["probability"])
    assert_quoted(page, "half of them by t = #,", risk["median_time"], error=0.02)
    error = 100 * sampling_error(0.16, 1000)
    assert_quoted(page, "only about #% of", 100 * less["probability"], error=error)
    size = lvsim.threshold(town, "size", risk=0.5, runs=1000, seed=1).summary["threshold"]
    assert_quoted(page, "about # people", size["value"], error=size["high"] - size["low"])


def test_where_the_trough_formula_is_off():
    summary = lvsim.compare(
        "textbook", size=400, t_end=4, runs=20_000, seed=1, ladder=False
    ).summary
    assert_quoted("docs/methods.md", "at size 400 it gives #,", summary["theory"]["probability"])
    chance = summary["stochastic"]["extinction"]["probability"]
    error = sampling_error(chance, 20_000)
    assert_quoted("docs/methods.md", "and exact runs # |", chance, error=error)


def test_the_built_in_scenarios():
    trough = lowest(lvsim.simulate("one-atto", "ode").summary, "predator")
    assert_quoted("docs/scenarios.md", "Troughs of # |", trough)
    assert_quoted("README.md", "one-atto --size # ", 1 / trough)
    assert_quoted("docs/scenarios.md", "a town of # ", lvsim.load("fade-out").run.size)
    assert_quoted("docs/scenarios.md", "counts, at size # ", lvsim.load("hare-lynx").run.size)
    rabies = lowest(lvsim.simulate("rabies", "fd", t_end=8).summary, "rabies")
    assert_quoted("docs/scenarios.md", "a mean density of # |", rabies)
    a, b = lvsim.load("invasion").parameters.values()
    assert_quoted("docs/scenarios.md", "(1 − b)) = # |", 2 * math.sqrt(a * (1 - b)))


@pytest.mark.parametrize(
    ("phrase", "limits"),
    [
        ("# species, # events,", (checks.MAX_SPECIES, checks.MAX_EVENTS)),
        ("a change of # animals", (events.MAX_CHANGE,)),
        ("# characters, # chained", (parser.MAX_LENGTH, parser.MAX_DEPTH)),
        ("a starting count | # |", (population.MAX_COUNT,)),
        ("`--vary` | # values", (ranges.MAX_VALUES,)),
        ("a grid | # cells", (space.MAX_CELLS,)),
        ("; # inclusions", (space.MAX_INCLUSIONS,)),
        ("#² sites and # rules", (math.isqrt(sites.MAX_SITES), sites.MAX_RULES)),
    ],
)
def test_the_limits_of_a_scenario(phrase, limits):
    assert_quoted("docs/commands.md", phrase, *limits)
