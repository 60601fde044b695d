"""Reads and writes ImageJ's description of a TIFF."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from ..._base.boxes import DType
from ..source import Calibration, Channel, Source
from ..units import SYMBOLS, converted, number, unit_name

_KEYS = {
    "X": (None, "unit"),
    "Y": (None, "yunit"),
    "Z": ("spacing", "zunit"),
    "T": ("finterval", "tunit"),
}


# The releases of tifffile for Python 3.11 leave the escaping to their caller.
_TIFFFILE_ESCAPES = tifffile.imagej_description((2, 2), unit="Å").isascii()


def _with_geometry(source: Source, fields: dict[str, Any], page: Any) -> Source:
    unit, known = fields.get("unit"), "XResolution" in page.tags and all(page.resolution)
    if known and (unit or (page.resolutionunit == 1 and page.resolution != (1, 1))):
        for kind, dots in zip("XY", page.resolution, strict=True):
            axis_unit = unit_name(fields.get(_KEYS[kind][1], unit))
            # Micro-Manager counts per centimetre, whatever its description says.
            step = (
                converted(1 / dots, "centimeter", axis_unit)
                if page.resolutionunit == 3
                else 1 / dots
            )
            source = source.with_step(kind, step, axis_unit)
    source = source.with_step(
        "Z", fields.get("spacing", 1 if unit else None), fields.get("zunit", unit)
    )
    source = source.with_axis("Z", step_is_assumed="spacing" not in fields)
    source = source.with_step("T", fields.get("finterval"), fields.get("tunit", "second"))
    for kind in "XYZ":  # ImageJ's origin is the pixel at which the coordinate is 0.
        if pixel := number(fields.get(f"{kind.lower()}origin")):
            source = source.with_axis(kind, origin=-pixel * (source.axis(kind).step or 1))
    return source


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _with_channels(source: Source, fields: dict[str, Any]) -> Source:
    count, tables = source.length("C"), _listed(fields.get("LUTs"))
    planes = [n for n, kind in zip(source.shape, source.kinds, strict=True) if kind not in "YXS"]
    labels, channels = _listed(fields.get("Labels")), list(source.channels or [Channel()] * count)
    names = labels if len(labels) == count else []
    if len(labels) == math.prod(planes):
        place = source.kinds.find("C")
        grid = np.array(labels, object).reshape(planes)
        grid = np.moveaxis(grid, place, 0).reshape(count, -1) if place >= 0 else grid.reshape(1, -1)
        names = list(grid[:, 0]) if (grid == grid[:, :1]).all() else []
        source = source if names else replace(source, plane_labels=tuple(map(str, labels)))
    ranges = list(map(number, fields.get("Ranges", (fields.get("min"), fields.get("max")))))
    for c in range(count):
        if names:
            channels[c] = replace(channels[c], name=str(names[c]))
        if len(tables) == count and np.shape(tables[c]) == (3, 256):
            channels[c] = replace(channels[c], table=b"").with_table(
                np.asarray(tables[c], np.uint8)
            )
        if len(ranges) == 2 * count and None not in ranges:
            channels[c] = replace(
                channels[c], window=tuple(end or 0.0 for end in ranges[2 * c : 2 * c + 2])
            )
    return source.with_channels(channels)


def described(source: Source, fields: dict[str, Any], page: Any) -> Source:
    source = _with_channels(_with_geometry(source, fields, page), fields)
    if (function := number(fields.get("cf"))) is None:
        return source
    coefficients = (number(fields[f"c{k}"]) or 0.0 for k in range(8) if f"c{k}" in fields)
    calibration = Calibration(int(function), tuple(coefficients), str(fields.get("vunit", "")))
    return replace(source, calibration=calibration)


def _escaped(text: str) -> str:
    """Escape text as ImageJ does in its lines of ASCII, unless tifffile will."""
    if _TIFFFILE_ESCAPES:
        return text
    return "".join(
        letter if " " <= letter <= "~" and letter != "=" else f"\\u{ord(letter) & 0xFFFF:04X}"
        for letter in text
    )


def metadata(source: Source, dtype: DType) -> dict[str, Any]:
    """Return ImageJ's metadata for tifffile. The source's axes must be in ImageJ's order."""
    fields: dict[str, Any] = {"mode": "composite"} if "C" in source.kinds else {}
    for kind, (step, unit) in _KEYS.items():
        axis = source.axis(kind)
        if axis.step and step:
            fields[step] = abs(axis.step)
        if axis.step and (axis.unit or kind == "T"):
            fields[unit] = _escaped(
                SYMBOLS.get(axis.unit or "", axis.unit or "frame").replace("µ", "u")
            )
        if axis.origin and kind != "T" and (axis.step or not axis.unit):
            fields[f"{kind.lower()}origin"] = -axis.origin / abs(axis.step or 1)
    if (calibration := source.calibration) and dtype.kind == "u":
        fields["cf"] = calibration.function
        fields |= {f"c{k}": value for k, value in enumerate(calibration.coefficients)}
        fields["vunit"] = _escaped(calibration.unit or "Gray Value")
    channels = source.channels
    if source.plane_labels:
        fields["Labels"] = list(source.plane_labels)
    elif any(channel.name for channel in channels):
        fields["Labels"] = (
            [channel.name for channel in channels] * source.length("T") * source.length("Z")
        )
    if len(channels) > 1 and any(channel.colour or channel.table for channel in channels):
        fields["LUTs"] = [channel.display_table for channel in channels]
    if len(channels) > 1 and all(channel.window for channel in channels):
        fields["Ranges"] = [value for channel in channels for value in channel.window]
    elif channels and channels[0].window:
        fields["min"], fields["max"] = channels[0].window
    return fields
