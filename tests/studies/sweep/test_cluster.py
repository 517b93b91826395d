"""Sweeps on a real scheduler and worker processes, all on this machine's loopback."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from traceback import walk_stack

import pandas as pd
import pytest
from zoo import classic

import lvsim
from lvsim import version
from lvsim.monitor import in_background
from lvsim.studies.risk import pieces
from lvsim.studies.sweep import cluster

pytestmark = pytest.mark.thorough

distributed = pytest.importorskip("distributed")
SCENARIO = classic(1.5, 1, 1, 3, 10, 5, t_end=20, size=100)
VARY = ["alpha=1:2:6", "size=0.01,100"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Dask:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.start("scheduler", "--port", "0", "--scheduler-file", "address.json")
        while not (folder / "address.json").exists() or not (folder / "address.json").read_text():
            assert self.processes[0].poll() is None
            time.sleep(0.05)
        self.address = json.loads((folder / "address.json").read_text())["address"]

    def start(self, *arguments, **environment):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        options = {"cwd": self.folder, "env": os.environ | environment, **quiet}
        self.processes.append(subprocess.Popen(command, **options))
        return self.processes[-1]

    def worker(self, **environment):
        return self.start("worker", self.address, "--nthreads", "1", "--no-nanny", **environment)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    started = Dask(tmp_path_factory.mktemp("cluster"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def local():
    return lvsim.sweep(SCENARIO, VARY).sweep


class Once(lvsim.Monitor):
    """Does something when the sweep is under way."""

    def __init__(self, act):
        self.act, self.warnings = act, []

    def warn(self, message):
        self.warnings.append(message)

    def progress(self, task, done):
        if 0.2 < done < 1 and self.act:
            self.act, act = None, self.act
            act()


def test_the_table_is_the_local_one_also_when_a_worker_is_killed(dask, local, monkeypatch):
    monkeypatch.setattr(pieces, "LONGEST_PIECE", 0.01)  # so that points are split by runs
    workers = [dask.worker() for _ in range(2)]
    with distributed.Client(dask.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    for monitor in (Once(lambda: None), Once(workers[0].kill)):
        found = lvsim.sweep(SCENARIO, VARY, scheduler=dask.address, monitor=monitor).sweep
        pd.testing.assert_frame_equal(found, local, check_exact=True)
        assert monitor.act is None
    assert workers[0].wait() != 0


def test_a_worker_that_joins_midway_is_checked_too(dask, monkeypatch):
    with distributed.Client(dask.address, set_as_default=False) as client:
        if not client.nthreads():
            dask.worker()
        client.wait_for_workers(1, timeout=120)

    def upgrade():
        monkeypatch.setattr(cluster, "identity", lambda: "99.0")

    with pytest.raises(lvsim.InputError, match=f"has lvsim {lvsim.__version__} .* has 99.0"):
        lvsim.sweep(SCENARIO, "alpha=1:2:12", scheduler=dask.address, monitor=Once(upgrade))


@pytest.fixture
def copy(monkeypatch):
    """This machine's lvsim is a copy, which a test may change."""
    root = shutil.copytree(Path(lvsim.__file__).parent, Path("lvsim").absolute())
    monkeypatch.setattr(version, "__file__", str(root / "version.py"))
    monkeypatch.setattr(cluster, "identity", cluster.identity.__wrapped__)
    return root


def test_other_code_of_the_same_version_is_refused(dask, copy, monkeypatch):
    cluster.Cluster(dask.address, lvsim.Monitor()).close()
    with (copy / "engines/ssa/kernel.py").open("a") as file:
        file.write("CHECK_EVERY = 1")
    time.sleep(0.02)
    with pytest.raises(lvsim.InputError, match="has changed since Python loaded it"):
        lvsim.sweep(SCENARIO, VARY, scheduler=dask.address)
    monkeypatch.setattr(version, "LOADED", time.time())
    with pytest.raises(lvsim.InputError, match=r"A worker on .*\(code \w+\), .*\(code \w+\)"):
        lvsim.sweep(SCENARIO, VARY, scheduler=dask.address)


@pytest.mark.filterwarnings("ignore:Mismatched versions")
def test_another_dask_is_reported_as_that(dask, monkeypatch):
    found = distributed.versions.get_versions()
    found["packages"]["distributed"] = "1999.1.0"
    monkeypatch.setattr(distributed.versions, "get_versions", lambda *_, **__: found)
    with pytest.raises(lvsim.InputError, match=r"The scheduler has Dask 20.* has Dask 1999.1.0"):
        lvsim.sweep(SCENARIO, VARY, scheduler=dask.address)


def test_cancelling_frees_the_workers(dask):
    monitor = lvsim.Monitor()
    endless = {"engine": "ssa", "size": 1e10, "t_end": 10, "runs": 2, "max_events": 1e15}
    options = {"scheduler": dask.address, "monitor": monitor, **endless}
    sweep = in_background(lambda: lvsim.sweep(classic(1, 1, 1, 1, 1, 1), "alpha=1,1.1", **options))

    def is_in_a_kernel():
        frames = [each for top in sys._current_frames().values() for each in walk_stack(top)]
        return any(frame.f_code.co_name == "_supervise" for frame, _ in frames)

    with distributed.Client(dask.address, set_as_default=False) as client:
        for wanted in (True, False):
            deadline = time.monotonic() + 60
            while any(client.run(is_in_a_kernel).values()) != wanted:
                assert time.monotonic() < deadline
                time.sleep(0.05)
            monitor.cancel()
    assert isinstance(sweep.exception(30), lvsim.Cancelled)


def test_a_scheduler_that_dies_costs_no_finished_point(dask, local):
    if all(process.poll() is not None for process in dask.processes[1:]):
        dask.worker()
    options, monitor = {"out": "out", "report": False}, Once(dask.processes[0].kill)
    with pytest.raises(lvsim.ComputationError, match="stopped answering"):
        lvsim.sweep(SCENARIO, VARY, scheduler=dask.address, monitor=monitor, **options)
    assert "Stored so far" in monitor.warnings[-1]
    pd.testing.assert_frame_equal(lvsim.sweep(SCENARIO, VARY, **options).sweep, local)


@pytest.mark.parametrize("listens", [False, True])
def test_a_scheduler_that_does_not_answer_is_a_clear_error(cli, monkeypatch, listens):
    monkeypatch.setattr(cluster, "PATIENCE", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listens:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        done = cli("sweep", "--vary", "size=1,2", "--scheduler", address, "--out", "out")
    assert done.returncode == 2
    assert done.stderr.startswith(f"Error: No Dask scheduler answers at '{address}'")
    assert not Path("out").exists()


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(lvsim.InputError, match=r"lvsim\[cluster\]"):
        lvsim.sweep(SCENARIO, VARY, scheduler="tcp://127.0.0.1:1")


def test_the_manuals_recipe_runs_and_listens_on_loopback_alone():
    psutil = pytest.importorskip("psutil")
    manual = (Path(__file__).parents[3] / "docs/sweep.md").read_text(encoding="utf-8")
    Path("recipe.py").write_text(re.search(r"^```py\n(.*?)^```", manual, re.S | re.M)[1])
    heard = set()
    with psutil.Popen([sys.executable, "recipe.py"], stdout=subprocess.PIPE, text=True) as recipe:
        while recipe.poll() is None:
            with contextlib.suppress(psutil.Error):
                for process in (recipe, *recipe.children(recursive=True)):
                    heard |= {c.laddr for c in process.net_connections() if c.status == "LISTEN"}
            time.sleep(0.5)
        assert recipe.returncode == 0
        assert "size" in recipe.stdout.read()
    assert {address.ip for address in heard} == {"127.0.0.1"}
    assert not {address.port for address in heard} & {8786, 8787}
