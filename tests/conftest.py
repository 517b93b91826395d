import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import schema
from hypothesis import HealthCheck, settings

# Tests share one kernel cache, apart from the user's own.
os.environ.setdefault("LVSIM_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the tests already use every core
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True, scope="session")
def _summaries_keep_to_their_types():
    """Every summary that any test's study makes is held against the schema."""
    from lvsim.studies.shared import result

    plain = result.plain
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(result, "plain", lambda summary: schema.checked(plain(summary)))
        yield


@pytest.fixture(autouse=True)
def _long_run_only_where_marked(request, monkeypatch):
    """It adds seconds to a comparison in which little is lost, and most tests ask other things."""
    from lvsim.results.long_run import LongRun
    from lvsim.studies.compare.long_run import Beyond

    if not (request.node.get_closest_marker("long_run") or os.environ.get("LVSIM_TEST_LONG_RUN")):
        monkeypatch.setattr(Beyond, "long_run", lambda _: LongRun())


@pytest.fixture(scope="module")
def browser():
    """It needs Chromium on the path, and playwright."""
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "chrome"))), None)
    if not os.environ.get("LVSIM_NEEDS_BROWSER"):
        pytest.importorskip("playwright")
        if not path:
            pytest.skip("there is no Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def cli(capsys, monkeypatch):
    """Run the command line in this process. Returns the exit status, stdout and stderr."""
    from lvsim.cli import main

    monkeypatch.setattr(main.signal, "signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["lvsim", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main.main()
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, ending.value.code, printed.out, printed.err)

    return run
