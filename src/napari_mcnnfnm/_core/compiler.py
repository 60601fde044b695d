"""Compiles a kernel's steps only as parts of it. This and `simd.py` use Numba's private names.

Numba would optimise each step and make machine code of it, again in every step that calls it, and
once more for each constant argument. That was most of a first run's wait.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler, types


class _Unfinished(codegen.JITCodeLibrary):
    """LLVM's code as it was written, for the kernel to link and optimise."""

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
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def without_literals(dispatcher: Any) -> Any:
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda given, named: template(
        tuple(map(types.unliteral, given)), named
    )
    return dispatcher
