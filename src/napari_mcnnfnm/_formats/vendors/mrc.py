"""Reads MRC through mrcfile."""

import warnings
from pathlib import Path
from typing import Any

import mrcfile
import numpy as np
from mrcfile import utils

from ..arrays import Mapped, opened_plain
from ..damage import reading
from ..description import lettered_axes
from ..source import Source, only
from ..units import number

_KIND = "MRC"
_IMOD = 1146047817


def _is_unsigned(header: Any) -> bool:
    """Tell whether the bytes are unsigned, as IMOD's are unless a flag says otherwise."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    return bool(header.mode == 0 and stamp == _IMOD and not flags & 1)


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
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        dtype = np.dtype(np.uint8) if _is_unsigned(header) else dtype
        offset = header.nbytes + int(header.nsymbt)
        if min(shape) < 1 or offset < header.nbytes:
            raise ValueError(f"its header gives the shape {shape}")
        data = opened_plain(Mapped(path, offset, shape, dtype), _KIND)
    is_ours = header.mode.dtype.isnative and extended is not None
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    # These are separate images, not a volume.
    if len(shape) == 2 or (header.ispg == 0 and header.mz <= 1):
        letters = "QYX"
    source = Source(
        data=data,
        axes=lettered_axes(f"Q{letters}"[-len(shape) :]),
        name=path.name,
        files=(path,),
        mrc_header=header.tobytes() + extended.tobytes() if is_ours else b"",
    )
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    for kind in set(letters) - {"Q"}:
        source = source.with_step(kind, str(sizes[kind.lower()]), "angstrom")
        if step := source.axis(kind).step:
            origin = number(str(header.origin[kind.lower()])) or step * int(starts[kind])
            source = source.with_axis(kind, origin=origin)
    return source


read = only(_source)
