"""Reads a TIFF, or a set of them, whose own index says where each plane belongs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._base.boxes import Array
from ..acquisition import as_taken, grid_of
from ..arrays import Opened, Scattered
from ..damage import reading
from ..source import Entry, Source, named_axes
from . import tags

KIND = "a TIFF"


@dataclass(frozen=True)
class Indexed:
    """The planes of one image. Each array has one row per plane."""

    path: Path
    files: tuple[Path, ...]
    names: tuple[str, ...]  # The names of the axes in `places`.
    places: Array
    numbers: Array  # The number of each plane's file.
    offsets: Array  # The offset of each plane's pixels.
    planned: Mapping[str, object]

    @cached_property
    def _grid(self) -> Array:
        return grid_of(self.places)[0]

    def first_at(self, t: int) -> int | None:
        """Return the row of a time point's first plane, or None if that plane was not taken."""
        grid = self._grid.take(t, self.names.index("t")) if "t" in self.names else self._grid
        first = self._grid.take(0, self.names.index("t")) if "t" in self.names else self._grid
        row = int(np.ravel(grid)[np.argmax(np.ravel(first) >= 0)])
        return row if row >= 0 else None

    def entry(self, name: str, describe: Callable[[Source, "Indexed", Any], Source]) -> Entry:
        return Entry(name, partial(self._source, describe), int(np.count_nonzero(self._grid >= 0)))

    def _source(self, describe: Callable[[Source, "Indexed", Any], Source]) -> Source:
        names = [n for n, length in zip(self.names, self._grid.shape, strict=True) if length > 1]
        grid = self._grid.squeeze()
        with reading(self.path, KIND), tifffile.TiffFile(self.path) as tiff:
            page: Any = tiff.pages.first
            offsets = np.where(grid >= 0, self.offsets[grid], -1)
            stored = page.dtype.newbyteorder(tiff.byteorder)
            numbers = np.asarray(self.numbers[grid])
            pixels = partial(Scattered, self.files, numbers, offsets, page.shape, stored)
            data, axes = Opened(pixels, self.path, KIND), named_axes([*names, *page.axes])
            source = Source.of(self.path, data, axes, *self.files)
            source = describe(tags.described(source, tiff, page), self, tiff)
        return as_taken(source, np.asarray(grid >= 0), self.planned)

    def only(self, rows: Array) -> "Indexed":
        return replace(
            self, places=self.places[rows], numbers=self.numbers[rows], offsets=self.offsets[rows]
        )
