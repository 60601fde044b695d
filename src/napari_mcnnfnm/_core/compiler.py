"""Everything that relies on Numba's private names, each with an ordinary way to fall back on.

Numba would optimise each step of a kernel and make machine code of it, again in every step that
calls it, and once more for each constant argument. That was most of a first run's wait. So steps
are compiled only as parts of their kernels. If a private name has moved, they are compiled the
ordinary way, which gives the same results more slowly.
"""

from pkgutil import resolve_name
from types import SimpleNamespace
from typing import Any

from llvmlite import ir
from numba import types

PRIVATE_NAMES = (
    "numba.core.cgutils:get_item_pointer",
    "numba.core.codegen:JITCodeLibrary._ensure_finalized",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary.get_pointer_to_function",
    "numba.core.codegen:JITCPUCodegen.set_env",
    "numba.core.compiler:Compiler.compile_extra",
    "numba.core.cpu:CPUTargetOptions._nrt",
    "numba.core.cpu:CPUTargetOptions.no_cfunc_wrapper",
    "numba.core.cpu:CPUTargetOptions.no_cpython_wrapper",
    "numba.core.dispatcher:Dispatcher.get_call_template",
)


def _is_missing(name: str) -> bool:
    try:
        resolve_name(name)
    except (AttributeError, ImportError):
        return True
    return False


MISSING_NAMES = tuple(filter(_is_missing, PRIVATE_NAMES))


def _step_compiler() -> type:
    from numba.core import codegen, compiler

    class Unfinished(codegen.JITCodeLibrary):
        """Keeps a step's LLVM code as it was written, for its kernel to link and optimise."""

        codegen = SimpleNamespace(set_env=lambda name, env: None)

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            self._finalized = True

        def get_pointer_to_function(self, name: str) -> int:
            self._ensure_finalized()
            return 0

    class StepCompiler(compiler.Compiler):
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Unfinished(self.state.targetctx.codegen(), function.__qualname__)
            return super().compile_extra(function)

    return StepCompiler


KERNEL_OPTIONS: dict[str, Any] = {"error_model": "numpy"}
STEP_OPTIONS = dict(KERNEL_OPTIONS)
if not MISSING_NAMES:
    # Our code allocates nothing, so it need not count references, which takes a lock for each view.
    KERNEL_OPTIONS |= {"_nrt": False, "no_cfunc_wrapper": True}
    STEP_OPTIONS = KERNEL_OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _step_compiler()}


def without_literals(dispatcher: Any) -> Any:
    """Keep Numba from compiling a step once more for each constant that it is called with."""
    if not MISSING_NAMES:
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda positional, named: template(
            tuple(map(types.unliteral, positional)), named
        )
    return dispatcher


def item_pointer(context: Any, builder: Any, array_type: Any, array: Any, index: list[Any]) -> Any:
    """Emit the address of `array[index]`, with no check of the index."""
    if not MISSING_NAMES:
        from numba.core.cgutils import get_item_pointer

        return get_item_pointer(context, builder, array_type, array, index, wraparound=False)
    address = builder.bitcast(array.data, ir.IntType(8).as_pointer())
    for axis, position in enumerate(index):
        stride = builder.extract_value(array.strides, axis)
        address = builder.gep(address, [builder.mul(position, stride)])
    return address
