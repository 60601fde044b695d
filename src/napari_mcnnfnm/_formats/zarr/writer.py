"""Writes a result's pyramid as Zarr arrays, with the metadata of an OME-Zarr 0.5 image."""

import asyncio
import base64
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec

from ..._base.boxes import Box
from ..._pipeline.record import RECORD_KEY
from ..._tiling.blocks import CHUNK
from ..source import TINTS, Axis, Channel, Source, tint_of
from ..views import Turned

_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_SAMPLES = {"rgb": ("red", "green", "blue"), "cmyk": ("cyan", "magenta", "yellow", "black")}


class _Direct(zarr.storage.LocalStore):
    """Writes each file under its own name.

    zarr's temporary names are 41 characters longer, which Windows may refuse. They are needless in
    a workspace, where checksums reveal a chunk that was cut off.
    """

    async def set(self, key: str, value: Any) -> None:
        def write() -> None:
            (path := self.root / key).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(value.as_buffer_like())

        await asyncio.to_thread(write)

    async def set_if_not_exists(self, key: str, value: Any) -> None:
        if not await self.exists(key):
            await self.set(key, value)


def _group(path: Path) -> Any:
    return zarr.open_group(_Direct(path), mode="a", zarr_format=3)


def ome_order(source: Source) -> list[int]:
    """Order the axes: time, then the channels or one other axis, then space as in the source."""
    ranks = {"T": 0, "C": 1, "S": 1, "Q": 1}
    return sorted(range(len(source.axes)), key=lambda axis: ranks.get(source.kinds[axis], 2))


def _name(axis: Axis) -> str:
    return axis.name or axis.kind.replace("S", "C").lower()


def open_level(path: Path, order: Sequence[int]) -> Turned:
    """Open an array that `create_level` made, as a view with the source's axes."""
    # An absent chunk reads as zeros, so a finished result has them all.
    array = zarr.open_array(_Direct(path), mode="r+").with_config({"write_empty_chunks": True})
    return Turned(array, np.argsort(order).tolist())


def create_level(
    path: Path, source: Source, shape: Sequence[int], order: Sequence[int], dtype: np.dtype[Any]
) -> None:
    tiled, names = source.layout.other_axes[-2:], [_name(source.axes[axis]) for axis in order]
    zarr.create_array(
        _Direct(path),
        shape=tuple(shape[axis] for axis in order),
        dtype=dtype.name,  # zarr knows only one of NumPy's two types of 64-bit integers.
        fill_value=0,
        chunks=tuple(min(CHUNK, shape[axis]) if axis in tiled else 1 for axis in order),
        compressors=BloscCodec(cname="zstd", clevel=1, shuffle="shuffle"),
        zarr_format=3,
        overwrite=True,
        dimension_names=names if len(set(names)) == len(names) else None,
        attributes=_packing(source),
    )


def _packing(source: Source) -> dict[str, Any]:
    """Return a linear calibration as the attributes that xarray reads."""
    if source.calibration is None or not source.calibration.is_linear:
        return {}
    return dict(zip(("add_offset", "scale_factor"), source.calibration.coefficients, strict=True))


def _windows(source: Source, smallest: Any) -> list[dict[str, float]]:
    """Return each channel's display limits, from the middle plane of the smallest copy."""
    layout, dtype = source.layout, smallest.dtype
    size = [smallest.shape[axis] for axis in layout.other_axes[-2:]]
    index = layout.index(tuple(length // 2 for length in layout.stack), Box.whole(size))
    planes = layout.as_block(smallest[index]).astype(np.float64)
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
        alpha, sample = c >= depth - source.alpha, samples[c] if c < len(samples) else ""
        label = sample or ("alpha" if alpha else f"channel {c}")
        colour = TINTS.get(sample or ("gray" if grey else tint_of(c)), "FFFFFF")
        described = source.channels[c] if len(source.channels) == depth else Channel()
        window |= dict(zip(("start", "end"), described.window, strict=False))
        window |= dict(zip(("min", "max"), described.limits, strict=False))
        entry: dict[str, Any] = {
            "label": described.name or label,
            "color": described.colour or colour,
        }
        inverted = {"inverted": True} if source.colour == "inverted" else {}
        channels.append(
            entry | {"window": window, "active": described.shown and not alpha} | inverted
        )
    return channels


def write_metadata(
    path: Path, source: Source, levels: Sequence[Any], record: dict[str, Any]
) -> None:
    axes = [source.axes[axis] for axis in ome_order(source)]
    # A position with no pixel size has no place in an array's coordinates.
    axes = [replace(a, unit=None, origin=0.0) if a.unit and not a.step else a for a in axes]
    entries, datasets = [], []
    for axis in axes:
        kind = _TYPES.get(axis.kind.replace("S", "C"), "")
        if axis.kind in "CQ" and axis.type not in ("", "space", "time"):
            kind = axis.type
        entry = {"name": _name(axis), "type": kind, "unit": axis.unit}
        entries.append({key: value for key, value in entry.items() if value})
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
    if source.layout.channel_axis is not None or source.channels or source.colour:
        ome["omero"] = {"channels": _channels(source, levels[-1]), "rdefs": {"model": "color"}}
    profile = base64.b64encode(source.profile or b"").decode()
    if "S" in source.kinds:
        samples = {"colour": source.colour, "alpha": source.alpha, "profile": profile}
        record = record | {"samples": samples}
    elif profile:
        record = record | {"profile": profile}
    if source.print_size:
        record = record | {"print_size": source.print_size}
    _group(path).update_attributes({"ome": ome, RECORD_KEY: record})


def write_plate(path: Path, plate: dict[str, Any], wells: dict[str, dict[str, Any]]) -> None:
    """Write the metadata around fields that are there already. `wells` maps paths to theirs."""
    plate = plate | {"wells": [well for well in plate["wells"] if well["path"] in wells]}
    for name, metadata in {"": plate, **wells}.items():
        metadata = {key: value for key, value in metadata.items() if key != "version"}
        _group(path / name).attrs["ome"] = {"version": "0.5", "well" if name else "plate": metadata}
    for name in wells:
        _group((path / name).parent)
