"""Which axes of an array hold planes, channels, y and x."""

import math
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, Literal

import numpy as np

from .advice import Offer, warn
from .boxes import Box
from .checks import whole_number
from .types import Array

ChannelAxis = int | Literal["auto"] | None
Plane = tuple[int, ...]

MOST_CHANNELS = 1024
_MOST_AUTO_CHANNELS = 8


@dataclass(frozen=True)
class Layout:
    shape: tuple[int, ...]
    channel_axis: int | None
    alpha: int = 0  # how many of the last channels are passed through
    depth_axis: int | None = None  # the axis of planes along which blocks have a depth
    picture: tuple[int, int] | None = None  # y and x, where they are not the last two
    time_axis: int | None = None  # of volumes that help each other; boxes then have four axes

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
                f"channel_axis={self.channel_axis} leaves no y and x in the shape {self.shape}. "
                "Give channel_axis=None for a grey image."
            )
        if self.all_channels > MOST_CHANNELS:
            raise ValueError(
                f"Axis {self.channel_axis} would hold {self.all_channels} channels, "
                f"and the limit is {MOST_CHANNELS}. "
                "Check channel_axis, or give None to denoise each plane apart."
            )

    @classmethod
    def of(cls, shape: tuple[int, ...], channel_axis: object) -> "Layout":
        """The layout that a user's `channel_axis` means."""
        if isinstance(channel_axis, str):
            if channel_axis != "auto":
                raise ValueError(
                    f"channel_axis={channel_axis!r} is unknown. Give an axis, None or 'auto'."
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
        """Alpha too."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def channels(self) -> int:
        return self.all_channels - self.alpha

    @property
    def other_axes(self) -> list[int]:
        """Those of the planes, then y and x."""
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
        times = () if self.time_axis is None else (self.shape[self.time_axis],)
        return Box.whole((*times, self.depth, *self.size))

    @property
    def stack_axes(self) -> list[int]:
        return [
            axis for axis in self.other_axes[:-2] if axis not in (self.depth_axis, self.time_axis)
        ]

    @property
    def stack(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.stack_axes)

    @property
    def plane_count(self) -> int:
        return math.prod((*self.stack, *self.box.shape[:-2]))

    def plane(self, number: int) -> Plane:
        return tuple(map(int, np.unravel_index(number, self.stack)))

    def with_depth(self, axis: int | None, time_axis: int | None = None) -> "Layout":
        return replace(self, depth_axis=axis, time_axis=time_axis)

    def one_plane(self) -> "Layout":
        return Layout((self.all_channels, *self.size), 0, self.alpha)

    def flat_plane(self, plane: Plane, z: int) -> Plane:
        """The index of a block's plane `z` in the layout with no depth."""
        if self.depth_axis is None:
            return plane
        place = self.other_axes.index(self.depth_axis)
        return (*plane[:place], z, *plane[place:])

    def deep_place(self, plane: Plane, box: Box) -> tuple[Plane, Box]:
        """Of a `box` in a plane of the layout with no depth."""
        places = dict(zip(self.other_axes, plane, strict=False))
        deep = (places[axis] for axis in (self.depth_axis, self.time_axis) if axis is not None)
        edges = [edge for place in deep for edge in (place, place + 1)]
        return tuple(places[axis] for axis in self.stack_axes), Box(*box[:4], *edges)

    def arranged(self, planes: tuple[Any, ...], channels: Any, *inner: Any) -> tuple[Any, ...]:
        """One item per axis, in the array's order. `inner` has one for each axis of a box."""
        axes = (*self.other_axes[:-3:-1], self.depth_axis, self.time_axis)
        items: dict[int | None, Any] = dict(zip(axes, inner[::-1], strict=False))
        items |= zip(self.stack_axes, planes, strict=True)
        return tuple(items.get(axis, channels) for axis in range(len(self.shape)))

    def index(self, plane: Plane, box: Box) -> tuple[slice, ...]:
        """Selects a box, and keeps every axis."""
        planes = tuple(slice(place, place + 1) for place in plane)
        return self.arranged(planes, slice(0, self.all_channels), *box.slices)

    @property
    def _block_order(self) -> list[int]:
        inner = (self.time_axis, self.channel_axis, self.depth_axis, *self.other_axes[-2:])
        return self.stack_axes + [axis for axis in inner if axis is not None]

    def channels_first(self, piece: Array) -> Array:
        """What `index` selected, as (C, d, h, w). Several times follow each other along C."""
        turned = piece.transpose(self._block_order)
        depth = 1 if self.depth_axis is None else turned.shape[-3]
        return turned.reshape(-1, depth, *turned.shape[-2:])

    def restored(self, block: Array) -> Array:
        """The inverse of `channels_first`."""
        kept = (self.channel_axis is not None, self.depth_axis is not None, True, True)
        shape = (1,) * (len(self.stack_axes) + (self.time_axis is not None)) + tuple(
            compress(block.shape, kept)
        )
        return block.reshape(shape).transpose(np.argsort(self._block_order))
