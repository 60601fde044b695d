"""Reads and writes NIfTI. The file's fastest axis is x, and a source's own header is kept."""

import gzip
import io
import json
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.openers import ImageOpener

from ..._base.axes import MOST_CHANNELS
from ..._base.boxes import Array, Record
from ..._pipeline.record import RECORD_KEY
from ..arrays import Mapped, opened_plain
from ..damage import RefusedError, reading
from ..npy import write_values
from ..source import OwnHeader, Source, lettered_axes, only, record_in
from ..units import METERS, converted
from ..views import Converted, Turned

FORMAT = _KIND = "NIfTI"
_SPECTRAL_UNITS = {"hz": "hertz", "ppm": "ppm", "rads": "radian per second"}

# A voxel size of 0 means unknown, which nibabel would report on the terminal as a flaw.
logging.getLogger("nibabel.global").addFilter(lambda entry: "be non-zero" not in entry.getMessage())
_LONGEST = 32767  # A longer axis needs NIfTI-2.
_ORDER = "XYZTCS"  # This is the order in the file, from the fastest axis on.


def is_our_record(extension: Any) -> bool:
    return bool(extension.content.startswith(b'{"' + RECORD_KEY.encode()))


def _scaled(factor: float, offset: float, values: Array) -> Array:
    return values * np.float64(factor) + offset


def _with_unknown_sizes(path: Path, header: Any) -> Any:
    """Restore the voxel sizes of 0, which nibabel has replaced by 1."""
    with ImageOpener(path) as file:
        stored = type(header).from_fileobj(file, check=False)
    header["pixdim"][1:4][stored["pixdim"][1:4] == 0] = 0
    return header


def _with_steps(source: Source, header: Any) -> Source:
    (space, time), steps = header.get_xyzt_units(), header["pixdim"][1:5].copy()
    if header["sform_code"]:  # It maps voxels to the world without the voxel sizes.
        steps[:3] = np.linalg.norm(header.get_sform()[:3, :3], axis=0)
    # With no unit, every program takes millimetres. Sizes of 1 are then only the default.
    if space == "unknown" and set(steps[: min(len(header.get_data_shape()), 3)]) != {1}:
        space = "mm"
    units = [space] * 3 + [_SPECTRAL_UNITS.get(time, time)]
    for kind, step, unit in zip("XYZT", steps, units, strict=True):
        source = source if unit == "unknown" else source.with_step(kind, f"{step:.7g}", unit)
    if time not in _SPECTRAL_UNITS:
        return source
    are_channels = "C" not in source.kinds and source.length("T") <= MOST_CHANNELS
    return source.with_axis("T", kind="C" if are_channels else "Q", name="frequency")


def _source(path: Path) -> Source:
    with reading(path, _KIND):
        image: Any = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image):
            raise RefusedError(
                f"{path} is CIFTI, which holds values on a brain's surface and no picture. "
                "Give the volumes that it was made from."
            )
        stored, header = image.dataobj, _with_unknown_sizes(path, image.header)
        kinds = "XYZTCQQ" if max(stored.shape[4:5], default=1) <= MOST_CHANNELS else "XYZTQQQ"
        kept = [k for k, length in enumerate(stored.shape) if length > 1 or k < 2][::-1]
        shape, order = tuple(stored.shape[k] for k in kept), stored.dtype.byteorder
        array = Mapped(path, stored.offset, shape, stored.dtype.newbyteorder("="), byte_order=order)
        data: Any = opened_plain(array, _KIND)
    if (stored.slope, stored.inter) != (1, 0):
        exact = np.result_type(data.dtype, np.float32)
        data = Converted(data, partial(_scaled, float(stored.slope), float(stored.inter)), exact)
    ours = (each.content.rstrip(b"\0") for each in header.extensions if is_our_record(each))
    own, record = OwnHeader(FORMAT, header, ""), record_in(next(ours, None), RECORD_KEY)
    source = Source.of(path, data, lettered_axes(kinds[k] for k in kept), header=own, record=record)
    with reading(path, _KIND):
        source = _with_steps(source, header)
    if not (header["sform_code"] or header["qform_code"]):
        return source
    turn = image.affine[:3, :3]
    if not np.allclose(turn, np.diag(np.abs(np.diag(turn)))):
        return replace(source, header=own._replace(loss="its orientation in the scanner"))
    for kind, origin in zip("XYZ", image.affine[:3, 3].tolist(), strict=True):
        source = source.with_axis(kind, origin=origin)
    return source


read = only(_source)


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


def write(
    path: Path, source: Source, levels: Sequence[Any], record: Record, *, packed: bool
) -> None:
    (data,) = levels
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
            write_values(file, data, data.dtype)
