"""Block matching: for each key patch, the most similar patches in a window around it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .jit import kernel, round_up, scratch, step
from .simd import (
    LANES,
    NATIVE,
    Vector,
    at,
    bits,
    fma,
    like,
    load,
    load_native,
    lowest_bit,
    minimum,
    store,
    where,
)

_LARGEST = np.float32(3e38)
_SPARE_ROWS = 16


@dataclass(frozen=True)
class Grouping:
    """Where the key patches lie, and how their groups are chosen."""

    patch: int
    step: int
    radius: int
    size: int
    phase: int = 0  # shifts the grid, so that passes do not share their weak spots
    overlap_cost: float = 0.0  # a distance per share of the key patch, whose noise is no news

    @property
    def reach(self) -> int:
        """How far from a pixel lie the corners of the key patches that can change it."""
        return self.radius + self.patch - 1

    @property
    def smallest_side(self) -> int:
        """Of an image in which every window holds a whole group."""
        return self.patch + int(np.ceil(np.sqrt(self.size))) - 1


@step
def _square(total: Vector, values: Vector, key: Vector) -> Vector:
    return fma(values - key, values - key, total)


@step
def _add_distances(
    plane: Array,
    pitch: int,
    stride: int,
    patch: int,
    key: int,
    corner: int,
    rows: int,
    distances: Array,
) -> None:
    """Add the squared differences to the patch at `key` of a flat plane, in steps of `stride`.

    Lanes hold neighbouring candidates. Eight rows of them meet two rows of the key patch at a
    time, and so share most of their loads.
    """
    down, out, gap = stride * pitch, distances.reshape(-1), stride * distances.shape[1]
    samples = (patch + stride - 1) // stride
    for band in range(0, rows, 8 * stride):
        for row in range(band, band + stride):
            for column in range(0, distances.shape[1], NATIVE):
                place, shift = (
                    row * distances.shape[1] + column,
                    corner + row * pitch + column - key,
                )
                a = b = c = d = e = f = g = h = like(load_native(out, 0), 0)
                for j in range(samples // 2):
                    i = key + 2 * j * down
                    end = i + patch
                    while i < end:
                        upper, lower, p = (
                            like(a, at(plane, i)),
                            like(a, at(plane, i + down)),
                            i + shift,
                        )
                        a = _square(a, load_native(plane, p), upper)
                        line = load_native(plane, p + down)
                        a, b = _square(a, line, lower), _square(b, line, upper)
                        line = load_native(plane, p + 2 * down)
                        b, c = _square(b, line, lower), _square(c, line, upper)
                        line = load_native(plane, p + 3 * down)
                        c, d = _square(c, line, lower), _square(d, line, upper)
                        line = load_native(plane, p + 4 * down)
                        d, e = _square(d, line, lower), _square(e, line, upper)
                        line = load_native(plane, p + 5 * down)
                        e, f = _square(e, line, lower), _square(f, line, upper)
                        line = load_native(plane, p + 6 * down)
                        f, g = _square(f, line, lower), _square(g, line, upper)
                        line = load_native(plane, p + 7 * down)
                        g, h = _square(g, line, lower), _square(h, line, upper)
                        h = _square(h, load_native(plane, p + 8 * down), lower)
                        i += stride
                sums = (a, b, c, d, e, f, g, h)
                for k in range(8):
                    store(out, place + k * gap, load_native(out, place + k * gap) + sums[k])
    for j in range(samples if samples % 2 else 0):  # an odd last row
        i = (samples - 1) * down + j * stride
        for row in range(rows):
            for column in range(0, distances.shape[1], NATIVE):
                line = load_native(plane, corner + row * pitch + column + i)
                total = _square(
                    load_native(distances, (row, column)), line, like(line, at(plane, key + i))
                )
                store(distances, (row, column), total)


@step
def _rank(values: Array, count: int, ranks: Array) -> None:
    """For each of the first `count` values, how many of them are smaller."""
    for start in range(0, count, 2 * LANES):
        first, second = load(values, start), load(values, start + LANES)
        low = high = like(first, 0)
        for i in range(count):
            low = where(first > at(values, i), low + 1, low)
            high = where(second > at(values, i), high + 1, high)
        store(ranks, start, low)
        store(ranks, start + LANES, high)


@step
def _bound(distances: Array, count: int, size: int, values: Array, ranks: Array) -> float:
    """A distance that at least `size` candidates reach, and few more: from buckets' minima."""
    buckets = (size + LANES - 1) // LANES * 2 * LANES
    for bucket in range(0, buckets, LANES):
        least = like(load(distances, 0), _LARGEST)
        for start in range(bucket, count, buckets):
            least = minimum(load(distances, start), least)
        store(values, bucket, least)
    _rank(values, buckets, ranks)
    bound = np.float32(-np.inf)
    for i in range(buckets):
        bound = max(bound, values[i] if ranks[i] < size else bound)
    return bound  # type: ignore[return-value]


@step
def _select(
    distances: Array, count: int, values: Array, ranks: Array, places: Array, chosen: Array
) -> None:
    """The places of the `len(chosen)` smallest distances, in order; ties go to the earlier."""
    size = len(chosen)
    bound = _bound(distances, count, size, values, ranks)
    found = 0
    for start in range(0, count, 4 * LANES):
        below = 0
        for part in range(0, 4 * LANES, LANES):
            below |= bits(load(distances, start + part) < bound) << part
        while below:
            place = start + lowest_bit(below)
            below &= below - 1
            values[found], places[found] = at(distances, place), place
            found += 1
    place = 0
    while found < size:
        if distances[place] == bound:
            values[found], places[found] = bound, place
            found += 1
        place += 1
    _rank(values, found, ranks)
    for slot in range(size):
        chosen[slot] = -1
    for i in range(found):
        slot = int(ranks[i])
        while slot < size and chosen[slot] >= 0:
            slot += 1
        if slot < size:
            chosen[slot] = places[i]


@kernel
def _match(
    guide: Array,
    strides: Array,
    penalty: Array,
    prior: Array,
    keys: Array,
    patch: int,
    radius: int,
    distances: Array,
    lists: Array,
    places: Array,
    groups: Array,
) -> None:
    width, pitch = distances.shape[1], penalty.shape[1]
    flat, chosen = distances.reshape(-1), places[1, : groups.shape[1]]
    for index in range(len(keys)):
        y, x = keys[index, 0], keys[index, 1]
        top, left = max(y - radius, 0), max(x - radius, 0)
        rows = min(y + radius + 1, len(penalty) - _SPARE_ROWS - patch + 1) - top
        for row in range((rows + 7) // 8 * 8):
            for column in range(0, width, NATIVE):
                start = load_native(prior, (top + row - y + radius, left + column - x + radius))
                store(
                    distances,
                    (row, column),
                    start + load_native(penalty, (top + row, left + column)),
                )
        key, corner = y * pitch + x, top * pitch + left
        for plane in range(len(guide)):
            _add_distances(guide[plane], pitch, strides[plane], patch, key, corner, rows, distances)
        _select(flat, (rows + 7) // 8 * 8 * width, lists[0], lists[1], places[0], chosen)
        for m in range(len(chosen)):
            row = int((chosen[m] + 0.5) * (1 / width))
            groups[index, m, 0], groups[index, m, 1] = top + row, left + chosen[m] - row * width


class Matcher:
    """Finds groups in one tile.

    `guide` (planes, h, w) is what patches are compared on, each plane at every `strides`-th pixel
    (1 or 2). `penalty`, if given, is added to the distance of the candidate at each corner.
    """

    def __init__(
        self, guide: Array, strides: Sequence[int], grouping: Grouping, penalty: Array | None = None
    ) -> None:
        radius, side = grouping.radius, 2 * grouping.radius + 1
        self._grouping = grouping
        planes, height, width = guide.shape
        rows, columns = height - grouping.patch + 1, width - grouping.patch + 1
        roomy = (height + _SPARE_ROWS, width + side + LANES)  # vectors read past the edges
        padded = np.zeros((planes, *roomy), np.float32)
        padded[:, :height, :width] = guide
        costs = np.full(roomy, np.inf, np.float32)
        costs[:rows, :columns] = 0 if penalty is None else penalty
        prior = np.full((side + radius + LANES,) * 2, np.inf, np.float32)
        overlap = np.maximum(1 - np.abs(np.arange(side) - radius) / grouping.patch, 0)
        prior[:side, :side] = grouping.overlap_cost * np.outer(overlap, overlap)
        prior[radius, radius] = -_LARGEST  # the key patch leads its group
        self._inputs = padded.reshape(planes, -1), np.array(strides, np.int64), costs, prior
        distances = scratch((round_up(side, 16), round_up(side, NATIVE)), np.float32)
        room = max(distances.size, 2 * grouping.size) + 4 * LANES
        self._work = distances, scratch((2, room), np.float32), np.zeros((2, room), np.int64)

    def __call__(self, keys: Array) -> Array:
        """The corners (n, M, 2) of the groups of `keys` (n, 2), nearest first."""
        grouping = self._grouping
        groups = np.empty((len(keys), grouping.size, 2), np.int32)
        _match(*self._inputs, keys, grouping.patch, grouping.radius, *self._work, groups)
        return groups
