"""Tells whether a run must wait for the compiler, and uses a second core to shorten the wait."""

from typing import Any

from .._core.ahead import start_helper
from .._core.jit import is_compiled
from .._tiling.runner import Runner
from .options import Options
from .stages.order import stages_for

COMPILING = "The first run also compiles for this processor, which takes about 20 seconds, once."


def _missing_kernels(options: Options) -> list[Any]:
    if not options.removes_noise or (isinstance(options.sigma, int | float) and not options.sigma):
        return []
    kernels = (kernel for kind in stages_for(options) for kernel in kind.kernels)
    return [kernel for kernel in kernels if not is_compiled(kernel)]


def must_compile(options: Options) -> bool:
    return bool(_missing_kernels(options))


def compile_ahead(options: Options) -> None:
    if Runner(options.workers).workers > 1:
        start_helper(_missing_kernels(options))
