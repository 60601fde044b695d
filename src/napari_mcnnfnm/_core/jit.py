"""How kernels are compiled, and where their machine code is kept."""

import functools
import hashlib
import math
import os
import tempfile
import threading
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import numpy.typing as npt
import platformdirs

from .._base.types import Array
from .compiler import StepCompiler, without_literals

Function = TypeVar("Function", bound=Callable[..., Any])

# Compiled code cannot allocate, so it counts no references: that would take a lock for every view.
_PLAIN: dict[str, Any] = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_STEP = _PLAIN | {"no_cpython_wrapper": True, "pipeline_class": StepCompiler}
_MOST_KEPT = 2**24  # bytes in one of a thread's buffers
_local = threading.local()
_spare: deque[dict[Any, Any]] = deque(maxlen=8)  # the work spaces of threads that have ended


class _Lease:
    """Each run has new threads, for which fresh memory would cost a fault per page."""

    def __init__(self) -> None:
        self._give_back = _spare.append
        try:
            self.space = _spare.pop()
        except IndexError:
            self.space = {}

    def __del__(self) -> None:
        self._give_back(self.space)


def _work_space() -> dict[Any, Any]:
    if not hasattr(_local, "lease"):
        _local.lease = _Lease()
    return cast(dict[Any, Any], _local.lease.space)


@functools.cache
def cache_folder() -> str | None:
    """A writable folder named after all the kernels' source, or None.

    Numba notices a change only in a kernel's own file, and would run stale code after an update
    to a function that the kernel calls.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(path.read_bytes())
    for root in (os.environ.get("NUMBA_CACHE_DIR"), platformdirs.user_cache_dir()):
        if root:
            folder = Path(root, "napari-mcnnfnm", digest.hexdigest()[:16])
            try:
                folder.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return str(folder)
    return None


def kernel(function: Function) -> Function:
    """Compile an entry point: cached on disk, and run without the GIL."""
    folder = cache_folder()
    config: Any = numba.config
    others, config.CACHE_DIR = config.CACHE_DIR, folder or ""
    try:
        return cast(Function, numba.njit(cache=bool(folder), nogil=True, **_PLAIN)(function))
    finally:
        config.CACHE_DIR = others


def step(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(Function, without_literals(numba.njit(**_STEP)(function)))


def inlined(function: Function) -> Function:
    """A step that is never called but copied, so that its vectors stay in registers."""
    return cast(Function, without_literals(numba.njit(forceinline=True, **_STEP)(function)))


def scratch(shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def per_thread(make: Function) -> Function:
    """Keep each thread's work space from tile to tile: making it holds the GIL."""

    def kept(*arguments: Any) -> Any:
        space, key = _work_space(), (make, *arguments)
        if key not in space:
            space[key] = make(*arguments)
        return space[key]

    return cast(Function, kept)


def buffer(name: str, shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """This thread's array of that name, with old contents."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = _work_space().get(name)
    if memory is None or len(memory) < size:
        memory = scratch((size + size // 4,), np.uint8)
        if size < _MOST_KEPT:
            _work_space()[name] = memory
    return np.ndarray(shape, dtype, memory)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def is_compiled(entry: Any) -> bool:
    """Whether a kernel's machine code is in memory or on disk."""
    folder = cache_folder()
    return bool(
        entry.signatures or (folder and any(Path(folder).rglob(f"*.{entry.__name__}-*.nbc")))
    )
