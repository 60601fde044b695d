"""Reads HDF5 through h5py. Each array is an image, unless the file is of a kind that we know."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._base.advice import warn
from ..acquisition import as_taken
from ..arrays import Opened
from ..damage import reading
from ..source import Axis, Contents, Entry, Source, lettered_axes, named_axes, plain_axes
from . import big_data_viewer, imaris
from .hdf5_arrays import KIND, array_in, arrays_in, check_filters, parts_of

_MOST_COLOURS = 4


def _axes(array: Any, has_voxel_size: bool) -> tuple[Axis, ...]:
    """Name the axes by HDF5's labels, ilastik's tags, or the order in which Fiji writes them."""
    labels = [dim.label for dim in array.dims]
    with suppress(KeyError, TypeError, ValueError):
        tags = [axis["key"] for axis in json.loads(array.attrs["axistags"])["axes"]]
        labels = labels if all(labels) or len(tags) != array.ndim else tags
    if all(labels):
        return named_axes(labels)
    if not has_voxel_size or array.ndim > 5:
        return plain_axes(array.ndim)
    has_colours = array.ndim > 3 and array.shape[-1] <= _MOST_COLOURS
    return lettered_axes(("TZYXC" if has_colours else "TCZYX")[-array.ndim :])


def _plain(path: Path, name: str) -> Source:
    with reading(path, KIND), h5py.File(path, "r") as file:
        check_filters(array := file[name], path)
        sizes = np.ravel(array.attrs.get("element_size_um", ()))  # These are for z, y and x.
        axes = _axes(array, len(sizes) == 3 or len(sizes) == array.ndim == 2)
        kinds = [axis.kind for axis in axes]
        files, taken = parts_of(array, min(kinds.index(k) if k in kinds else 0 for k in "YX"))
        data = Opened(partial(array_in, path, name), path, KIND)
    source = Source.of(path, data, axes, *files, colour=None)
    return as_taken(source.with_steps("XYZ", map(str, sizes[::-1]), "micrometer"), taken)


def read(path: Path) -> Contents:
    with reading(path, KIND), h5py.File(path, "r") as file:
        every = dict(arrays_in(file))
        missing = [name for name, array in every.items() if array is None]
        # This says of each array that could be a picture whether it holds real numbers.
        arrays = {
            name: array.dtype.kind in "iuf"
            for name, array in every.items()
            if array is not None and sum(n > 1 for n in array.shape or ()) > 1
        }
        names = [name for name, array in every.items() if array is not None]
        every.clear()  # An array behind a link would keep its file open.
    if missing:
        warn(
            f"{path.name} links to {len(missing)} file(s) that are missing, the first for "
            f"{missing[0]}. Put them beside it, or their frames are in no result."
        )
    if entries := imaris.entries_in(path, names) or big_data_viewer.entries_in(path, set(names)):
        return Contents(entries, sum(entry.parts for entry in entries))
    entries = [Entry(name, partial(_plain, path, name)) for name, real in arrays.items() if real]
    return Contents(entries, len(arrays), "arrays")
