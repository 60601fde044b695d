"""A result's pyramid as Zarr arrays, and the metadata that makes them an OME-Zarr 0.5 image."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..._base.boxes import Box
from ..._pipeline.record import RECORD_KEY
from ..._tiling.blocks import CHUNK
from ..arrays import Turned
from ..source import Source

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_SAMPLES = {
    "rgb": (("red", "FF0000"), ("green", "00FF00"), ("blue", "0000FF")),
    "cmyk": (("cyan", "00FFFF"), ("magenta", "FF00FF"), ("yellow", "FFFF00"), ("black", "FFFFFF")),
}
_STAINS = ("00FF00", "FF00FF", "00FFFF", "FFFF00", "FF0000", "0000FF")


def ome_order(source: Source) -> list[int]:
    kinds = source.kinds.replace("S", "C")
    y, x = source.layout.other_axes[-2:]
    return [kinds.index(kind) for kind in "TCZ" if kind in kinds] + [y, x]


def open_level(path: Path, order: Sequence[int]) -> Turned:
    """An array that `create_level` made, with the source's axes."""
    # An absent chunk reads as zeros, so a finished result has them all.
    array = zarr.open_array(path, mode="r+").with_config({"write_empty_chunks": True})
    return Turned(array, np.argsort(order).tolist())


def create_level(
    path: Path, source: Source, shape: Sequence[int], order: Sequence[int], dtype: np.dtype[Any]
) -> None:
    tiled = source.layout.other_axes[-2:]
    zarr.create_array(
        path,
        shape=tuple(shape[axis] for axis in order),
        dtype=dtype,
        fill_value=0,
        chunks=tuple(min(CHUNK, shape[axis]) if axis in tiled else 1 for axis in order),
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        zarr_format=3,
        overwrite=True,
        dimension_names=[source.kinds[axis].replace("S", "C").lower() for axis in order]
        if "Q" not in source.kinds and not {"S", "C"} <= set(source.kinds)
        else None,
    )


def _windows(source: Source, smallest: Any) -> list[dict[str, float]]:
    """Per channel, display limits from the middle plane of the smallest copy."""
    layout, dtype = source.layout, smallest.dtype
    size = [smallest.shape[axis] for axis in layout.other_axes[-2:]]
    index = layout.index(tuple(length // 2 for length in layout.stack), Box.whole(size))
    planes = layout.channels_first(smallest[index]).astype(np.float64)
    windows = []
    for plane in [planes] * len(planes) if "S" in source.kinds else planes:
        values = plane[np.isfinite(plane)]
        start, end = (float(values.min()), float(values.max())) if values.size else (0.0, 1.0)
        end = end if end > start else start + 1
        low, high = (
            (start, end) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        if "S" in source.kinds and dtype == np.uint8:
            start, end = low, high
        windows.append({"start": start, "end": end, "min": low, "max": high})
    return windows


def _channels(source: Source, smallest: Any) -> list[dict[str, Any]]:
    depth, channels = source.layout.all_channels, []
    samples = _SAMPLES.get(source.colour or "", ())
    for c, window in enumerate(_windows(source, smallest)):
        grey = depth == 1 or "S" in source.kinds
        label, colour = f"channel {c}", "FFFFFF" if grey else _STAINS[c % len(_STAINS)]
        alpha = c >= depth - source.alpha
        label, colour = samples[c] if c < len(samples) else ("alpha" if alpha else label, colour)
        if len(source.channel_names) == depth:
            label = source.channel_names[c] or label
        if len(source.channel_colours) == depth:
            colour = source.channel_colours[c]
        channels.append({"label": label, "color": colour, "window": window, "active": not alpha})
    return channels


def write_metadata(
    path: Path, source: Source, levels: Sequence[Any], record: dict[str, Any]
) -> None:
    axes = [source.axes[axis] for axis in ome_order(source)]
    entries, datasets = [], []
    for axis in axes:
        kind = axis.kind.replace("S", "C")
        entries.append(
            {"name": kind.lower(), "type": _TYPES[kind]}
            | ({"unit": axis.unit} if axis.unit else {})
        )
    for halvings in range(len(levels)):
        pairs = [(axis, 2**halvings if axis.kind in "YX" else 1) for axis in axes]
        scale = [(axis.step or 1.0) * factor for axis, factor in pairs]
        # A mean of several pixels lies at their centre.
        shift = [axis.origin + (axis.step or 1.0) * (factor - 1) / 2 for axis, factor in pairs]
        transforms = [
            {"type": "scale", "scale": scale},
            {"type": "translation", "translation": shift},
        ]
        datasets.append({"path": str(halvings), "coordinateTransformations": transforms})
    multiscale = {"name": source.name, "type": "mean", "axes": entries, "datasets": datasets}
    ome: dict[str, Any] = {"version": "0.5", "multiscales": [multiscale]}
    if source.layout.channel_axis is not None or source.channel_names:
        ome["omero"] = {"channels": _channels(source, levels[-1]), "rdefs": {"model": "color"}}
    if "S" in source.kinds:
        profile = base64.b64encode(source.profile or b"").decode()
        record = record | {
            "samples": {"colour": source.colour, "alpha": source.alpha, "profile": profile}
        }
    zarr.open_group(path, mode="a", zarr_format=3).update_attributes(
        {"ome": ome, RECORD_KEY: record}
    )
