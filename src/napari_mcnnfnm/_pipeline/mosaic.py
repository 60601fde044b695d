"""A raw camera mosaic holds one image for each place in its cell. They become channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Array, Box
from .._sampling.sample import Sample
from .._tiling.filters import squares_of
from .._tiling.planes import Computed, Pixels, Place

_SIDES = 2, 4, 6  # These are the cells of Bayer's filter, of its quad form, and of X-Trans.
_TILE = 24  # It holds whole cells of each side.
_COHERENT = 0.25  # In a mosaic, this share of the fine detail repeats in every cell.
_BETTER = 0.15  # A larger cell must explain this share more than a smaller one.


def _drifts(cells: Array, parts: Sequence[Array]) -> bool:
    """Tell a specimen's pattern, whose period only lies near the cell's, from a colour filter."""
    by_plane = np.split(cells, np.cumsum([len(part) for part in parts])[:-1])
    in_step = sum(np.square(each.sum(axis=0)).sum() / max(len(each), 1) for each in by_plane)
    return bool(in_step < _COHERENT * np.square(cells).sum())


def _side_of_cells(planes: Sequence[Array]) -> int:
    """Find the smallest square whose places differ steadily, as behind a colour filter."""
    some, shares = planes[:: len(planes) // 4 + 1], {}
    parts = [
        squares_of(each[:144, :144].astype(float), _TILE).reshape(-1, _TILE, _TILE) for each in some
    ]
    with np.errstate(all="ignore"):
        # Neither a slope nor a stripe has such mixed differences.
        detail = np.diff(np.diff(np.concatenate(parts), axis=1), axis=2)[:, :12, :12]
        energies = np.square(detail).mean(axis=(1, 2))
        for side in _SIDES:
            cells = detail.reshape(-1, 12 // side, side, 12 // side, side).mean(axis=(1, 3))
            by_chance = (side / 12) ** 2
            steady = (np.square(cells).mean(axis=(1, 2)) / energies - by_chance) / (1 - by_chance)
            if side > 2 and _drifts(np.nan_to_num(cells / energies[:, None, None] ** 0.5), parts):
                continue
            shares[side] = np.nansum(steady) / max(np.isfinite(steady).sum(), 4)
    best = max(shares.values())
    return next(side for side in shares if shares[side] > best - _BETTER) if best > _COHERENT else 1


def cell_of(sample: Sample) -> int:
    """Return the side of a mosaic's cell, or 1 for any other image."""
    if sample.image.layout.all_channels > 1:
        return 1
    return sample.cached("cells", lambda: _side_of_cells([each[0] for each in sample.measured]))


def in_cells(box: Box, cell: int) -> Box:
    """Return the cells that a box of pixels touches."""
    y, x = (range(axis.start // cell, -(-axis.stop // cell)) for axis in box[-2:])
    return box.replace(y=y, x=x)


def in_pixels(box: Box, cell: int) -> Box:
    y, x = (range(axis.start * cell, axis.stop * cell) for axis in box[-2:])
    return box.replace(y=y, x=x)


def split(pixels: Pixels, cell: int) -> Pixels:
    """Turn one channel into a cell's. A cell that the edge cuts is filled from the one before."""

    def colours(block: Array) -> Array:
        for axis in (-2, -1):
            if missing := -(length := block.shape[axis]) % cell:
                lines = np.arange(length + missing)
                block = block.take(np.where(lines < length, lines, lines - cell), axis, mode="clip")
        join = np.ma.concatenate if np.ma.isMaskedArray(block) else np.concatenate
        return join([block[..., y::cell, x::cell] for y, x in np.ndindex(cell, cell)])

    return pixels if cell == 1 else pixels.map(colours)


def joined(block: Array, cell: int, target: Box) -> Array:
    """Put the channels back into a mosaic, and return `target` of it."""
    if cell == 1:
        return block
    _, *planes, height, width = block.shape
    cells = block.reshape(cell, cell, -1, height, width).transpose(2, 3, 0, 4, 1)
    whole = cells.reshape(1, *planes, cell * height, cell * width)
    return target.part_of(whole, in_pixels(in_cells(target, cell), cell))


def sample_of_colours(sample: Sample, cell: int) -> Sample:
    """Return the sample of the image whose channels are the mosaic's colours."""
    if cell == 1:
        return sample
    raw, whole = sample.image, Box.whole(sample.image.layout.size)

    def read(layout: Layout, places: Sequence[Place]) -> list[Pixels]:
        image = raw.with_axes(time=layout.time_axis, depth=layout.depth_axis)
        boxes = ((at, in_pixels(box, cell)) for at, box in places)
        inside = [(at, box.cut_to(box.replace(y=whole.y, x=whole.x))) for at, box in boxes]
        return [split(pixels, cell) for pixels in image.read(inside)]

    layout = replace(raw.layout.with_size(in_cells(whole, cell).shape[1:]), cell=cell)
    image = replace(Computed(**vars(raw)), data=read, layout=layout, channel_names=())

    def in_whole_cells() -> Sample:
        # Without a rim of one pixel less than a cell, a box touches only its whole cells.
        places = [(plane, in_cells(box.grown(1 - cell), cell)) for plane, box in sample.places]
        windows = (sample.read_again(plane, in_pixels(box, cell)) for plane, box in places)
        return Sample.at(image, places, [split(pixels, cell) for pixels in windows])

    return sample.cached("colours", in_whole_cells)
