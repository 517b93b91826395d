"""The page in headless Chromium, as a user would work it."""

import json
import shlex
from pathlib import Path

import pytest

import lvsim

pytestmark = pytest.mark.thorough

BIRDS = """# my own birds
title = "<img src=x onerror='document.title=1'> $$x$$"
[parameters]
b = 1.0  # births
[initial]
birds = 2
[events]
birth = { change = { birds = 1 }, rate = "b * birds" }
death = { change = { birds = -1 }, rate = "2 * birds" }
[run]
t_end = 2
runs = 300
"""


@pytest.fixture
def visit(browser, serve):
    """Nothing may go wrong in a script, and nothing be fetched from elsewhere."""
    faults, context = [], browser.new_context(viewport={"width": 1400, "height": 900})
    context.set_default_timeout(120_000)

    def start(*scenario, **changes):
        server, page = serve(*scenario, **changes), context.new_page()
        own = server.address.partition("?")[0], "data:"
        page.on("pageerror", faults.append)
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("request", lambda asked: asked.url.startswith(own) or faults.append(asked.url))
        page.goto(server.address)
        return page

    yield start
    context.close()
    assert not faults


def settled(page, state="done"):
    page.wait_for_selector("body:not([data-state=working])")
    assert page.get_attribute("body", "data-state") == state, page.inner_text("#headline")
    lines = page.locator("#answer, #details li").all_text_contents()
    return "\n".join(lines)


def control(page, key, kind="number"):
    return page.locator(f'[data-key="{key}"] [type={kind}]')


def enter(page, key, value):
    control(page, key).fill(value)
    control(page, key).press("Enter")


def repeated(page, cli):
    done = cli(*shlex.split(page.inner_text("#command"))[1:], "--json", "--no-report")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)["verdict"]


def test_a_move_changes_the_verdict_to_the_commands_and_leaves_nothing_stale(visit, cli):
    page = visit(runs=2000, t_end=17)
    before = settled(page)
    assert before.startswith("The recovery is not real at this size: all 2,000 runs")
    page.click("#pin")
    at_once = page.evaluate("""() => {
        const slider = document.querySelector('[data-key="run.size"] [type=range]');
        slider.value = slider.max;
        slider.dispatchEvent(new Event("input"));
        const texts = ["answer", "details", "command"].map(id => byId(id).textContent);
        return [texts, document.querySelectorAll("figure:not(.stale)").length];
    }""")
    assert at_once == [["", "", ""], 0]
    assert (after := settled(page)).startswith("The recovery is real at this size: none of 2,000")
    assert "--size 1e40" in page.inner_text("#command")
    assert after == repeated(page, cli)
    assert before.split("\n")[0] in page.inner_text("#pinned")
    assert "pinned equations" in page.inner_text("#time")
    control(page, "parameters.alpha", "range").press("ArrowRight")
    settled(page)
    assert "--set alpha=0.419" in page.inner_text("#command")
    for width in (360, 1920):
        page.set_viewport_size({"width": width, "height": 800})
        page.wait_for_function("() => document.documentElement.scrollWidth <= innerWidth")


def test_a_click_in_the_phase_plane_sets_the_start(visit):
    page = visit("textbook", runs=100, size=10, t_end=0.1)  # an animal is several pixels
    settled(page)
    x, y = page.evaluate("""async () => {
        const panel = charts.phase.panels[0], {frame} = await panel.shown;
        panel.holder.scrollIntoView();
        const {left, top} = panel.holder.getBoundingClientRect();
        return [left + frame.x_scale.compute(7), top + frame.y_scale.compute(3)];
    }""")
    page.mouse.click(x, y)
    settled(page)
    assert "prey = 7 and predator = 3" in page.inner_text("#details")
    assert control(page, "initial.prey").input_value() == "0.7"


def test_a_broken_model_is_mended_and_saved(visit, cli):
    page = visit(runs=100, t_end=2)
    page.wait_for_selector(".slider")
    page.fill("#text", BIRDS.replace("b * birds", "b * brids"))
    assert settled(page, "failed") == ""
    assert "Did you mean 'birds'?" in page.inner_text("#problem")
    page.fill("#text", BIRDS)
    assert "birds" in settled(page)
    assert page.inner_text("#problem") == ""
    assert page.inner_text("h1") == "<img src=x onerror='document.title=1'> $$x$$"
    assert page.locator("img").count() == 0

    enter(page, "parameters.b", "-1")
    settled(page, "failed")
    assert "birth" in page.inner_text("#failure")
    assert page.locator("figure:not(.gone)").count() == 0
    enter(page, "parameters.b", "1.5")
    verdict = settled(page)

    assert page.is_visible("#must-save")
    page.click("#save-scenario")
    page.wait_for_selector("#saved a")
    assert not page.is_visible("#must-save")
    assert "b = 1.5  # births" in Path(page.inner_text("#saved a")).read_text()
    assert repeated(page, cli) == verdict
    page.click("#save-report")
    link = page.wait_for_selector("#saved a:has-text('report.html')")
    assert lvsim.read_result(Path(link.inner_text()).parent).verdict == verdict
    with page.context.expect_page() as opened:
        link.click()
    assert opened.value.inner_text(".verdict p") == verdict.split("\n")[0]

    page.select_option("#menu", "founders")
    page.wait_for_selector("h1:has-text('Three founders')")
    page.select_option("#menu", "atto-fox")
    assert settled(page) == verdict
    assert page.input_value("#text") == BIRDS


def test_in_space_the_field_and_a_run_play_side_by_side(visit):
    page = visit(runs=100, t_end=2)
    page.select_option("#menu", "rescue")
    page.wait_for_selector("#film:not(.stale) h4")
    assert page.locator("#film h4").all_text_contents()[:2] == [
        "prey: equations",
        "prey: whole animals",
    ]
    page.wait_for_function("() => byId('moment').value > 4")
    page.click("#play")
    page.locator("#moment").press("End")
    page.wait_for_selector("#clock:text-is('t = 100')")
    assert page.inner_text("#play") == "Play"
    pictures = "charts => player.chart.panels.map(each => [...each.sources[0].data.image[0]])"
    field, animals = page.evaluate(pictures)[:2]
    assert len(field) == len(animals) == 100
    assert len(set(field)) > 5 < len(set(animals))
    assert field != animals
