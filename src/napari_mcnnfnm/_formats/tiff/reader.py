"""Opens TIFF files of every flavour, and checks that they are whole, which tifffile only logs."""

import logging
import math
import struct
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
import zarr
from tifffile import PHOTOMETRIC
from tifffile.zarr import ZarrTiffStore

from ..._base.advice import warn
from ..acquisition import as_taken
from ..arrays import Mapped, Opened
from ..damage import RefusedError, check_holds, reading
from ..source import Contents, Entry, Source, lettered_axes
from . import micromanager, ndtiff, ome_xml, scanimage, tags
from .indexed import KIND as _KIND

_SLACK = 512  # This many bytes after a file's only plane are not yet the start of another.
_COLOURS = {
    PHOTOMETRIC.MINISBLACK: None,
    PHOTOMETRIC.MINISWHITE: "inverted",
    PHOTOMETRIC.RGB: "rgb",
    PHOTOMETRIC.YCBCR: "rgb",
    PHOTOMETRIC.SEPARATED: "cmyk",
    PHOTOMETRIC.PALETTE: None,
}
_JPEG = (6, 7, 33003, 34892)
_SLIDE_EXTRAS = ("thumbnail", "label", "macro", "overview", "map")


def check_chain(tiff: Any) -> None:
    """Check that the last page points to no other, as in a complete file."""
    if not len(tiff.pages):
        raise ValueError("it has no page")
    if tiff.is_mmstack or tiff.is_ndpi or tiff.is_scanimage:  # Their pages are found another way.
        return
    form, file, last = tiff.tiff, tiff.filehandle, tiff.pages[len(tiff.pages) - 1].offset
    file.seek(last)
    (tags,) = struct.unpack(form.tagnoformat, file.read(form.tagnosize))
    file.seek(last + form.tagnosize + tags * form.tagsize)
    if (pointer := file.read(form.offsetsize)) != bytes(form.offsetsize):
        raise ValueError(
            f"it ends {'after' if pointer else 'in'} page {len(tiff.pages)}, and tells of more"
        )


def planes_told(tiff: Any) -> int:
    """Return the number of planes in ImageJ's or tifffile's description.

    That description survives when a single page is saved again, so it may be stale.
    """
    first = tiff.pages.first
    if tiff.is_shaped:
        shape = tiff.shaped_metadata[0]["shape"]
        return int(math.prod(shape) // max(math.prod(first.shape), 1))
    metadata = tiff.imagej_metadata if tiff.is_imagej and not tiff.is_ome else {}
    count = metadata.get("images", 1)
    return count if isinstance(count, int) and first.samplesperpixel in (1, 3) else 1


def has_stale_description(tiff: Any) -> bool:
    """Tell whether the description claims more planes than the file was meant to hold.

    A large stack has only one page, with all its planes after that page's pixels.
    """
    first = tiff.pages.first
    if len(tiff.pages) >= planes_told(tiff):
        return False
    end = max(map(sum, zip(first.dataoffsets, first.databytecounts, strict=True)))
    if len(tiff.pages) > 1 or not first.is_final or first.offset > end:
        return True
    behind = tiff.filehandle.size - end
    if _SLACK < behind < (planes_told(tiff) - 1) * first.nbytes:
        raise ValueError("it ends before its pixels do")
    return bool(behind <= _SLACK and behind < (planes_told(tiff) - 1) * first.nbytes)


def files_of(tiff: Any, series: Any, path: Path) -> tuple[Path, ...]:
    """Return the files that hold the series, after checking that each is complete."""
    if series.dataoffset is not None:
        ends = {series.parent: series.dataoffset + series.nbytes}
    else:
        ends = {}
        for page in series:
            if page is not None:
                end = max(map(sum, zip(page.dataoffsets, page.databytecounts, strict=True)))
                ends[page.parent] = max(end, ends.get(page.parent, 0))
        if any(page is None for page in series):
            if not tiff.is_ome:
                raise ValueError("a plane is missing")
            if absent := ome_xml.absent_files(tiff.ome_metadata, path):
                raise ValueError(f"{absent[0]} is missing")
    files = {Path(parent.filehandle.path): end for parent, end in ends.items()}
    for file, end in files.items():
        check_holds(file, end)
    return tuple(dict.fromkeys([path, *files]))


@contextmanager
def _quietly(path: Path) -> Iterator[None]:
    """Silence tifffile's log on this thread. What matters in it is checked and reported by us."""
    thread, logger = threading.get_ident(), logging.getLogger("tifffile")

    def from_elsewhere(entry: logging.LogRecord) -> bool:
        return entry.thread != thread

    logger.addFilter(from_elsewhere)
    try:
        with reading(path, _KIND):
            yield
    finally:
        logger.removeFilter(from_elsewhere)


@dataclass(frozen=True)
class _File:
    path: Path
    companion: Path | None = None  # This file holds its OME-XML.
    by_pages: bool = False  # Whether to go by the pages and ignore the description.

    def open(self) -> Any:
        flags: Any = {"is_shaped": False, "is_imagej": False} if self.by_pages else {}
        xml = self.companion.read_text("utf-8-sig") if self.companion else None
        return tifffile.TiffFile(self.path, omexml=xml, **flags)


class _Store(ZarrTiffStore):
    """Also serves parts of a chunk. zarr asks for those, and tifffile's own store refuses."""

    tiff: Any

    def close(self) -> None:
        super().close()
        self.tiff.close()

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        whole = await super().get(key, prototype)
        if whole is None or byte_range is None:
            return whole
        return await zarr.storage.MemoryStore({key: whole}).get(key, prototype, byte_range)


def _pixels(file: _File, series: int, level: int) -> Any:
    """Return one series as a zarr array."""
    with _quietly(file.path):
        store = _Store((tiff := file.open()).series[series], level=level)
        store.tiff = tiff
        return zarr.open_array(store, mode="r")


def _check_decodable(page: Any, path: Path) -> None:
    if page.photometric not in _COLOURS or (
        page.photometric == PHOTOMETRIC.YCBCR and page.compression not in _JPEG
    ):
        stored = getattr(page.photometric, "name", page.photometric)
        raise RefusedError(f"{path} stores its colours as {stored}. Convert it to RGB or grey.")
    if page.dtype is None or page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise RefusedError(
            f"{path} has a sample format or compression that tifffile cannot decode. "
            "Export it as a plain TIFF."
        )


def _source(file: _File, number: int, level: int) -> Source:
    path = file.path
    with _quietly(path), file.open() as tiff:
        series = tiff.series[number].levels[level]
        page, files = series.keyframe, files_of(tiff, series, path)
        _check_decodable(page, path)
        opener: Any = partial(_pixels, file, number, level)
        if (
            series.dataoffset is not None
            and not files[1:]
            and page.is_final
            and series.dtype != bool
        ):
            place = path, series.dataoffset, series.shape, series.dtype
            opener = partial(Mapped, *place, byte_order=tiff.byteorder)
        smaller = range(1, len(series.levels)) if series.kind != "generic" else ()
        copies = tuple(
            partial(Opened, partial(_pixels, file, number, k), path, _KIND) for k in smaller
        )
        data, axes = Opened(opener, path, _KIND), lettered_axes(series.axes)
        source = Source.of(path, data, axes, *files, file.companion or path, copies=copies)
        source = replace(source, colour=_COLOURS[page.photometric], profile=page.iccprofile)
        if source.data.dtype.kind not in "iuf":
            return source
        if series.dataoffset is None and any(plane is None for plane in series):
            outer = series.shape[: len(series.shape) - len(page.shape)]
            source = as_taken(source, np.reshape([plane is not None for plane in series], outer))
        if file.by_pages:  # ImageJ's pixel size still holds.
            tiff.is_imagej = page.is_imagej
        source = tags.described(source, tiff, page)
        if series.kind == "ome":
            source = ome_xml.described(source, tiff.ome_metadata, series.name, number)
        if series.kind == "lsm":
            source = tags.lsm(source, tiff.lsm_metadata, series.axes)
        if series.kind == "stk":
            source = tags.stk(source, tiff.stk_metadata)
        return tags.turned_upright(source, page.tags.valueof("Orientation"))


def _entries(file: _File, tiff: Any) -> Contents:
    entries, held = [], len(tiff.pages)
    for number, series in enumerate(tiff.series):
        extra = series.name.lower() in _SLIDE_EXTRAS and series.kind not in ("shaped", "generic")
        is_copy = number and (series.keyframe.is_reduced or extra or series.kind == "lsm")
        for k, level in enumerate(series.levels):
            # A generic series takes any smaller pages for a pyramid.
            if not is_copy and (
                not k or (series.kind == "generic" and not level.keyframe.is_reduced)
            ):
                entries.append(Entry(series.name, partial(_source, file, number, k), len(level)))
            elif not level.keyframe.is_subifd:
                held -= len(level)
    if tiff.is_ome and (absent := ome_xml.absent_files(tiff.ome_metadata, file.path)):
        if tiff.series[0].kind != "ome":
            raise ValueError(f"{absent[0]} is missing")
        if len(ome_xml.images(tiff.ome_metadata)) > len(tiff.series):
            warn(f"{absent[0]} is missing, so its images are left out of {file.path.name}.")
    return Contents(entries, held, "planes")


def _is_frame_by_frame(tiff: Any) -> bool:
    """Tell whether a program appended frames one by one, which makes each a series of its own."""
    if not tiff.is_shaped or len(tiff.series) < 2 or len(tiff.series) != len(tiff.pages):
        return False
    return len({(series.shape, series.dtype, series.name) for series in tiff.series}) == 1


def _main_file(path: Path, main: str) -> _File:
    described_in = path.with_name(Path(main).name)
    if not described_in.exists():
        raise RefusedError(
            f"{path} is part of a set that {described_in.name} describes. Put that file beside it."
        )
    warn(f"{path.name} is part of a set of files, and the result holds the whole set.")
    return (
        _File(described_in)
        if described_in.suffix.lower().startswith(".tif")
        else _File(path, described_in)
    )


def read(path: Path) -> Contents:
    file = _File(path)
    with _quietly(path):
        with file.open() as tiff:
            check_chain(tiff)
            if micromanager.is_indexed(tiff):
                return micromanager.read(path, tiff)
            if ndtiff.is_indexed(path, tiff):
                return ndtiff.read(path, tiff)
            if scanimage.is_indexed(tiff):
                return scanimage.read(path, tiff)
            if tiff.is_ome and (main := ome_xml.metadata_file(tiff.ome_metadata)):
                file = _main_file(path, main)
            elif not tiff.is_mmstack and has_stale_description(tiff):
                file, told = replace(file, by_pages=True), planes_told(tiff)
                warn(
                    f"{path.name} holds {len(tiff.pages)} plane(s), "
                    f"though its description tells of {told}."
                )
            elif _is_frame_by_frame(tiff):
                file = replace(file, by_pages=True)
            else:
                return _entries(file, tiff)
        with file.open() as tiff:
            return _entries(file, tiff)
