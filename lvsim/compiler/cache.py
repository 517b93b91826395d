"""Compiled kernels, kept on disk under a digest of all that their machine code depends on.

A kernel is an ordinary module whose global `model` is filled in with generated code. The cache is
only ever a saving: a file that is damaged, foreign or unwritable means compiling again.
"""

import contextlib
import gc
import hashlib
import os
import sys
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite.binding
import numba
import numpy as np
import platformdirs

from lvsim.compiler import jit, worker
from lvsim.compiler.codegen import HELPERS
from lvsim.errors import InputError
from lvsim.monitor import Monitor, checkpoint, interruptibly

COMPILING = "Compiling, once for this model"
_PREAMBLE = (
    "from lvsim.compiler.jit import inline, routine\n"
    "from lvsim.compiler.lanes import greater, lesser, loader, pack, store, unchanging, unpack, "
    f"{', '.join(HELPERS)}\n"
)
_SETTINGS = ("OPT", "VECTORIZE", "BOUNDSCHECK", "AVX", "SVML", "DEBUG", "LLVM", "LIFETIMES", "NRT")
_loaded: dict[tuple[ModuleType, str, Any], Any] = {}
_elsewhere: dict[Any, Future[None]] = {}  # by function: the process that compiles it
_loading, _compiling = threading.Lock(), threading.Lock()


def folder() -> Path:
    return Path(os.environ.get("LVSIM_CACHE") or platformdirs.user_cache_dir("lvsim"))


@cache
def processor() -> tuple[str, str, str]:
    """The target triple, processor name and features that numba compiles for."""
    llvm, name, features = llvmlite.binding, numba.config.CPU_NAME, numba.config.CPU_FEATURES
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell every processor's features
        features = llvm.get_host_cpu_features().flatten() if features is None else features
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features or ""


def lane_count() -> int:
    """How many doubles one register holds."""
    features = processor()[2].split(",") if numba.config.ENABLE_AVX else []
    return 8 if "+avx512f" in features else 4 if "+avx2" in features else 2


def _toolchain() -> str:
    numba.config.reload_config()  # as numba does before it compiles
    settings = [each for each in vars(numba.config).items() if any(s in each[0] for s in _SETTINGS)]
    versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
    return repr((versions, processor(), sorted(settings), jit.OPTIONS))


_FIRST_TOOLCHAIN = _toolchain()  # numba reads some settings only once


def compiled(kernel: ModuleType, source: str, arguments: tuple[Any, ...], monitor: Monitor) -> Any:
    """The function `run` of a kernel's module, for this model and these types. It may be kept."""
    checkpoint()
    signature = tuple(map(numba.typeof, arguments))
    key = kernel, source, signature
    function = _loaded.get(key) or interruptibly(partial(_load, *key))
    if not function.overloads:
        monitor.progress(COMPILING, 0.0)
        interruptibly(partial(_compile, function, signature))
        monitor.progress(COMPILING, 1.0)
    return function


def aside(kernel: ModuleType, source: str, arguments: tuple[Any, ...]) -> Future[None] | None:
    """Have another process compile a kernel, if it needs that. `compiled` takes it from there."""
    signature = tuple(map(numba.typeof, arguments))
    function = interruptibly(partial(_load, kernel, source, signature))
    with contextlib.suppress(OSError), _loading:
        if not (function.overloads or function in _elsewhere or _compiling.locked()):
            folder().mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder()).close()  # the code comes back by the disk
            work = partial(_compile_by_name, kernel.__name__, source, signature)
            return _elsewhere.setdefault(function, worker.launched(work))
    return None


def _compile_by_name(module: str, source: str, signature: Any) -> None:
    _compile(_load(import_module(module), source, signature), signature)


def _load(kernel: ModuleType, source: str, signature: Any) -> Any:
    """The kernel's function, with machine code if the disk has it."""
    if numba.config.DISABLE_JIT:
        raise InputError(
            "NUMBA_DISABLE_JIT is set, and lvsim's kernels must be compiled. Unset it."
        )
    with _loading:
        if (kernel, source, signature) not in _loaded:
            code = _describe(_instantiate("draft", kernel, source), set())
            key = repr((_FIRST_TOOLCHAIN, _toolchain(), signature, source, code))
            engine = kernel.__name__.removesuffix(".kernel").rpartition(".")[2]
            name = f"{engine}_{hashlib.sha256(key.encode()).hexdigest()[:32]}"
            function = _instantiate(name, kernel, source).run
            _restore(function)
            _loaded[kernel, source, signature] = function
        return _loaded[kernel, source, signature]


def _restore(function: Any) -> None:
    with contextlib.suppress(OSError):
        if not function.overloads:
            jit.restore(function, _read(_path(function)))


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """A compile makes millions of objects that live until it ends. Searching them is wasted."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _compile(function: Any, signature: Any) -> None:
    if function in _elsewhere:
        _elsewhere[function].exception()
        with _loading:
            _restore(function)
    with _compiling, _uncollected():
        if not function.overloads:
            function.compile(signature)
            function.disable_compile()
            with contextlib.suppress(OSError):
                if payload := jit.machine_code(function):
                    _write(_path(function), payload)


def _instantiate(name: str, kernel: ModuleType, source: str) -> Any:
    """A private copy of a kernel's module as it was loaded, bound to one model.

    numba names machine code after its module, so unique names keep two models' code apart.
    """
    module, model = ModuleType(f"_lvsim_{name}"), ModuleType(f"_lvsim_model_{name}")
    sys.modules.update({module.__name__: module, model.__name__: model})
    exec(_PREAMBLE + source, vars(model))
    exec(kernel.__loaded__[-1], vars(module))
    # numba drops a branch on a global before compiling it, but not one on an attribute.
    flags = {k: v for k, v in vars(model).items() if isinstance(v, bool) and k in vars(module)}
    vars(module).update(flags, model=model)
    return module


def _describe(value: Any, seen: set[str]) -> Any:
    """The code and constants that a value leads to, as they are in memory and not on disk."""
    if isinstance(value, ModuleType):
        name = value.__name__
        if name in seen or not (name.startswith("lvsim.") or hasattr(value, "__loaded__")):
            return name
        seen.add(name)
        members = [each for each in vars(value).items() if not each[0].startswith("__")]
        return _describe([getattr(value, "__loaded__", None), *members], seen)
    if isinstance(value, CodeType):
        parts = value.co_code, value.co_names, value.co_varnames, value.co_consts
        return _describe(parts, seen)
    if isinstance(value, tuple | list):
        return [_describe(each, seen) for each in value]
    if isinstance(value, frozenset):
        return sorted(map(repr, value))
    if isinstance(value, np.ndarray):
        return value.dtype, value.tolist()
    if isinstance(value, int | float | str | bytes | range | np.generic | None):
        return value
    home = sys.modules.get(getattr(value, "__module__", ""))
    if hasattr(home, "__loaded__"):
        return _describe(home, seen)
    return _describe(getattr(value, "_fields", getattr(value, "__code__", None)), seen)


def _path(function: Any) -> Path:
    return folder() / f"{function.__module__.removeprefix('_lvsim_')}.kernel"


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def _read(path: Path) -> bytes:
    with path.open("rb") as file:
        status = os.fstat(file.fileno())
        # The file holds code to run: trust it only if no one else could have written it.
        if hasattr(os, "geteuid") and (status.st_uid != os.geteuid() or status.st_mode & 0o022):
            raise PermissionError(path)
        checksum, payload = file.read(32), file.read()
    if checksum != _checksum(path, payload):
        raise OSError(path)
    return payload


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    handle, draft = tempfile.mkstemp(dir=path.parent, suffix=".part")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(_checksum(path, payload) + payload)
        os.replace(draft, path)
    finally:
        Path(draft).unlink(missing_ok=True)
