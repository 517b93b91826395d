"""numba, configured in one place.

Kernels allocate nothing and raise nothing: arrays come from the caller, and division follows IEEE.
There is no fast-math, so a run is the same whichever lane or thread it falls to.
"""

import ctypes
import pickle
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic as _intrinsic

from lvsim.compiler import lean

F = TypeVar("F", bound=Callable[..., Any])
OPTIONS: dict[str, Any] = {"error_model": "numpy"}


with lean.shortcut():
    _known = numba.core.cpu.CPUTargetOptions
    _ = _known._nrt, _known.no_cfunc_wrapper
    OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}


def _noted(function: Any) -> Any:
    """Keep the running code of the function's module in its `__loaded__`: the file may change."""
    frame: Any = sys._getframe()
    home = function.__globals__
    while frame and (frame.f_code.co_name != "<module>" or frame.f_globals is not home):
        frame = frame.f_back
    if frame and frame.f_code not in (versions := home.setdefault("__loaded__", []))[-1:]:
        versions.append(frame.f_code)  # after a reload, parts of each version may be in use
    return function


def _jit(function: F, pipeline: Any = lean.Pipeline, **options: bool) -> F:
    own = {"pipeline_class": pipeline} if "_nrt" in OPTIONS else {}
    return cast(F, numba.njit(**own, **options, **OPTIONS)(_noted(function)))


def kernel(function: F) -> F:
    """An entry point. It releases the GIL, so threads run it side by side."""
    return _jit(function, nogil=True)


def compact_kernel(function: F) -> F:
    """One whose loops are short and on Lanes already, so that unrolling only slows the compile."""
    return _jit(function, lean.CompactPipeline, nogil=True)


def inline(function: F) -> F:
    """A part of a kernel. It cannot be called from Python."""
    return _jit(function, forceinline=True, no_cpython_wrapper=True)


def routine(function: F) -> F:
    """A large part that is called from several places, and compiled once."""
    return _jit(function, forceinline=False, no_cpython_wrapper=True)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    return cast(Callable[..., Any], _intrinsic(_noted(function)))


def machine_code(function: Any) -> bytes:
    """For `restore`. Nothing, if the code needs numba's runtime, which only a compile sets up."""
    with lean.shortcut():
        if "_nrt" in OPTIONS:
            [result] = function.overloads.values()
            return bytes(numba.core.serialize.dumps(result._reduce()))
    return b""


def restore(function: Any, code: bytes) -> None:
    """Into an execution engine of its own, since another thread may be compiling into numba's."""
    with lean.shortcut():
        engine = type(function.targetctx.codegen())(function.__module__)
        context = function.targetctx.subtarget(_internal_codegen=engine)
        result = numba.core.compiler.CompileResult._rebuild(context, *pickle.loads(code))
        function.add_overload(result)
        function.disable_compile()


@intrinsic
def claim(_context: Any, counter: Any) -> Any:
    """Take the next number from a counter that threads share."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(numba.int64, 1), "seq_cst")

    return numba.int64(counter), lower


@intrinsic
def _read(_context: Any, counter: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(counter)(context, builder, args[0]).data
        return builder.load_atomic(data, "seq_cst", 8)

    return numba.int64(counter), lower


@intrinsic
def _call_address(_context: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        shape = ir.FunctionType(ir.IntType(32), [])
        return builder.call(builder.inttoptr(args[0], shape.as_pointer()), [])

    return numba.int32(numba.int64), lower


@inline
def is_set(flag: Any) -> Any:
    """Read a flag that another thread may raise at any moment."""
    return _read(flag) != 0


def meeting_point(threads: int) -> Any:
    """For `meet`: the arrivals so far, the threads, and the system's call to give up the core."""
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    return np.array([0, threads, ctypes.cast(give_way, ctypes.c_void_p).value], np.int64)


@inline
def meet(point: Any) -> None:
    """Wait until every thread has come here."""
    if point[1] > 1:
        everyone = (claim(point) // point[1] + 1) * point[1]
        while _read(point) < everyone:
            _call_address(point[2])
