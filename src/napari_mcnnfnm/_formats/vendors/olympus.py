"""Reads Olympus's OIB and OIF through oiffile. Each plane is a TIFF whose name gives its place."""

import re
import threading
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import oiffile

from ..._base.types import Array, Index
from ..acquisition import as_taken, grid_of
from ..arrays import Opened, PlaneWise
from ..damage import reading
from ..description import Channel, named_axes
from ..source import Contents, Entry, Source
from ..units import number

_KIND = "an Olympus file"
_PLACE = re.compile(r"([A-Z])(\d+)")
_NAMES = {"L": "wavelength", "A": "angle"}


class _Planes(PlaneWise):
    def __init__(self, path: Path, names: Array) -> None:
        self._file, self._names, self._lock = oiffile.OifFile(path), names, threading.Lock()
        first = self._file.asarray(str(max(names.flat)))
        self.shape, self.dtype, self.outer = (*names.shape, *first.shape), first.dtype, names.ndim

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        if not (name := str(self._names[place])):
            return np.zeros((), self.dtype)
        with self._lock:
            return np.asarray(self._file.asarray(name)[index])

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._file.close()


def _described(source: Source, settings: Any, first_channel: int) -> Source:
    picture = settings.get("Reference Image Parameter", {})
    for kind, side in (("X", "Width"), ("Y", "Height")):
        source = source.with_step(
            kind, picture.get(f"{side}ConvertValue"), picture.get(f"{side}Unit")
        )
    for axis in (settings.get(f"Axis {k} Parameters Common", {}) for k in range(8)):
        start, end = (number(axis.get(f"{edge}Position")) or 0 for edge in ("Start", "End"))
        if axis.get("AxisCode") in ("Z", "T") and (count := number(axis.get("MaxSize")) or 0) > 1:
            step = abs(end - start) / (count - 1)
            source = source.with_step(axis["AxisCode"], step, axis.get("PixUnit"))
    channels = (
        settings.get(f"Channel {first_channel + c} Parameters", {})
        for c in range(source.length("C"))
    )
    return source.with_channels(
        Channel(str(channel.get("DyeName", "")).replace("(null)", "")) for channel in channels
    )


def _source(path: Path, letters: str, names: list[str]) -> Source:
    with reading(path, _KIND), oiffile.OifFile(path) as file:
        places = [[int(k) for _, k in _PLACE.findall(Path(name).stem)] for name in names]
        order = sorted(range(len(letters)), key=lambda k: "TCZ".find(letters[k]))
        grid, corner = grid_of(np.array(places)[:, order])
        sizes = {letters[k]: length for k, length in zip(order, grid.shape, strict=True)}
        grid = grid.squeeze()
        placed = np.where(grid >= 0, np.array(names)[grid], "")
        folder = path.with_name(f"{path.name}.files")
        source = Source(
            data=Opened(partial(_Planes, path, placed), path, _KIND),
            axes=named_axes([*(_NAMES.get(k, k) for k, n in sizes.items() if n > 1), "Y", "X"]),
            name=path.name,
            files=(path, folder) if folder.is_dir() else (path,),
        )
        first = dict(zip(sizes, corner.tolist(), strict=True)).get("C", 1)
        source = _described(source, file.mainfile, first)
    return as_taken(source, np.asarray(grid >= 0))


def read(path: Path) -> Contents:
    with reading(path, _KIND), oiffile.OifFile(path) as file:
        names = sorted(file.glob("*.tif"))
    images = defaultdict(list)
    for name in names:
        if re.fullmatch(r"s_([A-Z]\d+)+(-R\d+)?", Path(name).stem):
            images["".join(letter for letter, _ in _PLACE.findall(Path(name).stem))].append(name)
    entries = [Entry("", partial(_source, path, *image), len(image[1])) for image in images.items()]
    return Contents(entries, len(names), "planes")
