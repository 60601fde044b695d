"""Which axes of an array hold planes, channels, y and x."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .advice import Advice, Argument, Offer, warn
from .boxes import Box, span
from .checks import whole_number
from .types import Array

ChannelAxis = int | Literal["auto"] | None
Plane = tuple[int, ...]

MOST_CHANNELS = 1024
_MOST_AUTO_CHANNELS = 8


@dataclass(frozen=True)
class Layout:
    """The shape of an image and the role of each axis.

    An image is a stack of independent items, each picked by a `Plane` index. An item is one plane,
    unless `depth_axis` and `time_axis` move one or two axes into its `Box`.
    """

    shape: tuple[int, ...]
    channel_axis: int | None
    alpha: int = 0  # This many of the last channels are passed through.
    depth_axis: int | None = None  # The axis that is a box's z.
    picture: tuple[int, int] | None = None  # The axes of y and x, if they are not the last two.
    time_axis: int | None = None  # The axis that is a box's t, for volumes in time.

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
            raise ValueError(
                Advice(
                    Argument("channel_axis", self.channel_axis),
                    f" leaves no y and x in the shape {self.shape}. Give ",
                    Offer("channel_axis", None),
                    " for a grey image.",
                )
            )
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
            if channel_axis != "auto":
                raise ValueError(
                    Advice(
                        Argument("channel_axis", channel_axis),
                        " is unknown. Give an axis, None or 'auto'.",
                    )
                )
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
        """The number of channels, alpha included."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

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
    def depth(self) -> int:
        return 1 if self.depth_axis is None else self.shape[self.depth_axis]

    @property
    def box(self) -> Box:
        """The box that covers one whole item of the stack."""
        times = () if self.time_axis is None else (self.shape[self.time_axis],)
        return Box.whole((*times, self.depth, *self.size))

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

    def with_depth(self, axis: int | None, time_axis: int | None = None) -> "Layout":
        return replace(self, depth_axis=axis, time_axis=time_axis)

    def one_plane(self) -> "Layout":
        """Return the layout of a single plane of this image, with its channels first."""
        return Layout((self.all_channels, *self.size), 0, self.alpha)

    def flat_plane(self, plane: Plane, z: int) -> Plane:
        """Return the index that a block's plane `z` has in the layout with no depth axis."""
        if self.depth_axis is None:
            return plane
        place = self.other_axes.index(self.depth_axis)
        return (*plane[:place], z, *plane[place:])

    def deep_place(self, plane: Plane, box: Box) -> tuple[Plane, Box]:
        """Translate a plane and a box from the layout with no depth axis into this one."""
        places = dict(zip(self.other_axes, plane, strict=False))
        deep = (places[axis] for axis in (self.time_axis, self.depth_axis) if axis is not None)
        return tuple(places[axis] for axis in self.stack_axes), Box(*map(span, deep), box.y, box.x)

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
    def _block_order(self) -> list[int]:
        inner = (self.channel_axis, self.time_axis, self.depth_axis, *self.other_axes[-2:])
        return self.stack_axes + [axis for axis in inner if axis is not None]

    def channels_first(self, piece: Array) -> Array:
        """Rearrange what `index` selected as a block, whose shape is (C, *box.shape)."""
        turned = piece.transpose(self._block_order)
        if self.depth_axis is None:
            return turned.reshape(-1, 1, *turned.shape[-2:])
        return turned.reshape(-1, *turned.shape[-3 if self.time_axis is None else -4 :])

    def in_image_order(self, block: Array) -> Array:
        """Rearrange a block into the image's order of axes, which undoes `channels_first`."""
        channels = block.shape[:1] if self.channel_axis is not None else ()
        inner = block.shape[-2:] if self.depth_axis is None else block.shape[1:]
        shape = (1,) * len(self.stack_axes) + channels + inner
        return block.reshape(shape).transpose(np.argsort(self._block_order))
