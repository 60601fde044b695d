"""Kernels that cut one cell out of a time-lapse's frames, and add shapes to the frames."""

from .._base.types import Array
from .jit import kernel
from .simd import LANES, fma, like, load, store


@kernel
def take_cell(frames: Array, top: int, left: int, picture: Array, scale: Array, out: Array) -> None:
    """Set `out` (t, h, w) to (the cell of `frames` at this corner - `picture`) * `scale`."""
    for t in range(len(out)):
        for y in range(out.shape[1]):
            source, level, factor, row = frames[t, top + y, left:], picture[y], scale[y], out[t, y]
            for x in range(len(row)):
                row[x] = (source[x] - level[x]) * factor[x]


@kernel
def add_cell(traces: Array, pictures: Array, top: int, left: int, line: Array, out: Array) -> None:
    """Add `traces` (t, r) @ `pictures` (r, h, w) to `out` (t, H, W) where they meet.

    The cell has its corner at (`top`, `left`), and a width that is a multiple of 16.
    """
    start, stop = max(left, 0), min(left + pictures.shape[2], out.shape[2])
    for y in range(max(top, 0), min(top + pictures.shape[1], out.shape[1])):
        for t in range(len(out)):
            for x in range(0, pictures.shape[2], LANES):
                total = like(load(line, 0), 0)
                for k in range(len(pictures)):
                    total = fma(traces[t, k], load(pictures, (k, y - top, x)), total)
                store(line, x, total)
            row, added = out[t, y, start:stop], line[start - left :]
            for x in range(len(row)):
                row[x] += added[x]
