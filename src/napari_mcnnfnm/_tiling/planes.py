"""Reads boxes of an image, wherever the image is kept."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box
from .._base.types import Array, DType

Place = tuple[Plane, Box]

TIME, SPACE, PLACES = "time", "space", "places"  # the roles of axes; the last is wells, say
_ROLES = {"t": TIME, "time": TIME, "z": SPACE}
_ROLES |= dict.fromkeys(
    ("p", "position", "positions", "well", "wells", "scene", "field", "tile"), PLACES
)


def role_by_name(name: str) -> str:
    """Of an axis that a user has named."""
    return _ROLES.get(name.lower(), "")


def is_dask(data: object) -> bool:
    module = sys.modules.get("dask.array")  # slow to import, and needless if nobody has
    return module is not None and isinstance(data, module.Array)


def _is_on_a_cluster(data: Any) -> bool:
    """Whether some of its chunks were persisted on a `distributed` client."""
    module = sys.modules.get("distributed")
    if module is None:
        return False
    layers = (each for each in data.dask.layers.values() if each.is_materialized())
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
    """`data` is anything that gives an array for a tuple of slices."""

    data: Any
    layout: Layout
    names: tuple[str, ...] = ()  # of its axes, where a file or a layer gives them
    channel_names: tuple[str, ...] = ()
    roles: tuple[str, ...] = ()  # of its axes, where they are known
    counts_back: bool = False  # whether its user numbers axes from the end, as napari does
    changes: tuple[Callable[[Array], Array], ...] = ()  # made to each box that is read

    def number(self, axis: int) -> int:
        """As its user counts."""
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
        """(C, d, h, w), alpha included. It may be a view of the user's array."""
        return self._as_block(computed(self.data[self.layout.index(plane, box)]))

    def _as_block(self, piece: Array) -> Array:
        values = self.layout.channels_first(piece)
        for change in self.changes:
            values = change(values)
        return values

    def read_all(self, places: Sequence[Place]) -> list[Array]:
        """Like `read`, but computes no dask chunk twice."""
        if not is_dask(self.data):
            return [self.read(*place) for place in places]
        pieces = _compute(*(self.data[self.layout.index(*place)] for place in places))
        return [self._as_block(np.asanyarray(piece)) for piece in pieces]

    def only(self, plane: Plane) -> "Planes":
        """One plane, counted with no depth, as an image of its own."""
        flat = self.with_layout(self.layout.with_depth(None))
        return OnePlane(lambda box: flat.read(plane, box), self.layout.one_plane())


class OnePlane(Planes):
    """Its `data` is a function from a box to its values."""

    def read(self, plane: Plane, box: Box) -> Array:
        return self.data(box)  # type: ignore[no-any-return]
