"""Every example in the README and the manual runs."""

import re
import shlex
import sys
from pathlib import Path

import pytest

import lvsim

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def marked(page):
    marks = [pytest.mark.long_run] * (page.stem == "long-run")
    return pytest.param(page, marks=marks + [pytest.mark.thorough] * (page.stem != "README"))


@pytest.mark.parametrize("page", [*map(marked, PAGES)], ids=lambda p: p.name)
def test_examples_run_and_links_lead_somewhere(page, cli, monkeypatch):
    monkeypatch.setattr("lvsim.studies.explore.study.checkpoint", lambda: sys.exit(0))  # once up
    monkeypatch.setattr("webbrowser.open", lambda _: True)
    text, names = page.read_text(encoding="utf-8"), {}
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if language == "toml":  # its first line names the file, for the commands that follow
            path = Path(code.splitlines()[0].removeprefix("# "))
            path.write_text(code, encoding="utf-8")
            assert lvsim.load(path).species
        elif language == "python":
            exec(code, names)
        elif language == "sh":
            for line in re.findall(r"^lvsim (.*)", code, re.MULTILINE):
                arguments, _, target = line.partition(" > ")
                done = cli(*shlex.split(arguments, comments=True))
                assert done.returncode == 0, done.stderr
                if target:
                    Path(target.split()[0]).write_text(done.stdout, encoding="utf-8")


def test_every_page_is_in_the_readme_and_every_anchor_is_a_heading():
    assert all(f"(docs/{page.name})" in PAGES[0].read_text("utf-8") for page in PAGES[1:])
    for page in PAGES:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text("utf-8")):
            text = (page.parent / (name or page.name)).read_text("utf-8").lower()
            headings = (re.sub(r"[^\w -]", "", k) for k in re.findall(r"^#+ (.*)", text, re.M))
            assert anchor in {k.replace(" ", "-") for k in headings}, (page.name, name, anchor)
