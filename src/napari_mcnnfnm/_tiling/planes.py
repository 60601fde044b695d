"""Reads boxes of an image, whether it is in memory, in a file or a dask array."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box, regular_cuts
from .._base.types import Array, DType, Index
from .maps import PixelMap, Pixels, as_pixels

_BATCH = 2**22  # A lazy array is read this many values at a time.
Place = tuple[Plane, Box]

# These are the roles of axes. Planes along a PLACES axis show different fields, such as wells.
TIME, SPACE, PLACES = "time", "space", "places"
_ROLES = {"t": TIME, "time": TIME, "z": SPACE}
_ROLES |= dict.fromkeys(
    ("p", "position", "positions", "well", "wells", "scene", "field", "tile"), PLACES
)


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
