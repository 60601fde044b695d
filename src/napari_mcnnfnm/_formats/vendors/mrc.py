"""Reads and writes MRC. A source's own header is kept, with its cell, labels and tilt angles."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import dtypes, utils

from ..._base.boxes import Record
from ..._base.version import __version__
from ..._tiling.planes import in_batches
from ..arrays import Mapped, opened_plain
from ..damage import RefusedError, reading
from ..source import Source, lettered_axes, only
from ..units import converted, number

_KIND = "MRC"
_IMOD = 1146047817
_SIGNED_BYTES, _STANDARD_ORIGIN, _PACKED = 1, 4, 16  # These are IMOD's flags.
_OTHER_MODES = {3: "complex integers", 16: "RGB", 101: "values of 4 bits"}
_SINCE_2014 = 20140


def _imod_flags(header: Any) -> int | None:
    """Return IMOD's flags, or None if another program wrote the file."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    return int(flags) if stamp == _IMOD else None


def _check_mode(header: Any, path: Path) -> None:
    what = _OTHER_MODES.get(int(header.mode))
    is_packed = (_imod_flags(header) or 0) & _PACKED or b"4 bits packed" in header.label.tobytes()
    if header.mode == 0 and is_packed:
        what = "with two values of 4 bits in each byte"
    if what:
        raise RefusedError(
            f"{path} has MRC mode {header.mode}, {what}, which cannot be read. "
            "Convert it to mode 2, as with IMOD's newstack."
        )


def _origin(header: Any, kind: str) -> float | None:
    """IMOD before 4.7 stored the origin with the opposite sign."""
    flags, origin = _imod_flags(header), number(str(header.origin[kind.lower()]))
    is_old = flags is not None and not flags & _STANDARD_ORIGIN and header.nversion < _SINCE_2014
    return -origin if origin and is_old else origin


def _holds_images(header: Any, path: Path) -> bool:
    """Tell separate images from a volume. Before 2014, volumes too often had a space group of 0."""
    is_old_volume = header.nversion < _SINCE_2014 and header.mz > 1
    return bool(
        header.ispg == 0 and not (is_old_volume and path.suffix.lower() in (".rec", ".map"))
    )


def _source(path: Path) -> Source:
    packed = path.suffix.lower() == ".gz"
    with reading(path, _KIND):
        opener = mrcfile.gzipmrcfile.GzipMrcFile if packed else mrcfile.mrcfile.MrcFile
        # Many programs leave out stamps that only the strict mode needs.
        options = {"permissive": True, "header_only": True}
        with warnings.catch_warnings(action="ignore"), opener(path, **options) as file:
            header, sizes, extended = file.header, file.voxel_size, file.extended_header
        _check_mode(header, path)
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        if header.mode == 0 and (flags := _imod_flags(header)) is not None:
            dtype = dtype if flags & _SIGNED_BYTES else np.dtype(np.uint8)
        offset = header.nbytes + int(header.nsymbt)
        if min(shape) < 1 or offset < header.nbytes:
            raise ValueError(f"its header gives the shape {shape}")
        data = opened_plain(Mapped(path, offset, shape, dtype), _KIND)
    # Many programs leave out the stamp, from which the writer takes the byte order.
    header = header.copy()
    header.machst = utils.machine_stamp_from_byte_order(header.mode.dtype.byteorder)
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    if len(shape) == 2 or _holds_images(header, path):
        letters = "QYX"
    axes = lettered_axes(f"Q{letters}"[-len(shape) :])
    own = b"" if extended is None else header.tobytes() + extended.tobytes()
    source = Source.of(path, data, axes, rows_go_up=True, mrc_header=own)
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    for kind in set(letters) - {"Q"}:
        if sizes[kind.lower()] > 0:  # A negative cell means that the size is unknown.
            source = source.with_step(kind, str(sizes[kind.lower()]), "angstrom")
        if step := source.axis(kind).step:
            origin = _origin(header, kind) or step * int(starts[kind])
            source = source.with_axis(kind, origin=origin)
    return source


read = only(_source)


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


def write(path: Path, source: Source, levels: Sequence[Any], record: Record) -> None:
    (data,) = levels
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
        for slab in in_batches(data, 0):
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
