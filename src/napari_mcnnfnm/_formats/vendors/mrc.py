"""MRC, through mrcfile."""

import math
import warnings
from functools import partial
from pathlib import Path

import mrcfile
from mrcfile import utils

from ..arrays import Mapped, Opened
from ..damage import reading
from ..description import lettered_axes
from ..source import Entry, Source
from ..units import number

_KIND = "MRC"


def _source(path: Path) -> Source:
    with reading(path, _KIND):
        # Many programs leave out stamps that only the strict mode needs.
        with (
            warnings.catch_warnings(action="ignore"),
            mrcfile.mrcfile.MrcFile(path, permissive=True, header_only=True) as file,
        ):
            header, sizes = file.header, file.voxel_size
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        offset = header.nbytes + int(header.nsymbt)
        if min(shape) < 1 or offset < header.nbytes:
            raise ValueError(f"its header gives the shape {shape}")
        if path.stat().st_size < offset + math.prod(shape) * dtype.itemsize:
            raise ValueError("it ends before its pixels do")
    order = [int(header[name]) for name in ("maps", "mapr", "mapc")]
    letters = "".join("XYZ"[k - 1] for k in order) if sorted(order) == [1, 2, 3] else "ZYX"
    if len(shape) == 2 or (header.ispg == 0 and header.mz <= 1):  # images, and no volume
        letters = "QYX"
    source = Source(
        data=Opened(partial(Mapped, path, offset, shape, dtype), path, _KIND),
        axes=lettered_axes(f"Q{letters}"[-len(shape) :]),
        name=path.name,
        files=(path,),
    )
    starts = dict(zip(letters, (header.nzstart, header.nystart, header.nxstart), strict=True))
    for kind in set(letters) - {"Q"}:
        source = source.with_step(kind, str(sizes[kind.lower()]), "angstrom")
        if step := source.axis(kind).step:
            origin = number(str(header.origin[kind.lower()])) or step * int(starts[kind])
            source = source.with_axis(kind, origin=origin)
    return source


def read(path: Path) -> list[Entry]:
    return [Entry("", partial(_source, path))]
