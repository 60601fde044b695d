"""Leica LIF, through liffile."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import Lock
from typing import Any

import liffile
import numpy as np

from ..._base.types import Array, Index
from ..arrays import Mapped, Opened, PlaneWise, check_decoded_size
from ..damage import RefusedError, reading
from ..description import Axis, Channel, named_axes
from ..source import Entry, Source
from ..units import converted, step_size

_KIND = "a LIF"
_NAMES = {
    "λ": "wavelength",
    "Λ": "excitation",
    "M": "tile",
    "A": "rotation",
    "N": "slice",
    "L": "loop",
}
_UNITS = dict.fromkeys("XYZλΛ", "meter") | {"T": "second"}
_COLOURS = {
    "red": "FF0000",
    "green": "00FF00",
    "blue": "0000FF",
    "cyan": "00FFFF",
    "magenta": "FF00FF",
    "yellow": "FFFF00",
    "gray": "FFFFFF",
}


class _Colours(PlaneWise):
    """RGB, whose rows can have padding and either order of colours, which liffile undoes."""

    def __init__(self, path: Path, number: int) -> None:
        self._file, self._lock = liffile.LifFile(path), Lock()
        self._image: Any = self._file.images[number]
        self.shape, self.dtype, self.outer = (
            self._image.shape,
            self._image.dtype,
            self._image.ndim - 3,
        )

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        with self._lock:
            return np.asarray(
                self._image.frame(**dict(zip(self._image.dims, place, strict=False)))[index]
            )

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()


def _placed(axis: Axis, places: Array | None, unit: str | None) -> Axis:
    if places is None or len(places) < 2 or not unit:
        return axis
    to = unit if unit != "meter" else "micrometer" if axis.kind in "ZYX" else "nanometer"
    step = step_size(converted((places[-1] - places[0]) / (len(places) - 1), unit, to))
    origin = round(converted(places[0], unit, to) or 0, 9)
    return replace(axis, step=step, unit=to, origin=origin) if step else axis


def _channel(element: Any) -> Channel:
    properties = {
        each.findtext("Key"): each.findtext("Value") for each in element.iter("ChannelProperty")
    }
    name = properties.get("DyeName") or element.get("NameOfMeasuredQuantity", "")
    return Channel(
        name.removeprefix("Leica/"), _COLOURS.get(element.get("LUTName", "").lower(), "")
    )


def _source(path: Path, number: int) -> Source:
    with reading(path, _KIND), liffile.LifFile(path) as file:
        image = file.images[number]
        if image.is_flim:
            raise RefusedError(
                f"{image.name!r} in {path} holds lifetimes' raw photons, and no image."
            )
        block, size = image.memory_block, math.prod(image.shape) * image.dtype.itemsize
        if size > block.size or block.offset + block.size > path.stat().st_size:
            raise ValueError(f"{image.name!r} ends before its pixels do")
        opener: Any = partial(Mapped, path, block.offset, image.shape, image.dtype)
        if image.dims[-1:] == ("S",):
            check_decoded_size(
                path, "one plane", math.prod(image.shape[-3:]) * image.dtype.itemsize
            )
            opener = partial(_Colours, path, number)
        described = image.xml_element.find("Data/Image/ImageDescription")
        names = (_NAMES.get(each, each) for each in image.dims)
        pairs = zip(named_axes(names), image.dims, strict=True)
        axes = [_placed(axis, image.coords.get(label), _UNITS.get(label)) for axis, label in pairs]
        source = Source(
            data=Opened(opener, path, _KIND),
            axes=tuple(axes),
            name=path.name,
            files=(path,),
            colour="rgb" if "S" in image.dims else None,
        )
        channels = [] if described is None else list(described.iter("ChannelDescription"))
        return source.with_channels(
            map(_channel, sorted(channels, key=lambda each: int(each.get("BytesInc", 0))))
        )


def read(path: Path) -> list[Entry]:
    with reading(path, _KIND), liffile.LifFile(path) as file:
        return [Entry(image.path, partial(_source, path, k)) for k, image in enumerate(file.images)]
