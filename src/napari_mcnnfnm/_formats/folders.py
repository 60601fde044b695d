"""Finds the images in a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.advice import listed, no_warnings, warn
from .arrays import close_files
from .numbered import are_numbered, as_stack
from .registry import READERS, images_in, source_suffix
from .source import Entry, Source
from .tiff.ndtiff import NDTIFF_INDEX
from .zarr.reader import is_zarr

_OF_THE_SYSTEM = (
    "thumbs.db",
    "desktop.ini",
    "system volume information",
    "$recycle.bin",
    "lost+found",
)


def is_a_folder_of_images(path: Path) -> bool:
    """Tell an ordinary folder from a Zarr, which is one image."""
    return path.is_dir() and not is_zarr(path) and path.suffix.lower() != ".zarr"


def _visible(folder: Path) -> Iterator[Path]:
    entries = (entry for entry in folder.iterdir() if not entry.name.startswith("."))
    return (entry for entry in entries if entry.name.casefold() not in _OF_THE_SYSTEM)


def _is_an_image(path: Path) -> bool:
    return bool(source_suffix(path) or is_zarr(path))


def holds_images(folder: Path) -> bool:
    return any(map(_is_an_image, _visible(folder)))


def real(path: Path) -> Path:
    """Resolve links. Unlike `Path.resolve`, it takes one that leads to itself."""
    return Path(os.path.realpath(path))


def _entries_under(folder: Path, seen: list[Path]) -> Iterator[Path]:
    """Yield a tree's entries. A link is not followed to what is `seen`, or to what holds that."""
    for entry in sorted(_visible(folder)):
        if not is_a_folder_of_images(entry):
            yield entry
            continue
        if entry.is_symlink():
            place = real(entry)
            if any(place.is_relative_to(each) or each.is_relative_to(place) for each in seen):
                continue
            seen.append(place)
        try:
            yield from _entries_under(entry, seen)
        except PermissionError:
            warn(f"{entry} may not be read, and is left out.")


def files_in(folder: Path, *, recursive: bool = False) -> list[Path]:
    entries = list(
        _entries_under(folder, [real(folder)]) if recursive else sorted(_visible(folder))
    )
    if not (images := list(filter(_is_an_image, entries))):
        raise ValueError(
            f"{folder} holds no image that ends in {', '.join(READERS)}. Check the folder."
        )
    if others := sorted({entry.name for entry in set(entries) - set(images)} - {NDTIFF_INDEX}):
        warn(f"Left out, as not images: {listed(others, 5)}.")
    return images


def is_one_image(folder: Path) -> bool:
    """Tell whether a folder is an NDTiff, or holds single planes that differ by one number."""
    if (folder / NDTIFF_INDEX).is_file():
        return True
    with no_warnings():
        paths = files_in(folder)
        try:
            return are_numbered(paths) and as_stack(folder, paths).layout.plane_count == len(paths)
        except (OSError, TypeError, ValueError):
            return False


def images_at(path: Path) -> list[Entry]:
    """Return the images of a file, or of a folder that `is_one_image`."""
    if not is_a_folder_of_images(path):
        return images_in(path)
    if (path / NDTIFF_INDEX).is_file():  # Any of its files stands for all.
        return images_in(files_in(path)[0])
    return [Entry("", lambda: as_stack(path, files_in(path)))]


@contextmanager
def one_image_at(path: Path) -> Iterator[Source]:
    """Open a file or a folder that holds one image, and close it afterwards."""
    entries = images_at(path)
    if entries[1:]:
        raise ValueError(
            f"{path} holds {len(entries)} separate images. To measure them all, give it to "
            "denoise_file with shared_noise and a report."
        )
    source = entries[0].open()
    try:
        yield source
    finally:
        close_files(source.files)
