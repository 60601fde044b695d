"""Writes plain, ImageJ and OME TIFF files, holding a few tiles or one small plane at a time."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._base.boxes import Array, DType, regular_cuts
from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..._tiling.blocks import CHUNK
from .. import exif
from ..source import Source
from ..units import METERS
from ..views import Turned
from . import imagej, ome_xml, own_notes

_LARGEST_UNTILED = 2**27  # Planes of fewer bytes are written in strips, which ImageJ can read.
_CLASSIC_LIMIT = 2**31  # From this many bytes before compression on, a file is a BigTIFF.
_TILES_PER_READ = 16


def _page_order(source: Source, ome: bool) -> list[int]:
    """Order the axes as TIFF needs them, with colour samples right before or after y and x."""
    order, channel = source.pages.other_axes, source.pages.channel_axis
    if ome:
        order[-2:] = map(source.kinds.index, "YX")
    if channel is None:
        return order
    last = channel == len(order) and (source.kinds[channel] == "S" or not (ome or source.channels))
    place = len(order) - 2 if source.kinds[channel] == "S" else min(channel, len(order) - 2)
    order.insert(len(order) if last else place, channel)
    return order


def _pieces(data: Any, interleaved: bool, tiled: bool) -> Iterator[Array]:
    """Yield the planes or the tiles in the file's order."""
    samples = (slice(None),) * interleaved
    *outer, height, width = data.shape[: len(data.shape) - interleaved]
    tall, wide = (CHUNK, CHUNK * _TILES_PER_READ) if tiled else (height, width)
    for plane in np.ndindex(*outer):
        for rows in regular_cuts(height, tall):
            for columns in regular_cuts(width, wide):
                band = data[(*(slice(k, k + 1) for k in plane), rows, columns, *samples)][
                    (0,) * len(plane)
                ]
                for tile in regular_cuts(band.shape[1], CHUNK if tiled else width):
                    yield np.ascontiguousarray(band[:, tile])


def _colour_tags(source: Source, kinds: str, interleaved: bool) -> dict[str, Any]:
    depth = source.pages.all_channels
    photometric, named = {
        "rgb": ("rgb", 3),
        "cmyk": ("separated", 4),
        "inverted": ("miniswhite", 1),
    }.get(source.colour or "", ("minisblack", 1))
    if not (interleaved or "S" in kinds) or depth == 1:
        return {"photometric": photometric if named == 1 else "minisblack"}
    passed = source.extra_samples[: source.alpha] or ("unassalpha",) * source.alpha
    extra = ["unspecified"] * (depth - named - source.alpha) + list(passed)
    return {
        "photometric": photometric,
        "extrasamples": extra,
        "planarconfig": "contig" if interleaved else "separate",
    }


def _resolution(source: Source, kinds: str, halvings: int, own_unit: bool) -> dict[str, Any]:
    axes = [source.axis(kind) for kind in reversed(kinds) if kind in "YX"]
    if source.print_size and not any(axis.step for axis in axes):
        dots = tuple(per_inch / 2**halvings for per_inch in reversed(source.print_size))
        return {"resolution": dots, "resolutionunit": "inch"}
    known = not own_unit and all(axis.unit in METERS for axis in axes)
    steps = [
        abs(axis.step or 0) * 2**halvings * (100 * METERS[axis.unit or ""] if known else 1)
        for axis in axes
    ]
    if not all(2**-31 < step < 2**31 for step in steps):
        return {}
    unit = "centimeter" if known else "none"
    return {"resolution": (1 / steps[0], 1 / steps[1]), "resolutionunit": unit}


def palette_of(source: Source, dtype: DType) -> Array | None:
    """Return the display table of a single 8-bit channel, as TIFF's own tag holds it."""
    if len(source.channels) != 1 or not source.channels[0].table or dtype != np.uint8:
        return None
    return (
        None
        if source.colour or "S" in source.kinds
        else source.channels[0].display_table * np.uint16(257)
    )


def _is_tiled(source: Source, dtype: DType) -> bool:
    return math.prod(source.shape) * dtype.itemsize / source.pages.plane_count > _LARGEST_UNTILED


def is_for_imagej(source: Source, dtype: DType) -> bool:
    """Tell whether ImageJ's format would lose nothing, and show Fiji more than the pixels."""
    kinds = "".join(source.kinds[axis] for axis in _page_order(source, False))
    if "S" in kinds:
        plain = source.colour == "rgb" and source.length("S") == 3 and dtype == np.uint8
    else:
        plain = source.colour is None and dtype.name in ("uint8", "uint16", "float32")
    tinted = any(channel.table or channel.colour or channel.window for channel in source.channels)
    placed = any(axis.origin or (axis.step and axis.unit == "angstrom") for axis in source.axes)
    worth = kinds[0] != "Y" or tinted or placed or source.calibration
    small = math.prod(source.shape) * dtype.itemsize < _CLASSIC_LIMIT and not _is_tiled(
        source, dtype
    )
    fits = re.fullmatch("T?Z?C?YXS?", kinds) and 1 not in source.shape
    return bool(plain and worth and small and fits)


def write(
    path: Path, source: Source, levels: Sequence[Any], record: dict[str, Any], *, ome: bool
) -> None:
    """Write a TIFF. `levels` holds the result and its halved copies, with the source's axes."""
    order = _page_order(source, ome)
    kinds = "".join(source.kinds[axis] for axis in order)
    levels = [Turned(level, order) for level in levels]
    full, interleaved = levels[0], kinds[-1] in "SC"
    is_big = math.prod(full.shape) * full.dtype.itemsize >= _CLASSIC_LIMIT
    tiled = ome or _is_tiled(source, full.dtype)
    for_imagej = not ome and is_for_imagej(source, full.dtype)
    notes = own_notes.notes_on(source, order) | {RECORD_KEY: record}
    first: dict[str, Any] = {
        "iccprofile": source.profile,
        "extratags": [*source.geo_tags, *exif.extra_tags(source.exif, is_big=is_big)],
        "software": f"napari-mcnnfnm {__version__}",
    }
    if ome:
        xml = ome_xml.describe(
            source, dict(zip(kinds, full.shape, strict=True)), full.dtype, record
        )
        first |= {"description": xml, "metadata": None, "subifds": len(levels) - 1 or None}
    elif for_imagej:
        first["metadata"] = {
            "axes": kinds,
            "Info": json.dumps(notes),
            **imagej.metadata(source, full.dtype),
        }
    else:
        first["metadata"] = {"axes": kinds, **notes}
    common = _colour_tags(source, kinds, interleaved)
    tinted = [
        channel
        for channel in source.channels
        if channel.table or channel.colour not in ("", "FFFFFF")
    ]
    if (palette := palette_of(source, full.dtype)) is not None:
        common = {"photometric": "palette", "colormap": palette}
    elif for_imagej and len(tinted) == len(source.channels) == 1 and "S" not in kinds:
        common = {"colormap": tinted[0].display_table * np.uint16(257)}
    if tiled:
        common |= {
            "tile": (CHUNK, CHUNK),
            "compression": "zlib",
            "compressionargs": {"level": 1},
            "maxworkers": 1,
        }
    with tifffile.TiffWriter(
        path, bigtiff=is_big, imagej=for_imagej, ome=False, shaped=not (ome or for_imagej)
    ) as tiff:
        for halvings, level in enumerate(levels):
            tiff.write(
                _pieces(level, interleaved, tiled),
                shape=level.shape,
                dtype=level.dtype,
                **common,
                **_resolution(source, kinds, halvings, for_imagej),
                **({"subfiletype": 1, "metadata": None} if halvings else first),
            )
    exif.append_directories(path, source.exif)
