"""Reads what a TIFF's tags say about its pixels, those of single makers too."""

import json
import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ..._base.values import MALFORMED
from ..._pipeline.record import RECORD_KEY
from .. import exif
from ..acquisition import listed_times, with_times
from ..damage import optional_metadata
from ..source import Axis, Channel, Source, is_smooth
from ..units import converted, unit_name
from ..views import FromYCbCr, Paletted, upright
from . import imagej, own_notes

_UNITS = {3: "centimeter", 4: "millimeter", 5: "micrometer"}
_PRINT_SIZES = np.array([72, 75, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600, 1200])
_GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 42113)
_PLACES = {"M": "tile", "P": "position"}


def _with_resolution(source: Source, tiff: Any, page: Any) -> Source:
    if "XResolution" not in page.tags or not all(page.resolution):
        return source
    if (tiff.imagej_metadata or {}).get("unit"):
        return source
    (x, y), unit = page.resolution, _UNITS.get(page.resolutionunit)
    per_inch = 2.54 if unit == "centimeter" else 1
    if page.resolutionunit == 2 or (
        per_inch > 1 and np.abs(_PRINT_SIZES - x * per_inch).min() < 0.05
    ):
        return replace(source, print_size=(y * per_inch, x * per_inch))
    if (x, y) == (1, 1):
        return source
    to = "micrometer" if unit and converted(1 / x, unit, "micrometer") < 1000 else unit  # type: ignore[operator]
    return source.with_steps("XY", [converted(1 / dots, unit, to) for dots in (x, y)], to)


def _stated_pixel_size(tiff: Any, page: Any) -> tuple[Any, Any, str] | None:
    """Return the pixel size along y and x and its unit, if a maker keeps it in its own tag."""
    with suppress(*MALFORMED):
        if tiff.is_fei:
            scan = tiff.fei_metadata.get("Scan") or tiff.fei_metadata["EScan"]
            y, x = (
                converted(scan[f"Pixel{k}"], "meter", "micrometer") for k in ("Height", "Width")
            )
            return y, x, "micrometer"
        if tiff.is_sem:
            metadata = tiff.sem_metadata
            _, size, unit = metadata.get("ap_image_pixel_size") or metadata["ap_pixel_size"]
            return size, size, unit_name(unit) or ""
        if tiff.is_svs and (match := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description)):
            return match[1], match[1], "micrometer"
    return None


def _with_colours(source: Source, tiff: Any, page: Any) -> Source:
    if page.photometric == PHOTOMETRIC.YCBCR and page.planarconfig == 2:
        return replace(source, data=FromYCbCr(source.data, source.kinds.index("S")))
    if page.colormap is None or np.ndim(page.colormap) != 2:
        return source
    table = (page.colormap >> 8 * int(page.colormap.max() > 255)).astype(np.uint8)
    indexed = page.photometric == PHOTOMETRIC.PALETTE
    if not indexed or tiff.flags & {"imagej", "ome", "lsm", "stk"} or is_smooth(table.T):
        table = table[:, np.linspace(0, table.shape[1] - 1, 256).round().astype(int)]
        channel = Channel().with_table(table)
        return source if channel.colour == "FFFFFF" else source.with_channels([channel])
    palette = page.colormap.T
    exact = palette.max() < 256 or (palette % 257 == 0).all() or (palette % 256 == 0).all()
    data = Paletted(source.data, table.T if exact else palette)
    return replace(source, data=data, axes=(*source.axes, Axis("S")), colour="rgb")


def _with_extra_samples(source: Source, page: Any) -> Source:
    """Pass extra samples through if one of them is alpha. Otherwise they are channels."""
    extras = tuple(
        EXTRASAMPLE(extrasample).name.lower()
        for extrasample in page.extrasamples
        if extrasample < 3
    )
    if "S" not in source.kinds or not any("alpha" in extra for extra in extras):
        return source
    return replace(source, alpha=len(extras), extra_samples=extras, alpha_is_sure=len(extras) > 1)


def _own_notes(tiff: Any) -> dict[str, Any]:
    with suppress(*MALFORMED):
        text = tiff.imagej_metadata["Info"] if tiff.is_imagej else tiff.pages.first.description
        if isinstance((notes := json.loads(text))[RECORD_KEY], dict):
            return dict(notes)
    return {}


def _unless_rescaled(ours: Axis, imagejs: Axis) -> Axis:
    """Our notes know signs and names, but ImageJ copies them unchanged when a user rescales."""
    is_same = np.isclose(abs(ours.step or 0), imagejs.step or 0, 1e-6, 0)
    return ours if is_same and (ours.step or not imagejs.origin) else imagejs


def described(source: Source, tiff: Any, page: Any) -> Source:
    source = _with_resolution(_with_extra_samples(source, page), tiff, page)
    if stated := _stated_pixel_size(tiff, page):
        source = replace(source, print_size=None)
        source = source.with_steps("YX", stated[:2], stated[2])
    source = _with_colours(source, tiff, page)
    with optional_metadata(source.name, "EXIF tags"):
        source = replace(source, exif=exif.in_tiff(Path(page.parent.filehandle.path), page))
    notes = _own_notes(tiff)
    source = replace(source, record=notes.get(RECORD_KEY))
    noted = own_notes.described(source, notes)
    if tiff.is_imagej:
        source = replace(source, channels=noted.channels)
        source = imagej.described(source, tiff.imagej_metadata, page)
        noted = replace(source, axes=tuple(map(_unless_rescaled, noted.axes, source.axes)))
    tags = (page.tags.get(code) for code in _GEO_TAGS)
    return replace(
        noted, geo_tags=tuple((t.code, int(t.dtype), t.count, t.value, True) for t in tags if t)
    )


def turned_upright(source: Source, orientation: Any) -> Source:
    if not {"Y", "X"} <= set(source.kinds):
        return source
    y, x, axes = source.kinds.index("Y"), source.kinds.index("X"), list(source.axes)
    if orientation in (5, 6, 7, 8):
        axes[y], axes[x] = replace(axes[x], kind="Y"), replace(axes[y], kind="X")
        source = replace(source, print_size=source.print_size and source.print_size[::-1])
    return replace(source, data=upright(source.data, y, x, orientation), axes=tuple(axes))


def lsm(source: Source, metadata: dict[str, Any], letters: str) -> Source:
    pairs = zip(source.axes, letters, strict=True)
    axes = tuple(Axis("Q", name=_PLACES[key]) if key in _PLACES else axis for axis, key in pairs)
    source = replace(source, axes=axes, colour=None, print_size=None)
    sizes = (converted(metadata.get(f"VoxelSize{k}"), "meter", "micrometer") for k in "XYZ")
    source = source.with_steps("XYZ", sizes, "micrometer")
    source = with_times(
        source, listed_times(metadata.get("TimeStamps", ())), metadata.get("TimeIntervall")
    )
    shown = metadata.get("ChannelColors") or {}
    channels = zip(shown.get("ColorNames", ()), shown.get("Colors", ()), strict=False)
    return source.with_channels(
        Channel(name, bytes(rgb[:3]).hex().upper()) for name, rgb in channels
    )


def stk(source: Source, metadata: dict[str, Any]) -> Source:
    if metadata.get("SpatialCalibration"):
        steps = (metadata.get(f"{k}Calibration") for k in "XY")
        unit = metadata.get("CalibrationUnits")
        source = replace(source, print_size=None).with_steps("XY", steps, unit)
    if len(distances := metadata.get("ZDistance", ())):
        source = source.with_step("Z", abs(np.median(distances)), "micrometer")
    if (dates := metadata.get("DatetimeCreated")) is None:
        return source
    return with_times(source, listed_times((dates - dates[0]) / np.timedelta64(1, "s")))
