"""`lvsim explore` in headless Chromium: the wait after a move, compiles, and memory."""

import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

from harness import best_of, python, require

MOVES = 1000
# From the slider's event until the frame after the figures are painted, and until the verdict.
MOVE = """async ([key, place]) => {
    const slider = document.querySelector(`[data-key="${key}"] [type=range]`);
    const frame = () => new Promise(requestAnimationFrame), began = performance.now();
    slider.value = place;
    slider.dispatchEvent(new Event("input"));
    const has = id => byId(id).textContent && !byId(id).hidden;
    while (document.querySelector("#time.stale, #phase.stale") && !has("failure")) await frame();
    await frame();
    await frame();
    const drawn = performance.now() - began, caption = byId("phase").textContent;
    while (!has("answer") && !has("failure")) await frame();
    return [drawn, Math.max(drawn, performance.now() - began), caption];
}"""


@contextmanager
def visit(*arguments, width=1440, height=800, **environment):
    """The page of a fresh server, once its first findings are in, and that server's process."""
    from playwright.sync_api import sync_playwright

    command = [sys.executable, "-m", "lvsim", "explore", "--no-browser", *arguments]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(command, env=os.environ | environment, **options) as server:
        try:
            with sync_playwright() as playwright:
                path = shutil.which("chromium") or shutil.which("chrome")
                flags = ["--disable-background-networking", "--disable-component-update"]
                browser = playwright.chromium.launch(executable_path=path, args=flags)
                page = browser.new_page(viewport={"width": width, "height": height})
                page.set_default_timeout(300_000)
                page.goto(server.stdout.readline().strip())
                page.wait_for_selector("[data-state=done]")
                yield page, server.pid
        finally:
            server.terminate()


def megabytes(pid):
    return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 976.6


def exploring():
    keys = [f"parameters.{name}" for name in ("alpha", "beta", "delta", "gamma")]
    with tempfile.TemporaryDirectory() as cache, visit(LVSIM_CACHE=cache) as (page, pid):
        kernels, waits, memory = len(os.listdir(cache)), [], []
        for key, end in ((key, end) for key in keys for end in (0, 100, 50)):
            page.evaluate(MOVE, [key, end])
            page.wait_for_selector("body:not([data-state=working])")
        for k in range(MOVES):
            *wait, caption = page.evaluate(MOVE, [keys[k % 4], 35 + 7 * k % 31])
            waits.append([*wait, "1,000 runs" in caption])
            memory.append(megabytes(pid))
            page.wait_for_timeout(400 * (k % 10 == 0))  # so that some meet long work under way
        compiled = len(os.listdir(cache)) - kernels
    drawn, told, is_whole = zip(*waits, strict=True)
    require(kernels and sum(is_whole) > 0.9 * MOVES, "the page did not show 1,000 runs")
    command, _ = best_of(lambda: python("-m", "lvsim", "compare"))
    drawn, told = statistics.median(drawn), statistics.median(told)
    yield (
        "`explore`, from a move to the equations and 1,000 runs on screen",
        f"{drawn:.0f} ms; the verdict {told:.0f} ms",
        f"`lvsim compare` {command:.2f} s",
        f"{1000 * command / drawn:.0f} times faster",
        "≥ 15",
    )
    yield "the same, kernels compiled from end to end of each slider", str(compiled), "", "", "0"
    early, late = (statistics.median(memory[k : k + 100]) for k in (100, MOVES - 100))
    yield (
        f"the same, the server's memory after {MOVES:,} moves",
        f"{late:.0f} MB",
        f"after 200, {early:.0f} MB",
        f"{late / early:.2f} times as much",
        "level",
    )
