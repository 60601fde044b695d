"""Writes NIfTI. A source's own header is kept, with its orientation and its extensions."""

import gzip
import io
import json
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ..._pipeline.record import RECORD_KEY
from ..npy import slabs
from ..source import Source
from ..units import METERS, converted
from ..views import Turned
from .nifti import FORMAT, is_our_record

_LONGEST = 32767  # A longer axis needs NIfTI-2.
_ORDER = "XYZTCS"  # This is the order in the file, from the fastest axis on.


def has_voxel_size(source: Source) -> bool:
    """Tell whether every step in space is known. Only then can an affine be written."""
    axes = map(source.axis, "XYZ" if source.length("Z") > 1 else "XY")
    return all(axis.step and axis.unit in METERS for axis in axes)


def _new_header(source: Source) -> Any:
    """Describe another format's image. Its channels become the fifth axis."""
    shape = list(map(source.length, _ORDER))
    shape[4:] = [length for length in shape[4:] if length > 1]
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    header: Any = nibabel.Nifti2Header() if max(shape) > _LONGEST else nibabel.Nifti1Header()
    header.set_data_shape(shape)
    space, time = [source.axis(kind) for kind in "XYZ"], source.axis("T")
    is_small = any(axis.unit in ("micrometer", "nanometer", "angstrom") for axis in space)
    unit, code = ("micrometer", "micron") if is_small else ("millimeter", "mm")
    steps = [converted(axis.step, axis.unit, unit) for axis in space]
    affine = np.diag([*(step or 1 for step in steps), 1.0])
    affine[:3, 3] = [converted(axis.origin, axis.unit, unit) or 0 for axis in space]
    if has_voxel_size(source):
        header.set_qform(affine, "aligned")
        header.set_sform(affine, "aligned")
    elif any(steps):  # Beside a unit, a size of 1 would pass for a measured one.
        header["pixdim"][1:4] = [abs(step or 0) for step in steps]
    seconds = converted(time.step, time.unit, "second")
    header["pixdim"][4] = abs(seconds or 1)
    header.set_xyzt_units(code if any(steps) else None, "sec" if seconds else None)
    return header


def _own_header(source: Source) -> Any:
    """Return a copy of the source's header, if it has one that fits the result."""
    if source.header is None or source.header.format != FORMAT:
        return None
    header = source.header.content
    lengths = (
        [n for n in shape if n > 1] for shape in (header.get_data_shape()[::-1], source.shape)
    )
    if next(lengths) != next(lengths):
        return None
    copy = header.copy() if header.structarr.dtype.isnative else header.as_byteswapped("=")
    copy.extensions[:] = [each for each in header.extensions if not is_our_record(each)]
    return copy


def write(path: Path, source: Source, data: Any, record: dict[str, Any], *, packed: bool) -> None:
    if (header := _own_header(source)) is None:
        header, ranks = _new_header(source), [_ORDER.index(kind) for kind in source.kinds]
        data = Turned(data, np.argsort(ranks)[::-1].tolist())
    header.set_data_dtype(data.dtype)
    header.set_slope_inter(1, 0)  # The values are scaled already.
    header["vox_offset"], header["magic"] = 0, header.single_magic
    text = json.dumps({RECORD_KEY: record}).encode()
    header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", text))
    header.write_to(start := io.BytesIO())
    with path.open("wb") as plain:
        file: Any = gzip.GzipFile("", "wb", 1, plain, mtime=0) if packed else plain
        with file:
            file.write(start.getvalue().ljust(header.get_data_offset(), b"\0"))
            for slab in slabs(data):
                file.write(np.ascontiguousarray(slab).reshape(-1).view(np.uint8).data)
