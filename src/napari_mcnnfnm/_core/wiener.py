"""Applies a Wiener filter to each group's spectrum, with the estimate so far as the signal.

This is the second step of BM3D (Dabov, Foi, Katkovnik and Egiazarian, IEEE TIP 16, 2007).
"""

from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .jit import inlined, kernel, step
from .memory import per_thread, scratch
from .patches import PIXELS, Frame, add_row, add_weight, read_row, to_patch, to_spectrum, weight_of
from .simd import at, fma, load_row, load_wide, store, total
from .transforms import across_planes, finish_haar, hadamard, undo_finish_haar


class Work(NamedTuple):
    noisy: Array  # (D, M, 64)
    pilot: Array
    planes: Array
    spared: Array  # (2, 64): These are added to the pilot of the mean patch and of the others.


@per_thread
def make_work(depth: int, size: int) -> Work:
    spared = scratch((2, PIXELS), np.float32)
    spared[0, 0] = 1e18  # Brightness is never shrunk.
    noisy, pilot, planes = scratch((3, depth, size, PIXELS), np.float32)
    return Work(noisy, pilot, planes, spared)


@inlined
def _four(corners: Array, m: int) -> tuple[int, int, int, int]:
    return at(corners, m), at(corners, m + 1), at(corners, m + 2), at(corners, m + 3)


@step
def _gather_across(plane: Array, frame: Frame, corners: Array, group: Array) -> None:
    """Write the Haar transform across the patches at `corners` into `group` (M, 64)."""
    for m in range(0, len(corners), 4):
        a, b, c, d = _four(corners, m)
        for row in range(8):
            rows = hadamard(
                read_row(frame, plane, a, row),
                read_row(frame, plane, b, row),
                read_row(frame, plane, c, row),
                read_row(frame, plane, d, row),
            )
            for k in range(4):
                store(group, (m + k, 8 * row), rows[k] * 0.5)
    finish_haar(group)


@inlined
def _components(planes: Array, frame: Frame, corners: Array, work: Work, out: Array) -> None:
    flat = len(frame.basis) == 1
    for k in range(len(frame.basis)):
        _gather_across(planes[k * frame.slab :], frame, corners, out[0] if flat else work.planes[k])
    if not flat:
        across_planes(frame.basis, work.planes, out)


@inlined
def _take_noise(
    noisy: Array, pilot: Array, frame: Frame, levels: Array, quiet: float, spared: Array
) -> float:
    """Leave in `noisy` (M, 64) what the filter takes from it, and return the noise that it keeps.

    A row whose pilot has less energy than `quiet` is taken whole, which needs no DCT.
    """
    kept = 0.0
    for m in range(len(noisy)):
        estimate = load_wide(pilot, (m, 0))
        if m and total(estimate * estimate) < quiet:
            continue
        kind, variance = min(m, 1), load_wide(frame.variances, 0)
        q = to_spectrum(frame, estimate) + load_wide(spared, (kind, 0))
        noise = variance * levels[kind]
        taken = noise / fma(q, q, noise)
        store(pilot, (m, 0), taken)  # Storing it frees the registers.
        kept += total((1 - taken) * (1 - taken) * variance)
        removed = to_spectrum(frame, load_wide(noisy, (m, 0))) * load_wide(pilot, (m, 0))
        store(noisy, (m, 0), to_patch(frame, removed))
    return kept


@inlined
def _aggregate_across(
    group: Array, frame: Frame, corners: Array, weight: int, sums: Array, weights: Array
) -> None:
    """Undo Haar's transform, and add the patches to `sums` in their places."""
    undo_finish_haar(group)
    for m in range(0, len(corners), 4):
        places = _four(corners, m)
        for k in range(4):
            add_weight(frame, weights, places[k], weight)
        for row in range(8):
            factor = load_row(frame.window, 8 * row) * (0.5 * weight)
            rows = hadamard(
                load_row(group, (m, 8 * row)),
                load_row(group, (m + 1, 8 * row)),
                load_row(group, (m + 2, 8 * row)),
                load_row(group, (m + 3, 8 * row)),
            )
            for k in range(4):
                add_row(frame, sums, places[k], row, rows[k] * factor)


@kernel
def wiener(
    noisy: Array,
    estimate: Array,
    groups: Array,
    frame: Frame,
    levels: Array,
    quiet: float,
    work: Work,
    sums: Array,
    weights: Array,
) -> None:
    """Filter and aggregate `groups` (n, M) of one flat component.

    `levels` (D, 2) are the variances that the gains assume, in the mean patch and in the others.
    """
    depth = len(frame.basis)
    for corners in groups:
        _components(noisy, frame, corners, work, work.noisy)
        _components(estimate, frame, corners, work, work.pilot)
        kept, removed = float(depth), work.noisy
        for d in range(depth):
            kept += _take_noise(removed[d], work.pilot[d], frame, levels[d], quiet, work.spared)
        if depth > 1:
            removed = work.planes
            across_planes(frame.inverse, work.noisy, removed)
        for k in range(depth):
            weight, start = weight_of(frame, kept), k * frame.slab
            _aggregate_across(removed[k], frame, corners, weight, sums[start:], weights[start:])
