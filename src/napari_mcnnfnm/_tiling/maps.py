"""Maps: arrays with a value for each pixel of an image, which are read beside its blocks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.axes import Layout
from .._base.types import Array, Index

Maps = Mapping[str, Array]  # By name. Each has a block's shape without alpha, and may be broadcast.


class Pixels(NamedTuple):
    """What is read of a box."""

    values: Array  # (C, t, z, y, x)
    maps: Maps

    def map(self, change: Callable[[Array], Array]) -> "Pixels":
        """Rearrange the values and every map alike."""
        return Pixels(change(self.values), {name: change(each) for name, each in self.maps.items()})


def _readings(layout: Layout) -> Iterator[list[int]]:
    """Yield the sets of axes that a map could cover, from the likeliest on."""
    *stack, y, x = layout.other_axes
    for count in range(len(stack) + 1):
        axes = [*stack[len(stack) - count :], y, x]
        yield sorted(axes)
        if layout.channel_axis is not None:
            yield sorted([*axes, layout.channel_axis])


@dataclass(frozen=True, eq=False)
class PixelMap:
    """An array that covers some of an image's axes, and is repeated along the others."""

    data: Any  # It is anything that returns an array for a tuple of slices.
    axes: Mapping[int, int]  # For each of the image's axes that it covers, its own axis.

    @classmethod
    def fitted(cls, data: Any, layout: Layout) -> Self | None:
        """Match the array's axes with the image's by their lengths, or return None."""

        def fits(axis: int, own: int) -> bool:
            is_channels = axis == layout.channel_axis and data.shape[own] == layout.channels
            return bool(is_channels or data.shape[own] == layout.shape[axis])

        long = [own for own, length in enumerate(data.shape) if length != 1]
        readings = [[k for k in axes if layout.shape[k] > 1] for axes in _readings(layout)]
        if len(data.shape) == len(layout.shape) and set(readings[0]) <= set(long):
            readings.insert(0, long)
        for axes in readings:
            if len(axes) == len(long) and all(map(fits, axes, long)):
                return cls(data, dict(zip(axes, long, strict=True)))
        return None

    def index(self, image_index: Index) -> Index:
        """Return the slices of the map that go with those of the image."""
        parts = {own: image_index[axis] for axis, own in self.axes.items()}
        return tuple(
            slice(*parts.get(own, slice(1)).indices(length)[:2])
            for own, length in enumerate(self.data.shape)
        )

    def as_block(self, piece: Array, layout: Layout, shape: tuple[int, ...]) -> Array:
        """Rearrange what `index` selected as a block, which has this `shape` (t, z, y, x)."""
        order = [self.axes[axis] for axis in sorted(self.axes)]
        turned = np.moveaxis(np.ma.filled(piece, 0), order, range(len(order)))
        lengths = [
            piece.shape[self.axes[axis]] if axis in self.axes else 1
            for axis in range(len(layout.shape))
        ]
        block = layout.as_block(turned.reshape(lengths))[: layout.channels]
        return np.broadcast_to(block, (layout.channels, *shape))


def as_pixels(layout: Layout, maps: Mapping[str, PixelMap], pieces: Sequence[Array]) -> Pixels:
    """Rearrange one box of an image, and the same box of each of its maps."""
    values = layout.as_block(pieces[0])
    blocks = zip(maps.items(), pieces[1:], strict=True)
    return Pixels(
        values,
        {name: each.as_block(part, layout, values.shape[1:]) for (name, each), part in blocks},
    )


def without_repeats(block: Array) -> Array:
    """Undo the broadcasting of a map over channels and planes, so that work is not repeated."""
    return block[tuple(slice(None if stride else 1) for stride in block.strides[:-2])]
