"""Reads and writes FITS. Each image extension is an image, with its rows and cards as stored."""

import json
import re
import threading
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from ..._base.boxes import Array, Index, Record
from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..arrays import Opened
from ..damage import check_holds, reading
from ..npy import write_values
from ..source import Contents, Entry, OwnHeader, Source, plain_axes, record_in
from ..views import Converted, Turned

FORMAT = _KIND = "FITS"
BLOCK = 2880  # A file is made of blocks of this many bytes.
RECORD_CARD = "MCNNFNM"
# These cards describe the stored values, and would be wrong for a result's.
_OF_THE_STORAGE = "BLANK", "BSCALE", "BZERO", "CHECKSUM", "DATASUM", "DATAMIN", "DATAMAX", "INHERIT"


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
    for name in (*_OF_THE_STORAGE, RECORD_CARD):
        cards.remove(name, ignore_missing=True, remove_all=True)
    return cards


def _tables_named_in(cards: Any) -> set[str]:
    tabulated = (cards[key] for key in cards if re.fullmatch(r"PS\d+_0[A-Z]?", key))
    distortions = (name for name, key in _DISTORTIONS.items() if key in cards)
    return {str(name).upper() for name in (*tabulated, *distortions)}


def _source(path: Path, number: int) -> Source:
    with reading(path, _KIND), warnings.catch_warnings(action="ignore"), fits.open(path) as file:
        data = Opened(partial(_Section, path, number), path, _KIND)
        cards = _own_cards(path, file[number], file[0])
        needed = [unit for unit in file if unit.name.upper() in _tables_named_in(cards)]
        tables = b"".join(_stored(path, unit, with_data=True) for unit in needed)
        left = ["its tables"] * any(not unit.is_image and unit not in needed for unit in file)
        if number and not file[number].header.get("INHERIT") and not file[0].shape:
            left += ["its primary header"] * bool(_own_cards(path, file[0], file[0]))
        record = record_in(file[number].header.get(RECORD_CARD), RECORD_KEY)
    loss = "its FITS header" + ", with its world coordinates" * ("CTYPE1" in cards)
    says_something = bool(set(cards) - {"", "COMMENT", "HISTORY"})
    header = OwnHeader(FORMAT, Header(cards, tables), loss * says_something)
    source = Source.of(path, data, plain_axes(len(data.shape)), header=header, record=record)
    return source.losing(*left)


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


def _header(own: Header | None, shape: tuple[int, ...], dtype: np.dtype[Any], zero: int) -> Any:
    bits = 8 * dtype.itemsize * (-1 if dtype.kind == "f" else 1)
    header = fits.Header([("SIMPLE", True), ("BITPIX", bits), ("NAXIS", len(shape))])
    header.extend((f"NAXIS{k}", length) for k, length in enumerate(shape[::-1], 1))
    if own and own.tables:
        header.append(("EXTEND", True))
    if zero:
        header.extend([("BSCALE", 1), ("BZERO", zero)], strip=False)
    if own:
        header.extend(own.cards.copy(), strip=False, end=True)
    return header


def write(path: Path, source: Source, levels: Sequence[Any], record: Record) -> None:
    (data,) = levels
    own = source.header.content if source.header and source.header.format == FORMAT else None
    if source.kinds[-1] == "S" and not own:  # Astronomers keep each colour as a plane.
        data = Turned(data, np.roll(np.arange(len(data.shape)), 1).tolist())
    dtype = np.dtype(data.dtype)
    # FITS has unsigned bytes, and only signed integers that are wider. Others are shifted by BZERO.
    is_shifted = dtype.kind != "f" and (dtype.kind == "u") != (dtype.itemsize == 1)
    half = 2 ** (8 * dtype.itemsize - 1) * is_shifted
    header = _header(own, tuple(data.shape), dtype, half if dtype.kind == "u" else -half)
    # A quote or an ampersand would end a long string early.
    text = json.dumps({RECORD_KEY: record}, separators=(",", ":"))
    header[RECORD_CARD] = text.replace("'", r"\u0027").replace("&", r"\u0026")
    header.add_history(f"Denoised with napari-mcnnfnm {__version__}")
    with path.open("wb") as file, warnings.catch_warnings(action="ignore"):
        file.write(header.tostring().encode("ascii", "replace"))
        if half:
            data = Converted(data, lambda e: e ^ np.uint64(half).astype(dtype))
        write_values(file, data, dtype.newbyteorder(">"))
        file.write(bytes(-file.tell() % BLOCK) + (own.tables if own else b""))
