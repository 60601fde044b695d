"""Chooses the reader for a source by its suffix."""

import importlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._base.advice import listed, warn
from .._base.values import check_pixels
from . import npy, photos
from .damage import DamagedFileError, require
from .source import Contents, Entry, Source, only
from .tiff import reader as tiff_reader
from .zarr import reader as zarr_reader

_MOST_LISTED = 8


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
