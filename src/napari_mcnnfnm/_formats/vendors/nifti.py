"""Reads NIfTI through nibabel. The file's fastest axis is x, which therefore comes last."""

import json
import logging
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.openers import ImageOpener

from ..._base.axes import MOST_CHANNELS
from ..._pipeline.record import RECORD_KEY
from ..arrays import Mapped, opened_plain
from ..damage import RefusedError, reading
from ..description import lettered_axes
from ..source import OwnHeader, Source, only
from ..views import Scaled

FORMAT = _KIND = "NIfTI"
_SPECTRAL_UNITS = {"hz": "hertz", "ppm": "ppm", "rads": "radian per second"}

# A voxel size of 0 means unknown, which nibabel would report on the terminal as a flaw.
logging.getLogger("nibabel.global").addFilter(lambda entry: "be non-zero" not in entry.getMessage())


def is_our_record(extension: Any) -> bool:
    return bool(extension.content.startswith(b'{"' + RECORD_KEY.encode()))


def _record_in(header: Any) -> dict[str, Any] | None:
    for extension in filter(is_our_record, header.extensions):
        with suppress(KeyError, TypeError, ValueError):
            return dict(json.loads(extension.content.rstrip(b"\0"))[RECORD_KEY])
    return None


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
        data = Scaled(data, float(stored.slope), float(stored.inter))
    axes = lettered_axes(kinds[k] for k in kept)
    own = OwnHeader(FORMAT, header, "")
    source = Source(
        data=data, axes=axes, name=path.name, files=(path,), header=own, record=_record_in(header)
    )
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
