"""Reads FITS through astropy. Each image extension is an image, with its rows as stored."""

import threading
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._base.types import Array, Index
from ..arrays import Opened
from ..damage import check_holds, reading
from ..description import plain_axes
from ..source import Contents, Entry, Source

_KIND = "FITS"


class _Section:
    """The pixels of one extension, with BZERO and BSCALE applied."""

    def __init__(self, path: Path, number: int) -> None:
        self._file, self._lock = fits.open(path, memmap=False), threading.Lock()
        self._section, self.shape = self._file[number].section, self._file[number].shape
        self.dtype = self._section[(slice(0, 1),) * len(self.shape)].dtype.newbyteorder("=")

    def __getitem__(self, index: Index) -> Array:
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        with self._lock:
            values = self._section[tuple(slice(span.start, span.stop) for span in spans)]
        return np.asarray(values, self.dtype).reshape(list(map(len, spans)))

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()


def _source(path: Path, number: int, has_coordinates: bool) -> Source:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"):
        data = Opened(partial(_Section, path, number), path, _KIND)
    return Source(
        data=data,
        axes=plain_axes(len(data.shape)),
        name=path.name,
        files=(path,),
        left_behind=("its world coordinates",) * has_coordinates,
    )


def read(path: Path) -> Contents:
    entries = []
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        for number, unit in enumerate(file):
            position: Any = unit.fileinfo()
            size = position["datSpan"] if isinstance(unit, fits.CompImageHDU) else unit.size
            check_holds(path, position["datLoc"] + size)
            if unit.is_image and len(unit.shape) > 1:
                opener = partial(_source, path, number, "CTYPE1" in unit.header)
                entries.append(Entry(unit.name, opener))
        if (
            path.stat().st_size % 2880
            and path.stat().st_size > position["datLoc"] + position["datSpan"]
        ):
            raise ValueError("it ends in the header of another part")
    return Contents(entries, len(entries))
