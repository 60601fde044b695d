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
import tifffile

from ..._base.boxes import Array, Index
from ..acquisition import as_taken, grid_of, with_times
from ..arrays import Opened, PlaneWise
from ..damage import reading
from ..source import Channel, Contents, Entry, Source, named_axes
from ..units import converted, number, unit_name

_KIND = "an Olympus file"
_PLACE = re.compile(r"([A-Z])(\d+)")
_REFERENCE = re.compile(r"-R\d+\.tif$")
_NAMES = {"L": "wavelength", "A": "angle"}


def _open_part(path: Path, file: Any, name: str) -> Any:
    """Open a plane or its settings. oiffile finds none of an OIF's if its path holds brackets."""
    return file.open_file(name) if file.is_oib else (path.parent / name).open("rb")


class _Planes(PlaneWise):
    def __init__(self, path: Path, names: Array) -> None:
        self._file, self._names, self._lock = oiffile.OifFile(path), names, threading.Lock()
        self._path = path
        first = self._read(str(max(names.flat)))
        self.shape, self.dtype, self.outer = (*names.shape, *first.shape), first.dtype, names.ndim

    def _read(self, name: str) -> Array:
        with self._lock, _open_part(self._path, self._file, name) as stream:
            return tifffile.imread(stream, name=name)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        if not (name := str(self._names[place])):
            return np.zeros((), self.dtype)
        return self._read(name)[index]


def _channel(settings: Any) -> Channel:
    names = (str(settings.get(key, "")) for key in ("DyeName", "CH Name"))
    return Channel(next((name for name in names if name not in ("", "None", "(null)")), ""))


def _axes_in(settings: Any) -> list[Any]:
    return [settings.get(f"Axis {k} Parameters Common", {}) for k in range(8)]


def _seconds(path: Path, file: Any, names: Array, t: int) -> float | None:
    """Return a time point's own clock, from the settings of the first of its planes."""
    with suppress(KeyError, OSError, ValueError):
        name = min(filter(None, np.ravel(names[t])))
        with _open_part(path, file, f"{name[:-4]}.pty") as stream:
            clock = oiffile.SettingsFile(stream)["Axis 4 Parameters"]
        unit = unit_name(clock["AbsPositionUnitName"])
        return converted(clock["AbsPositionValue"], unit, "second")
    return None


def _described(source: Source, settings: Any, first_channel: int) -> Source:
    picture = settings.get("Reference Image Parameter", {})
    for kind, side in (("X", "Width"), ("Y", "Height")):
        source = source.with_step(
            kind, picture.get(f"{side}ConvertValue"), picture.get(f"{side}Unit")
        )
    for axis in _axes_in(settings):
        start, end = (number(axis.get(f"{edge}Position")) or 0 for edge in ("Start", "End"))
        if axis.get("AxisCode") in ("Z", "T") and (count := number(axis.get("MaxSize")) or 0) > 1:
            step = abs(end - start) / (count - 1)
            source = source.with_step(axis["AxisCode"], step, axis.get("PixUnit"))
    channels = (
        settings.get(f"Channel {first_channel + c} Parameters", {})
        for c in range(source.length("C"))
    )
    return source.with_channels(map(_channel, channels))


def _source(path: Path, letters: str, names: list[str], references: int) -> Source:
    with reading(path, _KIND), oiffile.OifFile(path) as file:
        places = [[int(k) for _, k in _PLACE.findall(Path(name).stem)] for name in names]
        order = sorted(range(len(letters)), key=lambda k: "TCZ".find(letters[k]))
        planned = {axis.get("AxisCode"): axis.get("MaxSize") for axis in _axes_in(file.mainfile)}
        # Places count from 1, unless the planes that are there make up the whole plan.
        spans = np.ptp(places, axis=0) + 1
        starts = [
            1 if spans[k] < (number(planned.get(letters[k])) or 0) else min(at[k] for at in places)
            for k in order
        ]
        grid, corner = grid_of(np.array(places)[:, order], np.array(starts))
        sizes = {letters[k]: length for k, length in zip(order, grid.shape, strict=True)}
        grid = grid.squeeze()
        placed = np.where(grid >= 0, np.array(names)[grid], "")
        folder = path.with_name(f"{path.name}.files")
        data = Opened(partial(_Planes, path, placed), path, _KIND)
        axes = named_axes([*(_NAMES.get(k, k) for k, n in sizes.items() if n > 1), "Y", "X"])
        source = Source.of(path, data, axes, *[folder] * folder.is_dir(), colour=None)
        source = source.losing("its reference frame" * bool(references))
        first = dict(zip(sizes, corner.tolist(), strict=True)).get("C", 1)
        source = _described(source, file.mainfile, first)
        if "T" in source.kinds:
            frames = np.moveaxis(placed, source.kinds.index("T"), 0)
            clock = partial(_seconds, path, file, frames)
            timed = with_times(source.with_axis("T", step=None), clock)
            source = timed if timed.axis("T").step else source
    return as_taken(source, np.asarray(grid >= 0), planned)


def read(path: Path) -> Contents:
    with reading(path, _KIND), oiffile.OifFile(path) as file:
        names = sorted(file.glob("*.tif"))
        # oiffile takes brackets in a path for a pattern, and then finds no files.
        if (folder := path.with_name(f"{path.name}.files")).is_dir():
            names = sorted(f"{folder.name}/{each.name}" for each in folder.glob("*.tif"))
    # A reference frame only shows where a region was drawn.
    planes = [name for name in names if not _REFERENCE.search(name)] or names
    images = defaultdict(list)
    for name in planes:
        if re.fullmatch(r"s_([A-Z]\d+)+(-R\d+)?", Path(name).stem):
            images["".join(letter for letter, _ in _PLACE.findall(Path(name).stem))].append(name)
    entries = [
        Entry("", partial(_source, path, letters, own, len(names) - len(planes)), len(own))
        for letters, own in images.items()
    ]
    return Contents(entries, len(planes), "planes")
