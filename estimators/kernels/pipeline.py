"""Has numba optimise each kernel once, as a whole, together with its helpers.

Left to itself, numba optimises every helper and turns it into machine code, and does both again in
each caller. That doubles the compile time, and leaves helpers that are passed every field of every
array, used or not. This file alone depends on the inside of numba's compiler.
"""

import gc
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import llvmlite.binding as llvm  # type: ignore[import-untyped]
from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import find_const, guard
from numba.core.registry import cpu_target
from numba.core.typed_passes import NopythonRewrites
from numba.core.untyped_passes import InlineClosureLikes, IRProcessing
from numba.extending import lower_builtin, type_callable

# Kernels never allocate, so they can do without reference counts, which cost more than the maths,
OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# and without the passes for comprehensions and array expressions.
_UNUSED_PASSES = (InlineClosureLikes, NopythonRewrites)


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def add_linking_library(self, library: Any) -> None:
        super().add_linking_library(library)
        if isinstance(library, _HelperLibrary):
            self._linking_libraries += library._linking_libraries

    def _pass_builder(self) -> Any:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # Loops over a state are a few entries long, so these would only add to their overhead.
        tuning.loop_interleaving = tuning.loop_unrolling = False
        return llvm.create_pass_builder(self._codegen._tm, tuning)

    def _optimize_functions(self, module: Any) -> None:
        """Only shrink the code, since each kernel that uses it takes a copy."""
        module.data_layout = self._codegen._data_layout
        builder, passes = self._pass_builder(), llvm.create_new_function_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)


class _HelperLibrary(_Library):
    """Stays as LLVM IR, to be linked into kernels."""

    def finalize(self) -> None:
        self._finalized = True

    def _get_module_for_linking(self) -> Any:
        return self._final_module


class _KernelLibrary(_Library):
    def finalize(self) -> None:
        self._exported = {function.name for function in self.get_defined_functions()}
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self.get_defined_functions():
            if function.name not in self._exported:
                function.linkage = llvm.Linkage.internal
        builder = self._pass_builder()
        builder.getModulePassManager().run(self._final_module, builder)


@register_pass(mutates_CFG=False, analysis_only=False)
class _Squares(FunctionPass):  # type: ignore[misc]
    """Makes x**2 into x*x, where numba would loop over the exponent's bits."""

    _name = "cellbench_squares"

    def __init__(self) -> None:  # abstract in numba
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for each in block.find_exprs("binop"):
                if each.fn is operator.pow and guard(find_const, state.func_ir, each.rhs) == 2:
                    each.fn, each.rhs = operator.mul, each.lhs
        return True


class _Compiler(compiler.CompilerBase):  # type: ignore[misc]
    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        pipeline.passes = [each for each in pipeline.passes if each[0] not in _UNUSED_PASSES]
        pipeline.add_pass_after(_Squares, IRProcessing)
        pipeline.finalize()
        return [pipeline]


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with quick_compiling():
            return super().compile_extra(function)


@contextmanager
def quick_compiling() -> Iterator[None]:
    """Spares numba two searches, which take a quarter of its time.

    One is for garbage among its objects, which nearly all stay in use. The other is through every
    form of an operator, each time that it meets the same operand types again.
    """
    was_collecting, resolve = gc.isenabled(), types.BaseFunction.get_call_type

    @cache
    def resolve_once(function: Any, context: Any, arguments: tuple[Any, ...]) -> Any:
        return resolve(function, context, arguments, {})

    def call_type(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, arguments, keywords)
        return resolve_once(function, context, tuple(arguments))

    gc.disable()
    types.BaseFunction.get_call_type = call_type
    try:
        yield
    finally:
        types.BaseFunction.get_call_type = resolve
        if was_collecting:
            gc.enable()


def register_helper(function: Callable[..., Any], *, inline: bool) -> None:
    """Let kernels and other helpers call `function`."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        typing, target = cpu_target.typing_context, cpu_target.target_context
        flags = cpu_target.options.parse_as_flags(compiler.Flags(), OPTIONS | {"nopython": True})
        flags.no_cpython_wrapper, flags.no_compile, flags.forceinline = True, True, inline
        library = _HelperLibrary(target.codegen(), function.__qualname__)
        pipeline = _Compiler(typing, target, library, arguments, None, flags, {})
        return pipeline.compile_extra(function)

    def signature(*arguments: Any) -> Any:
        # Each constant argument would otherwise get its own copy of the helper.
        return compiled(tuple(types.unliteral(each) for each in arguments)).signature

    def call(context: Any, builder: Any, called: Any, arguments: Any) -> Any:
        result = compiled(called.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, called, arguments)

    signature.__wrapped__ = function  # type: ignore[attr-defined]  # names the arguments
    type_callable(function)(lambda context: signature)
    lower_builtin(function, types.VarArg(types.Any))(call)
