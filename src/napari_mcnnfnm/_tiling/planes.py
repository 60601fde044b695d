"""Reads boxes of an image, whether it is in memory, in a file or a dask array."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box
from .._base.types import Array, DType
from .maps import Maps, PixelMap, Pixels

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
    transforms: tuple[Callable[[Pixels], Array], ...] = ()  # These are applied to all that is read.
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

    def with_layout(self, layout: Layout) -> "Planes":
        return replace(self, layout=layout)

    def read(self, plane: Plane, box: Box) -> Array:
        """Return a box as (C, *box.shape), alpha included. It may be a view of the user's array."""
        return self._as_block(computed(self.data[self.layout.index(plane, box)]), (plane, box))

    def read_maps(self, plane: Plane, box: Box) -> Maps:
        index = self.layout.index(plane, box)
        return {
            name: each.as_block(computed(each.data[each.index(index)]), self.layout, box.shape)
            for name, each in self.maps.items()
        }

    def read_with_maps(self, plane: Plane, box: Box) -> Pixels:
        return Pixels(self.read(plane, box), self.read_maps(plane, box))

    def _as_block(self, piece: Array, place: Place) -> Array:
        values = self.layout.channels_first(piece)
        maps = self.read_maps(*place) if self.transforms else {}
        for transform in self.transforms:
            values = transform(Pixels(values, maps))
        return values

    def read_all(self, places: Sequence[Place]) -> list[Array]:
        """Read several boxes at once, so that no dask chunk is computed twice."""
        if not is_dask(self.data):
            return [self.read(*place) for place in places]
        pieces = _compute(*(self.data[self.layout.index(*place)] for place in places))
        return list(map(self._as_block, map(np.asanyarray, pieces), places))

    def only(self, plane: Plane) -> "Planes":
        """Return one plane as an image of its own.

        `plane` indexes the layout with no depth axis.
        """
        flat = self.with_layout(self.layout.with_depth(None))
        return OnePlane(lambda box: flat.read(plane, box), self.layout.one_plane())


class OnePlane(Planes):
    """A single plane whose `data` is a function from a box to its values."""

    def read(self, plane: Plane, box: Box) -> Array:
        return self.data(box)  # type: ignore[no-any-return]
