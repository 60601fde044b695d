"""Orthonormal transforms of a group: the DCT of each patch, and Haar's across the patches."""

import math

import numpy as np

from .._base.boxes import Array
from .jit import inlined, step
from .simd import (
    NATIVE,
    Vector,
    eighths,
    fma,
    joined,
    load_native,
    load_row,
    load_wide,
    store,
    turned,
)
from .simd import at as scalar

Rows = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
_ROOT_HALF = math.sqrt(0.5)
_D1, _D3 = (math.cos(k * math.pi / 8) * _ROOT_HALF for k in (1, 3))
_ACROSS_HALVES = np.repeat([0.5, _D1, 0.5, _D3], 4).astype(np.float32)


def cosines(length: int, most: int | None = None) -> Array:
    """Return the matrix of the DCT, with one row per frequency, or only the `most` lowest."""
    waves = np.cos(np.outer(np.arange(length)[:most], np.arange(length) + 0.5) * np.pi / length)
    return np.asarray(waves / np.linalg.norm(waves, axis=1, keepdims=True))


@inlined
def _odd(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Apply the odd half of the DCT's matrix, which is its own transpose."""
    return (
        fma(a, _C1, fma(b, _C3, fma(c, _C5, d * _C7))),
        fma(a, _C3, fma(b, -_C7, fma(c, -_C1, d * -_C5))),
        fma(a, _C5, fma(b, -_C1, fma(c, _C7, d * _C3))),
        fma(a, _C7, fma(b, -_C5, fma(c, _C3, d * -_C1))),
    )


@inlined
def _forward(x: Rows) -> Rows:
    s0, s1, s2, s3 = x[0] + x[7], x[1] + x[6], x[2] + x[5], x[3] + x[4]
    a, b, c, d = _odd(x[0] - x[7], x[1] - x[6], x[2] - x[5], x[3] - x[4])
    outer, inner, p, q = s0 + s3, s1 + s2, s0 - s3, s1 - s2
    second, sixth = fma(p, _C2, q * _C6), fma(p, _C6, q * -_C2)
    return (outer + inner) * _C4, a, second, b, (outer - inner) * _C4, c, sixth, d


@inlined
def _inverse(x: Rows) -> Rows:
    outer, inner = (x[0] + x[4]) * _C4, (x[0] - x[4]) * _C4
    p, q = fma(x[2], _C2, x[6] * _C6), fma(x[2], _C6, x[6] * -_C2)
    e, f, g, h = outer + p, inner + q, inner - q, outer - p
    a, b, c, d = _odd(x[1], x[3], x[5], x[7])
    return e + a, f + b, g + c, h + d, h - d, g - c, f - b, e - a


@inlined
def spectrum_of(patch: Vector) -> Vector:
    """Return the 2-D DCT of 64 pixels.

    The frequency along x comes first, which saves a transpose.
    """
    return joined(_forward(turned(_forward(eighths(patch)))))


@inlined
def patch_of(spectrum: Vector) -> Vector:
    return joined(_inverse(turned(_inverse(eighths(spectrum)))))


@inlined
def _forward_fours(x: Rows) -> Rows:
    a, b, c, d = x[0] + x[3], x[1] + x[2], x[0] - x[3], x[1] - x[2]
    e, f, g, h = x[4] + x[7], x[5] + x[6], x[4] - x[7], x[5] - x[6]
    low = (a + b) * 0.5, fma(c, _D1, d * _D3), (a - b) * 0.5, fma(c, _D3, d * -_D1)
    high = (e + f) * 0.5, fma(g, _D1, h * _D3), (e - f) * 0.5, fma(g, _D3, h * -_D1)
    return low + high


@inlined
def _inverse_fours(x: Rows) -> Rows:
    a, b, e, f = (x[0] + x[2]) * 0.5, (x[0] - x[2]) * 0.5, (x[4] + x[6]) * 0.5, (x[4] - x[6]) * 0.5
    c, d = fma(x[1], _D1, x[3] * _D3), fma(x[1], _D3, x[3] * -_D1)
    g, h = fma(x[5], _D1, x[7] * _D3), fma(x[5], _D3, x[7] * -_D1)
    return a + c, b + d, b - d, a - c, e + g, f + h, f - h, e - g


@inlined
def _butterfly(a: Vector, b: Vector, p: Vector, q: Vector) -> tuple[Vector, Vector]:
    return fma(a, p, b * q), fma(a, q, b * -p)


@inlined
def _pair_up(x: Rows, p: Vector, q: Vector) -> Rows:
    """Multiply rows k and k + 4 by the matrix ((p, q), (q, -p))."""
    (a, e), (b, f) = _butterfly(x[0], x[4], p, q), _butterfly(x[1], x[5], p, q)
    (c, g), (d, h) = _butterfly(x[2], x[6], p, q), _butterfly(x[3], x[7], p, q)
    return a, b, c, d, e, f, g, h


@inlined
def cube_spectrum_of(cube: Vector) -> Vector:
    """Return the 3-D DCT of 4x4x4 pixels. A row holds one line of planes 0 and 1, or of 3 and 2.

    The transform across planes has two stages, one before the transpose and one after.
    """
    rows = _forward_fours(turned(_forward_fours(_pair_up(eighths(cube), 1.0, 1.0))))
    return joined(_pair_up(rows, load_row(_ACROSS_HALVES, 0), load_row(_ACROSS_HALVES, 8)))


@inlined
def cube_of(spectrum: Vector) -> Vector:
    rows = _pair_up(eighths(spectrum), load_row(_ACROSS_HALVES, 0), load_row(_ACROSS_HALVES, 8))
    return joined(_pair_up(_inverse_fours(turned(_inverse_fours(rows))), 1.0, 1.0))


def in_spectrum_order(variances: Array) -> Array:
    """Reorder (..., 64) from the frequency along y first to the order of `spectrum_of`."""
    turned = variances.reshape(-1, 8, 8).swapaxes(1, 2)
    return np.ascontiguousarray(turned, np.float32).reshape(variances.shape)


@inlined
def hadamard(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Return twice the orthonormal Hadamard transform of four values. The sum comes first."""
    a, b, c, d = a + b, a - b, c + d, c - d
    return a + c, b + d, a - c, b - d


@step
def _combine(group: Array, span: int) -> None:
    """Apply one level of the transform to fours of rows `span` apart, or to the last two."""
    for m in range(0, len(group), 4 * span):
        for column in range(0, 64, NATIVE):
            a, b = load_native(group, (m, column)), load_native(group, (m + span, column))
            if 4 * span > len(group):
                store(group, (m, column), (a + b) * _ROOT_HALF)
                store(group, (m + span, column), (a - b) * _ROOT_HALF)
                continue
            c = load_native(group, (m + 2 * span, column))
            rows = hadamard(a, b, c, load_native(group, (m + 3 * span, column)))
            for k in range(4):
                store(group, (m + k * span, column), rows[k] * 0.5)


@inlined
def finish_haar(group: Array) -> None:
    """Finish the Haar transform across rows whose fours are done. Row 0 gets the sum."""
    span = 4
    while span < len(group):
        _combine(group, span)
        span *= 4


@inlined
def undo_finish_haar(group: Array) -> None:
    span = 1
    while 4 * span < len(group):
        span *= 4
    while span > 1:
        _combine(group, span)
        span //= 4


@step
def across_planes(matrix: Array, source: Array, target: Array) -> None:
    """Set `target` to `matrix` (D, D) times `source`. Both arrays are (D, M, 64)."""
    for m in range(source.shape[1]):
        for d in range(len(matrix)):
            total = load_wide(source, (0, m, 0)) * scalar(matrix, (d, 0))
            for k in range(1, len(matrix)):
                total = fma(load_wide(source, (k, m, 0)), scalar(matrix, (d, k)), total)
            store(target, (d, m, 0), total)
