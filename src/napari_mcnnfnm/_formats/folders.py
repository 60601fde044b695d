"""Finds the images in a folder."""

from collections.abc import Iterator
from pathlib import Path

from .._base.advice import no_warnings, warn
from .numbered import are_numbered, as_stack
from .registry import READERS, images_in, source_suffix
from .source import Entry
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


def files_in(folder: Path) -> list[Path]:
    entries = sorted(_visible(folder))
    if not (images := list(filter(_is_an_image, entries))):
        raise ValueError(
            f"{folder} holds no image that ends in {', '.join(READERS)}. Check the folder."
        )
    if others := sorted({entry.name for entry in set(entries) - set(images)} - {NDTIFF_INDEX}):
        warn(f"Left out, as not images: {', '.join(others[:5])}{' and more' * (len(others) > 5)}.")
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
