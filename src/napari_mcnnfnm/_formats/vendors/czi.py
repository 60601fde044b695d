"""Zeiss CZI, through pylibCZIrw. Each scene is an image, with its tiles put in their places."""

import math
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from ..._base.types import Array, Index
from ..arrays import Opened, PlaneWise, check_decoded_size
from ..damage import RefusedError, reading, whole_time_points
from ..description import Channel, named_axes
from ..source import Entry, Source
from ..units import converted, number

_KIND = "a CZI"
_ORDER = "BVIRHTCZ"
_NAMES = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
_TYPES = {
    "Gray8": "u1",
    "Gray16": "u2",
    "Gray32Float": "f4",
    "Bgr24": "u1",
    "Bgr48": "u2",
    "Bgr96Float": "f4",
}
_CACHE_BYTES = 2**27


class _Tile(NamedTuple):
    place: dict[str, int]
    left: int
    top: int
    width: int
    height: int
    type: str
    packed: bool

    @property
    def size(self) -> int:
        samples = 3 if self.type.startswith("Bgr") else 1
        return self.width * self.height * samples * np.dtype(_TYPES[self.type]).itemsize


@dataclass(frozen=True)
class _Scene:
    number: int | None
    places: dict[str, range]  # along the axes of its planes
    fixed: dict[str, int]  # and along those with one plane
    corner: tuple[int, int]
    picture: tuple[int, ...]
    dtype: np.dtype[Any]


class _Pixels(PlaneWise):
    def __init__(self, path: Path, scene: _Scene) -> None:
        self._file = czi.CziReader(
            str(path), cache_options=czi.CacheOptions(max_memory_usage=_CACHE_BYTES)
        )
        self._scene, self.dtype, self.outer = scene, scene.dtype, len(scene.places)
        self.shape = (*map(len, scene.places.values()), *scene.picture)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        scene, (rows, columns, *samples) = self._scene, index
        plane = {name: span[k] for (name, span), k in zip(scene.places.items(), place, strict=True)}
        corner = scene.corner[1] + columns.start, scene.corner[0] + rows.start
        part = (*corner, columns.stop - columns.start, rows.stop - rows.start)
        values: Array = self._file.read(part, scene.fixed | plane, scene.number)
        return values[..., ::-1][..., samples[0]] if samples else values[..., 0]


def _scene(path: Path, number: int | None, tiles: list[_Tile], planned: int) -> _Scene:
    types = {tile.type for tile in tiles}
    if types - set(_TYPES) or len({each[:3] for each in types}) > 1:
        raise RefusedError(
            f"{path} has pixels of the types {sorted(types)}. Export it as OME-TIFF."
        )
    if sum(tile.size for tile in tiles if not tile.packed) > path.stat().st_size:
        raise ValueError("it is smaller than its pixels")
    check_decoded_size(path, "one tile", max(tile.size for tile in tiles))
    used = {name: {tile.place.get(name, 0) for tile in tiles} for name in _ORDER}
    places = {name: range(min(each), max(each) + 1) for name, each in used.items() if len(each) > 1}
    if math.prod(map(len, places.values())) > 100 * len(tiles):
        raise ValueError("most of its planes are missing")
    present = np.zeros([len(span) for span in places.values()], bool)
    for tile in tiles:
        present[tuple(tile.place[name] - span.start for name, span in places.items())] = True
    times = whole_time_points(
        path.name, present, list(places).index("T") if "T" in places else None, planned
    )
    if "T" in places:
        places["T"] = places["T"][:times]
    top, left = min(tile.top for tile in tiles), min(tile.left for tile in tiles)
    height = max(tile.top + tile.height for tile in tiles) - top
    width = max(tile.left + tile.width for tile in tiles) - left
    fixed = {name: min(each) for name, each in used.items() if name not in places}
    picture = (height, width, 3) if tiles[0].type.startswith("Bgr") else (height, width)
    return _Scene(
        number,
        places,
        fixed,
        (top, left),
        picture,
        np.result_type(*(_TYPES[each] for each in types)),
    )


def _channel(element: Any, shown: Any) -> Channel:
    colour = (shown is not None and shown.findtext("Color")) or element.findtext("Color") or ""
    return Channel(
        name=element.get("Name", ""),
        colour=Channel.colour_from(colour[-6:]),
        emission=number(element.findtext("EmissionWavelength")),
        excitation=number(element.findtext("ExcitationWavelength")),
    )


def _described(source: Source, metadata: Any, channels: range) -> Source:
    for distance in metadata.iterfind("Metadata/Scaling/Items/Distance"):
        if (kind := distance.get("Id")) in ("X", "Y", "Z"):
            step = converted(distance.findtext("Value"), "meter", "micrometer")
            source = source.with_step(kind, step, "micrometer")
    axes = "Metadata/Information/Image/Dimensions"
    interval = number(metadata.findtext(f"{axes}/T/Positions/Interval/Increment"))
    times = list(map(number, metadata.findtext(f"{axes}/T/Positions/List/Offsets", "").split()))
    if not interval and len(times) > 1 and None not in times:
        interval = float(np.median(np.diff(np.array(times, float))))
    source = source.with_step("T", interval, "second")
    said = metadata.findall(f"{axes}/Channels/Channel")
    shown = dict(enumerate(metadata.findall("Metadata/DisplaySetting/Channels/Channel")))
    return source.with_channels(_channel(said[c], shown.get(c)) for c in channels if c < len(said))


def _source(path: Path, scene_number: int | None, tiles: list[_Tile], metadata: Any) -> Source:
    with reading(path, _KIND):
        planned = number(metadata.findtext("Metadata/Information/Image/SizeT")) or 0
        scene = _scene(path, scene_number, tiles, int(planned))
        data = Opened(partial(_Pixels, path, scene), path, _KIND)
    data[tuple(slice(length - 1, length) for length in data.shape)]  # a cut-off file fails here
    names = [*(_NAMES.get(name, name) for name in scene.places), *"YXS"[: len(scene.picture)]]
    colour = "rgb" if names[-1] == "S" else None
    source = Source(data=data, axes=named_axes(names), name=path.name, files=(path,), colour=colour)
    first = scene.fixed.get("C", 0)
    return _described(source, metadata, scene.places.get("C", range(first, first + 1)))


def read(path: Path) -> list[Entry]:
    scenes: dict[int | None, list[_Tile]] = defaultdict(list)

    def add(index: int, block: Any) -> bool:
        place, box, stored = block.coordinate.to_dict(), block.logicalRect, block.physicalSize
        if (box.w, box.h) == (stored.w, stored.h):  # and no smaller copy
            kind, packed = block.pixelType.name, bool(block.compressionModeRaw)
            scenes[place.get("S")].append(_Tile(place, box.x, box.y, box.w, box.h, kind, packed))
        return True

    metadata = ElementTree.Element("ImageDocument")
    with reading(path, _KIND), czi.open_czi(str(path)) as file:
        file.enumerate_subblocks(add)
        with suppress(RuntimeError, ValueError, ElementTree.ParseError):
            metadata = ElementTree.fromstring(file.raw_metadata)
    named = metadata.iterfind("Metadata/Information/Image/Dimensions/S/Scenes/Scene")
    names = {each.get("Index"): each.get("Name", "") for each in named}
    return [
        Entry(names.get(str(k), ""), partial(_source, path, k, scenes[k], metadata))
        for k in sorted(scenes, key=lambda k: k or 0)
    ]
