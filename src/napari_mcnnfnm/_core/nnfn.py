"""Takes one proximal step of the nuclear norm minus the Frobenius norm on each whitened group.

The step has a closed form (Lou and Yan, "Fast L1-L2 Minimization via a Proximal Operator", J. Sci.
Comput. 74, 2018). Most groups hold only noise around their mean patch. Two cheap tests find those,
and the others wait in slots until they fill the lanes of the eigensolver.
"""

from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .jit import kernel, step
from .memory import per_thread, round_up, scratch
from .patches import PIXELS, Frame, add_row, add_weight, read_row, to_patch, to_spectrum, weight_of
from .shrinkage import (
    SINGLE_PRECISION_RANGE,
    Batch,
    decompose,
    gram,
    make_batch,
    subtract_shrunk,
    transpose_all,
)
from .simd import (
    LANES,
    NATIVE,
    fma,
    like,
    load_native,
    load_row,
    load_wide,
    minimum,
    sqrt,
    store,
    total,
)
from .transforms import across_planes, spectrum_of

# If float32 cannot resolve a group, eigenvalues above this share of its trace are first kept whole.
_LEADING_SHARE = 1e-3
_FAINTEST = 0.85  # With less than this share of the noise's energy, the model must be wrong.


class Limits(NamedTuple):
    tau: float
    alpha: float
    mean_level: float  # The mean patch's coefficients vanish below this many variances.
    quiet_energy: float  # A group with about this much energy, and no more, is only noise.
    quiet_value: float  # So is a group whose largest eigenvalue seems to be less than this.
    white: bool


class Work(NamedTuple):
    slots: Array  # (slots, D, padded M, 64): The waiting groups, minus their mean patches.
    means: Array  # (slots, D, 64): What is removed from those mean patches.
    kept: Array  # (slots,): The noise that stays in each group.
    owners: Array  # (slots,): Each slot's group number.
    lanes: Array  # (16, 3): Each lane's slot and component, and whether it exceeds float32.
    planes: Array  # (D, padded M, 64)
    lower: Array  # (padded M squared,): How often each entry of a Gram matrix counts.
    batch: Batch


@per_thread
def make_work(depth: int, size: int) -> Work:
    slots, rows = LANES + 1, round_up(size, NATIVE)
    return Work(
        scratch((slots, depth, rows, PIXELS), np.float32),
        scratch((slots, depth, PIXELS), np.float32),
        np.zeros(slots),
        np.zeros(slots, np.int64),
        np.zeros((LANES, 3), np.int64),
        scratch((depth, rows, PIXELS), np.float32),
        (np.tri(rows) + np.tri(rows, k=-1)).astype(np.float32).reshape(-1),
        make_batch(size, PIXELS, np.float32),
    )


@step
def _gather(planes: Array, frame: Frame, corners: Array, group: Array) -> None:
    for m in range(len(corners)):
        corner = corners[m]
        for row in range(8):
            store(group, (m, 8 * row), read_row(frame, planes, corner, row))


@step
def _centre(group: Array, size: int, frame: Frame, level: float, mean: Array) -> float:
    """Subtract the mean patch, and return the energy of the rest.

    `mean` gets what a garrote removes from the mean patch.
    """
    shift = like(load_wide(group, (0, 0)), 0)
    for m in range(1, size):  # Measured from the first patch, equal patches leave exactly zero.
        shift += load_wide(group, (m, 0)) - load_wide(group, (0, 0))
    centre = fma(shift, 1 / size, load_wide(group, (0, 0)))
    store(mean, 0, centre)
    energy = like(centre, 0)
    for m in range(size):
        rest = load_wide(group, (m, 0)) - load_wide(mean, 0)
        energy = fma(rest, rest, energy)
        store(group, (m, 0), rest)
    total_energy = total(energy)
    c = to_spectrum(frame, load_wide(mean, 0))
    store(
        mean, 0, c * minimum(load_wide(frame.variances, 0) * (level / size) / fma(c, c, 1e-30), 1)
    )
    mean[0] = 0  # Brightness is never shrunk.
    store(mean, 0, to_patch(frame, load_wide(mean, 0)))
    return total_energy  # type: ignore[no-any-return]


@step
def _gram_into(lane: int, group: Array, frame: Frame, limits: Limits, work: Work) -> float:
    """Write a whitened group's Gram matrix into a lane, and return its trace.

    Shrinkage mixes only whole patches, so the whitening need not be undone.
    """
    if not limits.white:
        factors = 1 / sqrt(load_wide(frame.variances, 0))
        for m in range(len(work.batch.gains)):
            store(work.planes, (0, m, 0), spectrum_of(load_wide(group, (m, 0))) * factors)
    transpose_all(group if limits.white else work.planes[0], work.batch.columns)
    return gram(work.batch.columns, PIXELS, work.batch.grams[lane])


@step
def _largest_value(matrix: Array, lower: Array, trace: float, size: int) -> float:
    """Estimate the largest eigenvalue from how far a Gram matrix's squares exceed the noise's."""
    squares = like(load_native(matrix, 0), 0)
    for i in range(0, len(lower), NATIVE):
        entry = load_native(matrix, i)
        squares = fma(entry * load_native(lower, i), entry, squares)
    excess = total(squares) - trace * trace * (1 / (size - 1) + 1 / PIXELS)
    return np.sqrt(max(excess, 0.0)) + trace * (1 / (size - 1) + 1 / PIXELS)  # type: ignore[no-any-return]


@step
def _enter(lane: int, slot: int, d: int, frame: Frame, limits: Limits, work: Work) -> int:
    """Put a group's component into the lane and return 1, or return 0 if it is only noise."""
    trace, batch = _gram_into(lane, work.slots[slot, d], frame, limits, work), work.batch
    too_large = trace > SINGLE_PRECISION_RANGE * limits.tau**2
    if (
        not too_large
        and _largest_value(batch.grams[lane], work.lower, trace, len(batch.gains))
        < limits.quiet_value
    ):
        return 0
    batch.threshold[lane] = np.sqrt(_LEADING_SHARE * trace) if too_large else limits.tau
    work.lanes[lane, 0], work.lanes[lane, 1], work.lanes[lane, 2] = slot, d, too_large
    return 1


@step
def _shrink(count: int, frame: Frame, limits: Limits, work: Work) -> None:
    """Leave only what is removed in the first `count` lanes' groups. Too large ones go again."""
    batch = work.batch
    for _ in range(12):
        if not count:
            return
        batch.threshold[count:] = np.inf
        decompose(batch, limits.alpha)
        again = 0
        for lane in range(count):
            slot, d, too_large = work.lanes[lane, 0], work.lanes[lane, 1], work.lanes[lane, 2]
            for k in range(int(batch.solver.counts[lane])):
                batch.gains[k, lane] = 1 if too_large else batch.gains[k, lane]
                work.kept[slot] += batch.gains[k, lane] ** 2
            subtract_shrunk(batch, lane, work.slots[slot, d])
            if too_large:
                again += _enter(again, slot, d, frame, limits, work)
        count = again


@step
def _aggregate(
    slot: int, corners: Array, frame: Frame, work: Work, sums: Array, weights: Array
) -> None:
    removed, depth = work.slots[slot], len(frame.basis)
    for d in range(depth):
        for m in range(len(corners)):
            store(
                removed,
                (d, m, 0),
                load_wide(removed, (d, m, 0)) + load_wide(work.means, (slot, d, 0)),
            )
    if depth > 1:
        across_planes(frame.inverse, removed, work.planes)
        removed = work.planes
    weight = weight_of(frame, work.kept[slot])
    for k in range(depth):
        for m in range(len(corners)):
            corner = corners[m] + k * frame.slab
            add_weight(frame, weights, corner, weight)
            for row in range(8):
                term = load_row(removed, (k, m, 8 * row)) * (
                    load_row(frame.window, 8 * row) * weight
                )
                add_row(frame, sums, corner, row, term)


@kernel
def nnfn(
    planes: Array,
    groups: Array,
    frame: Frame,
    limits: Limits,
    work: Work,
    sums: Array,
    weights: Array,
) -> None:
    """Filter and aggregate `groups` (n, M) of one flat component."""
    depth, size, slots = len(frame.basis), groups.shape[1], len(work.slots)
    lanes = first = waiting = 0
    for index in range(len(groups) + 1):
        slot, waits = (first + waiting) % slots, False
        for k in range(depth if index < len(groups) else 0):
            group = work.planes[k] if depth > 1 else work.slots[slot, 0]
            _gather(planes[k * frame.slab :], frame, groups[index], group)
        if depth > 1:
            across_planes(frame.basis, work.planes, work.slots[slot])
        work.kept[slot], work.owners[slot] = depth, index
        for d in range(depth):
            if index < len(groups):
                mean = work.means[slot, d]
                energy = _centre(work.slots[slot, d], size, frame, limits.mean_level, mean)
                if not _FAINTEST * limits.quiet_energy < energy < limits.quiet_energy:
                    entered = _enter(lanes, slot, d, frame, limits, work)
                    lanes, waits = lanes + entered, waits or entered > 0
            if lanes == LANES or index == len(groups):
                _shrink(lanes, frame, limits, work)
                for done in range(first, first + waiting):
                    owner = work.owners[done % slots]
                    _aggregate(done % slots, groups[owner], frame, work, sums, weights)
                lanes, first, waiting, waits = 0, slot, 0, False
        if waits:
            waiting += 1
        elif index < len(groups):
            _aggregate(slot, groups[index], frame, work, sums, weights)
