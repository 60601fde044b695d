"""Finds the images in a folder, and reads numbered files as one stack."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import listed, no_warnings, warn
from .._base.boxes import Array, DType, Index
from .arrays import PlaneWise, close_files
from .damage import DamagedFileError
from .registry import READERS, images_in, open_source, source_suffix
from .source import Axis, Entry, Source
from .tiff.ndtiff import NDTIFF_INDEX
from .units import converted
from .zarr.reader import is_zarr

_KEPT_OPEN = 4
_OF_THE_SYSTEM = (
    "thumbs.db",
    "desktop.ini",
    "system volume information",
    "$recycle.bin",
    "lost+found",
)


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
