"""Keeps decoded chunks on disk, so that reading a chunk plane by plane decodes it only once.

A chunk may span hundreds of planes, and one plane may touch every chunk of a file. No cache in
memory could hold that.
"""

import math
import shutil
import tempfile
import threading
from collections.abc import Callable
from itertools import product

import numpy as np

from .._base.types import Array, DType, Index

_IN_MEMORY = 2**24  # The cache moves to a temporary file once it has this many bytes.
_MOST_BYTES, _SHARE_OF_DISK = 2**34, 0.25
_CELL_BYTES, _CELL_SIDE = 2**24, 512  # Small chunks are joined into cells of up to this size.
_LOCKS = 16

Spans = list[range]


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
