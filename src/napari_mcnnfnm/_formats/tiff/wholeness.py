"""Checks that a TIFF holds all its pixels. tifffile only logs that a file is cut off."""

import math
import struct
from pathlib import Path
from typing import Any

from ..damage import check_holds
from . import ome_xml

_SLACK = 512  # This many bytes after a file's only plane are not yet the start of another.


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
