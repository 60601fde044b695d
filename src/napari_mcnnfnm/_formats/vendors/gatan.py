"""Reads Gatan's DM3 and DM4 through openreadout."""

import math
import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any

import numpy as np
import openreadout

from ..._base.axes import MOST_CHANNELS
from ..._base.boxes import Array, Index
from ..arrays import Opened, PlaneWise, check_decoded_size
from ..damage import reading
from ..source import Axis, Calibration, Contents, Entry, Source
from ..units import METERS, TIME, number, step_size, unit_name

_KIND = "a Gatan file"


def _loops(metadata: dict[str, Any]) -> dict[str, int]:
    """Return the axes by which openreadout counts planes. It folds a scan's two axes into one."""
    return {name: metadata[f"size_{name}"] for name in "tcz" if metadata[f"size_{name}"] > 1}


def _spectral_axis(metadata: dict[str, Any]) -> dict[str, Any]:
    return metadata.get("extra", {}).get("spectral_axis", {}) if metadata["size_c"] > 1 else {}


def _stored_axes(metadata: dict[str, Any]) -> list[tuple[int, dict[str, Any]]]:
    """Return each axis's length and calibration, from x on. Later axes may have no calibration."""
    lengths = [metadata["size_x"], metadata["size_y"], *list(_loops(metadata).values())[::-1]]
    extra = metadata.get("extra", {})
    stated, calibrations = extra.get("dimensions", []), extra.get("calibrations", [])
    axes: Any = list(zip(stated, chain(calibrations, repeat({})), strict=False))
    if (spectral := _spectral_axis(metadata)) and spectral["dimension"] < len(axes):
        # openreadout makes the spectrum the channels, wherever the file stores it.
        spectrum = axes.pop(spectral["dimension"])
        axes = [*axes, *[(1, {})] * (2 - len(axes)), spectrum]
    stated = [length for length, _ in axes]
    if stated[:2] != lengths[:2] or math.prod(stated) != math.prod(lengths):
        axes = [(length, {}) for length in lengths]
    return [axis for k, axis in enumerate(axes) if k < 2 or axis[0] > 1]


class _Planes(PlaneWise):
    def __init__(self, path: Path, image: int) -> None:
        self._file, self._image, self._lock = openreadout.File(path), image, threading.Lock()
        metadata = self._file.images[image]
        self._loops, outer = _loops(metadata), [n for n, _ in _stored_axes(metadata)[:1:-1]]
        self._last = (0,) * len(outer), self._file.read_plane(image)
        self.shape = (*outer, *self._last[1].shape)
        self.dtype, self.outer = self._last[1].dtype, len(outer)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        with self._lock:
            if self._last[0] != place:
                number = np.ravel_multi_index(place, self.shape[: self.outer])
                at = map(int, np.unravel_index(number, tuple(self._loops.values())))
                plane = dict(zip(self._loops, at, strict=True))
                self._last = place, self._file.read_plane(self._image, **plane)
            return np.asarray(self._last[1][index])


def _axis(kind: str, metadata: dict[str, Any]) -> Axis:
    """Describe one axis. Beyond x and y, only the unit says what an axis is."""
    step = step_size(f"{number(metadata.get('scale')) or 0:.7g}")
    unit = unit_name(metadata.get("units"))
    kind = kind or ("Z" if unit in METERS else "T" if unit in TIME else "Q")
    if not (step and unit):
        return Axis(kind)
    axis = Axis(kind, step, unit, -step * (number(metadata.get("origin")) or 0))
    return replace(axis, name="energy") if kind == "Q" and unit.endswith("eV") else axis


def _calibration(tags: Any, metadata: dict[str, Any]) -> Calibration | None:
    """Return Gatan's calibration of the values: (stored - origin) x scale."""
    with suppress(LookupError, TypeError):
        image = tags["ImageList"][metadata["extra"]["image_list_index"]]
        stated = image["ImageData"]["Calibrations"]["Brightness"]
        scale, origin = number(stated["Scale"]) or 1.0, number(stated["Origin"]) or 0.0
        if (scale, origin) != (1, 0):
            unit = metadata["extra"].get("intensity_units", "")
            return Calibration(0, (0 - origin * scale, scale), unit)
    return None


def _source(path: Path, metadata: dict[str, Any], calibration: Calibration | None) -> Source:
    check_decoded_size(path, "one plane", metadata["size_x"] * metadata["size_y"] * 4)
    with reading(path, _KIND):
        data = Opened(partial(_Planes, path, metadata["index"]), path, _KIND)
    data[tuple(slice(length - 1, length) for length in data.shape)]  # A cut-off file fails here.
    stored = _stored_axes(metadata)
    lengths = [length for length, _ in stored]
    axes = [_axis("XY"[k : k + 1], stated) for k, (_, stated) in enumerate(stored)]
    if len(axes) == 4 and axes[2].kind == axes[3].kind == "Z":  # A scan has a picture per point.
        axes[2:] = (replace(axes[2 + k], kind="Q", name=f"scan {n}") for k, n in enumerate("xy"))
    if len(axes) == 3 and (spectrum := _spectral_axis(metadata)):
        kind = "C" if lengths[2] <= MOST_CHANNELS else "Q"
        axes[2] = replace(axes[2], kind=kind, name=str(spectrum.get("quantity") or axes[2].name))
    axes.reverse()
    axes += [Axis("S")] * (math.prod(data.shape) > math.prod(lengths))
    return Source.of(path, data, axes, calibration=calibration)


def _check_length(path: Path) -> None:
    """Compare with the length that the file states. Cut off, its thumbnail passes for an image."""
    with path.open("rb") as file:
        version = int.from_bytes(file.read(4))
        length = int.from_bytes(file.read(8 if version == 4 else 4))
    if version in (3, 4) and path.stat().st_size < length:
        raise ValueError(f"it has {path.stat().st_size} of its {length} bytes")


def read(path: Path) -> Contents:
    with reading(path, _KIND):
        _check_length(path)
    with reading(path, _KIND), openreadout.File(path) as file:
        images: list[Any] = list(file.images)
        tags = file.vendor
    entries = [
        Entry(image.get("name") or "", partial(_source, path, image, _calibration(tags, image)))
        for image in images
    ]
    return Contents(entries, len(entries))
