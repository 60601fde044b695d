"""A raw camera mosaic holds one image for each place in its cell. They become channels."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base.axes import Layout
from .._base.boxes import Box
from .._base.types import Array
from .._sampling.sample import Sample
from .._tiling.maps import Pixels
from .._tiling.planes import Computed, Place

_COHERENT = 0.3  # In a mosaic, this share of the finest detail repeats in every 2 x 2 cell.


def _has_cells(planes: Sequence[Array]) -> bool:
    """Tell whether the four places of each 2 x 2 cell differ steadily, as behind a Bayer filter."""
    steady, total = np.zeros(3), np.zeros(3)
    for plane in planes[:: len(planes) // 4 + 1]:
        rows, columns = (min(side, 256) // 16 for side in plane.shape)
        with np.errstate(over="ignore", invalid="ignore"):
            part = plane[: 16 * rows, : 16 * columns].astype(np.float64)
            (a, b), (c, d) = part.reshape(8 * rows, 2, 8 * columns, 2).transpose(1, 3, 0, 2)
            detail = np.array([a - b + c - d, a + b - c - d, a - b - c + d])
            # The slope between neighbouring cells is subtracted, so that a ramp is no mosaic.
            detail[0, :, :-1] -= (b + d - np.roll(a + c, -1, 1))[:, :-1]
            detail[1, :-1] -= (c + d - np.roll(a + b, -1, 0))[:-1]
            tiles = detail.reshape(3, rows, 8, columns, 8)
            energies = np.square(tiles).mean(axis=(2, 4))
            shares = np.square(tiles.mean(axis=(2, 4))) / energies
        steady += np.nansum(shares, axis=(1, 2))
        total += np.isfinite(shares).sum(axis=(1, 2))
    across, down, diagonal = steady > _COHERENT * np.maximum(total, 4)
    return bool(diagonal or (across and down))


def cell_of(sample: Sample) -> int:
    """Return the side of a mosaic's cell, or 1 for any other image."""
    if sample.image.layout.all_channels > 1:
        return 1
    return 1 + sample.cached("cells", lambda: _has_cells([each[0] for each in sample.measured]))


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
    places = [(plane, in_cells(box, cell)) for plane, box in sample.places]
    windows = [split(pixels, cell) for pixels in sample.raw]
    return sample.cached("colours", lambda: Sample.at(image, places, windows))
