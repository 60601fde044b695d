"""What each kind of target can hold, and how a source is fitted to it."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import Offer, refusal, warn, with_and
from .._base.boxes import DType
from . import npy, photos
from .damage import require
from .exif import CAPTION
from .source import Axis, Channel, Source
from .tiff import ome_xml
from .tiff import writer as tiff_writer
from .units import METERS, SPACE, TIME
from .views import Converted, Folded, Turned
from .zarr import writer as zarr_writer

MRC_SUFFIXES = ".mrc", ".mrcs", ".map", ".rec", ".st"
FITS_SUFFIXES = ".fits", ".fit", ".fts"

_SMALLEST_LEVEL = 256  # A pyramid ends with the first copy that fits this side.
_MOST_LEVELS = 10  # napari's own reader sorts the levels' names as text, and so 10 before 2.
_LARGE_PLANE = 2048  # An OME-TIFF with a longer side gets a pyramid.


def _in_axes(test: Callable[[Axis], object]) -> Callable[[Source], bool]:
    return lambda source: any(map(test, source.axes))


def _in_channels(test: Callable[[Channel], object]) -> Callable[[Source], bool]:
    return lambda source: any(map(test, source.channels))


class Part(Enum):
    """Each has its words, and the test of whether a source has it."""

    STEPS = "its pixel size", _in_axes(lambda axis: axis.step and axis.kind in "YX")
    OTHER_STEPS = "its steps in z or time", _in_axes(lambda a: a.step and a.kind not in "YX")
    ODD_UNITS = "its units", lambda _: False
    FLIP = "the direction of an axis that runs backwards", _in_axes(lambda a: (a.step or 0) < 0)
    ORIGIN = "its origin", _in_axes(lambda a: a.origin and (a.step or not a.unit) and a.kind != "T")
    POSITION = "its stage position", _in_axes(lambda a: a.origin and a.unit and not a.step)
    START = "its start in time", lambda source: source.axis("T").origin
    AXIS_NAMES = "its axes' own names", _in_axes(lambda axis: axis.name)
    NAMES = "its channels' names", _in_channels(lambda channel: channel.name)
    COLOURS = "its channels' colours", _in_channels(lambda c: c.colour not in ("", "FFFFFF"))
    TABLES = "its display table", _in_channels(lambda channel: channel.table)
    WINDOWS = "its display windows", _in_channels(lambda channel: channel.window)
    WAVELENGTHS = "its wavelengths", _in_channels(lambda c: c.emission or c.excitation)
    CALIBRATION = "", lambda source: source.calibration
    INVERSION = "that 0 shows as white", lambda source: source.colour == "inverted"
    PREMULTIPLIED = (
        "that its colours are multiplied by alpha",
        lambda s: "assocalpha" in s.extra_samples,
    )
    PROFILE = "its colour profile", lambda source: source.profile
    EXIF = "its EXIF tags, such as camera, date and copyright", lambda source: source.exif
    CAPTION = "its caption", lambda source: CAPTION in source.exif
    GEO = "its GeoTIFF tags", lambda source: source.geo_tags
    EXTENDED = "its extended MRC header", lambda source: len(source.mrc_header) > 1024
    PLANE_LABELS = "its planes' labels", lambda source: source.plane_labels
    PLANE_DETAILS = "its planes' times and places", lambda s: s.plane_details or s.tile_places
    ROWS_GO_UP = "that its first row is the bottom one", lambda _: False
    HYPERSTACK = "its axes in a way that ImageJ reads, which opens a flat stack", lambda _: False


# This holds the source and the dtype as the target takes them, and the parts that it loses.
Fitted = tuple[Source, DType, list[Part]]


def parts_of(source: Source) -> list[Part]:
    return [part for part in Part if part.value[1](source)]


def in_words(source: Source, lost: list[Part], target: str) -> str:
    """Return one warning that lists all that is lost, or an empty string."""
    words = [part.value[0] or str(source.calibration) for part in lost]
    if not (words := [*words, *source.left_behind]):
        return ""
    better = " Write .ome.tif for Fiji." * (Part.HYPERSTACK in lost)
    if Part.ROWS_GO_UP in lost:
        better += (
            " The rows keep their order, while RELION, IMOD and SerialEM flip y between MRC and "
            "TIFF. Write .mrc for those."
        )
    return f"{target} cannot hold all that {source.name} says: not {with_and(words)}.{better}"


def _cannot_hold(target: Path, what: str, source: Source, *instead: str | Offer) -> ValueError:
    problem = f"{target.name} cannot hold {what}, as {source.name} needs."
    return refusal(problem, " Write ", *instead, " instead.")


def _among(source: Source, *parts: Part) -> list[Part]:
    return [part for part in parts_of(source) if part in parts]


def _beyond(source: Source, *held: Part) -> list[Part]:
    return [part for part in parts_of(source) if part not in held]


def _folded_into_time(source: Source, index: int) -> Source:
    time = source.kinds.index("T")
    order = [index, time, *(k for k in range(len(source.axes)) if k not in (index, time))]
    axes = Axis("T"), *(source.axes[k] for k in order[2:])
    lost = f"its axis {source.axes[index].name}, whose time-lapses follow each other along t"
    data = Folded(Turned(source.data, order))
    return replace(source.losing(lost), data=data, axes=axes, plane_details=())


def _with_ome_axes(source: Source, target: Path, *, one_of_its_own: bool) -> Source:
    """Map other axes to OME's z and then t, or to t first if their unit is one of time.

    With `one_of_its_own`, one named axis may stay as it is if there are no channels.
    """
    others = [k for k, axis in enumerate(source.axes) if axis.kind == "Q"]
    if one_of_its_own and not set(source.kinds) & set("CS"):
        named = [k for k in others if source.axes[k].name and source.axes[k].unit not in TIME]
        others = [k for k in others if k not in named[:1]]
    for index in sorted(others, key=lambda k: (source.axes[k].unit not in TIME, -k)):
        axis, axes = source.axes[index], list(source.axes)
        free = [kind for kind in ("TZ" if axis.unit in TIME else "ZT") if kind not in source.kinds]
        if not free and not axis.name:
            raise _cannot_hold(target, f"the axes {source.kinds}", source, ".tif or .npy")
        if not free:
            folded = _folded_into_time(source, index)
            return _with_ome_axes(folded, target, one_of_its_own=one_of_its_own)
        fits = not axis.unit or axis.unit in (TIME if free[0] == "T" else SPACE)
        axes[index] = Axis(free[0], axis.step, axis.unit, axis.origin) if fits else Axis(free[0])
        lost = f"its axis {axis.name}, which becomes {free[0].lower()}" * bool(
            axis.name or not fits
        )
        source = replace(source.losing(lost), axes=tuple(axes))
    return source


def _with_tiles_placed(original: Source, fitted: Source) -> Source:
    """Give each plane its tile's place, along whichever axis the tiles have become."""
    if not original.tile_places:
        return fitted
    axis, details = [axis.name for axis in original.axes].index("tile"), []
    kind = fitted.axes[axis].kind if len(fitted.axes) == len(original.axes) else "T"
    for place in np.ndindex(*map(fitted.length, "TCZ")):
        x, y = original.tile_places[
            place["TCZ".index(kind)] * original.shape[axis] // fitted.length(kind)
        ]
        detail = {f"The{name}": str(k) for name, k in zip("TCZ", place, strict=True)}
        for name, value in (("PositionX", x), ("PositionY", y)):
            detail |= {name: str(value), f"{name}Unit": SPACE["micrometer"]}
        details.append(detail)
    return replace(fitted, plane_details=tuple(details), tile_places=())


def _native(source: Source, dtype: DType, target: Path) -> DType:
    if dtype.itemsize > 8:
        raise _cannot_hold(target, f"{dtype} values", source, "with ", Offer("dtype", "float64"))
    return np.dtype(dtype.name)  # zarr knows only one type of each size, and one byte order.


def _fit_npy(source: Source, dtype: DType, target: Path) -> Fitted:
    return source, _native(source, dtype, target), parts_of(source)


def _fit_tiff(source: Source, dtype: DType, target: Path) -> Fitted:
    dtype = _native(source, dtype, target)
    lost = _among(source, Part.PLANE_DETAILS, Part.EXTENDED, Part.CAPTION)
    if not tiff_writer.is_for_imagej(source, dtype):
        lost += _among(source, Part.CALIBRATION, Part.PLANE_LABELS)
        if sum(source.length(kind) > 1 for kind in "TZC") > 1:
            lost.append(Part.HYPERSTACK)
    elif dtype.kind != "u":  # ImageJ calibrates only integers.
        lost += _among(source, Part.CALIBRATION)
    return source, dtype, lost


def _fit_zarr(source: Source, dtype: DType, target: Path) -> Fitted:
    if {"C", "S"} <= set(source.kinds):
        raise _cannot_hold(target, "channels that each have colours", source, ".ome.tif")
    source = _with_ome_axes(source, target, one_of_its_own=True)
    unsupported = Part.POSITION, Part.TABLES, Part.WAVELENGTHS, Part.CALIBRATION, Part.PREMULTIPLIED
    of_others = Part.EXIF, Part.GEO, Part.EXTENDED, Part.PLANE_LABELS, Part.PLANE_DETAILS
    lost = _among(source, *unsupported, *of_others)
    if source.colour == "inverted":  # It is noted, but few viewers read the note.
        lost.append(Part.INVERSION)
    return source, _native(source, dtype, target), lost


def _fit_ome_tiff(source: Source, dtype: DType, target: Path) -> Fitted:
    dtype = np.dtype(np.float32) if dtype.name == "float16" else dtype
    if dtype.name not in ome_xml.TYPES:
        raise _cannot_hold(target, f"{dtype} values", source, ".zarr, .tif or .npy")
    source = _with_tiles_placed(source, _with_ome_axes(source, target, one_of_its_own=False))
    unsupported = Part.FLIP, Part.START, Part.AXIS_NAMES, Part.WINDOWS, Part.CALIBRATION
    lost = _among(source, *unsupported, Part.EXTENDED, Part.PLANE_LABELS, Part.CAPTION)
    if tiff_writer.palette_of(source, dtype) is None:
        lost += _among(source, Part.TABLES)
    if not ome_xml.holds_units(source):
        lost.append(Part.ODD_UNITS)
    return source, _native(source, dtype, target), lost


def _fit_png(source: Source, dtype: DType, target: Path) -> Fitted:
    if obstacle := photos.png_obstacle(source, dtype):
        raise _cannot_hold(target, obstacle, source, ".tif or .zarr")
    if source.colour == "cmyk":
        source = photos.as_rgb(source)
    if source.colour == "inverted" and source.data.dtype.kind == "u" and not source.alpha:
        source = source.losing("its stored values, which are inverted so that it looks the same")
        source = replace(source, data=Converted(source.data, np.invert), colour=None)
    # A palette would hold a display table, but most programs would then read the PNG as RGB.
    held = [Part.PROFILE, Part.EXIF, Part.CAPTION]
    held += [Part.STEPS] * all(source.axis(kind).unit in METERS for kind in "YX")
    return source, _native(source, dtype, target), _beyond(source, *held)


def _fit_mrc(source: Source, dtype: DType, target: Path) -> Fitted:
    require("mrcfile", target)
    if dtype.name not in ("uint8", "int8", "uint16", "int16", "float16", "float32"):
        raise _cannot_hold(target, f"{dtype} values", source, "with ", Offer("dtype", "float32"))
    long = sum(length > 1 for length in source.shape[:-2])
    if not source.mrc_header and (source.kinds[-2:] != "YX" or long > 2):
        raise _cannot_hold(target, f"the axes {source.kinds}", source, ".ome.tif or .zarr")
    held = [Part.STEPS, Part.ORIGIN] * all(source.axis(kind).unit in METERS for kind in "YX")
    held += [Part.OTHER_STEPS] * all(a.kind == "Z" for a in source.axes[:-2] if a.step)
    lost = [] if source.mrc_header else _beyond(source, *held)
    return source, _native(source, dtype, target), lost


def _through(module: str, *arguments: Any, **options: Any) -> None:
    """Call a writer whose library is optional, and so is imported only now."""
    importlib.import_module(f".vendors.{module}", __package__).write(*arguments, **options)


def _widened(source: Source, dtype: DType, target: Path) -> DType:
    return _native(source, np.dtype(np.float32) if dtype.name == "float16" else dtype, target)


def _fit_nifti(source: Source, dtype: DType, target: Path) -> Fitted:
    require("nibabel", target)
    from .vendors.nifti import has_voxel_size

    if source.header and source.header.format == "NIfTI":
        return source, _widened(source, dtype, target), []
    source = _with_ome_axes(source, target, one_of_its_own=False)
    held = [Part.STEPS] * all(source.axis(kind).unit in METERS for kind in "YX")
    held += [Part.FLIP, Part.ORIGIN] * has_voxel_size(source)
    steps = (axis for axis in source.axes if axis.step and axis.kind not in "YX")
    held += [Part.OTHER_STEPS] * all(a.unit in (TIME if a.kind == "T" else METERS) for a in steps)
    return source, _widened(source, dtype, target), _beyond(source, *held)


def _fit_fits(source: Source, dtype: DType, target: Path) -> Fitted:
    require("astropy", target)
    return source, _widened(source, dtype, target), parts_of(source)


@dataclass(frozen=True)
class TargetFormat:
    # It raises if the pixels do not fit, before any work.
    fit: Callable[[Source, DType, Path], Fitted]
    finish: Callable[[Path, Source, Sequence[Any], dict[str, Any]], None]  # It writes the file.
    name: str = ""  # It keeps the own header of a source with this format.
    pyramid_from: float = float("inf")  # An image with a longer side gets smaller copies.
    is_zarr: bool = False  # Whether the stored levels are the result itself.

    def prepare(self, source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
        source, dtype, lost = self.fit(source, dtype, target)
        header, name = source.header, target.name if target.suffix else "The result"
        loss = header.loss if header and not (self.name and header.format == self.name) else ""
        lost += [Part.ROWS_GO_UP] * (source.rows_go_up and self.name == "TIFF")
        if words := in_words(source.losing(loss), lost, name):
            warn(words)
        return source, dtype

    def sizes(self, source: Source) -> list[tuple[int, int]]:
        sizes = [source.layout.size]
        if max(sizes[0]) > self.pyramid_from and source.layout == source.pages:
            while max(sizes[-1]) > _SMALLEST_LEVEL and len(sizes) < _MOST_LEVELS:
                sizes.append((-(-sizes[-1][0] // 2), -(-sizes[-1][1] // 2)))
        return sizes


ZARR = TargetFormat(_fit_zarr, zarr_writer.write_metadata, "", _SMALLEST_LEVEL, is_zarr=True)
_OME_TIFF = TargetFormat(_fit_ome_tiff, partial(tiff_writer.write, ome=True), "TIFF", _LARGE_PLANE)
_TIFF = TargetFormat(_fit_tiff, partial(tiff_writer.write, ome=False), "TIFF")
TARGETS = {
    ".zarr": ZARR,
    **dict.fromkeys((".ome.tif", ".ome.tiff"), _OME_TIFF),
    **dict.fromkeys((".tif", ".tiff"), _TIFF),
    **dict.fromkeys(MRC_SUFFIXES, TargetFormat(_fit_mrc, partial(_through, "mrc"))),
    ".nii": TargetFormat(_fit_nifti, partial(_through, "nifti", packed=False), "NIfTI"),
    ".nii.gz": TargetFormat(_fit_nifti, partial(_through, "nifti", packed=True), "NIfTI"),
    **dict.fromkeys(FITS_SUFFIXES, TargetFormat(_fit_fits, partial(_through, "fits"), "FITS")),
    ".png": TargetFormat(_fit_png, photos.write_png),
    ".npy": TargetFormat(_fit_npy, npy.write),
}


def target_suffix(path: Path) -> str | None:
    return next((suffix for suffix in TARGETS if path.name.lower().endswith(suffix)), None)


def target_format(target: Path) -> TargetFormat:
    if suffix := target_suffix(target):
        return TARGETS[suffix]
    raise ValueError(
        f"{target} has no suffix that can be written. "
        f"End it in one of {', '.join(TARGETS)}, or in none for a folder."
    )
