"""Reads boxes of an image and of its maps, whether in memory, in a file or in a dask array."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Array, Box, DType, Index, regular_cuts

Maps = Mapping[str, Array]  # By name. Each has a block's shape without alpha, and may be broadcast.
_BATCH = 2**22  # A lazy array is read this many values at a time.
Place = tuple[Plane, Box]

# These are the roles of axes. Planes along a PLACES axis show different fields, such as wells.
TIME, SPACE, PLACES = "time", "space", "places"
_ROLES = {"t": TIME, "time": TIME, "z": SPACE}
_ROLES |= dict.fromkeys(
    ("p", "position", "positions", "well", "wells", "scene", "field", "tile"), PLACES
)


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


def role_by_name(name: str) -> str:
    """Return the role that an axis's name implies, or an empty string."""
    return _ROLES.get(name.lower(), "")


def is_dask(data: object) -> bool:
    module = sys.modules.get("dask.array")  # It is slow to import, and needless if nobody has.
    return module is not None and isinstance(data, module.Array)


def _is_on_a_cluster(data: Any) -> bool:
    """Tell whether some of a dask array's chunks were persisted on a `distributed` client."""
    module = sys.modules.get("distributed")
    if module is None:
        return False
    layers = (layer for layer in data.dask.layers.values() if layer.is_materialized())
    return any(module.futures_of([next(iter(layer.values()), None)]) for layer in layers)


def _compute(*arrays: Any, scheduler: str | None = None) -> tuple[Any, ...]:
    """Compute dask arrays without the callbacks that are registered for the whole process.

    While napari slices a layer, it registers dask's cache as such a callback. That cache is not
    thread-safe, and using it from a second thread breaks both computations.
    """
    from dask.base import compute

    return tuple(compute(*arrays, scheduler=scheduler, callbacks=()))


def computed(piece: Any) -> Array:
    """Return `piece` as a NumPy array.

    A dask array is computed on this thread, which is already one of a run's workers, unless a
    cluster holds its chunks.
    """
    if is_dask(piece):
        (piece,) = _compute(piece, scheduler=None if _is_on_a_cluster(piece) else "synchronous")
    values: Array = np.asanyarray(piece)
    return values


def in_batches(data: Any, whole_axes: int = 1) -> Iterator[Array]:
    """Read an array in its own order, and cut none of its last `whole_axes` axes."""
    shape = tuple(map(int, data.shape))
    last = len(shape) - whole_axes - 1
    axis = next((k for k in range(last) if math.prod(shape[k + 1 :]) <= _BATCH), last)
    rest = tuple(slice(0, length) for length in shape[axis + 1 :])
    for outer in np.ndindex(shape[:axis]):
        for part in regular_cuts(shape[axis], max(_BATCH // math.prod(shape[axis + 1 :]), 1)):
            yield computed(data[*(slice(k, k + 1) for k in outer), part, *rest])


@dataclass(frozen=True)
class Planes:
    """An image with its layout. `data` is anything that returns an array for a tuple of slices."""

    data: Any
    layout: Layout
    names: tuple[str, ...] = ()  # The axes' names, if a file or a layer gives them.
    channel_names: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()  # The axes' roles, if they are known.
    counts_back: bool = False  # Whether messages number axes from the end, as napari does.
    alpha_is_sure: bool = False  # Whether a file states that the last channel is alpha.
    maps: Mapping[str, PixelMap] = field(default_factory=dict)

    def number(self, axis: int) -> int:
        """Return an axis's number as the user counts it."""
        return axis - len(self.layout.shape) * self.counts_back

    def name(self, axis: int) -> str:
        return (self.names[axis] if axis < len(self.names) else "") or str(self.number(axis))

    def role(self, axis: int) -> str:
        return self.roles[axis] if axis < len(self.roles) else ""

    @property
    def dtype(self) -> DType:
        dtype: DType = np.dtype(self.data.dtype)
        return dtype

    def with_axes(self, *, time: int | None = None, depth: int | None = None) -> Self:
        return replace(self, layout=self.layout.with_axes(time=time, depth=depth))

    def read(self, places: Sequence[Place]) -> list[Pixels]:
        """Return each box with alpha, and its maps. They may be views of the user's arrays.

        Several are read at once, so that no dask chunk is computed twice.
        """
        indices = [self.layout.index(*place) for place in places]
        pieces = [self.data[index] for index in indices]
        if is_dask(self.data) and len(pieces) > 1:
            pieces = list(_compute(*pieces))
        return list(map(self.with_maps_read, indices, map(computed, pieces)))

    def with_maps_read(self, index: Index, piece: Array) -> Pixels:
        of_maps = (computed(each.data[each.index(index)]) for each in self.maps.values())
        return as_pixels(self.layout, self.maps, [piece, *of_maps])

    def pixels(self, plane: Plane, box: Box) -> Pixels:
        return self.read([(plane, box)])[0]

    def plane(self, plane: Plane, box: Box) -> Array:
        """Return a box of one plane as (C, h, w)."""
        return self.pixels(plane, box).values[:, 0, 0]

    def changed(self, change: Callable[[Pixels], Pixels]) -> "Planes":
        """Return a view to which `change` is applied as it is read."""

        def read(layout: Layout, places: Sequence[Place]) -> list[Pixels]:
            return list(map(change, replace(self, layout=layout).read(places)))

        return replace(Computed(**vars(self)), data=read)


class Computed(Planes):
    """An image whose `data` is a function from its layout and some places to their pixels."""

    @classmethod
    def of_a_plane(cls, read: Callable[[Box], Array], layout: Layout) -> Self:
        """Make an image of one plane, from a function that returns a box's values as a block."""
        return cls(lambda _, places: [Pixels(read(box), {}) for _, box in places], layout)

    def read(self, places: Sequence[Place]) -> list[Pixels]:
        return self.data(self.layout, places)  # type: ignore[no-any-return]
