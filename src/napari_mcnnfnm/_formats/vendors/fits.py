"""Reads FITS through astropy. Each image extension is an image, with its rows as stored."""

import json
import re
import threading
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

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


# These extensions hold corrections of the coordinates, and look like small images.
_DISTORTIONS = {"WCSDVARR": "CPDIS1", "D2IMARR": "D2IMDIS1"}


class Header(NamedTuple):
    cards: Any
    tables: bytes  # The extensions that the cards' coordinates refer to, as they are stored.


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


def _stored(path: Path, unit: Any, *, with_data: bool) -> bytes:
    place = unit.fileinfo()
    with path.open("rb") as file:
        file.seek(place["hdrLoc"])
        return file.read(place["datLoc"] - place["hdrLoc"] + place["datSpan"] * with_data)


def _printable_cards(path: Path, unit: Any) -> Any:
    """Return the cards that are not about the structure. Forbidden tabs become spaces."""
    text = re.sub(rb"[^ -~]", b" ", _stored(path, unit, with_data=False)).decode("ascii")
    wanted = set(unit.header.copy(strip=True))
    return fits.Header([c for c in fits.Header.fromstring(text).cards if c.keyword in wanted])


def _own_cards(path: Path, unit: Any, primary: Any) -> Any:
    """Return the cards that say something of the picture, with those that it inherits."""
    cards = _printable_cards(path, unit)
    if unit is not primary and cards.get("INHERIT") is True:
        cards.extend(_printable_cards(path, primary), unique=True)
    for name in _OF_THE_STORAGE:
        cards.remove(name, ignore_missing=True, remove_all=True)
    return cards


def _tables_named_in(cards: Any) -> set[str]:
    tabulated = (cards[key] for key in cards if re.fullmatch(r"PS\d+_0[A-Z]?", key))
    distortions = (name for name, key in _DISTORTIONS.items() if key in cards)
    return {str(name).upper() for name in (*tabulated, *distortions)}


def _source(path: Path, number: int) -> Source:
    record = None
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        data = Opened(partial(_Section, path, number), path, _KIND)
        cards = _own_cards(path, file[number], file[0])
        needed = [unit for unit in file if unit.name.upper() in _tables_named_in(cards)]
        tables = b"".join(_stored(path, unit, with_data=True) for unit in needed)
        left = ["its tables"] * any(not unit.is_image and unit not in needed for unit in file)
        if number and not file[number].header.get("INHERIT") and not file[0].shape:
            left += ["its primary header"] * bool(_own_cards(path, file[0], file[0]))
        with suppress(KeyError, TypeError, ValueError):
            record = dict(json.loads(file[number].header[RECORD_CARD])[RECORD_KEY])
    loss = "its FITS header" + ", with its world coordinates" * ("CTYPE1" in cards)
    says_something = bool(set(cards) - {"", "COMMENT", "HISTORY"})
    return Source(
        data=data,
        axes=plain_axes(len(data.shape)),
        name=path.name,
        files=(path,),
        header=OwnHeader(FORMAT, Header(cards, tables), loss * says_something),
        left_behind=tuple(left),
        record=record,
    )


def read(path: Path) -> Contents:
    entries = []
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        for number, unit in enumerate(file):
            position: Any = unit.fileinfo()
            size = position["datSpan"] if isinstance(unit, fits.CompImageHDU) else unit.size
            check_holds(path, position["datLoc"] + size)
            if unit.is_image and len(unit.shape) > 1 and unit.name not in _DISTORTIONS:
                entries.append(Entry(unit.name, partial(_source, path, number)))
        if (
            path.stat().st_size % BLOCK
            and path.stat().st_size > position["datLoc"] + position["datSpan"]
        ):
            raise ValueError("it ends in the header of another part")
    return Contents(entries, len(entries))
