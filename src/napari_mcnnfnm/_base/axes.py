"""Which axes of an array hold planes, channels, y and x."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .checks import warn, whole_number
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
                f"channel_axis={self.channel_axis} leaves no y and x in an image of shape "
                f"{self.shape}. Give channel_axis=None for a grey image."
            )
        if self.depth > MOST_CHANNELS:
            raise ValueError(
                f"Axis {self.channel_axis} would hold {self.depth} channels, and the limit is "
                f"{MOST_CHANNELS}. Check channel_axis, or give None to denoise each plane apart."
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
                    f"Shape {shape} is taken as three planes with one kind of noise. Give "
                    "channel_axis=0 if they are channels, or channel_axis=None if they are planes."
                )
        if channel_axis is None or isinstance(channel_axis, str) or len(shape) < 2:
            return cls(shape, None)
        axis = whole_number("channel_axis", channel_axis, -len(shape), len(shape) - 1)
        return cls(shape, axis % len(shape))

    @property
    def depth(self) -> int:
        """All the channels, alpha too."""
        return 1 if self.channel_axis is None else self.shape[self.channel_axis]

    @property
    def channels(self) -> int:
        return self.depth - self.alpha

    @property
    def other_axes(self) -> list[int]:
        """Those of the planes, then y and x."""
        return [axis for axis in range(len(self.shape)) if axis != self.channel_axis]

    @property
    def size(self) -> tuple[int, int]:
        y, x = self.other_axes[-2:]
        return self.shape[y], self.shape[x]

    @property
    def stack(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.other_axes[:-2])

    @property
    def plane_count(self) -> int:
        return math.prod(self.stack)

    def plane(self, number: int) -> Plane:
        return tuple(map(int, np.unravel_index(number, self.stack)))

    def arranged(self, planes: tuple[Any, ...], channels: Any, y: Any, x: Any) -> tuple[Any, ...]:
        """One item per axis, in the array's order."""
        items = [*planes, y, x]
        if self.channel_axis is not None:
            items.insert(self.channel_axis, channels)
        return tuple(items)

    def index(self, plane: Plane, rows: slice, columns: slice) -> tuple[slice, ...]:
        """Selects a rectangle of one plane, and keeps every axis."""
        planes = tuple(slice(place, place + 1) for place in plane)
        return self.arranged(planes, slice(0, self.depth), rows, columns)

    def channels_first(self, piece: Array) -> Array:
        """A piece of one plane as (C, h, w)."""
        order = self.other_axes
        if self.channel_axis is not None:
            order.insert(-2, self.channel_axis)
        turned = piece.transpose(order)
        return turned.reshape(-1, *turned.shape[-2:])

    def restored(self, planes: Array) -> Array:
        """The inverse of `channels_first`."""
        ones = (1,) * len(self.stack)
        if self.channel_axis is None:
            return planes.reshape(*ones, *planes.shape[1:])
        return np.moveaxis(planes.reshape(*ones, *planes.shape), -3, self.channel_axis)
