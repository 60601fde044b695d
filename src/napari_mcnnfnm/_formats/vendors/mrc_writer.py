"""Writes MRC. A source's own header is kept, with its cell, its labels and its tilt angles."""

import math
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import dtypes, utils

from ..._base.version import __version__
from ..npy import slabs
from ..source import Source
from ..units import converted


def _new_header(path: Path, source: Source) -> Any:
    with mrcfile.new(path, overwrite=True) as file:
        header = file.header.copy()
    kept = [k for k, n in enumerate(source.shape) if n > 1 or source.kinds[k] in "YX"]
    *outer, header.ny, header.nx = (source.shape[k] for k in kept)
    axes = [source.axes[k] for k in kept]
    is_volume = bool(outer) and (len(outer) > 1 or axes[-3].kind == "Z")
    header.nz, header.mz = math.prod(outer), outer[-1] if is_volume else 1
    header.mx, header.my, header.nlabl, header.label = header.nx, header.ny, 0, b""
    header.ispg = 401 if len(outer) > 1 else int(is_volume)
    for name, axis in zip("xyz"[: 2 + is_volume], axes[::-1], strict=False):
        step = converted(axis.step, axis.unit, "angstrom") or 0
        header.cella[name] = abs(step) * int(header[f"m{name}"])
        header.origin[name] = converted(axis.origin, axis.unit, "angstrom") or 0
    return header


def write(path: Path, source: Source, data: Any) -> None:
    size, extended, order = dtypes.HEADER_DTYPE.itemsize, b"", "="
    if source.mrc_header:
        # The layout of an extended header is unknown, so the whole file keeps its byte order.
        header: Any = np.frombuffer(source.mrc_header[:size], dtypes.HEADER_DTYPE).copy()
        order = utils.byte_order_from_machine_stamp(header["machst"][0])
        header = header.view(header.dtype.newbyteorder(order)).reshape(()).view(np.recarray)
        header.map, extended = b"MAP ", source.mrc_header[size:]
    else:
        header = _new_header(path, source)
    header.mode = utils.mode_from_dtype(np.dtype(data.dtype))
    if 0 <= header.nlabl < len(header.label):
        header.label[int(header.nlabl)] = f"Denoised with napari-mcnnfnm {__version__}"
        header.nlabl += 1
    statistics: list[Any] = []  # These are each slab's count, mean, variance, minimum and maximum.
    stored = utils.dtype_from_mode(header.mode).newbyteorder(order)
    with path.open("wb") as file:
        file.write(bytes(size) + extended)
        for slab in slabs(data):
            file.write(np.ascontiguousarray(slab, stored).reshape(-1).view(np.uint8).data)
            if (known := slab[np.isfinite(slab)]).size:
                moments = known.mean(dtype=float), known.var(dtype=float)
                statistics.append((known.size, *moments, known.min(), known.max()))
        counts, means, variances, least, most = np.array(
            statistics or [[1, 0, 0, 0, 0]], np.float64
        ).T
        header.dmin, header.dmax = least.min(), most.max()
        header.dmean = mean = np.average(means, weights=counts)
        header.rms = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
        file.seek(0)
        file.write(header.tobytes())
