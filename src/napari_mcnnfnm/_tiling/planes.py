"""Reads rectangles of an image's planes, wherever the image is kept."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.axes import Layout, Plane
from .._base.boxes import Box
from .._base.types import Array

Place = tuple[Plane, Box]


def is_dask(data: object) -> bool:
    module = sys.modules.get("dask.array")  # slow to import, and needless if nobody has
    return module is not None and isinstance(data, module.Array)


@dataclass(frozen=True)
class Planes:
    """`data` is anything that gives an array for a tuple of slices."""

    data: Any
    layout: Layout

    @property
    def dtype(self) -> np.dtype[Any]:
        dtype: np.dtype[Any] = np.dtype(self.data.dtype)
        return dtype

    def read(self, plane: Plane, box: Box) -> Array:
        """(C, h, w), alpha included. It may be a view of the user's array."""
        piece = self.data[self.layout.index(plane, *box.slices)]
        if is_dask(piece):
            piece = piece.compute(scheduler="synchronous")
        return self.layout.channels_first(np.asanyarray(piece))

    def read_all(self, places: Sequence[Place]) -> list[Array]:
        """Like `read`, but computes no dask chunk twice."""
        if not is_dask(self.data):
            return [self.read(*place) for place in places]

        from dask.base import compute

        pieces = compute(
            *(self.data[self.layout.index(plane, *box.slices)] for plane, box in places)
        )
        return [self.layout.channels_first(np.asanyarray(piece)) for piece in pieces]
