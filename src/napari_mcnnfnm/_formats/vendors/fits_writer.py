"""Writes FITS. A source's own cards are kept, such as those of a plate solution."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..npy import slabs
from ..source import Source
from ..views import Turned
from .fits import BLOCK, FORMAT, RECORD_CARD, Header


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


def write(path: Path, source: Source, data: Any, record: dict[str, Any]) -> None:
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
        for slab in slabs(data):
            values = np.ascontiguousarray(slab)
            if half:
                bits = values.view(f"u{dtype.itemsize}")
                values = bits ^ bits.dtype.type(half)
            file.write(values.astype(values.dtype.newbyteorder(">")).tobytes())
        file.write(bytes(-file.tell() % BLOCK) + (own.tables if own else b""))
