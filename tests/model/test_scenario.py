import pickle
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from zoo import classic, epidemic, model, single

import lvsim
from lvsim.io import builtin
from lvsim.io.scenario_file import dumps, loads
from lvsim.model.population import lost_at_start, revivable, whole_start

GREEK = """title = "Füchse, α = 1"  # β = 2
[Parameters]
α = 0.5
K = 2
k = 3
[INITIAL]
Füchse = 4
[events]
tod = { Change = { Füchse = -1 }, RATE = "α * Füchse * K / k" }
[run]
T_END = 2
"""


@pytest.mark.parametrize("name", builtin.all_names())
def test_built_ins_load_and_survive_saving(name):
    scenario = lvsim.load(name)
    assert scenario.description
    assert not scenario.notes
    assert loads(dumps(scenario)) == scenario == pickle.loads(pickle.dumps(scenario))


@settings(max_examples=100)
@given(st.text(), st.floats(0, 1e300), st.floats(1e-300, 1e300), st.integers(0, 2**63 - 1))
def test_any_scenario_survives_saving(title, value, size, seed):
    scenario = epidemic().replace(title=title, β=value, S=value, size=size, seed=seed)
    assert loads(dumps(scenario)) == scenario
    assert scenario.run.seed == seed


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_files_as_editors_save_them(encoding, ending):
    Path("mine.toml").write_bytes(GREEK.replace("\n", ending).encode(encoding))
    scenario = lvsim.load("mine.toml")
    assert scenario.title == "Füchse, α = 1"
    assert dict(scenario.parameters) == {"α": 0.5, "K": 2, "k": 3}
    assert (scenario.initial["Füchse"], scenario.run.t_end) == (4, 2)


def test_an_unmarked_code_page_is_not_guessed():
    Path("mine.toml").write_bytes('\ntitle = "Füchse"'.encode("cp1252"))
    with pytest.raises(lvsim.InputError, match=r"line 2.*Save it as UTF-8"):
        lvsim.load("mine.toml")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("alpha =", "alpah =", "Did you mean 'alpha'"),
        ("alpha = 0.4", "alpha = 0,4", "A decimal takes a point: 0.4"),
        ("alpha = 0.4", "alpha = -0.4", "alpha = -0.4.*zero or more"),
        ("alpha = 0.4", "alpha = nan", "alpha = nan.*finite"),
        ("alpha = 0.4", "alpha = true", "must be a number"),
        ("prey = 100", "prey = -1", "prey = -1.*zero or more"),
        ("prey = 100", "prey = inf", "prey = inf.*finite"),
        ("t_end = 50", "t_end = 0", "t_end = 0.*greater than zero"),
        ("t_end = 50", "t_end = 1\nruns = 0", "runs = 0"),
        ("t_end = 50", "t_end = 1\nruns = 2.5", "whole number"),
        ("t_end = 50", "tend = 50", "Did you mean 't_end'"),
        ("t_end = 50", 't_end = 1\nengine = "gilespie"', "Did you mean 'ssa'"),
        ("format = 1", "format = 99", "upgrade lvsim"),
        ("format = 1", "seed = 1", r"belongs in the \[run\]"),
        ("lotka-volterra", "lotka-voltera", "Did you mean 'lotka-volterra'"),
        ("[run]", "[events]\n[run]", "Remove one"),
        ("[run]", "```\n[run]", "Remove the lines of backticks"),
        ("[run]", '[watch]\nall = ["pray"]\n[run]', "Did you mean 'prey'"),
    ],
)
def test_bad_files_name_the_fault(old, new, message):
    with pytest.raises(lvsim.InputError, match=message):
        loads(builtin.text("atto-fox").replace(old, new))


@pytest.mark.parametrize(
    ("initial", "change", "rate", "message"),
    [
        ({"x": 1}, {"x": 1}, "mod(t)", "two values"),
        ({"x": 1}, {"x": 1}, "X", "Did you mean 'x'"),
        ({"x": 1}, {"y": 1}, "x", "not a species"),
        ({"x": 1}, {"x": 0.5}, "x", "whole number"),
        ({"x": 1}, {"x": 0}, "x", "must change"),
        ({"x": 1}, {"x": 1}, "others(k)", "that is no species"),
        ({"size": 1}, {"size": 1}, "1", "reserved"),
        ({"=1+1": 1}, {"=1+1": 1}, "1", "cannot be a name"),
        ({"k": 1}, {"k": 1}, "1", "both a species and a parameter"),
    ],
)
def test_bad_models_name_the_fault(initial, change, rate, message):
    with pytest.raises(lvsim.InputError, match=message):
        model(initial, [(change, rate)], k=1)


def test_replace_copies_and_nothing_can_be_changed_in_place():
    first = lvsim.load()
    second = first.replace(alpha=1, initial={"prey": 5}, **{"run.size": 10})
    assert (second.parameters["alpha"], second.initial["prey"], second.run.size) == (1, 5, 10)
    assert first == lvsim.load()
    with pytest.raises(TypeError):
        first.parameters["alpha"] = 2


def test_values_taken_from_a_model_are_noted():
    scenario = lvsim.load({"model": "lotka-volterra", "parameters": {"alpha": 3}})
    assert "beta = 0.1" in scenario.notes[0]
    assert "alpha" not in scenario.notes[0]


def test_starts_are_rounded_to_whole_animals():
    start = whole_start(classic(1, 1, 1, 1, 24.999999999999996, 2.5))
    assert start.counts == {"prey": 25, "predator": 2}
    assert start.notes == ("The start of 2.5 predator is rounded to 2.",)
    with pytest.raises(lvsim.InputError, match="--size 10 "):
        whole_start(classic(1, 1, 1, 1, 0.5, 0.3))


def test_what_can_be_brought_in():
    assert lost_at_start(classic(1, 1, 1, 1, 0, 5)) == ["prey"]
    assert lost_at_start(single(0, 1, birth=1)) == ["x"]
    assert lost_at_start(single(0, 1, arrive=1)) == []
    assert revivable(single(5, 1, arrive=1)) == [True]
    assert revivable(epidemic()) == [False]
    assert revivable(epidemic().replace(watch={})) == [True, True, True]
