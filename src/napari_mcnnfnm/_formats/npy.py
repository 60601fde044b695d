"""Reads and writes NumPy's .npy files. Nothing is ever unpickled."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.boxes import DType, Record
from .._tiling.planes import in_batches
from .arrays import Mapped, Opened
from .damage import check_holds, reading
from .source import Source, plain_axes


def read(path: Path) -> Source:
    with reading(path, "a .npy array"), path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        (shape, fortran, dtype), offset = header(file), file.tell()
        check_holds(path, offset + math.prod(shape) * dtype.itemsize * (not dtype.hasobject))
    data = Opened(partial(Mapped, path, offset, shape, dtype, fortran), path, "a .npy array")
    return Source.of(path, data, plain_axes(len(shape)))


def write_values(file: Any, data: Any, dtype: DType) -> None:
    """Write slab by slab, with no memory map, which would kill the process on a full disk."""
    for slab in in_batches(data, 0):
        file.write(np.ascontiguousarray(slab, dtype).reshape(-1).view(np.uint8).data)


def write(path: Path, source: Source, levels: Sequence[Any], record: Record) -> None:
    dtype = np.dtype(levels[0].dtype)
    if source.data.dtype.name == dtype.name:
        dtype = source.data.dtype  # This keeps the byte order.
    with path.open("wb") as file:
        header = {"descr": dtype.str, "fortran_order": False, "shape": tuple(levels[0].shape)}
        np.lib.format.write_array_header_1_0(file, header)
        write_values(file, levels[0], dtype)
