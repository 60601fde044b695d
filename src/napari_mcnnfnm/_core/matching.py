"""Block matching: finds for each key patch the most similar patches in a window around it.

Grouping similar patches follows BM3D (Dabov, Foi, Katkovnik and Egiazarian, IEEE TIP 16, 2007).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .jit import inlined, kernel, step
from .memory import buffer, round_up, scratch
from .nearest import LARGEST, Work, make_work, select_nearest
from .pixels import mirrored
from .simd import LANES, NATIVE, WIDE, Vector, at, fma, like, load_native, store

_OUTSIDE = 3e19  # This fills the space beyond a guide's edges. Its square is infinite.


@dataclass(frozen=True)
class Grouping:
    """Where the key patches lie, and how their groups are chosen."""

    patch: int
    step: int
    radius: int
    size: int
    phase: int = 0  # It shifts the grid, so that passes do not share their weak spots.
    # The penalty for overlapping the key patch, whose noise adds nothing new.
    overlap_cost: float = 0.0
    stride: int = 1  # Patches are compared by sums over squares of this side.
    margin: int = 0  # They are compared with this many pixels around them.
    depth: int = 1  # The number of planes in a patch.
    depth_step: int = 1
    depth_radius: int = 0
    depth_spacing: int = 1  # Searched planes are this far apart, as close ones share their noise.

    is_kept: bool = False  # Whether the next pass uses the same groups.

    @property
    def reach(self) -> tuple[int, int]:
        """The distance, in pixels and in planes, from which a key patch can change a pixel."""
        return self.radius + self.patch - 1, self.depth_radius + self.depth - 1

    @property
    def most_terms(self) -> int:
        """The most patches that can cover one pixel.

        Both ends of an axis add a key off the grid.
        """
        across = (2 * self.radius + self.patch) // self.step + 3
        planes = 2 * self.depth_radius + self.depth
        return self.size * across**2 * min(planes // self.depth_step + 3, planes)

    @property
    def smallest_side(self) -> int:
        """The side of the smallest image in which every window holds a whole group."""
        return self.patch + int(np.ceil(np.sqrt(self.size))) - 1


@inlined
def _round_up(count: int, multiple: int) -> int:
    return (count + multiple - 1) // multiple * multiple


@inlined
def _square(total: Vector, values: Vector, key: Vector) -> Vector:
    return fma(values - key, values - key, total)


@step
def _distances(
    guides: Array,
    s: "_Search",
    key: int,
    corner: int,
    shape: tuple[int, int],
    prior: Array,
    out: Array,
) -> None:
    """Set `out` to `prior` plus each candidate's squared distance to `key`, from `corner` on.

    `guides` are flat planes, read at `samples` squared places that lie `stride` apart. Lanes hold
    neighbouring candidates. Eight rows of them meet two rows of the key at a time, and so share
    most of their loads.
    """
    pitch, stride, samples, prior_pitch = s.pitch, s.stride, s.samples, s.prior_pitch
    (rows, width), down, gap = shape, stride * pitch, stride * prior_pitch
    plane, between = guides[0], guides.shape[1]
    for band in range(0, rows, 8 * stride):
        for row in range(band, band + stride):
            for column in range(0, width, NATIVE):
                p, shift = row * prior_pitch + column, corner + row * pitch + column - key
                a, b = load_native(prior, p), load_native(prior, p + gap)
                c, d = load_native(prior, p + 2 * gap), load_native(prior, p + 3 * gap)
                e, f = load_native(prior, p + 4 * gap), load_native(prior, p + 5 * gap)
                g, h = load_native(prior, p + 6 * gap), load_native(prior, p + 7 * gap)
                for guide in range(len(guides)):
                    for j in range(samples >> 1):
                        i = key + guide * between + 2 * j * down
                        end = i + samples * stride
                        while i < end:
                            upper, lower = like(a, at(plane, i)), like(a, at(plane, i + down))
                            p = i + shift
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
                    store(out, (row + k * stride) * width + column, sums[k])
    for guide in range(len(guides) if samples & 1 else 0):  # This handles an odd last row.
        for j in range(samples):
            i = guide * between + (samples - 1) * down + j * stride
            for row in range(rows):
                for column in range(0, width, NATIVE):
                    line = load_native(plane, corner + row * pitch + column + i)
                    p, wanted = row * width + column, like(line, at(plane, key + i))
                    store(out, p, _square(load_native(out, p), line, wanted))


class _Search(NamedTuple):
    patch: int
    radius: int
    stride: int
    samples: int  # The number of compared samples along one side.
    reach: int  # The number of searched planes on each side. They lie `spacing` apart.
    spacing: int
    starts: int  # The number of planes in which a patch can begin.
    height: int  # The tile's height.
    tile_pitch: int
    slab: int  # The size of one plane of a guide.
    pitch: int
    prior_pitch: int


@kernel
def _match(
    guides: Array, penalty: Array, priors: Array, s: _Search, keys: Array, work: Work, groups: Array
) -> None:
    distances, chosen = work.distances, work.nearest[: groups.shape[1]]
    width = _round_up(2 * s.radius + 1, NATIVE)
    for index in range(len(keys)):
        z, y, x = keys[index, 0], keys[index, 1], keys[index, 2]
        before, after = min(s.reach, z // s.spacing), min(s.reach, (s.starts - 1 - z) // s.spacing)
        top, left = max(y - s.radius, 0), max(x - s.radius, 0)
        rows = _round_up(min(y + s.radius + 1, s.height - s.patch + 1) - top, 8 * s.stride)
        key, count = z * s.slab + y * s.pitch + x, 0
        for k in range(-before, after + 1):
            out, corner = distances[count:], (z + k * s.spacing) * s.slab + top * s.pitch + left
            place = (top - y + s.radius) * s.prior_pitch + left - x + s.radius
            _distances(guides, s, key, corner, (rows, width), priors[s.reach + k, place:], out)
            for row in range(rows if len(penalty) else 0):
                for column in range(0, width, NATIVE):
                    extra = load_native(penalty, corner + row * s.pitch + column)
                    store(out, row * width + column, load_native(out, row * width + column) + extra)
            count += rows * width
        select_nearest(work, count, len(chosen))
        for m in range(len(chosen)):
            row = int((chosen[m] + 0.5) * (1 / width))
            near = int((row + 0.5) * (1 / rows))
            line = (z + (near - before) * s.spacing) * s.height + top + row - near * rows
            groups[index, m] = line * s.tile_pitch + left + chosen[m] - row * width


@kernel
def _make_guide(
    planes: Array,
    weights: Array,
    rows: Array,
    columns: Array,
    stride: int,
    margin: int,
    line: Array,
    guide: Array,
) -> None:
    """Fill `guide` with weighted sums of neighbouring `planes`, summed over squares of `stride`.

    `rows` and `columns` give each pixel's source, including a mirrored margin on both sides.
    """
    height, width = len(rows), len(columns)
    inner, sums = line[margin:], width + 1 - stride
    for z in range(len(guide)):
        for y in range(height + 1 - stride):
            line[:] = 0
            for k in range(len(weights)):
                for below in range(stride):
                    values, weight = planes[z + k, rows[y + below]], weights[k]
                    for x in range(width - 2 * margin):
                        inner[x] += weight * values[x]
            for x in range(margin):
                line[x], line[width - 1 - x] = inner[columns[x]], inner[columns[width - 1 - x]]
            row = guide[z, y]
            row[:sums], row[sums:] = 0, _OUTSIDE
            for beside in range(stride):
                shifted = line[beside:]
                for x in range(sums):
                    row[x] += shifted[x]
        guide[z, height + 1 - stride :] = _OUTSIDE


@cache
def _prior(grouping: Grouping) -> Array:
    """Return what each candidate costs before it is compared, or infinity outside the window."""
    radius = grouping.radius
    side = 2 * grouping.radius + 1
    reach = grouping.depth_radius // grouping.depth_spacing
    rows = side + radius + max(LANES, 8 * grouping.stride)
    # An odd count of vectors in a row spreads the rows over the cache.
    prior = scratch((2 * reach + 1, rows, round_up(rows, LANES) | LANES), np.float32)
    prior[:] = np.inf
    overlap = np.maximum(1 - np.abs(np.arange(side) - radius) / grouping.patch, 0)
    shared = np.maximum(
        1 - np.abs(np.arange(-reach, reach + 1)) * grouping.depth_spacing / grouping.depth, 0
    )
    prior[:, :side, :side] = grouping.overlap_cost * np.multiply.outer(
        shared, np.outer(overlap, overlap)
    )
    prior[reach, radius, radius] = -LARGEST  # The key patch always leads its group.
    return prior


class Matcher:
    """Finds groups in one tile, until its thread makes the next matcher.

    Patches are compared on `guides`: planes (d, h, pitch), each with the weights that add up a
    patch's planes. `penalty` is a distance per corner.
    """

    def __init__(
        self,
        guides: Sequence[tuple[Array, Array]],
        width: int,
        grouping: Grouping,
        penalty: Array | None = None,
    ) -> None:
        (depth, height, tile_pitch), g = guides[0][0].shape, grouping
        side, starts = 2 * g.radius + 1, depth - g.depth + 1
        rows, columns = mirrored(height, g.margin), mirrored(width, g.margin)
        # Vectors read past the edges. An odd count of them in a row spreads rows over the cache.
        roomy = starts, len(rows) + 8 * g.stride, round_up(len(columns) + side + LANES, 32) + 16
        padded = buffer("guides", (len(guides), *roomy), np.float32)
        line = np.empty(len(columns), np.float32)
        for (planes, weights), guide in zip(guides, padded, strict=True):
            factors = np.asarray(weights / g.stride, np.float32)
            _make_guide(planes, factors, rows, columns, g.stride, g.margin, line, guide)
        costs = np.zeros((0, 0, 0) if penalty is None else roomy, np.float32)
        if penalty is not None:
            costs[:, : penalty.shape[1], : penalty.shape[2]] = penalty
        prior, samples = _prior(g), (g.patch + 2 * g.margin) // g.stride
        sizes = (
            g.patch,
            g.radius,
            g.stride,
            samples,
            len(prior) // 2,
            g.depth_spacing,
            starts,
            height,
        )
        search = _Search(*sizes, tile_pitch, roomy[1] * roomy[2], roomy[2], prior.shape[2])
        self._size = g.size
        self._inputs = (
            padded.reshape(len(guides), -1),
            costs.ravel(),
            prior.reshape(len(prior), -1),
            search,
        )
        candidates = len(prior) * round_up(side, 8 * g.stride) * round_up(side, NATIVE)
        self._work = make_work(max(candidates, 2 * g.size) + WIDE)

    def __call__(self, keys: Array) -> Array:
        """Return the groups (n, M) of `keys` (n, 3), nearest first, as indices of corners."""
        groups = np.empty((len(keys), self._size), np.int32)
        _match(*self._inputs, keys, self._work, groups)
        return groups
