"""Reads FITS through astropy. Each image extension is an image, with its rows as stored."""

import json
import threading
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._base.types import Array, Index
from ..._pipeline.record import RECORD_KEY
from ..arrays import Opened
from ..damage import check_holds, reading
from ..description import plain_axes
from ..source import Contents, Entry, OwnHeader, Source

FORMAT = _KIND = "FITS"
BLOCK = 2880  # A file is made of blocks of this many bytes.
RECORD_CARD = "MCNNFNM"
# These cards describe the stored values, and would be wrong for a result's.
_OF_THE_STORAGE = (
    "BLANK",
    "BSCALE",
    "BZERO",
    "CHECKSUM",
    "DATASUM",
    "DATAMIN",
    "DATAMAX",
    "INHERIT",
    RECORD_CARD,
)


class _Section:
    """The pixels of one extension, with BZERO and BSCALE applied."""

    def __init__(self, path: Path, number: int) -> None:
        self._file, self._lock = fits.open(path, memmap=False), threading.Lock()
        self._section, self.shape = self._file[number].section, self._file[number].shape
        self.dtype = self._section[(slice(0, 1),) * len(self.shape)].dtype.newbyteorder("=")
        # astropy turns BLANK into NaN for signed integers, but not for unsigned ones.
        header, self._blank = self._file[number].header, None
        if self.dtype.kind != "f" and isinstance(header.get("BLANK"), int):
            self._blank = header["BLANK"] + int(header.get("BZERO", 0))
            self.dtype = np.result_type(self.dtype, np.float32)
        self.chunks = getattr(self._file[number], "tile_shape", None)

    def __getitem__(self, index: Index) -> Array:
        spans = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        with self._lock:
            values = self._section[tuple(slice(span.start, span.stop) for span in spans)]
        if self._blank is not None:
            values = np.where(values == self._blank, np.nan, values)
        return np.asarray(values, self.dtype).reshape(list(map(len, spans)))

    def close(self) -> None:
        self._file.close()


def _own_cards(unit: Any, primary: Any) -> Any:
    """Return the cards that say something of the picture, with those that it inherits."""
    cards = unit.header.copy(strip=True)
    if unit is not primary:
        cards.extend(primary.header.copy(strip=True), unique=True)
    for name in _OF_THE_STORAGE:
        cards.remove(name, ignore_missing=True, remove_all=True)
    return cards


def _source(path: Path, number: int) -> Source:
    record = None
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        data = Opened(partial(_Section, path, number), path, _KIND)
        cards = _own_cards(file[number], file[0])
        with suppress(KeyError, TypeError, ValueError):
            record = dict(json.loads(file[number].header[RECORD_CARD])[RECORD_KEY])
    loss = "its FITS header" + ", with its world coordinates" * ("CTYPE1" in cards)
    return Source(
        data=data,
        axes=plain_axes(len(data.shape)),
        name=path.name,
        files=(path,),
        header=OwnHeader(FORMAT, cards, loss * bool(set(cards) - {"", "COMMENT", "HISTORY"})),
        record=record,
    )


def read(path: Path) -> Contents:
    entries = []
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        for number, unit in enumerate(file):
            position: Any = unit.fileinfo()
            size = position["datSpan"] if isinstance(unit, fits.CompImageHDU) else unit.size
            check_holds(path, position["datLoc"] + size)
            if unit.is_image and len(unit.shape) > 1:
                entries.append(Entry(unit.name, partial(_source, path, number)))
        if (
            path.stat().st_size % BLOCK
            and path.stat().st_size > position["datLoc"] + position["datSpan"]
        ):
            raise ValueError("it ends in the header of another part")
    return Contents(entries, len(entries))
