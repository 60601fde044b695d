"""Aligned work space for the kernels, which each thread keeps from one tile to the next."""

import math
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import numpy.typing as npt

from .._base.boxes import Array

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_KEPT = 2**24  # A thread keeps no buffer of more bytes than this.
_local = threading.local()
_spare: deque[dict[Any, Any]] = deque(maxlen=8)  # These are left by threads that have ended.


class _Lease:
    """Lends a thread the work space of one that has ended.

    Each run has new threads, for which fresh memory would cost a fault per page.
    """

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


def scratch(shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """Return zeros that start on a cache line, so that no vector straddles two lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def per_thread(make: Function) -> Function:
    """Cache what `make` returns for each thread, because making it holds the GIL."""

    def kept(*arguments: Any) -> Any:
        space, key = _work_space(), (make, *arguments)
        if key not in space:
            space[key] = make(*arguments)
        return space[key]

    return cast(Function, kept)


def buffer(name: str, shape: tuple[int, ...], dtype: npt.DTypeLike) -> Array:
    """Return this thread's array of that name. It still holds its old contents."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = _work_space().get(name)
    if memory is None or len(memory) < size:
        memory = scratch((size + size // 4,), np.uint8)
        if size < _MOST_KEPT:
            _work_space()[name] = memory
    return np.ndarray(shape, dtype, memory)


def contiguous(values: Array, dtype: npt.DTypeLike) -> Array:
    """Return `values` as a kernel takes them. A read-only array would make Numba compile again."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple
