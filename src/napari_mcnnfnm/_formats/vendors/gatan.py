"""Reads Gatan's DM3 and DM4 through openreadout."""

import math
import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import openreadout

from ..._base.types import Array, Index
from ..arrays import Opened, PlaneWise, check_decoded_size
from ..damage import reading
from ..description import Axis
from ..source import Contents, Entry, Source
from ..units import METERS, TIME, number, step_size, unit_name

_KIND = "a Gatan file"


def _outer(metadata: dict[str, Any]) -> dict[str, int]:
    return {name: metadata[f"size_{name}"] for name in "tcz" if metadata[f"size_{name}"] > 1}


class _Planes(PlaneWise):
    def __init__(self, path: Path, image: int) -> None:
        self._file, self._image, self._lock = openreadout.File(path), image, threading.Lock()
        self._outer = _outer(self._file.images[image])
        self._last = (0,) * len(self._outer), self._file.read_plane(image)
        self.shape = (*self._outer.values(), *self._last[1].shape)
        self.dtype, self.outer = self._last[1].dtype, len(self._outer)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        with self._lock:
            if self._last[0] != place:
                at = dict(zip(self._outer, place, strict=True))
                self._last = place, self._file.read_plane(self._image, **at)
            return np.asarray(self._last[1][index])

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()


def _axis(kind: str, metadata: dict[str, Any]) -> Axis:
    """Describe one axis. Beyond x and y, only the unit says what an axis is."""
    step, unit = (
        step_size(f"{number(metadata.get('scale')) or 0:.7g}"),
        unit_name(metadata.get("units")),
    )
    kind = kind or ("Z" if unit in METERS else "T" if unit in TIME else "Q")
    if not (step and unit):
        return Axis(kind)
    axis = Axis(kind, step, unit, -step * (number(metadata.get("origin")) or 0))
    return replace(axis, name="energy") if kind == "Q" and unit.endswith("eV") else axis


def _source(path: Path, metadata: dict[str, Any]) -> Source:
    check_decoded_size(path, "one plane", metadata["size_x"] * metadata["size_y"] * 4)
    with reading(path, _KIND):
        data = Opened(partial(_Planes, path, metadata["index"]), path, _KIND)
    data[tuple(slice(length - 1, length) for length in data.shape)]  # A cut-off file fails here.
    outer, extra = _outer(metadata), metadata.get("extra", {})
    lengths = [metadata["size_x"], metadata["size_y"], *list(outer.values())[::-1]]
    calibrations = extra.get("calibrations", [])
    if extra.get("dimensions") != lengths or len(calibrations) != len(lengths):
        calibrations = [{}] * len(lengths)
    axes = [_axis("XY"[k : k + 1], calibration) for k, calibration in enumerate(calibrations)][::-1]
    if is_colour := math.prod(data.shape) > math.prod(lengths):
        axes.append(Axis("S"))
    colour = "rgb" if is_colour else None
    return Source(data=data, axes=tuple(axes), name=path.name, files=(path,), colour=colour)


def read(path: Path) -> Contents:
    with reading(path, _KIND), openreadout.File(path) as file:
        images: list[Any] = list(file.images)
    entries = [Entry(image.get("name") or "", partial(_source, path, image)) for image in images]
    return Contents(entries, len(entries))
