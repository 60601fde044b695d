"""Writes plain, ImageJ and OME TIFF files, holding a few tiles or one small plane at a time."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..._base.boxes import regular_cuts
from ..._base.types import Array
from ..._base.version import __version__
from ..._pipeline.record import RECORD_KEY
from ..._tiling.blocks import CHUNK
from ..arrays import Turned
from ..source import Source
from ..units import METERS, SYMBOLS
from . import ome_xml

_LARGEST_UNTILED = 2**27  # bytes in a plane; smaller ones go in strips, which ImageJ can read
_CLASSIC_LIMIT = 2**31  # bytes before compression, from which a file is a BigTIFF
_TILES_PER_READ = 16


def _page_order(source: Source, ome: bool) -> list[int]:
    """The source's axes as TIFF can have them: a colour's samples right before or after y, x."""
    layout = source.layout
    order, channel = layout.other_axes, layout.channel_axis
    if channel is None:
        return order
    last = channel == len(order) and (source.kinds[channel] == "S" or not ome)
    place = len(order) - 2 if source.kinds[channel] == "S" else min(channel, len(order) - 2)
    order.insert(len(order) if last else place, channel)
    return order


def _pieces(data: Any, interleaved: bool, tiled: bool) -> Iterator[Array]:
    """The planes or the tiles, in the file's order."""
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
    depth = source.layout.all_channels
    photometric, named = {
        "rgb": ("rgb", 3),
        "cmyk": ("separated", 4),
        "inverted": ("miniswhite", 1),
    }.get(source.colour or "", ("minisblack", 1))
    if not (interleaved or "S" in kinds) or depth == 1:
        return {"photometric": photometric if named == 1 else "minisblack"}
    extra = ["unspecified"] * (depth - named - source.alpha) + [
        "assocalpha" if source.premultiplied else "unassalpha"
    ] * source.alpha
    return {
        "photometric": photometric,
        "extrasamples": extra,
        "planarconfig": "contig" if interleaved else "separate",
    }


def _resolution(source: Source, halvings: int, own_unit: bool) -> dict[str, Any]:
    axes = source.axis("X"), source.axis("Y")
    unit = "inch" if axes[0].unit == "inch" else "centimeter"
    known = not own_unit and all(axis.unit in METERS for axis in axes)
    steps = [
        (axis.step or 0) * 2**halvings * (METERS[axis.unit or ""] / METERS[unit] if known else 1)
        for axis in axes
    ]
    if not all(2**-31 < step < 2**31 for step in steps):
        return {}
    return {"resolution": (1 / steps[0], 1 / steps[1]), "resolutionunit": unit if known else "none"}


def _imagej_metadata(source: Source, kinds: str, record: dict[str, Any]) -> dict[str, Any]:
    metadata: dict[str, Any] = {
        "axes": kinds,
        "Info": json.dumps({"channel_names": source.channel_names, RECORD_KEY: record}),
    }
    if "C" in kinds:
        metadata["mode"] = "composite"
    for kind, step, unit in (
        ("X", None, "unit"),
        ("Y", None, "yunit"),
        ("Z", "spacing", "zunit"),
        ("T", "finterval", "tunit"),
    ):
        axis = source.axis(kind)
        if axis.step and step:
            metadata[step] = axis.step
        if axis.step and axis.unit in SYMBOLS:
            metadata[unit] = SYMBOLS[axis.unit or ""].replace("µ", "u").replace("Å", "angstrom")
    return metadata


def _suits_imagej(source: Source, data: Any, kinds: str) -> bool:
    """Whether it is a stack that Fiji would open with its axes, and with no loss."""
    types = ("uint8",) if "S" in kinds else ("uint8", "uint16", "float32")
    plain = source.colour == ("rgb" if "S" in kinds else None) and (
        "S" not in kinds or data.shape[-1] == 3
    )
    units = all(axis.unit in SYMBOLS for axis in source.axes if axis.unit)
    stack = re.fullmatch("T?Z?C?YXS?", kinds) and kinds[0] != "Y" and 1 not in data.shape
    return bool(stack and plain and units and data.dtype.name in types)


def write(
    path: Path, source: Source, levels: Sequence[Any], record: dict[str, Any], *, ome: bool
) -> None:
    """`levels` is the result and its halved copies, with the source's axes."""
    order = _page_order(source, ome)
    kinds, levels = (
        "".join(source.kinds[axis] for axis in order),
        [Turned(level, order) for level in levels],
    )
    full, interleaved = levels[0], kinds[-1] in "SC"
    size = math.prod(full.shape) * full.dtype.itemsize
    tiled = ome or size / source.layout.plane_count > _LARGEST_UNTILED
    imagej = not tiled and size < _CLASSIC_LIMIT and _suits_imagej(source, full, kinds)
    first: dict[str, Any] = {
        "iccprofile": source.profile,
        "software": f"napari-mcnnfnm {__version__}",
    }
    if ome:
        xml = ome_xml.describe(
            source, dict(zip(kinds, full.shape, strict=True)), full.dtype, record
        )
        first |= {"description": xml, "metadata": None, "subifds": len(levels) - 1 or None}
    elif imagej:
        first["metadata"] = _imagej_metadata(source, kinds, record)
    else:
        steps = {axis.kind: (axis.step, axis.unit) for axis in source.axes if axis.step}
        first["metadata"] = {
            "axes": kinds,
            "steps": steps,
            "channel_names": source.channel_names,
            RECORD_KEY: record,
        }
    common = _colour_tags(source, kinds, interleaved)
    if tiled:
        common |= {
            "tile": (CHUNK, CHUNK),
            "compression": "zlib",
            "compressionargs": {"level": 1},
            "maxworkers": 1,
        }
    with tifffile.TiffWriter(
        path, bigtiff=size >= _CLASSIC_LIMIT, imagej=imagej, ome=False, shaped=not (ome or imagej)
    ) as tiff:
        for halvings, level in enumerate(levels):
            tiff.write(
                _pieces(level, interleaved, tiled),
                shape=level.shape,
                dtype=level.dtype,
                **common,
                **_resolution(source, halvings, imagej),
                **({"subfiletype": 1, "metadata": None} if halvings else first),
            )
