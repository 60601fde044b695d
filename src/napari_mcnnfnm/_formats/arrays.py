"""Arrays that read only the slices asked of them, and can be sent to another process.

A chunk may span hundreds of planes, and one plane may touch every chunk of a file. No cache in
memory could hold that.
"""

import gzip
import math
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from .._base.boxes import Array, DType, Index
from .damage import check_holds, reading

_IN_MEMORY = 2**24  # The cache moves to a temporary file once it has this many bytes.
_MOST_BYTES, _SHARE_OF_DISK = 2**34, 0.25
_CELL_BYTES, _CELL_SIDE = 2**24, 512  # Small chunks are joined into cells of up to this size.
_LOCKS = 16

Spans = list[range]
MOST_DECODED_BYTES = 2**31  # This limits what cannot be read in parts: a PNG, a JPEG, or one chunk.
_UNPACKED_AT_ONCE = 2**20


def _cell_shape(shape: tuple[int, ...], chunks: tuple[int, ...], itemsize: int) -> list[int]:
    """Join neighbouring chunks along the last two axes, because each read has a fixed cost."""
    cell = list(map(min, chunks, shape))
    for axis in (-1, -2)[: len(shape)] * _CELL_SIDE.bit_length():
        longer = min(2 * cell[axis], shape[axis])
        if longer <= _CELL_SIDE and 2 * math.prod(cell) * itemsize <= _CELL_BYTES:
            cell[axis] = longer
    return cell


def _slices(spans: Spans, origin: Spans | None = None) -> Index:
    starts = [span.start for span in origin] if origin else [0] * len(spans)
    return tuple(slice(a.start - by, a.stop - by) for a, by in zip(spans, starts, strict=True))


class ChunkCache:
    """Serves the reads that would use only a part of their chunks. `decode` reads from the file."""

    def __init__(self, shape: tuple[int, ...], chunks: tuple[int, ...], dtype: DType) -> None:
        self._shape, self._chunks, self._dtype = shape, chunks, dtype
        self._cell = _cell_shape(shape, chunks, dtype.itemsize)
        self._cell_bytes = math.prod(self._cell) * dtype.itemsize
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._slots: dict[tuple[int, ...], int] = {}  # The most recently used cell comes last.
        self._most_slots: int | None = None
        self._lock = threading.Lock()
        # Two threads that need one cell wait for each other, and different cells seldom do.
        self._decoding = [threading.Lock() for _ in range(_LOCKS)]

    def close(self) -> None:
        self._file.close()

    def is_needed(self, spans: Spans) -> bool:
        lengths = map(min, self._chunks, self._shape)
        return all(spans) and any(len(a) < n for a, n in zip(spans, lengths, strict=True))

    def _stored(self, key: tuple[int, ...], cell: Spans, part: Spans) -> Array | None:
        """Read the bytes from the part's first value to its last, or return None."""
        strides = np.cumprod([self._dtype.itemsize, *map(len, cell[:0:-1])])[::-1].tolist()
        inside, shape = _slices(part, cell), list(map(len, part))
        first = sum(at.start * stride for at, stride in zip(inside, strides, strict=True))
        last = sum((at.stop - 1) * stride for at, stride in zip(inside, strides, strict=True))
        with self._lock:
            if key not in self._slots:
                return None
            self._slots[key] = slot = self._slots.pop(key)
            self._file.seek(slot * self._cell_bytes + first)
            data = self._file.read(last - first + self._dtype.itemsize)
        return np.ndarray(shape, self._dtype, data, strides=strides)

    def _store(self, key: tuple[int, ...], values: Array) -> None:
        with self._lock:
            try:
                if self._most_slots is None:
                    room = _SHARE_OF_DISK * shutil.disk_usage(tempfile.gettempdir()).free
                    self._most_slots = int(min(room, _MOST_BYTES)) // self._cell_bytes
                if not self._most_slots:
                    return
                slot = len(self._slots)
                if slot >= self._most_slots:
                    slot = self._slots.pop(next(iter(self._slots)))
                if (slot + 1) * self._cell_bytes > _IN_MEMORY:
                    self._file.rollover()
                self._file.seek(slot * self._cell_bytes)
                self._file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)
                self._file.flush()
                self._slots[key] = slot
            except OSError:  # With a full disk, reading is only slower.
                self._slots, self._most_slots = {}, 0

    def read(self, spans: Spans, decode: Callable[[Index], Array]) -> Array:
        result = np.empty(list(map(len, spans)), self._dtype)
        numbers = (
            range(a.start // n, -(-a.stop // n)) for a, n in zip(spans, self._cell, strict=True)
        )
        for key in product(*numbers):
            places = zip(key, self._cell, self._shape, strict=True)
            cell = [range(k * n, min((k + 1) * n, length)) for k, n, length in places]
            pairs = zip(cell, spans, strict=True)
            part = [range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs]
            with self._decoding[hash(key) % _LOCKS]:
                if (values := self._stored(key, cell, part)) is None:
                    whole = np.asarray(decode(_slices(cell)), self._dtype)
                    self._store(key, whole)
                    values = whole[_slices(part, cell)]
            result[_slices(part, spans)] = values
        return result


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
        return self.read_from(np.memmap(self.path, np.uint8, "r"), index)

    def read_from(self, memory: Array, index: Index) -> Array:
        order: Any = "F" if self.fortran else "C"
        stored = self.dtype.newbyteorder(self.byte_order)
        values = np.ndarray(self.shape, stored, memory, self.offset, self.strides, order)
        return np.array(values[index], self.dtype)


class Opened:
    """The array that `opener` returns, opened anew in each process. Its errors name the file.

    It can be closed at any time, and opens again if it is read after that.
    """

    def __init__(self, opener: Callable[[], Any], path: Path, kind: str, array: Any = None) -> None:
        self._opener, self.path, self._kind = opener, path, kind
        self._lock, self._readers, self._is_closing = threading.RLock(), 0, False
        self._array: Any = None
        self._cache: ChunkCache | None = None
        self._array = array = opener() if array is None else array
        self.shape, self.dtype = tuple(array.shape), np.dtype(array.dtype)
        self._chunks = tuple(getattr(array, "chunks", None) or (1,) * len(self.shape))
        chunk_bytes = math.prod(map(min, self._chunks, self.shape)) * self.dtype.itemsize
        check_decoded_size(path, "one chunk", chunk_bytes)
        with _all_lock:
            _all_opened.add(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Opened, (self._opener, self.path, self._kind)

    def close(self) -> None:
        """Close the file now, or else when the reads that are under way have ended."""
        with self._lock:
            self._is_closing = bool(self._readers)
            if not self._readers:
                # A zarr array has no `close` but its store has, and so has an HDF5 array's file.
                owners = (getattr(self._array, name, None) for name in ("store", "file"))
                for part in (self._array, *owners, self._cache):
                    getattr(part, "close", lambda: None)()
                self._array = self._cache = None

    def __del__(self) -> None:
        with suppress(Exception):
            self.close()

    def _decode(self, index: Index) -> Array:
        with reading(self.path, self._kind):
            return np.asarray(self._array[index])

    def __getitem__(self, index: Index) -> Array:
        with self._lock:
            if self._array is None:
                with reading(self.path, self._kind):
                    self._array = self._opener()
            cache = self._cache = self._cache or ChunkCache(self.shape, self._chunks, self.dtype)
            self._readers += 1
        try:
            spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
            return (
                cache.read(spans, self._decode) if cache.is_needed(spans) else self._decode(index)
            )
        finally:
            with self._lock:
                self._readers -= 1
                if self._is_closing:
                    self.close()


_all_opened: "weakref.WeakSet[Opened]" = weakref.WeakSet()
_all_lock = threading.RLock()


def close_files(paths: Iterable[Path]) -> None:
    """Close all arrays that read from these files, or from files in these folders."""
    wanted = {os.path.abspath(path) for path in paths}  # noqa: PTH100
    with _all_lock:
        arrays = list(_all_opened) if wanted else []
    for array in arrays:
        if wanted & set(map(str, (array.path, *array.path.parents))):
            array.close()


class PlaneWise:
    """An array for a library that reads one plane at a time. Its first axes count the planes."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    outer: int
    _file: Any = None

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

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


@dataclass
class Scattered(PlaneWise):
    """Uncompressed planes, each somewhere in one of the `files`. An offset of -1 means blank."""

    files: tuple[Path, ...]
    numbers: Array
    offsets: Array
    picture: tuple[int, ...]
    stored: DType

    def __post_init__(self) -> None:
        self.shape, self.outer = (*self.offsets.shape, *self.picture), self.offsets.ndim
        self.dtype = self.stored.newbyteorder("=")
        size = math.prod(self.picture) * self.stored.itemsize
        for k in np.unique(self.numbers[self.offsets >= 0]):
            check_holds(self.files[k], int(self.offsets[self.numbers == k].max()) + size)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        if (offset := int(self.offsets[place])) < 0:
            return np.zeros((), self.dtype)
        return Mapped(self.files[self.numbers[place]], offset, self.picture, self.stored)[index]


class Unpacked:
    """A mapped array in a gzipped file. That cannot be read in parts, so it is unpacked to disk.

    The copy has no name, so the system deletes it even if this process is killed.
    """

    def __init__(self, packed: Mapped) -> None:
        self._packed, self.shape, self.dtype = packed, packed.shape, packed.dtype
        self._copy, self._lock = tempfile.TemporaryFile(prefix="mcnnfnm-"), threading.Lock()  # noqa: SIM115
        left = packed.offset + math.prod(self.shape) * self.dtype.itemsize
        with gzip.open(packed.path) as source:
            while left and (data := source.read(min(left, _UNPACKED_AT_ONCE))):
                left -= self._copy.write(data)
            source.read(1)  # At the file's end, this verifies its checksum.
        self._copy.flush()
        if left:
            raise ValueError(f"{packed.path.name} ends before its pixels do")

    def __getitem__(self, index: Index) -> Array:
        with self._lock:
            memory = np.memmap(self._copy, np.uint8, "r")
        return self._packed.read_from(memory, index)

    def close(self) -> None:
        self._copy.close()


def opened_plain(array: Mapped, kind: str) -> Opened:
    """Open an array in a file that may be gzipped, after checking that the file is complete."""
    if array.path.suffix.lower() == ".gz":
        return Opened(partial(Unpacked, array), array.path, kind)
    check_holds(array.path, array.offset + math.prod(array.shape) * array.dtype.itemsize)
    return Opened(partial(replace, array), array.path, kind)
