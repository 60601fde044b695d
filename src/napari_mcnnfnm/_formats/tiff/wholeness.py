"""Whether a TIFF holds all its pixels. tifffile only logs a cut, and goes on."""

import math
import struct
from pathlib import Path
from typing import Any

from ..damage import check_holds
from . import ome_xml

_SLACK = 512  # bytes behind a file's only plane that are not yet the start of another


def check_chain(tiff: Any) -> None:
    """The last page of a whole file points to no other."""
    if not len(tiff.pages):
        raise ValueError("it has no page")
    if tiff.is_mmstack or tiff.is_ndpi or tiff.is_scanimage:  # their pages are found another way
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
    """By an ImageJ's or tifffile's description, which survives when one page is saved again."""
    first = tiff.pages.first
    if tiff.is_shaped:
        shape = tiff.shaped_metadata[0]["shape"]
        return int(math.prod(shape) // max(math.prod(first.shape), 1))
    said = tiff.imagej_metadata if tiff.is_imagej and not tiff.is_ome else {}
    count = said.get("images", 1)
    return count if isinstance(count, int) and first.samplesperpixel in (1, 3) else 1


def has_stale_description(tiff: Any) -> bool:
    """Large stacks have one page only, with all their planes behind its pixels."""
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
    """Those that hold the series, having checked that each is whole."""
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
    files = {Path(each.filehandle.path): end for each, end in ends.items()}
    for file, end in files.items():
        check_holds(file, end)
    return tuple(dict.fromkeys([path, *files]))
