"""Whether a run must wait for the compiler, and a second core to shorten that."""

from .._core import admm, nnfn, wiener
from .._core.ahead import start_helper
from .._core.jit import is_compiled
from .._tiling.runner import Runner
from .options import Options
from .settings import Settings

COMPILING = "The first run also compiles for this processor, which takes about 20 seconds, once."


def must_compile(options: Options) -> bool:
    if not options.strength or (isinstance(options.sigma, int | float) and not options.sigma):
        return False
    paper = isinstance(options.method, Settings)
    return not all(map(is_compiled, [admm.solve_groups] if paper else [nnfn.nnfn, wiener.wiener]))


def compile_ahead(options: Options) -> None:
    ours = not isinstance(options.method, Settings)
    if ours and must_compile(options) and Runner(options.workers).workers > 1:
        start_helper()
