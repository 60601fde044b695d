"""A matrix product that adds each entry's terms in one order, whatever the shapes and threads."""

import numpy as np

from .._base.types import Array
from .jit import kernel
from .memory import contiguous, round_up
from .simd import NATIVE, at, fma, like, load_native, store

_ROWS, _COLUMNS = 4, 2 * NATIVE  # This many sums stay in registers.
_TERMS = 256  # This many rows of the right matrix stay in the fastest cache.


@kernel
def _multiply(left: Array, rows: int, down: int, across: int, right: Array, out: Array) -> None:
    """Add left @ `right` to `out`. Entry (i, k) of the flat `left` is at i * down + k * across."""
    for first in range(0, len(right), _TERMS):
        for j in range(0, right.shape[1], _COLUMNS):
            for i in range(0, rows, _ROWS):
                a, b = i * down, min(i + 1, rows - 1) * down
                c, d = min(i + 2, rows - 1) * down, min(i + 3, rows - 1) * down
                a0, a1 = load_native(out, (i, j)), load_native(out, (i, j + NATIVE))
                b0, b1 = load_native(out, (i + 1, j)), load_native(out, (i + 1, j + NATIVE))
                c0, c1 = load_native(out, (i + 2, j)), load_native(out, (i + 2, j + NATIVE))
                d0, d1 = load_native(out, (i + 3, j)), load_native(out, (i + 3, j + NATIVE))
                for k in range(first, min(first + _TERMS, len(right))):
                    low, high = load_native(right, (k, j)), load_native(right, (k, j + NATIVE))
                    factor = like(low, at(left, a + k * across))
                    a0, a1 = fma(factor, low, a0), fma(factor, high, a1)
                    factor = like(low, at(left, b + k * across))
                    b0, b1 = fma(factor, low, b0), fma(factor, high, b1)
                    factor = like(low, at(left, c + k * across))
                    c0, c1 = fma(factor, low, c0), fma(factor, high, c1)
                    factor = like(low, at(left, d + k * across))
                    d0, d1 = fma(factor, low, d0), fma(factor, high, d1)
                for row, pair in enumerate(((a0, a1), (b0, b1), (c0, c1), (d0, d1))):
                    store(out, (i + row, j), pair[0])
                    store(out, (i + row, j + NATIVE), pair[1])


def product(left: Array, right: Array) -> Array:
    """Return `left` (m, k) @ `right` (k, n), in float32."""
    (rows, terms), columns = left.shape, right.shape[1]
    turned = left.flags.f_contiguous
    flat = contiguous(left.T if turned else left, np.float32).reshape(-1)
    if columns % _COLUMNS:
        padded = np.zeros((terms, round_up(columns, _COLUMNS)), np.float32)
        padded[:, :columns] = right
    else:
        padded = contiguous(right, np.float32)
    out = np.zeros((round_up(rows, _ROWS), padded.shape[1]), np.float32)
    down, across = (1, rows) if turned else (terms, 1)
    _multiply(flat, rows, down, across, padded, out)
    return out[:rows, :columns]
