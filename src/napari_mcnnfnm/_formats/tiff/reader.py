"""Opens TIFF files of every flavour, without reading their pixels."""

import json
import logging
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from tifffile import EXTRASAMPLE, PHOTOMETRIC

from ..._base.checks import warn
from ..._pipeline.record import RECORD_KEY
from ..arrays import Mapped, Opened, Paletted, upright
from ..source import Axis, DamagedFileError, Source, named_axes
from ..units import step_size, unit_name
from . import ome_xml

RESOLUTION_UNITS = {2: "inch", 3: "centimeter", 4: "millimeter", 5: "micrometer"}
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: None,
    PHOTOMETRIC.MINISWHITE: "inverted",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.PALETTE: None,
}
_SLIDE_EXTRAS = ("thumbnail", "label", "macro", "overview", "map")
_DAMAGE = re.compile(
    "missing|corrupt|invalid (page|value|tag)? ?offset|failed to (read|reshape)|no pages", re.I
)


class _RefusedError(ValueError):
    """A sound file that is not one image."""


@contextmanager
def _strictly(path: Path) -> Iterator[None]:
    """tifffile only logs a cut-off file, and goes on with fewer planes or with zeros."""
    complaints, thread = [], threading.get_ident()

    def keep(entry: logging.LogRecord) -> bool:
        if entry.thread == thread and _DAMAGE.search(entry.getMessage()):
            complaints.append(
                re.sub("<.*> |Missing data are zeroed", "", entry.getMessage()).strip()
            )
        return entry.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(keep)
    try:
        yield
    except (_RefusedError, DamagedFileError, PermissionError, MemoryError):
        if not complaints:
            raise
    except Exception as error:
        raise DamagedFileError.of(path, "a TIFF", complaints[0] if complaints else error) from error
    finally:
        logger.removeFilter(keep)
    if complaints:
        raise DamagedFileError.of(path, "a TIFF", complaints[0])


def _open(path: Path, companion: Path | None) -> Any:
    return tifffile.TiffFile(path, omexml=companion.read_text("utf-8-sig") if companion else None)


class _Pixels:
    """The full size of a file's first series, through zarr."""

    def __init__(self, path: Path, companion: Path | None) -> None:
        self._file = _open(path, companion)
        self._array = zarr.open_array(self._file.series[0].aszarr(level=0), mode="r")
        self.shape, self.dtype, self.chunks = (
            self._array.shape,
            self._array.dtype,
            self._array.chunks,
        )

    def __getitem__(self, index: tuple[slice, ...]) -> Any:
        return self._array[index]

    def __del__(self) -> None:
        with suppress(AttributeError):
            self._array.store.close()
            self._file.close()


def _only_series(tiff: Any, path: Path) -> Any:
    first, *others = tiff.series
    others = [each for each in others if not each.keyframe.is_reduced]
    count = 1 + sum(each.name.lower() not in _SLIDE_EXTRAS for each in others)
    if first.kind == "generic":  # which takes any smaller pages for a pyramid
        count += sum(not level.keyframe.is_reduced for level in first.levels[1:])
    if count > 1:
        raise _RefusedError(
            f"{path} holds {count} separate images, or series, and a result holds one. Save each "
            "as a file of its own, for example with Bio-Formats' bfconvert, and give their folder."
        )
    return first


def _files(series: Any, path: Path) -> tuple[Path, ...]:
    """Those that hold the series, having checked that each is whole."""
    if series.dataoffset is not None:
        ends = {series.parent: series.dataoffset + series.nbytes}
    else:
        ends = {}
        for page in series:
            if page is None:
                raise ValueError("a plane is missing")
            end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
            ends[page.parent] = max(end, ends.get(page.parent, 0))
    files = {Path(tiff.filehandle.path): end for tiff, end in ends.items()}
    for file, end in files.items():
        if end > file.stat().st_size:
            raise ValueError(f"{file.name} ends before its pixels do")
    return tuple(dict.fromkeys([path, *files]))


def _palette(tiff: Any, page: Any) -> Any:
    """The colours that the values stand for, or None where they are intensities."""
    if page.photometric != PHOTOMETRIC.PALETTE:
        return None
    palette = page.colormap.T
    if (tiff.is_imagej or tiff.is_ome) and (np.diff(palette.astype(int), axis=0) >= 0).all():
        return None  # a ramp that only tints the display
    if palette.max() < 256:
        return palette.astype(np.uint8)
    eight_bits = (palette % 257 == 0).all() or (palette % 256 == 0).all()
    return (palette >> 8).astype(np.uint8) if eight_bits else palette


def _steps(tiff: Any, page: Any) -> dict[str, tuple[Any, Any]]:
    """Each axis's step and unit, from wherever the flavour keeps them."""
    imagej, steps = tiff.imagej_metadata or {}, {}
    unit = imagej.get("unit") or RESOLUTION_UNITS.get(page.resolutionunit)
    if "XResolution" in page.tags and all(page.resolution) and (unit or page.resolution != (1, 1)):
        steps = {
            "X": (1 / page.resolution[0], unit),
            "Y": (1 / page.resolution[1], imagej.get("yunit", unit)),
        }
    if imagej:
        steps["Z"] = (
            imagej.get("spacing", 1 if "unit" in imagej else None),
            imagej.get("zunit", unit),
        )
        steps["T"] = imagej.get("finterval"), imagej.get("tunit", "second")
    if tiff.is_svs and (found := re.search(r"\|\s*MPP\s*=\s*([\d.]+)", page.description)):
        steps |= dict.fromkeys("XY", (found[1], "micrometer"))
    return steps


def _described(source: Source, tiff: Any, page: Any) -> Source:
    steps, imagej = _steps(tiff, page), tiff.imagej_metadata or {}
    ours = (tiff.shaped_metadata or [{}])[0]
    with suppress(KeyError, TypeError, ValueError):
        ours = {"channel_names": json.loads(imagej["Info"])["channel_names"], RECORD_KEY: True}
    names = imagej.get("Labels", ())
    if RECORD_KEY in ours:
        steps, names = steps | ours.get("steps", {}), ours.get("channel_names", ())
    if isinstance(names, str) or len(names) != source.layout.all_channels:
        names = ()
    axes = []
    for axis in source.axes:
        step, unit = steps.get(axis.kind, (None, None))
        axes.append(Axis(axis.kind, step_size(step), unit_name(unit)) if step_size(step) else axis)
    return replace(source, axes=tuple(axes), channel_names=tuple(map(str, names)))


def _source(tiff: Any, path: Path, companion: Path | None) -> Source:
    series = _only_series(tiff, path)
    page, files = series.keyframe, _files(series, path)
    if page.photometric not in _COLOURS or (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression not in (6, 7, 33003, 34892)
    ):
        raise _RefusedError(
            f"{path} stores its colours as {getattr(page.photometric, 'name', page.photometric)}. "
            "Convert it to RGB or grey."
        )
    if page.dtype is None or page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise _RefusedError(
            f"{path} has a sample format or compression that tifffile cannot decode. Export it as "
            "a plain TIFF."
        )
    opener: Any = partial(_Pixels, path, companion)
    if series.dataoffset is not None and len(files) == 1 and page.is_final and series.dtype != bool:
        opener = partial(
            Mapped, path, series.dataoffset, series.shape, series.dtype, byte_order=tiff.byteorder
        )
    alpha = page.extrasamples[-1:] in ((EXTRASAMPLE.ASSOCALPHA,), (EXTRASAMPLE.UNASSALPHA,))
    source = Source(
        data=opener(),
        axes=named_axes(series.axes),
        name=path.name,
        files=(*files, companion) if companion else files,
        colour=_COLOURS[page.photometric],
        alpha=int(alpha and "S" in series.axes),
        premultiplied=EXTRASAMPLE.ASSOCALPHA in page.extrasamples,
        profile=page.iccprofile,
    )
    source = replace(source, data=Opened(opener, path, "a TIFF", source.data))
    if source.data.dtype.kind not in "iuf":
        return source
    source = _described(source, tiff, page)
    if series.kind == "ome":
        source = ome_xml.described(source, tiff.ome_metadata)
    if (palette := _palette(tiff, page)) is not None:
        source = replace(
            source,
            data=Paletted(source.data, palette),
            axes=(*source.axes, Axis("S")),
            colour="rgb",
        )
    return _upright(source, page.tags.valueof("Orientation"))


def _upright(source: Source, orientation: Any) -> Source:
    if not {"Y", "X"} <= set(source.kinds):
        return source
    y, x, axes = source.kinds.index("Y"), source.kinds.index("X"), list(source.axes)
    if orientation in (5, 6, 7, 8):
        axes[y], axes[x] = replace(axes[x], kind="Y"), replace(axes[y], kind="X")
    return replace(source, data=upright(source.data, y, x, orientation), axes=tuple(axes))


def read(path: Path) -> Source:
    with _strictly(path):
        with _open(path, None) as tiff:
            main = tiff.is_ome and ome_xml.metadata_file(tiff.ome_metadata)
            if not main:
                return _source(tiff, path, None)
        described_in = path.with_name(Path(main).name)
        if not described_in.exists():
            raise _RefusedError(
                f"{path} is part of a set that {described_in.name} describes. Put that "
                "file beside it."
            )
        warn(f"{path.name} is part of a set of files, and the result holds the whole set.")
        companion = None if described_in.suffix.lower().startswith(".tif") else described_in
        first = path if companion else described_in
        with _open(first, companion) as tiff:
            return _source(tiff, first, companion)
