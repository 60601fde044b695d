"""Reads NIfTI through nibabel. The file's fastest axis is x, which therefore comes last."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np

from ..._pipeline.record import RECORD_KEY
from ..arrays import Mapped, opened_plain
from ..damage import RefusedError, reading
from ..description import lettered_axes
from ..source import OwnHeader, Source, only
from ..views import Scaled

FORMAT = _KIND = "NIfTI"


def is_our_record(extension: Any) -> bool:
    return bool(extension.content.startswith(b'{"' + RECORD_KEY.encode()))


def _record_in(header: Any) -> dict[str, Any] | None:
    for extension in filter(is_our_record, header.extensions):
        with suppress(KeyError, TypeError, ValueError):
            return dict(json.loads(extension.content.rstrip(b"\0"))[RECORD_KEY])
    return None


def _source(path: Path) -> Source:
    with reading(path, _KIND):
        image: Any = nibabel.load(path)
        if not isinstance(image, nibabel.Nifti1Image):
            raise RefusedError(
                f"{path} is CIFTI, which holds values on a brain's surface and no picture. "
                "Give the volumes that it was made from."
            )
        stored, header = image.dataobj, image.header
        kinds = "XYZTQQQ"[: len(stored.shape)]
        kept = [k for k, length in enumerate(stored.shape) if length > 1 or k < 2][::-1]
        shape, order = tuple(stored.shape[k] for k in kept), stored.dtype.byteorder
        array = Mapped(path, stored.offset, shape, stored.dtype.newbyteorder("="), byte_order=order)
        data: Any = opened_plain(array, _KIND)
        space, time = (unit.replace("unknown", "") for unit in header.get_xyzt_units())
    if (stored.slope, stored.inter) != (1, 0):
        data = Scaled(data, float(stored.slope), float(stored.inter))
    axes = lettered_axes(kinds[k] for k in kept)
    own = OwnHeader(FORMAT, header, "")
    source = Source(
        data=data, axes=axes, name=path.name, files=(path,), header=own, record=_record_in(header)
    )
    # With no unit, every program takes millimetres. Sizes of 1 are then only the default.
    if not space and set(header.get_zooms()[:3]) != {1}:
        space = "mm"
    for kind, step, unit in zip("XYZT", header.get_zooms(), [space] * 3 + [time], strict=False):
        source = source.with_step(kind, str(step), unit) if unit else source
    if not (header["sform_code"] or header["qform_code"]):
        return source
    turn = image.affine[:3, :3]
    if not np.allclose(turn, np.diag(np.abs(np.diag(turn)))):
        return replace(source, header=own._replace(loss="its orientation in the scanner"))
    for kind, origin in zip("XYZ", image.affine[:3, 3].tolist(), strict=True):
        source = source.with_axis(kind, origin=origin)
    return source


read = only(_source)
