"""Which reader a source takes."""

import importlib
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from .._base.values import check_pixels
from . import npy, photos
from .damage import DamagedFileError
from .source import Entry, Source, only
from .tiff import reader as tiff_reader
from .zarr import reader as zarr_reader

_MOST_LISTED = 8


def _through(library: str, module: str, path: Path) -> list[Entry]:
    try:
        importlib.import_module(library)
    except ImportError:
        raise ValueError(
            f"{path} needs the readers of microscopes' own formats. "
            'Install them with: pip install "napari-mcnnfnm[vendors]"'
        ) from None
    entries: list[Entry] = importlib.import_module(f".vendors.{module}", __package__).read(path)
    return entries


READERS: dict[str, Callable[[Path], list[Entry]]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".svs"), tiff_reader.read),
    **dict.fromkeys((".jpg", ".jpeg"), only(photos.read_jpeg)),
    ".png": only(photos.read_png),
    ".npy": only(npy.read),
    ".zarr": zarr_reader.read,
    ".czi": partial(_through, "pylibCZIrw", "czi"),
    ".nd2": partial(_through, "nd2", "nd2"),
    ".lif": partial(_through, "liffile", "lif"),
    **dict.fromkeys((".mrc", ".mrcs", ".map", ".rec", ".st"), partial(_through, "mrcfile", "mrc")),
}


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
    reader = zarr_reader.read if path.is_dir() else READERS.get(path.suffix.lower())
    if reader is None:
        raise ValueError(
            f"{path} has no suffix that can be read. Give one of {', '.join(READERS)}."
        )
    if not path.is_dir() and not path.stat().st_size:
        raise DamagedFileError.of(path, "an image", "it is empty")
    entries = reader(Path(os.path.abspath(path)))  # noqa: PTH100, a link keeps its own neighbours
    if not entries:
        raise ValueError(f"{path} holds no image. Check that it is the file with the pixels.")
    return [Entry(each.name, partial(_checked, path, each)) for each in entries]


def several_images(path: Path, entries: list[Entry]) -> ValueError:
    names = [repr(each.name or str(k)) for k, each in enumerate(entries[:_MOST_LISTED])]
    plate = zarr_reader.plate_of(path) is not None
    what = "is a plate of" if plate else "holds"
    return ValueError(
        f"{path} {what} {len(entries)} separate images, or series: {', '.join(names)}"
        f"{' and more' * (len(entries) > len(names))}. "
        "Give a folder as the target, which is a name with no suffix, for one result each"
        f"{', or a .zarr for a plate' * plate}."
    )


def open_source(path: Path) -> Source:
    entries = images_in(path)
    if len(entries) > 1:
        raise several_images(path, entries)
    return entries[0].open()
