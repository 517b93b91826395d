"""A wheel and a git URL, each installed in a new environment and used away from the checkout."""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

ROOT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv", "--quiet"]


def run(*command):
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def serves_its_page(lvsim):
    fetch, command = build_opener(ProxyHandler({})).open, [lvsim, "explore", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().strip()
            parts = re.findall(r'"([\w.-]+\?token=[^"]+)"', fetch(address).read().decode())
            assert len(parts) > 5, parts
            assert all(fetch(address.partition("?")[0] + part).read() for part in parts)
        finally:
            server.terminate()


def works(source, place):
    run(*UV, "venv", "--python", sys.executable, place)
    install, lvsim = [*UV, "pip", "install", "--python", place / "bin/python"], place / "bin/lvsim"
    run(*install, f"lvsim @ {source}")
    assert not list(place.glob("lib/*/site-packages/cli"))
    run(lvsim, "compare", "--quiet", "--runs=200", "--no-ladder", "--out", place / "result")
    assert (place / "result/report.html").stat().st_size
    run(lvsim, "forecast", "hare-lynx", "--horizon=5", "--ess=100", "--runs=100", "--quiet")
    run(*install, f"lvsim[explore] @ {source}")
    serves_its_page(lvsim)
    print(f"{place.name}: compare, forecast and explore work")


if __name__ == "__main__":
    os.environ.setdefault("LVSIM_CACHE", str(ROOT / ".pytest_cache/kernels"))
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        run("git", "clone", "--quiet", ROOT, "clone")
        run(*UV, "build", "--wheel", "--out-dir", "dist", "clone")
        [wheel] = Path(scratch, "dist").glob("*.whl")
        sources = wheel.as_uri(), f"git+{Path(scratch, 'clone').as_uri()}"
        with ThreadPoolExecutor() as pool:
            list(pool.map(works, sources, (Path(scratch, "wheel"), Path(scratch, "git"))))
