"""Runs a list of passes on a region. Tiles run in parallel, and their estimates are averaged.

Only the strips under the running tiles hold sums, which saves most of a large block's memory.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from .._base.boxes import Array, Box, even_cuts
from .._core.matching import Grouping
from .._core.patches import add_box, divide
from .._core.tile import Pass, Tile, cut_out
from .runner import Runner

_STRIP_ROWS = 64
Cut = tuple[slice, slice, slice]

# Smaller tiles spend more on their borders and on Python, and larger ones idle the workers.
_SMALLEST_TILE, _LARGEST_TILE, _TILES_PER_WORKER = 96, 280, 3
_COSTLY, _COSTLY_TILE = 10, 80  # For a pass of this cost, borders matter less than idle workers.
_DEEP_TILE = 12, 64, 200  # This is the tile's shape where patches have a depth.


@dataclass
class _Strip:
    box: Box
    covered: Box  # Weights are stored at the patches' corners, above and to the left.
    awaited: int = 0  # The number of tiles that are still to be added.
    totals: Array | None = None  # The sums and the weights in `covered`, as (2, C, d, h, w).
    lock: threading.Lock = field(default_factory=threading.Lock)


class Aggregates:
    """The weighted average of a pass's patch estimates.

    `average` (C, d, h, w) covers `target` once all the `tiles` have been added, from any thread.
    It is 0 where no tile reaches.
    """

    def __init__(self, components: int, target: Box, tiles: Sequence[Box], one_pass: Pass) -> None:
        self.average = np.zeros((components, *target.shape), np.float32)
        self._target, self._pass, self._strips = target, one_pass, []
        patch, (depth, height, width) = len(one_pass.taper), target.shape
        for rows in even_cuts(height, _STRIP_ROWS, target.y.start):
            z, y, x = box = target.replace(y=range(rows.start, rows.stop))
            covered = Box(z, range(y.start - patch, y.stop), range(x.start - patch, x.stop))
            self._strips.append(_Strip(box, covered))
        for strip in (strip for tile in tiles for strip in self._under(tile)):
            strip.awaited += 1
        self._shape = (2, components, depth, patch - (-height // len(self._strips)), patch + width)
        self._spare: list[Array] = []

    def _under(self, box: Box) -> list[_Strip]:
        return [
            strip
            for strip in self._strips
            if strip.covered.y.start < box.y.stop and box.y.start < strip.box.y.stop
        ]

    def add(self, tile: Tile, box: Box) -> None:
        for strip in self._under(box):
            with strip.lock:  # The sums are integers, so the order of the tiles does not matter.
                self._add_to(strip, tile, box)

    def _cleared(self) -> Array:
        try:
            totals = self._spare.pop()
        except IndexError:
            totals = np.empty(self._shape, self._pass.total_type)
        totals.fill(0)
        return totals

    def _add_to(self, strip: _Strip, tile: Tile, box: Box) -> None:
        if strip.totals is None:
            strip.totals = self._cleared()
        front, top, left = box.corner_in(strip.covered)
        for total, part in zip(strip.totals, (tile.sums, tile.weights), strict=True):
            add_box(total, part, front, top, left, tile.width)
        strip.awaited -= 1
        if not strip.awaited:
            sums, weights, out = (
                array.reshape(-1, *array.shape[2:]) for array in (*strip.totals, self.average)
            )
            taper, top = self._pass.taper, strip.box.y.start - self._target.y.start
            work = np.empty((len(taper) + 2, sums.shape[2]), np.float32)
            divide(sums, weights, taper, top, len(strip.box.y), work, out)
            self._spare.append(strip.totals)


def _corners(part: range, length: int, patch: int, step: int, radius: int, phase: int) -> Array:
    last = length - patch
    corners = np.arange(max(part.start - radius - patch + 1, 0), min(part.stop + radius, last + 1))
    return np.asarray(
        corners[(corners % step == phase % step) | (corners == 0) | (corners == last)]
    )


def key_corners(image: Box, target: Box, grouping: Grouping) -> tuple[Array, Array, Array]:
    """Return the corners along z, y and x of the key patches whose groups can touch `target`."""
    in_depth = grouping.depth, grouping.depth_step, grouping.depth_radius, 0
    in_plane = grouping.patch, grouping.step, grouping.radius, grouping.phase
    return (
        _corners(target.z, image.z.stop, *in_depth),
        _corners(target.y, image.y.stop, *in_plane),
        _corners(target.x, image.x.stop, *in_plane),
    )


def searched(corners: Sequence[Array], grouping: Grouping) -> Box:
    """Return the box in which the groups of these key patches can lie, with their margins."""
    sides = grouping.depth, grouping.patch, grouping.patch
    keys = Box(*(range(at[0], at[-1] + side) for at, side in zip(corners, sides, strict=True)))
    return keys.grown(grouping.radius + grouping.margin, grouping.depth_radius)


def read_by(passes: Sequence[Pass], target: Box) -> Box:
    """Return the box that `passes` read to compute `target`, ignoring the image's edges."""
    for grouping in (one_pass.grouping for one_pass in passes):
        target = target.grown(*grouping.reach).grown(
            grouping.radius + grouping.margin, grouping.depth_radius
        )
    return target


def keyed_by(passes: Sequence[Pass], target: Box) -> Box:
    """Return the box that holds all the key patches on which `target` depends."""
    return read_by(passes[1:], target).grown(*passes[0].grouping.reach)


@dataclass(frozen=True)
class Region:
    """Whitened planes that cover `box` of the `image`."""

    noisy: Array  # (C, d, h, w), as contiguous float32.
    missing: Array | None  # (d, h, w): The share of channels whose value was filled in.
    box: Box
    image: Box

    def at_least(self, side: int) -> "Region":
        """Mirror an image that is too small to hold one group."""
        _, height, width = self.image.shape
        rows, columns = max(side - height, 0), max(side - width, 0)
        if not rows and not columns:
            return self
        padding = (0, 0), (0, rows), (0, columns)
        box, image = (
            Box(z, range(y.start, y.stop + rows), range(x.start, x.stop + columns))
            for z, y, x in (self.box, self.image)
        )
        missing = None if self.missing is None else np.pad(self.missing, padding, "symmetric")
        noisy = np.ascontiguousarray(np.pad(self.noisy, ((0, 0), *padding), "symmetric"))
        return Region(noisy, missing, box, image)


@dataclass(frozen=True)
class Skipping:
    """Where the passes are wanted, and what is removed elsewhere. Both arrays cover `box`."""

    wanted: Array  # (d, h, w)
    removed: Array  # (C, d, h, w)
    box: Box

    def starts_groups(self, corners: Sequence[Array], grouping: Grouping) -> Array:
        """Tell which key patches hold a wanted pixel, for all combinations of the `corners`."""
        found, sides = self.wanted, (grouping.depth, grouping.patch, grouping.patch)
        for axis, (at, start, side) in enumerate(zip(corners, self.box.corner, sides, strict=True)):
            found = reduce(np.logical_or, (found.take(at - start + k, axis) for k in range(side)))
        return found


class _Groups:
    """The offsets (planes, rows, columns, M, 2) of each group's members, kept for the next pass."""

    def __init__(self, corners: Sequence[Array], size: int) -> None:
        self._corners, self.offsets = corners, np.empty((*map(len, corners), size, 2), np.int16)

    def of(self, corners: Sequence[Array]) -> Array:
        """Return those of the key patches at `corners`, with one row for each."""
        index = np.ix_(*map(np.searchsorted, self._corners, corners))
        return np.concatenate(np.concatenate(self.offsets[index]))


def _tile_shape(one_pass: Pass, target: Box, runner: Runner) -> tuple[int, int, int]:
    even = 1.05 * np.sqrt(target.volume / (_TILES_PER_WORKER * runner.workers))
    side = (
        int(np.clip(even, _SMALLEST_TILE, _LARGEST_TILE)) if runner.workers > 1 else _LARGEST_TILE
    )
    side = _COSTLY_TILE if one_pass.cost > _COSTLY else side
    shape = max(side**2 // (target.shape[1] * target.shape[2]), 1), side, side
    planes, rows, columns = _DEEP_TILE if one_pass.grouping.depth > 1 else shape
    if runner.tile_size:
        planes, rows, columns = min(planes, runner.tile_size), runner.tile_size, runner.tile_size
    return planes, rows, min(columns, one_pass.widest_tile)


def _cuts(one_pass: Pass, corners: Sequence[Array], target: Box, runner: Runner) -> list[Cut]:
    """Cut the key patches into tiles.

    They go row by row, so that strips are finished early. The last tiles are smaller, so that the
    workers end together.
    """
    steps = one_pass.grouping.depth_step, one_pass.grouping.step, one_pass.grouping.step
    sizes = (
        -(-side // step)
        for side, step in zip(_tile_shape(one_pass, target, runner), steps, strict=True)
    )
    zs, ys, xs = (
        even_cuts(len(positions), most) for positions, most in zip(corners, sizes, strict=True)
    )
    cuts = [(z, y, x) for y in ys for z in zs for x in xs]
    if runner.workers == 1:
        return cuts
    last = cuts[-runner.workers :]
    halves = [
        (z, y, half)
        for z, y, x in last
        for half in even_cuts(x.stop - x.start, (x.stop - x.start + 1) // 2, x.start)
    ]
    return cuts[: -len(last)] + halves


def _trimmed(cut: Cut, is_wanted: Array) -> Cut:
    """Shrink a tile to the key patches that are wanted."""
    z, y, x = (
        slice(part.start + int(places.min()), part.start + int(places.max()) + 1)
        for part, places in zip(cut, np.nonzero(is_wanted), strict=True)
    )
    return z, y, x


def _run_pass(
    one_pass: Pass,
    region: Region,
    removed: Array | None,
    known: Box,
    target: Box,
    earlier: _Groups | None,
    skipping: Skipping | None,
    runner: Runner,
) -> tuple[Array, _Groups | None]:
    """Run one pass, and return all that is removed from `target` after it.

    `removed` covers the box `known`, and holds what the earlier passes removed.
    """
    corners = key_corners(region.image, target, one_pass.grouping)
    cuts = _cuts(one_pass, corners, target, runner)
    is_wanted = skipping.starts_groups(corners, one_pass.grouping) if skipping else None
    if is_wanted is not None:
        cuts = [_trimmed(cut, is_wanted[cut]) for cut in cuts if is_wanted[cut].any()]
        runner.advance(float(not cuts))
    keys = [[positions[part] for positions, part in zip(corners, cut, strict=True)] for cut in cuts]
    boxes = [searched(tile_keys, one_pass.grouping).cut_to(region.image) for tile_keys in keys]
    aggregates = Aggregates(len(region.noisy), target, boxes, one_pass)
    handed_on = _Groups(corners, one_pass.grouping.size) if one_pass.grouping.is_kept else None

    def run_tile(index: int) -> None:
        (zs, ys, xs), box = keys[index], boxes[index]
        in_tile = np.stack(np.meshgrid(zs, ys, xs, indexing="ij", copy=False), -1) - box.corner
        gone = removed if removed is None else cut_out("removed", removed, box, known)
        tile = Tile(
            cut_out("noisy", region.noisy, box, region.box),
            gone,
            box.shape[2],
            None if region.missing is None else region.missing[box.inside(region.box)],
            in_tile.reshape(-1, 3) if is_wanted is None else in_tile[is_wanted[cuts[index]]],
            earlier.of(keys[index]) if earlier else None,
            runner.checkpoint,
            one_pass.total_type,
        )
        one_pass(tile)
        aggregates.add(tile, box)
        if handed_on and tile.offsets is not None:
            handed_on.offsets[cuts[index]].flat[:] = tile.offsets

    runner.each(run_tile, range(len(cuts)), lambda index: runner.advance(1 / len(cuts)))
    result = aggregates.average
    if one_pass.inertia:
        result *= np.float32(1 - one_pass.inertia)
    if removed is not None and (stays := 1 - one_pass.feedback * (1 - one_pass.inertia)):
        removed *= np.float32(stays)  # No later pass reads it, and a copy would raise the peak.
        result += removed[target.inside(known)]
    if skipping:
        index = target.inside(skipping.box)
        np.copyto(result, skipping.removed[index], where=~skipping.wanted[index])
    return result, handed_on


def removed_noise(
    passes: Sequence[Pass],
    region: Region,
    target: Box,
    runner: Runner,
    skipping: Skipping | None = None,
) -> Array:
    """Return the noise that `passes` remove from `target`. The region must hold all that they read.

    The runner advances by shares of the work, which add up to 1.
    """
    removed, known, groups, runner = None, region.box, None, runner.share(1 / len(passes))
    for index, one_pass in enumerate(passes):
        box = read_by(passes[index + 1 :], target).cut_to(region.image)
        removed, groups = _run_pass(one_pass, region, removed, known, box, groups, skipping, runner)
        known = box
    assert removed is not None
    return removed
