"""Finds and opens the arrays in an HDF5 file, through its links and its compression filters."""

import os
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401 Importing it registers LZ4, bitshuffle, Blosc, Zstandard and more.
import numpy as np

from ..._base.advice import warn
from ..._base.boxes import Array, Index
from ..acquisition import as_taken
from ..arrays import Opened, PlaneWise
from ..damage import RefusedError
from ..source import Source, lettered_axes
from ..views import Part

KIND = "HDF5"


def array_in(path: Path, name: str) -> Any:
    return h5py.File(path, "r")[name]


def arrays_in(
    group: Any, prefix: str = "", seen: set[Any] | None = None
) -> Iterator[tuple[str, Any]]:
    """Yield each array once with its name, and None for a link to a file that is missing."""
    seen = {group.id} if seen is None else seen
    # An array is called by its own name before it is called by a link's.
    for name in sorted(
        group, key=lambda name: isinstance(group.get(name, getlink=True), h5py.SoftLink)
    ):
        if (node := group.get(name)) is None:
            if isinstance(group.get(name, getlink=True), h5py.ExternalLink):
                yield prefix + name, None
        elif node.id not in seen:
            seen.add(node.id)
            if isinstance(node, h5py.Group):
                yield from arrays_in(node, f"{prefix}{name}/", seen)
            elif isinstance(node, h5py.Dataset):
                yield prefix + name, node


def check_filters(array: Any, path: Path) -> None:
    properties = array.id.get_create_plist()
    for number, *_, name in map(properties.get_filter, range(properties.get_nfilters())):
        if not h5py.h5z.filter_avail(number):
            raise RefusedError(
                f"{path} is compressed with the filter {number} ({name.decode(errors='replace')}), "
                "which hdf5plugin does not have. Save it again with gzip."
            )


def _source_file(array: Any, source: Any) -> Path | None:
    """Return the file with one part of a virtual array, or None if that part is missing."""
    own, name = Path(array.file.filename), Path(source.file_name)
    places = [own] if source.file_name == "." else [own.parent / name, name, own.parent / name.name]
    for place in filter(os.path.isfile, places):
        with h5py.File(place, "r") as file:
            return place if source.dset_name in file else None
    return None


def _selected(space: Any, shape: tuple[int, ...]) -> list[Array]:
    """Return, for each axis, the positions that a part of a virtual array covers."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return [np.ones(length, bool) for length in shape]
    if not space.is_regular_hyperslab():
        ends = zip(shape, *space.get_select_bounds(), strict=True)
        return [(np.arange(n) >= low) & (np.arange(n) <= high) for n, low, high in ends]
    masks = []
    for length, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=True
    ):
        at, block = np.arange(length) - start, min(block, length)
        steps, within = np.divmod(at, length if count == 1 else max(stride, 1))
        masks.append((at >= 0) & (steps < min(count, length)) & (within < block))
    return masks


def parts_of(array: Any, outer: int) -> tuple[list[Path], Array]:
    """Return the files that hold an array, and which of its planes are there.

    The first `outer` axes count the planes. HDF5 reads a missing part of a virtual array as zeros.
    """
    files, taken = [Path(array.file.filename)], np.full(array.shape[:outer], not array.is_virtual)
    partly = np.zeros_like(taken)
    for source in array.virtual_sources() if array.is_virtual else ():
        planes = np.ix_(*_selected(source.vspace, array.shape)[:outer])
        # A name with a percent sign stands for a whole series of files.
        if (file := _source_file(array, source)) or "%" in source.file_name:
            taken[planes], files = True, files + [file] * bool(file)  # type: ignore[list-item]
        else:
            partly[planes] = True
    if count := np.count_nonzero(partly & taken):
        warn(
            f"{count} planes of {files[0].name} lack a part, whose file is missing. It stays blank."
        )
    return files, taken


class Volumes(PlaneWise):
    """Arrays of one shape, which lie in a grid of `names`. An empty name means a blank volume.

    `volume` is that shape, without any padding that fills the last chunks.
    """

    def __init__(self, path: Path, names: Array, volume: tuple[int, ...]) -> None:
        self._names, self._file = names, h5py.File(path, "r")
        first = self._file[max(names.flat)]
        self.shape, self.outer, self.dtype = (*names.shape, *volume), names.ndim, first.dtype
        self.chunks = first.chunks and (1,) * names.ndim + first.chunks

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        name = self._names[place]
        return np.asarray(self._file[name][index]) if name else np.zeros((), self.dtype)


def source_of_volumes(path: Path, names: list[str], grid: Array, volume: Any, kinds: str) -> Source:
    """Open the arrays with these `names`, whose numbers lie in a `grid` along the first `kinds`."""
    placed = np.where(grid >= 0, np.array(names)[grid], "")
    data = Opened(partial(Volumes, path, placed, volume), path, KIND)
    kept = {
        k: range(n) if n > 1 or k in "YX" else 0 for k, n in zip(kinds, data.shape, strict=True)
    }
    axes = lettered_axes(kind for kind, span in kept.items() if span)
    source = Source.of(path, Part(data, tuple(kept.values())), axes)
    return as_taken(source, np.asarray(grid.squeeze() >= 0))
