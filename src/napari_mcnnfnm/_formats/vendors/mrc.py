"""Reads MRC through mrcfile."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ..arrays import Mapped, opened_plain
from ..damage import RefusedError, reading
from ..description import lettered_axes
from ..source import Source, only
from ..units import number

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
        with (
            warnings.catch_warnings(action="ignore"),
            opener(path, permissive=True, header_only=True) as file,
        ):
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
    source = Source(
        data=data,
        axes=lettered_axes(f"Q{letters}"[-len(shape) :]),
        name=path.name,
        files=(path,),
        rows_go_up=True,
        mrc_header=b"" if extended is None else header.tobytes() + extended.tobytes(),
    )
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    for kind in set(letters) - {"Q"}:
        if sizes[kind.lower()] > 0:  # A negative cell means that the size is unknown.
            source = source.with_step(kind, str(sizes[kind.lower()]), "angstrom")
        if step := source.axis(kind).step:
            origin = _origin(header, kind) or step * int(starts[kind])
            source = source.with_axis(kind, origin=origin)
    return source


read = only(_source)
