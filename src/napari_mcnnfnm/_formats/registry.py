"""Finds the images in a file or a folder, and chooses their reader by the suffix."""

import importlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import listed, no_warnings, warn
from .._base.boxes import Array, DType, Index
from .._base.values import check_pixels
from . import npy, photos
from .arrays import PlaneWise, close_files
from .damage import DamagedFileError, require
from .source import Axis, Contents, Entry, Source, only
from .tiff import reader as tiff_reader
from .tiff.ndtiff import NDTIFF_INDEX
from .units import converted
from .zarr import reader as zarr_reader
from .zarr.reader import is_zarr

_MOST_LISTED = 8
_KEPT_OPEN = 4
_OF_THE_SYSTEM = (
    "thumbs.db",
    "desktop.ini",
    "system volume information",
    "$recycle.bin",
    "lost+found",
)


def _through(libraries: str, module: str, path: Path) -> Contents:
    for library in libraries.split():
        require(library, path)
    contents: Contents = importlib.import_module(f".vendors.{module}", __package__).read(path)
    return contents


_MRC = ".mrc", ".mrcs", ".map", ".rec", ".st", ".map.gz", ".mrc.gz"
READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".svs", ".lsm", ".stk"), tiff_reader.read),
    **dict.fromkeys((".jpg", ".jpeg"), only(photos.read_jpeg)),
    ".png": only(photos.read_png),
    ".npy": only(npy.read),
    **dict.fromkeys((".zarr", ".zarr.zip"), zarr_reader.read),
    ".czi": partial(_through, "pylibCZIrw", "czi"),
    ".nd2": partial(_through, "nd2", "nd2"),
    ".lif": partial(_through, "liffile", "lif"),
    **dict.fromkeys(_MRC, partial(_through, "mrcfile", "mrc")),
    **dict.fromkeys((".dm3", ".dm4"), partial(_through, "openreadout", "gatan")),
    **dict.fromkeys((".oib", ".oif"), partial(_through, "oiffile", "olympus")),
    **dict.fromkeys((".ims", ".h5", ".hdf5", ".hdf"), partial(_through, "h5py hdf5plugin", "hdf5")),
    **dict.fromkeys((".nii", ".nii.gz"), partial(_through, "nibabel", "nifti")),
    **dict.fromkeys((".fits", ".fit", ".fts"), partial(_through, "astropy", "fits")),
}


def source_suffix(path: Path) -> str | None:
    return next((suffix for suffix in READERS if path.name.lower().endswith(suffix)), None)


def _checked(path: Path, entry: Entry) -> Source:
    source = entry.open()
    try:
        check_pixels(np.dtype(source.data.dtype))
    except TypeError as error:
        raise TypeError(f"{path}: {error}") from None
    return source


def images_in(path: Path) -> list[Entry]:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check its name.")
    reader = zarr_reader.read if path.is_dir() else READERS.get(source_suffix(path) or "")
    if reader is None:
        raise ValueError(
            f"{path} has no suffix that can be read. Give one of {', '.join(READERS)}."
        )
    if not path.is_dir() and not path.stat().st_size:
        raise DamagedFileError.of(path, "an image", "it is empty")
    # A link is not resolved, so that the files beside it are found.
    entries, held, called = reader(Path(os.path.abspath(path)))  # noqa: PTH100
    if not entries:
        raise ValueError(f"{path} holds no image. Check that it is the file with the pixels.")
    if (lost := held - sum(entry.parts for entry in entries)) > 0:
        warn(
            f"{path.name} holds {held} {called}, of which {lost} have no place in its images "
            "and are in no result. Export them with the program that wrote the file."
        )
    return [entry._replace(open=partial(_checked, path, entry)) for entry in entries]


def several_images(path: Path, entries: list[Entry]) -> ValueError:
    names = [repr(entry.name or str(k)) for k, entry in enumerate(entries)]
    plate = zarr_reader.plate_of(path) is not None
    what = "is a plate of" if plate else "holds"
    return ValueError(
        f"{path} {what} {len(entries)} separate images, or series: {listed(names, _MOST_LISTED)}. "
        "Give a folder as the target, which is a name with no suffix, for one result each"
        f"{', or a .zarr for a plate' * plate}."
    )


def open_source(path: Path) -> Source:
    entries = images_in(path)
    if len(entries) > 1:
        raise several_images(path, entries)
    return entries[0].open()


def _fields(path: Path) -> list[Any]:
    """Split a name into text and numbers, so that 2 sorts before 10."""
    parts = re.split("([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _quietly(path: Path) -> Source:
    with no_warnings():
        return open_source(path).with_channel_axis("auto")


class _Files(PlaneWise):
    def __init__(self, paths: Sequence[Path], shape: tuple[int, ...], dtype: DType) -> None:
        self._paths, self._open = paths, lru_cache(_KEPT_OPEN)(_quietly)
        self.shape, self.dtype, self.outer = (len(paths), *shape), dtype, 1

    def __reduce__(self) -> tuple[Any, ...]:
        return _Files, (self._paths, self.shape[1:], self.dtype)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        path = self._paths[place[0]]
        if (source := self._open(path)).shape != self.shape[1:]:
            raise DamagedFileError(f"{path} changed during the run. Run again once it is whole.")
        return np.asarray(source.data[index])


def _differing(names: list[list[Any]]) -> list[int]:
    return [k for k, column in enumerate(zip(*names, strict=False)) if len(set(column)) > 1]


def are_numbered(paths: Sequence[Path]) -> bool:
    """Tell whether the names differ by one number, and by nothing else."""
    columns = _differing(list(map(_fields, paths)))
    return len(columns) == 1 and columns[0] % 2 == 1


def _check_numbers(folder: Path, paths: Sequence[Path]) -> None:
    names = list(map(_fields, paths))
    columns = _differing(names)
    if columns and not are_numbered(paths):
        warn(
            f"The names in {folder.name} differ by more than one number. "
            f"All are stacked along one axis, from {paths[0].name} to {paths[-1].name}."
        )
    elif columns:
        steps = np.diff([name[columns[0]] for name in names])
        gaps = [pair for pair, step in zip(pairwise(paths), steps, strict=True) if step != 1]
        if gaps:
            warn(
                f"The numbers in {folder.name} have {len(gaps)} gap(s), "
                f"the first between {gaps[0][0].name} and {gaps[0][1].name}. "
                "The stack closes them up."
            )


def as_stack(folder: Path, paths: Sequence[Path]) -> Source:
    paths = sorted((path.absolute() for path in paths), key=lambda path: (_fields(path), path.name))
    first = open_source(paths[0]).with_channel_axis("auto")
    dtype, differing = np.dtype(np.dtype(first.data.dtype).name), dict[str, Path]()
    if len(first.files) > 1 and set(first.files) & set(paths[1:]):
        raise ValueError(
            f"The files in {folder} are one set already. Give {paths[0]} as the source."
        )
    for path in paths[1:]:
        other = _quietly(path)
        for kind in "ZYX":
            ours, its = first.axis(kind), other.axis(kind)
            step = converted(its.step, its.unit, ours.unit) or 0
            if ours.step and not np.isclose(ours.step, step, rtol=1e-4, atol=0):
                differing[kind] = path
        is_alike = other.shape == first.shape and other.colour == first.colour
        if not is_alike or other.data.dtype.name != dtype.name:
            raise ValueError(
                f"{path} has the shape {other.shape} and {other.data.dtype.name} values, "
                f"but {paths[0].name} has {first.shape} and {dtype.name}, so they are no stack. "
                "Move it away, or give a folder as the target."
            )
        if other.calibration != first.calibration:
            raise ValueError(
                f"{path} has its values calibrated unlike {paths[0].name}, so they are no stack. "
                "Move it away, or give a folder as the target."
            )
    _check_numbers(folder, paths)
    for kind in differing:
        first = first.with_axis(kind, step=None, unit=None, origin=0.0)
    if differing:
        warn(
            f"{paths[0].name} and {min(differing.values()).name} differ in their pixel size, so "
            "the stack has none. Give a folder as the target to keep each file's own."
        )
    return replace(
        first.without_plane_notes(),
        data=_Files(paths, first.shape, dtype),
        axes=(Axis("Q"), *first.axes),
        name=folder.resolve().name,
        files=tuple(paths),
        watched=(),
        mrc_header=b"",
        header=first.header and first.header._replace(format=""),  # It describes one file only.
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
