"""What the page shows is what its command gives, whatever the scenario."""

import json
import shlex
from pathlib import Path

import pytest

import lvsim
from lvsim.cli.options import Shared
from lvsim.io import builtin, scenario_file
from lvsim.report.explore import controls, view
from lvsim.report.explore.film import Film
from lvsim.studies.compare.stages import stages
from lvsim.studies.explore.draft import Draft
from lvsim.studies.explore.shelf import Shelf
from lvsim.studies.shared.setup import Study

CASES = Path(__file__).parents[2] / "cases"


def numbers(result):
    return result.verdict, result.summary["stochastic"]["extinction"], result.runs.to_csv()


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("source", "changes"),
    [
        ("cull", {"runs": 1500, "size": 20}),
        ("founders", {"engine": "master", "t_end": 5, "capacity": 30}),
        pytest.param(CASES / "sir.toml", {"runs": 1500}, marks=pytest.mark.slow),
        pytest.param(CASES / "oasis.toml", {"runs": 20}, marks=pytest.mark.slow),
        ("lattice-coexistence", {"runs": 20, "shape": 12, "t_end": 10}),
    ],
    ids=lambda each: Path(each).stem if not isinstance(each, dict) else "",
)
def test_each_stage_is_a_comparison_and_can_be_drawn(source, changes):
    scenario = lvsim.load(source).replace(seed=1, **changes)
    found = list(stages(Study("compare", scenario, {}, None)))
    assert [stage.has_verdict for stage in found] == [False, True, True, True]
    for stage in found[1:]:
        again = lvsim.compare(scenario, ladder=stage.is_last, **stage.run)
        assert numbers(stage.result) == numbers(again)
    for stage in found:
        drawn = view.charts(stage.result, found[1].result)
        assert all(drawn[name]["panels"] for name in ("plain", "log", "phase"))
        assert ("risk" in drawn) == stage.has_verdict
        drawn["film"] = scenario.has_places and Film(stage.result).frame(3)
        json.dumps(drawn, allow_nan=False)


@pytest.mark.parametrize("name", builtin.all_names())
def test_every_slider_is_in_the_command_and_the_saved_text(name):
    draft = Draft.of(name, {})
    sliders = controls.sliders(draft.written, {})
    assert all(each["low"] <= each["value"] <= each["high"] > each["low"] for each in sliders)
    moved = {k["key"]: k["own"] // 2 if "is_whole" in k else k["own"] / 2 for k in sliders}
    scenario = draft.written.replace(**moved)
    line, must_save = draft.command(scenario, Path("unsaved.toml"))
    _, _, source, *rest = shlex.split(line)
    pairs = list(zip(rest[::2], rest[1::2], strict=True))
    options = {flag[2:].replace("-", "_"): value for flag, value in pairs if flag != "--set"}
    shared = Shared([value for flag, value in pairs if flag == "--set"], **options)
    assert (source, must_save) == (name, False)
    assert draft.written.replace(**shared.changes(draft.written)) == scenario
    assert scenario_file.loads(draft.as_text(scenario)) == scenario


def test_a_slider_yields_only_to_a_new_value_in_the_text():
    draft = Draft.of("atto-fox", {"alpha": 0.5, "beta": 0.3})
    edited = draft.edited(draft.text.replace("alpha = 0.4", "alpha = 0.7"))
    assert [edited.scenario.parameters[name] for name in ("alpha", "beta")] == [0.7, 0.3]
    line = "lvsim compare atto-fox --set alpha=0.7 --set beta=0.3"
    assert edited.command(edited.scenario, Path()) == (line, False)


def test_a_file_that_names_files_is_edited_with_their_values():
    Path("rain.csv").write_text("t,rain\n0,1\n100,2\n")
    Path("wet.toml").write_text(builtin.text("founders") + '[inputs]\nrain = {file = "rain.csv"}')
    draft = Draft.of("wet.toml", {})
    assert draft.edited(draft.text + "\n").scenario == lvsim.load("wet.toml")


def test_saving_again_replaces_nothing():
    shelf, result = Shelf(Path("out"), False), lvsim.simulate("founders", "ode")
    assert [shelf.save_scenario("a", k).name for k in "xy"] == ["out.toml", "out-2.toml"]
    assert [shelf.save_report(result).parent.name for _ in "xy"] == ["out", "out-2"]
    assert Path("out.toml").read_text() == "x"
