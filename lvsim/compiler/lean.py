"""numba's pipeline, less the work that kernels do not need.

numba optimises each function three times, and again in every caller, and hands a named tuple over
as one argument for each number in it. Here a part is only tidied, a kernel is optimised once with
its parts in place, and named tuples stay whole. Nothing counts references, so nothing is released.
"""

import contextlib
import logging
from collections.abc import Iterator
from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.compiler import Compiler


@cache
def _say_slower() -> None:
    logging.getLogger("lvsim").warning(
        f"numba {numba.__version__} lacks a shortcut that lvsim takes. The results are the same, "
        "but slower to come. Upgrade lvsim, or install another version of numba."
    )


@contextlib.contextmanager
def shortcut() -> Iterator[None]:
    """Every use of numba's private interfaces is in one of these, and can be done without."""
    try:
        yield
    except Exception:
        _say_slower()


class Pipeline(Compiler):  # type: ignore[misc]
    keeps_loops = False  # as they are written: neither unrolled nor vectorised

    def define_pipelines(self) -> Any:
        state, pipelines = self.state, super().define_pipelines()
        with shortcut():
            packer = partial(_packer(), state.targetctx.data_model_manager)
            state.targetctx = state.targetctx.subtarget(get_arg_packer=packer)
        with shortcut():
            steps = numba.core.typed_passes
            idle = steps.NopythonRewrites, steps.IRLegalization  # array expressions, and releases
            own = {steps.NativeLowering: _lowering()}
            passes = pipelines[0].passes
            passes[:] = [(own.get(step, step), name) for step, name in passes if step not in idle]
        with shortcut():
            state.library = _library(state, self.keeps_loops)
        return pipelines


class CompactPipeline(Pipeline):
    keeps_loops = True


@cache
def _packer() -> Any:
    class Whole(numba.core.datamodel.models.PrimitiveModel):  # type: ignore[misc]
        """The model of a value that is passed as it is."""

    class Models:
        def __init__(self, usual: Any) -> None:
            self.usual = usual

        def lookup(self, kind: Any) -> Any:
            model = self.usual.lookup(kind)
            is_named = isinstance(kind, numba.types.BaseNamedTuple)
            return Whole(self.usual, kind, model.get_value_type()) if is_named else model

    usual_packer = numba.core.datamodel.ArgPacker
    return lambda models, kinds: usual_packer(Models(models), kinds)


@cache
def _lowering() -> Any:
    core = numba.core

    class Lower(core.lowering.Lower):  # type: ignore[misc,name-defined]
        def init(self) -> None:
            """An argument that is never set again needs no copy on the stack."""
            super().init()
            with shortcut():
                for name, values in self.func_ir._definitions.items():
                    if len(values) == 1 and isinstance(values[0], core.ir.Arg):
                        self._singly_assigned_vars.add(name)

    class Lowering(core.typed_passes.NativeLowering):  # type: ignore[misc,name-defined]
        _name, lowering_class = "lvsim_lowering", Lower

    return core.compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)(Lowering)


def _library(state: Any, keeps_loops: bool) -> Any:
    codegen, is_part = state.targetctx.codegen(), state.flags.no_cpython_wrapper
    library = codegen.create_library(state.func_id.func_qualname)
    library.enable_object_caching()
    _ = library._optimize_functions, library._optimize_final_module
    module, layout = library._final_module, codegen._data_layout
    tuning = llvm.create_pipeline_tuning_options(speed_level=int(numba.config.OPT))
    tuning.loop_vectorization = bool(numba.config.LOOP_VECTORIZE) and not keeps_loops
    tuning.slp_vectorization = bool(numba.config.SLP_VECTORIZE)
    tuning.loop_unrolling = not keeps_loops
    builder = partial(llvm.create_pass_builder, codegen._tm, tuning)
    tidying = llvm.create_new_module_pass_manager()
    tidying.add_always_inliner_pass()
    tidying.add_sroa_pass()
    tidying.add_instruction_combine_pass()
    tidying.add_simplify_cfg_pass()

    def optimise() -> None:
        """A part is marked as available elsewhere, so that it gets no machine code of its own."""
        _relink(module, {"available_externally"}, "linkonce_odr" if is_part else "internal")
        tidying.run(module, builder())
        if is_part:
            _relink(module, {"external", "linkonce_odr"}, "available_externally")
        else:
            (full := builder()).getModulePassManager().run(module, full)

    library._optimize_functions = lambda added: setattr(added, "data_layout", layout)
    library._optimize_final_module = optimise
    return library


def _relink(module: Any, linkages: set[str], to: str) -> None:
    for each in module.functions:
        if not each.is_declaration and each.linkage.name in linkages:
            each.linkage = to
