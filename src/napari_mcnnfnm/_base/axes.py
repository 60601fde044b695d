"""Which axes of an array hold planes, channels, y and x."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .advice import Argument, Offer, refusal, warn
from .boxes import Array, Box, span
from .values import whole_number

ChannelAxis = int | str | None  # A string is "auto", or the name of an axis.
Plane = tuple[int, ...]

MOST_CHANNELS = 1024
CHANNEL_NAMES = "c", "channel", "channels", "band", "bands"
_MOST_AUTO_CHANNELS = 8


def numbered(channel_axis: ChannelAxis, names: Sequence[str]) -> ChannelAxis:
    """Replace an axis's name with its number. All of `CHANNEL_NAMES` count as one name."""
    if not isinstance(channel_axis, str) or channel_axis == "auto":
        return channel_axis
    wanted, known = channel_axis.lower(), [name.lower() for name in names]
    for name in (wanted, *CHANNEL_NAMES * (wanted in CHANNEL_NAMES)):
        if name and name in known:
            return known.index(name)
    choices = "".join(f"{name!r}, " for name in names if name)
    fix = f" names no axis of this image. Give {choices}an axis's number, None or 'auto'."
    raise refusal(Argument("channel_axis", channel_axis), fix)


@dataclass(frozen=True)
class Layout:
    """The shape of an image and the role of each axis.

    An image is a stack of independent items, each picked by a `Plane` index. An item is one plane,
    unless `time_axis` and `depth_axis` move one or two axes into its `Box`. Whatever the array's
    own order, a block of an item has the axes (channel, t, z, y, x).
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    alpha: int = 0  # This many of the last channels are passed through.
    depth_axis: int | None = None  # The axis that is a box's z.
    picture: tuple[int, int] | None = None  # The axes of y and x, if they are not the last two.
    time_axis: int | None = None  # The axis that is a box's t.
    cell: int = 1  # If above 1, the channels are the colours in a mosaic's cells of this side.

    def __post_init__(self) -> None:
        if len(self.shape) < 2:
            raise ValueError(
                f"The image has shape {self.shape}, but needs two axes, y and x. Reshape it to 2-D."
            )
        if 0 in self.shape:
            raise ValueError(
                f"The image is empty, with shape {self.shape}. Check how it was cropped."
            )
        if len(self.shape) == 2 and self.channel_axis is not None:
            problem = (
                Argument("channel_axis", self.channel_axis),
                " leaves no y and x in the shape ",
            )
            fix = ". Give ", Offer("channel_axis", None), " for a grey image."
            raise refusal(*problem, str(self.shape), *fix)
        if self.all_channels > MOST_CHANNELS:
            raise ValueError(
                f"Axis {self.channel_axis} would hold {self.all_channels} channels, "
                f"and the limit is {MOST_CHANNELS}. "
                "Check channel_axis, or give None to denoise each plane apart."
            )

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: object) -> "Layout":
        """Return the layout that a user's `channel_axis` means for this shape."""
        if isinstance(channel_axis, str):
            numbered(channel_axis, ())  # No axis has a name here.
            if len(shape) >= 3 and shape[-1] <= _MOST_AUTO_CHANNELS:
                return cls(shape, len(shape) - 1, int(shape[-1] == 4))
            if len(shape) == 3 and shape[0] == 3:
                warn(
                    f"Shape {shape} is taken as three planes with one kind of noise. Give ",
                    Offer("channel_axis", 0),
                    " if they are channels, or ",
                    Offer("channel_axis", None),
                    " if they are planes.",
                )
        if channel_axis is None or isinstance(channel_axis, str) or len(shape) < 2:
            return cls(shape, None)
        axis = whole_number("channel_axis", channel_axis, -len(shape), len(shape) - 1)
        return cls(shape, axis % len(shape))

    @property
    def all_channels(self) -> int:
        """The number of channels, with alpha."""
        return self.cell**2 if self.cell > 1 else self._length(self.channel_axis)

    def _length(self, axis: int | None) -> int:
        return 1 if axis is None else self.shape[axis]

    @property
    def channels(self) -> int:
        return self.all_channels - self.alpha

    @property
    def other_axes(self) -> list[int]:
        """All axes but the channels': first those of the planes, then y and x."""
        last = self.picture or ()
        return [k for k in range(len(self.shape)) if k != self.channel_axis and k not in last] + [
            *last
        ]

    @property
    def size(self) -> tuple[int, int]:
        y, x = self.other_axes[-2:]
        return self.shape[y], self.shape[x]

    @property
    def box(self) -> Box:
        """The box that covers one whole item of the stack."""
        return Box.whole((self._length(self.time_axis), self._length(self.depth_axis), *self.size))

    @property
    def has_single_planes(self) -> bool:
        return self.time_axis is None and self.depth_axis is None

    @property
    def stack_axes(self) -> list[int]:
        """The axes that a `Plane` indexes."""
        return [
            axis for axis in self.other_axes[:-2] if axis not in (self.depth_axis, self.time_axis)
        ]

    @property
    def stack(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.stack_axes)

    @property
    def plane_count(self) -> int:
        return math.prod((*self.stack, *self.box.shape[:-2]))

    @property
    def pixel_count(self) -> int:
        return self.plane_count * math.prod(self.size)

    def plane(self, number: int) -> Plane:
        return tuple(map(int, np.unravel_index(number, self.stack)))

    def with_axes(self, *, time: int | None = None, depth: int | None = None) -> "Layout":
        return replace(self, time_axis=time, depth_axis=depth)

    def with_size(self, size: tuple[int, ...]) -> "Layout":
        sides = dict(zip(self.other_axes[-2:], size, strict=True))
        return replace(self, shape=tuple(sides.get(k, n) for k, n in enumerate(self.shape)))

    def one_plane(self) -> "Layout":
        """Return the layout of a single plane of this image, with its channels first."""
        return Layout((self.all_channels, *self.size), 0, self.alpha, cell=self.cell)

    def block_at(self, plane: Plane, box: Box) -> tuple[Plane, Box]:
        """Translate a place from the layout of single planes into this one."""
        places: dict[int | None, int] = dict(zip(self.other_axes, plane, strict=False))
        t, z = (span(places.get(axis, 0)) for axis in (self.time_axis, self.depth_axis))
        return tuple(places[axis] for axis in self.stack_axes), Box(t, z, box.y, box.x)

    def arranged(self, planes: tuple[Any, ...], channels: Any, *inner: Any) -> tuple[Any, ...]:
        """Put one item per axis into the array's order.

        `planes` has an item for each stack axis, and `inner` one for each axis of a box.
        """
        axes = (*self.other_axes[:-3:-1], self.depth_axis, self.time_axis)
        items: dict[int | None, Any] = dict(zip(axes, inner[::-1], strict=False))
        items |= zip(self.stack_axes, planes, strict=True)
        return tuple(items.get(axis, channels) for axis in range(len(self.shape)))

    def index(self, plane: Plane, box: Box) -> tuple[slice, ...]:
        """Return the slices that select a box of all channels, and keep every axis."""
        planes = tuple(slice(place, place + 1) for place in plane)
        return self.arranged(planes, slice(0, self.all_channels), *box.slices)

    @property
    def _block_axes(self) -> tuple[int | None, ...]:
        return self.channel_axis, self.time_axis, self.depth_axis, *self.other_axes[-2:]

    @property
    def _block_order(self) -> list[int]:
        return self.stack_axes + [axis for axis in self._block_axes if axis is not None]

    def as_block(self, piece: Array) -> Array:
        """Rearrange what `index` selected as a block (C, t, z, y, x)."""
        lengths = [1 if axis is None else piece.shape[axis] for axis in self._block_axes]
        return piece.transpose(self._block_order).reshape(lengths)

    def in_image_order(self, block: Array) -> Array:
        """Rearrange a block into the image's order of axes, which undoes `as_block`."""
        kept = [block.shape[k] for k, axis in enumerate(self._block_axes) if axis is not None]
        shape = [1] * len(self.stack_axes) + kept
        return block.reshape(shape).transpose(np.argsort(self._block_order))
