"""Chooses the names of results in a folder."""

import re
import unicodedata
from pathlib import Path

from .._base.files import DEVICES
from .._formats.photos import png_obstacle
from .._formats.source import Source
from .._formats.targets import FITS_SUFFIXES, MRC_SUFFIXES, target_suffix
from .._pipeline.plan import Plan

_LONGEST = 120  # This is the longest name, in bytes.
_PHOTOS = ".png", ".jpg", ".jpeg"
# Results in a folder get these formats only if the user asks for them.
_ONLY_IF_WANTED = ".png", ".nii", ".nii.gz", *MRC_SUFFIXES, *FITS_SUFFIXES


def stem_of(path: Path) -> str:
    return re.sub(r"(\.ome)?\.\w+(\.gz|\.zip)?$", "", path.name, flags=re.I) or path.name


def plain_name(text: str) -> str:
    """Turn text from a file's metadata into a file name that is safe on any system."""
    name = re.sub(r"[^\w .,+()=#-]", "_", unicodedata.normalize("NFC", text))
    name = name.encode()[:_LONGEST].decode(errors="ignore").strip(" .")
    return f"_{name}" if DEVICES.fullmatch(name) else name


def unused(stem: str, suffix: str, taken: set[str]) -> str:
    """Return a name that is not in `taken`, and add it there. `taken` ignores case."""
    name, count = stem + suffix, 1
    while name.casefold() in taken:
        count += 1
        name = f"{stem}_{count}{suffix}"
    taken.add(name.casefold())
    return name


def may_become_png(path: Path, source: Source, wanted: str | None) -> bool:
    return not wanted and path.suffix.lower() in _PHOTOS and source.colour != "cmyk"


def result_name(
    path: Path, source: Source, plan: Plan | None, taken: set[str], wanted: str | None = None
) -> str:
    """Return the source's name in the `wanted` format, its own, or the nearest lossless one.

    The `plan` is that of a source which may become a PNG.
    """
    if wanted:
        return path.name if wanted == target_suffix(path) else unused(stem_of(path), wanted, taken)
    if (suffix := target_suffix(path)) and suffix not in _ONLY_IF_WANTED:
        return path.name
    photo = path.suffix.lower() in _PHOTOS
    if plan and not png_obstacle(source, plan.pipeline.dtype):
        if suffix:
            return path.name
        suffix = ".png"
    else:
        suffix = ".zarr" if path.is_dir() else ".tif" if photo else ".ome.tif"
    stem = stem_of(path) if path.suffix.lower() in (".gz", ".zip") else path.stem
    return unused(path.name if (stem + suffix).casefold() in taken else stem, suffix, taken)
