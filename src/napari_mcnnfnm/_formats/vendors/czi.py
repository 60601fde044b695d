"""Reads Zeiss CZI through pylibCZIrw, and what that does not expose by Zeiss's specification."""

import math
import struct
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from pylibCZIrw import czi

from ..._base.advice import warn
from ..._base.boxes import Array, Index
from ..acquisition import as_taken, grid_of, listed_times, with_times
from ..arrays import Opened, PlaneWise, Scattered, check_decoded_size
from ..damage import RefusedError, optional_metadata, reading
from ..source import Channel, Contents, Entry, Source, named_axes
from ..units import converted, number
from ..views import Turned

_HEADER = 32  # Every segment begins with this many bytes.
_KIND = "a CZI"
_ORDER = "BVIRHTCZ"
_NAMES = {"B": "block", "V": "view", "I": "illumination", "R": "rotation", "H": "phase"}
_TYPES = {0: ("u1", 1), 1: ("u2", 1), 2: ("f4", 1), 3: ("u1", 3), 4: ("u2", 3), 8: ("f4", 3)}
_CACHE_BYTES = 2**27


class SubBlock(NamedTuple):
    kind: int  # The code of its pixel type.
    position: int
    is_packed: bool
    starts: dict[str, int]
    sizes: dict[str, int]  # They go from the fastest axis to the slowest.
    stored: tuple[int, int]  # The stored height and width, which differ at another resolution.


def _read(file: IO[bytes], form: str, at: int | None = None) -> tuple[Any, ...]:
    if at is not None:
        file.seek(at)
    return struct.unpack(f"<{form}", file.read(struct.calcsize(f"<{form}")))


def directory(path: Path) -> list[SubBlock]:
    blocks = []
    with path.open("rb") as file:
        (count,) = _read(file, "i124x", _read(file, "q", _HEADER + 52)[0] + _HEADER)
        for _ in range(count):
            kind, position, packing, axes = _read(file, "2xiq4xi6xi")
            rows = {
                name.decode(): rest
                for name, *rest in (_read(file, "c3xii4xi") for _ in range(axes))
            }
            starts, sizes = ({name: row[k] for name, row in rows.items()} for k in range(2))
            stored = tuple(rows[name][2] or sizes[name] for name in "YX")
            blocks.append(
                SubBlock(kind, position, bool(packing), starts, sizes, (stored[0], stored[1]))
            )
    return blocks


def time_stamps(path: Path) -> Array:
    """Return the frames' times in seconds, or an empty array if there are none."""
    with path.open("rb") as file:
        (at,) = _read(file, "q", _HEADER + 72)
        for _ in range(_read(file, "i252x", at + _HEADER)[0] if at else 0):
            position, name = _read(file, "12xq28x80s")
            if name.rstrip(b"\0") == b"TimeStamps":
                (count,) = _read(file, "4xi", position + _HEADER + 256)
                return np.fromfile(file, "<f8", max(count, 0))
    return np.empty(0)


@dataclass(frozen=True)
class _Scene:
    number: int | None
    places: dict[str, range]  # The positions along the axes that have several planes.
    fixed: dict[str, int]  # The positions along the axes that have one.
    corner: tuple[int, int]
    picture: tuple[int, ...]
    dtype: np.dtype[Any]
    taken: Array


class _Pixels(PlaneWise):
    def __init__(self, path: Path, scene: _Scene) -> None:
        self._file = czi.CziReader(
            str(path), cache_options=czi.CacheOptions(max_memory_usage=_CACHE_BYTES)
        )
        self._scene, self.dtype, self.outer = scene, scene.dtype, len(scene.places)
        self.shape = (*map(len, scene.places.values()), *scene.picture)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        scene, (rows, columns, *samples) = self._scene, index
        if not scene.taken[place]:
            return np.zeros((), self.dtype)
        plane = {name: span[k] for (name, span), k in zip(scene.places.items(), place, strict=True)}
        corner = scene.corner[1] + columns.start, scene.corner[0] + rows.start
        part = (*corner, columns.stop - columns.start, rows.stop - rows.start)
        values: Array = self._file.read(part, scene.fixed | plane, scene.number)
        return values[..., samples[0]] if samples else values[..., 0]


def _places_in(block: SubBlock) -> Array:
    """Return the places (n, axes) of a block's planes, as stored. A line scan has many."""
    names = [name for name in reversed(block.sizes) if name in _ORDER and block.sizes[name] > 1]
    places = np.tile([block.starts.get(name, 0) for name in _ORDER], (_count(block), 1))
    for name, steps in zip(names, np.indices([block.sizes[name] for name in names]), strict=True):
        places[:, _ORDER.index(name)] += steps.ravel()
    return places


def _count(block: SubBlock) -> int:
    return math.prod(max(block.sizes.get(name, 1), 1) for name in _ORDER)


def _fineness(block: SubBlock) -> float:
    """Return a block's resolution: over 1 if it is super-resolved, and under 1 for a small copy."""
    return min(block.stored[0] / block.sizes["Y"], block.stored[1] / block.sizes["X"])


def _plane_bytes(block: SubBlock) -> int:
    code, samples = _TYPES[block.kind]
    return math.prod(block.stored) * samples * np.dtype(code).itemsize


def _as_stored(path: Path, blocks: list[SubBlock], grid: Array, scene: _Scene) -> Any:
    """Open blocks directly. pylibCZIrw reads only their first plane, at the scene's resolution."""
    boxes = {(b.starts["X"], b.starts["Y"], b.stored, b.kind, b.is_packed) for b in blocks}
    if len(boxes) > 1 or blocks[0].is_packed:
        raise RefusedError(
            f"{path} has scans of lines or finer channels in compressed or tiled blocks. "
            "Export it uncompressed, or as OME-TIFF."
        )
    with path.open("rb") as file:
        # The pixels follow a block's own header and metadata.
        lengths = (_read(file, "i", b.position + _HEADER)[0] for b in blocks)
        starts = [
            b.position + _HEADER + max(256, 48 + 20 * len(b.starts)) + next(lengths) for b in blocks
        ]
    steps = [np.arange(_count(block)) * _plane_bytes(block) for block in blocks]
    offsets = np.concatenate(list(map(np.add, starts, steps)))
    picture, stored = (*blocks[0].stored, *scene.picture[2:]), scene.dtype.newbyteorder("<")
    offsets = np.where(grid >= 0, offsets[grid], -1)
    return partial(Scattered, (path,), np.zeros_like(offsets), offsets, picture, stored)


def _scene(path: Path, number: int | None, blocks: list[SubBlock]) -> tuple[_Scene, Any]:
    """Return a scene's description, and the function that opens its pixels."""
    kinds = {block.kind for block in blocks}
    if kinds - set(_TYPES):
        raise RefusedError(f"{path} has complex or other rare pixels. Export it as OME-TIFF.")
    if sum(_plane_bytes(b) * _count(b) for b in blocks if not b.is_packed) > path.stat().st_size:
        raise ValueError("it is smaller than its pixels")
    check_decoded_size(path, "one tile", max(map(_plane_bytes, blocks)))
    every = np.vstack(list(map(_places_in, blocks)))
    grid, corner = grid_of(every)
    spans = {
        name: range(k, k + n)
        for name, k, n in zip(_ORDER, corner.tolist(), grid.shape, strict=True)
    }
    top, left = (min(block.starts[name] for block in blocks) for name in "YX")
    bottom, right = (max(b.starts[name] + b.sizes[name] for b in blocks) for name in "YX")
    scene = _Scene(
        number,
        {name: span for name, span in spans.items() if len(span) > 1},
        {name: span[0] for name, span in spans.items() if len(span) == 1},
        (top, left),
        (bottom - top, right - left, *[3] * (_TYPES[blocks[0].kind][1] == 3)),
        np.result_type(*(_TYPES[kind][0] for kind in kinds)),
        np.asarray(grid.squeeze() >= 0),
    )
    if len(every) > len(blocks) or _fineness(blocks[0]) > 1:
        return scene, _as_stored(path, blocks, grid.squeeze(), scene)
    tiles = np.unique(every, axis=0, return_counts=True)[1]
    if (lacking := int(np.sum(tiles.max() - tiles))) > 0:
        warn(f"{lacking} tile(s) of the mosaic in {path.name} were never taken, and stay blank.")
    return scene, partial(_Pixels, path, scene)


def _channel(element: Any, shown: Any) -> Channel:
    colour = (shown is not None and shown.findtext("Color")) or element.findtext("Color") or ""
    return Channel(
        name=element.get("Name", ""),
        colour=Channel.colour_from(colour[-6:]),
        emission=number(element.findtext("EmissionWavelength")),
        excitation=number(element.findtext("ExcitationWavelength")),
    )


def _described(source: Source, metadata: Any, scene: _Scene, fineness: float) -> Source:
    for distance in metadata.iterfind("Metadata/Scaling/Items/Distance"):
        if (kind := distance.get("Id")) in ("X", "Y", "Z"):
            step = converted(distance.findtext("Value"), "meter", "micrometer") or 0
            source = source.with_step(kind, step / (1 if kind == "Z" else fineness), "micrometer")
            if kind != "Z" and step:
                source = source.with_axis(kind, origin=step * scene.corner["YX".index(kind)])
    axes = "Metadata/Information/Image/Dimensions"
    times: Any = metadata.findtext(f"{axes}/T/Positions/List/Offsets", "").split()
    with optional_metadata(source.name, "frame times"):
        times = times or time_stamps(source.files[0])
    planned = metadata.findtext(f"{axes}/T/Positions/Interval/Increment")
    source = with_times(source, listed_times(times), planned)
    elements, first = metadata.findall(f"{axes}/Channels/Channel"), scene.fixed.get("C", 0)
    shown = dict(enumerate(metadata.findall("Metadata/DisplaySetting/Channels/Channel")))
    channels = scene.places.get("C", range(first, first + 1))
    return source.with_channels(
        _channel(elements[c], shown.get(c)) for c in channels if c < len(elements)
    )


def _source(path: Path, scene_number: int | None, blocks: list[SubBlock], metadata: Any) -> Source:
    with reading(path, _KIND):
        scene, opener = _scene(path, scene_number, blocks)
        data: Any = Opened(opener, path, _KIND)
    last = (slice(k, k + 1) for k in np.argwhere(scene.taken)[-1].tolist())
    # A cut-off file fails here.
    data[(*last, *(slice(n - 1, n) for n in data.shape[scene.taken.ndim :]))]
    names = [*(_NAMES.get(name, name) for name in scene.places), *"YXS"[: len(scene.picture)]]
    if names[-1] == "S":  # Blue comes first.
        data = Turned(data, range(len(names)), (len(names) - 1,))
    source = Source.of(path, data, named_axes(names))
    planned = {"T": metadata.findtext("Metadata/Information/Image/SizeT")}
    return as_taken(_described(source, metadata, scene, _fineness(blocks[0])), scene.taken, planned)


def read(path: Path) -> Contents:
    metadata = ElementTree.Element("ImageDocument")
    with reading(path, _KIND), czi.open_czi(str(path)) as file:
        blocks = [block for block in directory(path) if _fineness(block) >= 1]
        # pylibCZIrw raises RuntimeError for a file that has no metadata at all.
        with optional_metadata(path.name, "metadata"), suppress(RuntimeError):
            metadata = ElementTree.fromstring(file.raw_metadata)
    images: dict[tuple[int, float, int], list[SubBlock]] = defaultdict(list)
    for block in blocks:
        samples = _TYPES.get(block.kind, ("", 0))[1]
        images[block.starts.get("S", -1), round(_fineness(block), 2), samples].append(block)
    named = metadata.iterfind("Metadata/Information/Image/Dimensions/S/Scenes/Scene")
    names, entries = {scene.get("Index"): scene.get("Name", "") for scene in named}, []
    for (k, fineness, _), scene_blocks in sorted(images.items()):
        name = names.get(str(k), "")
        name = f"{name or path.stem} {fineness:g}x finer" if fineness > 1 else name
        opener = partial(_source, path, None if k < 0 else k, scene_blocks, metadata)
        entries.append(Entry(name, opener, len(scene_blocks)))
    return Contents(entries, len(blocks), "blocks of pixels")
