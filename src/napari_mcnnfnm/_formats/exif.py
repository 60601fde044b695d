"""Carries a photograph's EXIF tags over to a PNG or a TIFF, whose pixels stand upright."""

import os
import struct
from pathlib import Path
from typing import Any

import tifffile
from PIL import Image
from PIL.ExifTags import IFD, Base
from PIL.TiffImagePlugin import ImageFileDirectory_v2

Tags = dict[int, Any]  # The camera's settings and the place are directories of their own in it.

CAPTION = Base.ImageDescription  # A TIFF needs this tag for its own description.
_TEXTS = CAPTION, Base.Make, Base.Model, Base.DateTime, Base.Artist, Base.Copyright
_OF_WINDOWS = Base.XPTitle, Base.XPComment, Base.XPAuthor, Base.XPKeywords, Base.XPSubject
# The other main tags describe how the source's pixels were stored. These have TIFF's types.
_TYPES: dict[int, int] = (
    dict.fromkeys(_TEXTS, 2) | dict.fromkeys(_OF_WINDOWS, 1) | {Base.Rating: 3, Base.Orientation: 3}
)
_DIRECTORIES = IFD.Exif, IFD.GPSInfo
_SIDES: Tags = {
    Base.ExifImageWidth: Base.ExifImageHeight,
    Base.ExifImageHeight: Base.ExifImageWidth,
}


def _as_stored(value: Any) -> Any:
    """Pillow reads text as Latin-1, but would write a question mark for a copyright sign."""
    return value.encode("latin-1") if isinstance(value, str) and not value.isascii() else value


def tags_of(exif: Image.Exif) -> Tags:
    """Return the tags that still hold once the picture is turned upright and stored anew."""
    tags: Tags = {code: _as_stored(exif[code]) for code in _TYPES if code in exif}
    sides = _SIDES if tags.pop(Base.Orientation, 1) in (5, 6, 7, 8) else {}
    for code in _DIRECTORIES:
        items = exif.get_ifd(code).items()
        tags[code] = {sides.get(k, k): _as_stored(e) for k, e in items if k != IFD.Interop}
    tags = {k: e for k, e in tags.items() if (e.strip(" \0") if isinstance(e, str) else e)}
    as_bytes(tags)  # A damaged tag must show now, and not after all the work.
    return tags and tags | {Base.Orientation: 1}


def in_tiff(path: Path, page: Any) -> Tags:
    """Return the first page's tags, if a camera or an author has left any."""
    if not any(name in page.tags for name in ("ExifTag", "Make", "Artist", "Copyright")):
        return {}
    with path.open("rb") as file:
        exif = Image.Exif()
        exif.bigtiff, exif.endian = page.parent.is_bigtiff, page.parent.byteorder
        exif.load_from_fp(file, page.offset)
        return {code: value for code, value in tags_of(exif).items() if code != CAPTION}


def as_bytes(tags: Tags) -> bytes:
    exif = Image.Exif()
    exif.update(tags)
    return exif.tobytes().removeprefix(b"Exif\0\0")


def extra_tags(tags: Tags, *, is_big: bool) -> list[tuple[Any, ...]]:
    """Return tifffile's `extratags`. It writes no directories, so those get a stand-in for now."""
    pointer = "Q" if is_big else "I"
    return [
        (code - 1, pointer, 1, 0, True)
        if code in _DIRECTORIES
        else (code, _TYPES[code], len(value) if isinstance(value, bytes) else 1, value, True)
        for code, value in tags.items()
        if code != CAPTION
    ]


def append_directories(path: Path, tags: Tags) -> None:
    """Write the directories at a finished TIFF's end, and turn their stand-ins into pointers."""
    for code in filter(tags.get, _DIRECTORIES):
        with path.open("r+b") as file, tifffile.TiffFile(file) as tiff:
            stand_in = tiff.pages.first.tags[code - 1]
            file.seek(0)
            directory = ImageFileDirectory_v2(file.read(16 if tiff.is_bigtiff else 8), group=code)
            directory.update(tags[code])
            file.write(bytes(file.seek(0, os.SEEK_END) % 2))  # It must start at an even place.
            start = file.tell()
            file.write(directory.tobytes(start))
            stand_in.overwrite(start)
            file.seek(stand_in.offset)
            file.write(struct.pack(f"{tiff.byteorder}H", code))
