"""The page in a real browser, with no network."""

import shutil

import pytest

import lvsim

pytestmark = pytest.mark.thorough

MEASURE = """() => ({
    spills: document.documentElement.scrollWidth > window.innerWidth,
    pictures: [...document.images].map(each => each.complete && each.naturalWidth > 0),
    verdict: [...document.querySelectorAll(".verdict p, .verdict li")].map(x => x.textContent),
    title: document.querySelector("h1").textContent,
})"""


@pytest.mark.parametrize(
    "make",
    [
        lambda: lvsim.compare(runs=200, ladder=False, title="<script>$5 or $6</script>"),
        lambda: lvsim.simulate("lattice-coexistence", shape=16, t_end=5, points=6, animate=True),
    ],
)
def test_the_page_is_complete_offline_on_a_phone_and_a_desktop(browser, make, tmp_path):
    result = make()
    folder = result.save("out")
    alone = shutil.copy(folder / "report.html", tmp_path / "alone.html")  # away from its figures
    for width in (360, 1280):
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        asked = []
        page.on("request", lambda request, asked=asked: asked.append(request.url))
        page.goto(alone.as_uri())
        assert page.evaluate(MEASURE) == {
            "spills": False,
            "pictures": [True] * len(list(folder.glob("figures/*"))),
            "verdict": result.verdict.split("\n"),
            "title": result.scenario.title,
        }
        assert [url for url in asked if not url.startswith("data:")] == [alone.as_uri()]
