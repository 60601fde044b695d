"""Arrays that read only the slices asked of them, and can be sent to another process."""

import gzip
import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._base.types import Array, Index
from .damage import check_holds, reading

MOST_DECODED_BYTES = 2**31  # This limits what cannot be read in parts: a PNG, a JPEG, or one chunk.
_LARGE_CHUNK_BYTES, _MOST_KEPT_BYTES = 2**24, 2**28


def check_decoded_size(path: Path, what: str, size: int) -> None:
    if size > MOST_DECODED_BYTES:
        raise ValueError(
            f"{path} cannot be read in parts, and {what} decodes to {size / 2**30:.1f} GB; "
            f"the limit is {MOST_DECODED_BYTES >> 30} GB. Convert it to a tiled TIFF or to Zarr."
        )


@dataclass(frozen=True)
class Mapped:
    """Uncompressed values in a file. It is mapped for each read, or memory would grow with it."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fortran: bool = False
    byte_order: Any = "|"  # The file's byte order, if it is not the dtype's.
    strides: tuple[int, ...] | None = None  # These are set if rows or planes are padded.

    def __getitem__(self, index: Index) -> Array:
        order: Any = "F" if self.fortran else "C"
        stored = self.dtype.newbyteorder(self.byte_order)
        memory = np.memmap(self.path, np.uint8, "r")
        values = np.ndarray(self.shape, stored, memory, self.offset, self.strides, order)
        return np.array(values[index], self.dtype)


class Opened:
    """The array that `opener` returns, opened anew in each process. Its errors name the file."""

    def __init__(self, opener: Callable[[], Any], path: Path, kind: str, array: Any = None) -> None:
        self._opener, self._path, self._kind = opener, path, kind
        self._array = array = opener() if array is None else array
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self._chunks = tuple(getattr(array, "chunks", None) or (1,) * len(self.shape))
        self._chunk_bytes = math.prod(map(min, self._chunks, self.shape)) * self.dtype.itemsize
        check_decoded_size(path, "one chunk", self._chunk_bytes)
        self._lock = threading.Lock()
        self._last: tuple[Index, Array] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self._opener, self._path, self._kind)

    def _read(self, index: Index) -> Array:
        with reading(self._path, self._kind):
            return np.asarray(self._array[index])

    def _in_halves(self, index: Index, whole: list[bool]) -> Array:
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        axis = int(
            np.argmax(
                [len(s) / n * (not w) for s, n, w in zip(spans, self._chunks, whole, strict=True)]
            )
        )
        span = spans[axis]
        halves = slice(span.start, span[len(span) // 2]), slice(span[len(span) // 2], span.stop)
        return np.concatenate(
            [self[(*index[:axis], half, *index[axis + 1 :])] for half in halves], axis
        )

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
        size = math.prod(len(range(n)[part]) for n, part in zip(self.shape, wide, strict=True))
        if size * self.dtype.itemsize > max(_MOST_KEPT_BYTES, 4 * self._chunk_bytes):
            return self._in_halves(index, whole)  # A deep block's planes would fill the memory.
        with self._lock:
            if self._last is None or self._last[0] != wide:
                self._last = None
                self._last = wide, self._read(wide)
            return self._last[1][rest].copy()


class PlaneWise:
    """An array for a library that reads one plane at a time.

    The first `outer` axes count planes.
    """

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    outer: int

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        raise NotImplementedError

    def __getitem__(self, index: Index) -> Array:
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        inner = tuple(slice(span.start, span.stop) for span in spans[self.outer :])
        values = np.empty([len(span) for span in spans], self.dtype)
        for here, place in zip(
            np.ndindex(values.shape[: self.outer]), product(*spans[: self.outer]), strict=True
        ):
            values[here] = self.plane(place, inner)
        return values


class Scattered(PlaneWise):
    """Uncompressed planes, each somewhere in one of the `files`. An offset of -1 means blank."""

    def __init__(
        self,
        files: tuple[Path, ...],
        numbers: Array,
        offsets: Array,
        picture: tuple[int, ...],
        stored: np.dtype[Any],
    ) -> None:
        self._files, self._numbers, self._offsets, self._stored = files, numbers, offsets, stored
        self.shape, self.outer = (*offsets.shape, *picture), offsets.ndim
        self.dtype = stored.newbyteorder("=")
        for k in np.unique(numbers[offsets >= 0]):
            last = offsets[numbers == k].max()
            check_holds(files[k], int(last) + math.prod(picture) * stored.itemsize)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        if (offset := int(self._offsets[place])) < 0:
            return np.zeros((), self.dtype)
        file = self._files[self._numbers[place]]
        return Mapped(file, offset, self.shape[self.outer :], self._stored)[index]


class Unpacked:
    """A mapped array in a gzipped file. That cannot be read in parts, so it is unpacked to disk."""

    def __init__(self, packed: Mapped) -> None:
        folder = Path(tempfile.mkdtemp(prefix="mcnnfnm-"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        self._array = replace(packed, path=folder / packed.path.name)
        with gzip.open(packed.path) as source, self._array.path.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        self.shape, self.dtype = packed.shape, packed.dtype
        check_holds(self._array.path, packed.offset + math.prod(self.shape) * self.dtype.itemsize)

    def __getitem__(self, index: Index) -> Array:
        return self._array[index]


def opened_plain(array: Mapped, kind: str) -> Opened:
    """Open an array in a file that may be gzipped, after checking that the file is complete."""
    if array.path.suffix.lower() == ".gz":
        return Opened(partial(Unpacked, array), array.path, kind)
    check_holds(array.path, array.offset + math.prod(array.shape) * array.dtype.itemsize)
    return Opened(partial(replace, array), array.path, kind)
