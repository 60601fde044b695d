"""How kernels are compiled, and where their machine code is kept."""

import functools
import hashlib
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from llvmlite.binding import get_host_cpu_name

from .._base.files import probe
from .compiler import KERNEL_OPTIONS, STEP_OPTIONS, without_literals

Function = TypeVar("Function", bound=Callable[..., Any])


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
        return cast(
            Function, numba.njit(cache=bool(folder), nogil=True, **KERNEL_OPTIONS)(function)
        )
    finally:
        config.CACHE_DIR = others


def step(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(Function, without_literals(numba.njit(**STEP_OPTIONS)(function)))


def inlined(function: Function) -> Function:
    """Compile a step that is copied into its callers, so that its vectors stay in registers."""
    return cast(Function, without_literals(numba.njit(forceinline=True, **STEP_OPTIONS)(function)))


def is_compiled(entry: Any) -> bool:
    """Tell whether a kernel's machine code is in memory or on disk."""
    folder = cache_folder()
    return bool(
        entry.signatures or (folder and any(Path(folder).rglob(f"*.{entry.__name__}-*.nbc")))
    )
