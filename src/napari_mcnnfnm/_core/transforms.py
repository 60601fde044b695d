"""Orthonormal transforms of a group: the 8x8 DCT of each patch, and Haar's across the patches."""

import math

from .._base.types import Array
from .jit import step
from .simd import NATIVE, fma, store
from .simd import load_native as load

_C1, _C2, _C3, _C4, _C5, _C6, _C7 = (math.cos(k * math.pi / 16) / 2 for k in range(1, 8))
_ROOT_HALF = math.sqrt(0.5)


@step
def _forward_lines(columns: Array, along: int, across: int) -> None:
    for lane in range(0, columns.shape[1], NATIVE):
        for line in range(8):
            i = line * across
            x0, x7 = load(columns, (i, lane)), load(columns, (i + 7 * along, lane))
            x1, x6 = load(columns, (i + along, lane)), load(columns, (i + 6 * along, lane))
            x2, x5 = load(columns, (i + 2 * along, lane)), load(columns, (i + 5 * along, lane))
            x3, x4 = load(columns, (i + 3 * along, lane)), load(columns, (i + 4 * along, lane))
            s0, s1, s2, s3 = x0 + x7, x1 + x6, x2 + x5, x3 + x4
            a, b, c, d = x0 - x7, x1 - x6, x2 - x5, x3 - x4
            outer, inner, p, q = s0 + s3, s1 + s2, s0 - s3, s1 - s2
            store(columns, (i, lane), (outer + inner) * _C4)
            store(columns, (i + 4 * along, lane), (outer - inner) * _C4)
            store(columns, (i + 2 * along, lane), fma(p, _C2, q * _C6))
            store(columns, (i + 6 * along, lane), fma(p, _C6, q * -_C2))
            store(columns, (i + along, lane), fma(a, _C1, fma(b, _C3, fma(c, _C5, d * _C7))))
            store(columns, (i + 3 * along, lane), fma(a, _C3, fma(b, -_C7, fma(c, -_C1, d * -_C5))))
            store(columns, (i + 5 * along, lane), fma(a, _C5, fma(b, -_C1, fma(c, _C7, d * _C3))))
            store(columns, (i + 7 * along, lane), fma(a, _C7, fma(b, -_C5, fma(c, _C3, d * -_C1))))


@step
def _inverse_lines(columns: Array, along: int, across: int) -> None:
    for lane in range(0, columns.shape[1], NATIVE):
        for line in range(8):
            i = line * across
            c0, c4 = load(columns, (i, lane)), load(columns, (i + 4 * along, lane))
            c2, c6 = load(columns, (i + 2 * along, lane)), load(columns, (i + 6 * along, lane))
            a, b = load(columns, (i + along, lane)), load(columns, (i + 3 * along, lane))
            c, d = load(columns, (i + 5 * along, lane)), load(columns, (i + 7 * along, lane))
            outer, inner = (c0 + c4) * _C4, (c0 - c4) * _C4
            p, q = fma(c2, _C2, c6 * _C6), fma(c2, _C6, c6 * -_C2)
            even = (outer + p, inner + q, inner - q, outer - p)
            odd = (
                fma(a, _C1, fma(b, _C3, fma(c, _C5, d * _C7))),
                fma(a, _C3, fma(b, -_C7, fma(c, -_C1, d * -_C5))),
                fma(a, _C5, fma(b, -_C1, fma(c, _C7, d * _C3))),
                fma(a, _C7, fma(b, -_C5, fma(c, _C3, d * -_C1))),
            )
            for k in range(4):
                store(columns, (i + k * along, lane), even[k] + odd[k])
                store(columns, (i + (7 - k) * along, lane), even[k] - odd[k])


@step
def dct(columns: Array) -> None:
    """The 2-D DCT, in place, of 8x8 patches that are the columns of (64, n in 16s)."""
    _forward_lines(columns, 1, 8)
    _forward_lines(columns, 8, 1)


@step
def inverse_dct(columns: Array) -> None:
    _inverse_lines(columns, 1, 8)
    _inverse_lines(columns, 8, 1)


@step
def _haar_of_two(group: Array, span: int) -> None:
    for column in range(0, 64, NATIVE):
        first, second = load(group, (0, column)), load(group, (span, column))
        store(group, (0, column), (first + second) * _ROOT_HALF)
        store(group, (span, column), (first - second) * _ROOT_HALF)


@step
def _hadamard_of_fours(group: Array, span: int) -> None:
    for m in range(0, len(group), 4 * span):
        for column in range(0, 64, NATIVE):
            a, b = load(group, (m, column)), load(group, (m + span, column))
            c, d = load(group, (m + 2 * span, column)), load(group, (m + 3 * span, column))
            a, b, c, d = (a + b) * 0.5, (a - b) * 0.5, (c + d) * 0.5, (c - d) * 0.5
            store(group, (m, column), a + c)
            store(group, (m + span, column), b + d)
            store(group, (m + 2 * span, column), a - c)
            store(group, (m + 3 * span, column), b - d)


@step
def haar(group: Array) -> None:
    """Haar's transform, four rows at a time, across (a power of two, 64). Row 0 gets the sum."""
    span = 1
    while 4 * span <= len(group):
        _hadamard_of_fours(group, span)
        span *= 4
    if span < len(group):
        _haar_of_two(group, span)


@step
def inverse_haar(group: Array) -> None:
    span = 1
    while 4 * span <= len(group):
        span *= 4
    if span < len(group):
        _haar_of_two(group, span)
    while span > 1:
        span //= 4
        _hadamard_of_fours(group, span)
