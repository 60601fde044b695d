"""How kernels are compiled, and where their machine code is kept.

Numba would optimise each step of a kernel and make machine code of it, again in every step that
calls it, and once more for each constant argument. That was most of a first run's wait. So steps
are compiled only as parts of their kernels. That takes private names of Numba, whose versions
are therefore bounded.
"""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite.binding import get_host_cpu_name
from numba import types
from numba.core import codegen, compiler

from .._base.files import probe

Function = TypeVar("Function", bound=Callable[..., Any])
# Our code allocates nothing, so it need not count references, which takes a lock for each view.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


@functools.cache
def cache_folder() -> str | None:
    """Return a writable folder for this installation's machine code, or None.

    Its name is a hash of all the kernels' source. Numba notices a change only in a kernel's own
    file, and would run stale code after an update to a function that the kernel calls. The hash
    also covers all else for which Numba compiles anew, so that any code in the folder is usable.
    """
    setting = sys.version, numba.__version__, get_host_cpu_name(), __file__
    digest = hashlib.sha256(ascii(setting).encode())
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()):
        if root:
            folder = Path(root, "napari-mcnnfnm", digest.hexdigest()[:16])
            try:
                folder.mkdir(parents=True, exist_ok=True)
                probe(folder)
            except OSError:
                continue
            return str(folder)
    return None


def kernel(function: Function) -> Function:
    """Compile an entry point, which is cached on disk and runs without the GIL."""
    config: Any = numba.config
    folder = cache_folder()
    others, config.CACHE_DIR = getattr(config, "CACHE_DIR", ""), folder or ""
    try:
        return cast(Function, numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function))
    finally:
        config.CACHE_DIR = others


def inlined(function: Function) -> Function:
    """Compile a step that is copied into its callers, so that its vectors stay in registers."""
    return step(function, forceinline=True)


def is_compiled(entry: Any) -> bool:
    """Tell whether a kernel's machine code is in memory or on disk."""
    folder = cache_folder()
    return bool(
        entry.signatures or (folder and any(Path(folder).rglob(f"*.{entry.__name__}-*.nbc")))
    )


class _Unfinished(codegen.JITCodeLibrary):
    """Keeps a step's LLVM code as it was written, for its kernel to link and optimise."""

    codegen = SimpleNamespace(set_env=lambda name, env: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _StepCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


def step(function: Function, **options: Any) -> Function:
    """Compile a part of a kernel, and not once more for each constant that it is called with."""
    options |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _StepCompiler}
    dispatcher: Any = numba.njit(**options)(function)
    template = dispatcher.get_call_template
    dispatcher.get_call_template = lambda positional, named: template(
        tuple(map(types.unliteral, positional)), named
    )
    return cast(Function, dispatcher)
