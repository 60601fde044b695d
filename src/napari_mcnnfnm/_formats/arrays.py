"""Arrays that read only the slices asked of them, and can be sent to another process."""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array, Index
from .source import reading

MOST_DECODED_BYTES = 2**31  # of what cannot be read in parts: a PNG, a JPEG, or one chunk
_LARGE_CHUNK_BYTES = 2**24


def check_decoded_size(path: Path, what: str, size: int) -> None:
    if size > MOST_DECODED_BYTES:
        raise ValueError(
            f"{path} cannot be read in parts, and {what} decodes to {size / 2**30:.1f} GB; the "
            f"limit is {MOST_DECODED_BYTES >> 30} GB. Convert it to a tiled TIFF or to Zarr."
        )


@dataclass(frozen=True)
class Mapped:
    """Uncompressed values in a file. A map that stayed open would grow to the file's size."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran: bool = False
    byte_order: Any = "|"  # of the file, where it is not the dtype's

    def __getitem__(self, index: Index) -> Array:
        order: Any = "F" if self.fortran else "C"
        stored = self.dtype.newbyteorder(self.byte_order)
        values = np.memmap(self.path, stored, "r", self.offset, self.shape, order)
        return np.array(values[index], self.dtype)


class Opened:
    """The array that `opener` returns, opened anew in each process. Its errors name the file."""

    def __init__(self, opener: Callable[[], Any], path: Path, kind: str, array: Any = None) -> None:
        self._opener, self._path, self._kind = opener, path, kind
        self._array = array = opener() if array is None else array
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self._chunks = tuple(getattr(array, "chunks", (1,) * len(self.shape)))
        self._chunk_bytes = math.prod(map(min, self._chunks, self.shape)) * self.dtype.itemsize
        check_decoded_size(path, "one chunk", self._chunk_bytes)
        self._lock = threading.Lock()
        self._last: tuple[Index, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self._opener, self._path, self._kind)

    def _read(self, index: Index) -> Array:
        with reading(self._path, self._kind):
            return np.asarray(self._array[index])

    def __getitem__(self, index: Index) -> Array:
        whole = [chunk >= length for chunk, length in zip(self._chunks, self.shape, strict=True)]
        long = sum(
            all_of and length > 512 for all_of, length in zip(whole, self.shape, strict=True)
        )
        if self._chunk_bytes < _LARGE_CHUNK_BYTES or long < 2:
            return self._read(index)
        # Whole-plane chunks are decoded once, not once for each block.
        wide = tuple(
            slice(None) if all_of else part for all_of, part in zip(whole, index, strict=True)
        )
        rest = tuple(
            part if all_of else slice(None) for all_of, part in zip(whole, index, strict=True)
        )
        with self._lock:
            if self._last is None or self._last[0] != wide:
                self._last = None
                self._last = wide, self._read(wide)
            return self._last[1][rest].copy()


@dataclass(frozen=True)
class Turned:
    """`data` with its axes in `order`, of which those in `flipped` then run backwards."""

    data: Any
    order: Sequence[int]
    flipped: Sequence[int] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.data.dtype)
        return dtype

    def _inner(self, index: Index) -> Index:
        parts = list(index)
        for axis in self.flipped:
            start, stop, _ = index[axis].indices(self.shape[axis])
            parts[axis] = slice(self.shape[axis] - stop, self.shape[axis] - start)
        return tuple(parts[place] for place in np.argsort(self.order))

    def __getitem__(self, index: Index) -> Array:
        return np.flip(np.transpose(self.data[self._inner(index)], self.order), tuple(self.flipped))

    def __setitem__(self, index: Index, values: Array) -> None:
        self.data[self._inner(index)] = np.flip(values, tuple(self.flipped)).transpose(
            np.argsort(self.order)
        )


def upright(data: Any, y: int, x: int, orientation: object) -> Any:
    """`data` as it is meant to be seen, for the orientation tag of TIFF and EXIF."""
    flips = {2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}
    if not isinstance(orientation, int) or orientation not in flips:
        return data
    order = list(range(len(data.shape)))
    if orientation > 4:
        order[y], order[x] = x, y
    if isinstance(data, np.ndarray):
        return np.flip(data.transpose(order), flips[orientation])
    return Turned(data, order, flips[orientation])


@dataclass(frozen=True)
class Paletted:
    """Indices as their colours, on a new last axis."""

    data: Any
    palette: Array  # (entries, 3)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.data.shape, 3)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.palette.dtype

    def __getitem__(self, index: Index) -> Array:
        indices: Array = self.data[index[:-1]]
        return np.take(self.palette[:, index[-1]], indices, axis=0, mode="clip")
