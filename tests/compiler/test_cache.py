"""The cache, on a kernel small enough to compile in a moment."""

import importlib
import sys
import threading
from concurrent.futures import Future
from pathlib import Path

import llvmlite
import numba
import numpy as np
import pytest
from numba.core import codegen, compiler, cpu
from numba.core.compiler_lock import global_compiler_lock

import lvsim
from lvsim.compiler import cache, jit, lean
from lvsim.engines.ode import bundle
from lvsim.monitor import in_background
from lvsim.studies.shared.setup import Study
from lvsim.studies.sides import planning

FILES = {
    "toy_constants": "SCALE = 2.0\n",
    "toy_part": "from lvsim.compiler.jit import inline\n@inline\ndef part(x): return x + 1.0\n",
    "toy_kernel": """
import toy_part
from toy_constants import SCALE
from lvsim.compiler.jit import kernel
model = None
@kernel
def run(x): x[0] = SCALE * toy_part.part(x[0]) + model.SHIFT + 0.0
""",
}
EDITS = [
    ("toy_constants", "2.0", "3.0", 6),
    ("toy_part", "1.0", "2.0", 6),
    ("toy_kernel", "0.0", "5.0", 9),
]


class Spy(lvsim.Monitor):
    has_compiled = False

    def progress(self, task, done):
        self.has_compiled = True


def restart():
    """Forget the toy, as a new process would, and import it."""
    for name in FILES:
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    return importlib.import_module("toy_kernel")


def run(kernel, source="SHIFT = 0.0"):
    """The kernel's answer, and whether it had to be compiled."""
    x, spy = np.ones(1), Spy()
    cache.compiled(kernel, source, (x,), spy)(x)
    return x[0], spy.has_compiled


@pytest.fixture(autouse=True)
def _toy(monkeypatch, tmp_path):
    monkeypatch.setenv("LVSIM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    for name, text in FILES.items():
        Path(f"{name}.py").write_text(text)
    lean._say_slower.cache_clear()
    yield
    monkeypatch.undo()
    numba.config.reload_config()


@pytest.mark.parametrize(("name", "old", "new", "answer"), EDITS)
def test_an_upgrade_under_a_running_process_poisons_nothing(name, old, new, answer, caplog):
    kernel = restart()
    Path(f"{name}.py").write_text(FILES[name].replace(old, new))
    assert run(kernel) == (4, True)
    assert run(restart()) == (answer, True)
    Path(f"{name}.py").write_text(FILES[name])
    assert run(restart()) == (4, False)
    assert not caplog.records  # this numba has every shortcut


def test_a_kernel_depends_on_the_modules_it_uses_and_on_no_others():
    from lvsim.engines.ssa import kernel

    used = set()
    cache._describe(cache._instantiate("draft", kernel, ""), used)
    assert {name.rpartition(".")[2] for name in used if name.startswith("lvsim.")} == {
        *("jit", "lean", "lanes", "streams", "ledger", "pieces", "trail")
    }


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setattr(sys, "version", "4.0"),
        lambda patch: patch.setattr(numba, "__version__", "9.0"),
        lambda patch: patch.setattr(llvmlite, "__version__", "9.0"),
        lambda patch: patch.setattr(cache, "processor", lambda: ("another", "processor", "")),
        lambda patch: patch.setenv("NUMBA_OPT", "0"),
        lambda patch: patch.setenv("NUMBA_LOOP_VECTORIZE", "0"),
        lambda patch: patch.setenv("NUMBA_BOUNDSCHECK", "1"),
    ],
)
def test_code_from_another_toolchain_is_not_used(change):
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        assert run(restart()) == (4, True)
    assert run(restart()) == (4, True)
    assert run(restart()) == (4, False)


def test_without_the_compiler_the_error_gives_the_fix(monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    numba.config.reload_config()
    with pytest.raises(lvsim.InputError, match=r"NUMBA_DISABLE_JIT.*Unset it"):
        run(restart())


def rename_the_optimiser(patch):
    def create_library(self, name):
        library = create(self, name)
        return object() if sys._getframe(1).f_globals is vars(lean) else library

    create = codegen.Codegen.create_library
    patch.setattr(codegen.Codegen, "create_library", create_library)


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.delattr(compiler.CompileResult, "_reduce"),
        lambda patch: patch.setattr(compiler.CompileResult, "_rebuild", lambda: None),
        rename_the_optimiser,
    ],
)
def test_without_a_private_interface_it_is_right_and_says_so_once(change, monkeypatch, caplog):
    change(monkeypatch)
    assert [run(restart())[0] for _ in range(3)] == [4, 4, 4]
    assert ["slower" in message for message in caplog.messages] == [True]


def test_without_the_private_options_it_is_right_and_says_so_once(monkeypatch, caplog):
    [owner] = [each for each in cpu.CPUTargetOptions.__mro__ if "_nrt" in vars(each)]
    spec = importlib.util.find_spec(jit.__name__)
    other = importlib.util.module_from_spec(spec)
    with monkeypatch.context() as patch:
        patch.delattr(owner, "_nrt")
        spec.loader.exec_module(other)
    monkeypatch.setattr(jit, "OPTIONS", other.OPTIONS)
    assert [run(restart()) for _ in range(2)] == [(4, True)] * 2
    assert ["slower" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize("python", [sys.executable, "/nowhere/python", "/usr/bin/qgis"])
def test_a_kernel_comes_from_another_process_or_else_from_this_one(python, monkeypatch):
    works = python == sys.executable
    monkeypatch.setattr(sys, "executable", python)
    kernel, arguments = restart(), (np.ones(1),)
    assert cache.aside(kernel, "SHIFT = 0.0", arguments)
    assert not cache.aside(kernel, "SHIFT = 0.0", arguments)
    if works:
        monkeypatch.setattr(lean.Pipeline, "define_pipelines", None)
    assert run(kernel)[0] == 4
    assert not cache.aside(restart(), "SHIFT = 0.0", arguments)


@pytest.mark.parametrize("name", ["atto-fox", "cull", "bad-years"])
def test_runs_are_compiled_without_the_solver_while_that_is_compiled_elsewhere(name, monkeypatch):
    asked, study = [], Study("compare", name, {"seed": 1, "t_end": 19}, None, threads=2)
    monkeypatch.setattr(planning, "compile_aside", lambda _: Future())
    monkeypatch.setattr(bundle.Bundle, "call", None)
    monkeypatch.setattr(cache, "compiled", lambda k, *_: asked.append(k) or (lambda *_: None))
    planning.compile_side_by_side(study)
    assert [kernel.__name__.split(".")[2] for kernel in asked] == ["ssa", "hybrid"]


def test_a_compile_holds_up_no_kernel_that_is_loaded_or_on_disk():
    loaded = restart()
    assert run(loaded) == (4, True)
    stored, waiting = restart(), threading.Event()

    class Waiting(lvsim.Monitor):
        def progress(self, task, done):
            waiting.set()

    with global_compiler_lock:
        slow = in_background(lambda: cache.compiled(loaded, "SHIFT = 1", (np.ones(1),), Waiting()))
        assert waiting.wait(30)
        assert in_background(lambda: [run(loaded), run(stored)]).result(30) == [(4, False)] * 2
        assert not slow.done()
    assert slow.result(30) is cache.compiled(loaded, "SHIFT = 1", (np.ones(1),), Spy())
