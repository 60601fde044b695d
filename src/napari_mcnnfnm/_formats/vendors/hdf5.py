"""Reads HDF5 through h5py: an Imaris file, or any other, in which each array is an image."""

import re
from contextlib import suppress
from datetime import datetime
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..._base.types import Array, Index
from ..acquisition import as_taken, grid_of, with_times
from ..arrays import Opened, PlaneWise
from ..damage import reading
from ..description import Channel, lettered_axes, named_axes, plain_axes
from ..source import Contents, Entry, Source
from ..units import number
from ..views import Part

_KIND = "HDF5"
# Each array has a cache, as a chunk often holds several planes.
_CACHE_BYTES, _KEPT_OPEN = 2**25, 4
_VOLUME = re.compile(r"DataSet/ResolutionLevel 0/TimePoint (\d+)/Channel (\d+)/Data")


def _array(path: Path, name: str) -> Any:
    return h5py.File(path, "r", rdcc_nbytes=_CACHE_BYTES)[name]


def _plain(path: Path, name: str) -> Source:
    with reading(path, _KIND):
        array = _array(path, name)
        labels, sizes = [dim.label for dim in array.dims], array.attrs.get("element_size_um", ())
    axes = named_axes(labels) if all(labels) else plain_axes(array.ndim)
    if not all(labels) and np.shape(sizes) == (3,) == (array.ndim,):  # Fiji and ilastik write this.
        axes = lettered_axes("ZYX")
    data = Opened(partial(_array, path, name), path, _KIND, array)
    source = Source(data=data, axes=axes, name=path.name, files=(path,))
    for kind, step in zip("XYZ", np.ravel(sizes)[::-1], strict=False):
        source = source.with_step(kind, str(step), "micrometer")
    return source


class _Volumes(PlaneWise):
    """Imaris's volumes, without the padding that fills their last chunks."""

    def __init__(self, path: Path, names: Array, volume: tuple[int, ...]) -> None:
        self._names, self._open = names, lru_cache(_KEPT_OPEN)(partial(_array, path))
        self.shape, self.outer = (*names.shape, *volume), names.ndim
        self.dtype = self._open(max(names.flat)).dtype

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        name = self._names[place]
        return np.asarray(self._open(name)[index]) if name else np.zeros((), self.dtype)


def _texts(file: Any, group: str) -> dict[str, str]:
    """Return a group's attributes as text. Imaris stores each as an array of single bytes."""
    attributes = file[group].attrs if group in file else {}
    texts = {key: np.asarray(value) for key, value in attributes.items()}
    return {
        key: value.tobytes().decode(errors="replace") if value.dtype.kind == "S" else str(value)
        for key, value in texts.items()
    }


def _channel(attributes: dict[str, str]) -> Channel:
    colour = ""
    with suppress(ValueError):
        colour = bytes(
            round(255 * float(share)) for share in attributes.get("Color", "").split()
        ).hex()
    return Channel(
        name=attributes.get("Name", "").replace("(name not specified)", ""),
        colour=Channel.colour_from(colour),
        emission=number(attributes.get("LSMEmissionWavelength")) or None,
        excitation=number(attributes.get("LSMExcitationWavelength")) or None,
    )


def _seconds(attributes: dict[str, str], t: int) -> float | None:
    with suppress(KeyError, ValueError):
        first, this = (datetime.fromisoformat(attributes[f"TimePoint{k + 1}"]) for k in (0, t))
        return (this - first).total_seconds()
    return None


def _imaris(path: Path, names: list[str]) -> Source:
    with reading(path, _KIND), h5py.File(path, "r") as file:
        grid, corner = grid_of(np.array([_VOLUME.findall(name)[0] for name in names], int))
        first, image = _texts(file, names[0][:-5]), _texts(file, "DataSetInfo/Image")
        volume = tuple(int(first.get(f"ImageSize{kind}") or image[kind]) for kind in "ZYX")
        times = _texts(file, "DataSetInfo/TimeInfo")
        channels = [
            _texts(file, f"DataSetInfo/Channel {corner[1] + c}") for c in range(len(grid.T))
        ]
        placed = np.where(grid >= 0, np.array(names)[grid], "")
        data = Opened(partial(_Volumes, path, placed, volume), path, _KIND)
    kept = {
        k: range(n) if n > 1 or k in "YX" else 0 for k, n in zip("TCZYX", data.shape, strict=True)
    }
    source = Source(
        data=Part(data, tuple(kept.values())),
        axes=lettered_axes(kind for kind, span in kept.items() if span),
        name=path.name,
        files=(path,),
    )
    for k, kind in enumerate("XYZ"):
        low, high = (number(image.get(f"Ext{end}{k}")) or 0 for end in ("Min", "Max"))
        step = float(f"{(high - low) / volume[2 - k]:.9g}")
        source = source.with_step(kind, step, image.get("Unit", "um")).with_axis(kind, origin=low)
    source = with_times(source.with_channels(map(_channel, channels)), partial(_seconds, times))
    return as_taken(source, np.asarray(grid.squeeze() >= 0))


def read(path: Path) -> Contents:
    arrays: dict[str, bool] = {}  # It says whether each array holds real numbers.

    def add(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and sum(n > 1 for n in node.shape or ()) > 1:
            arrays[name] = node.dtype.kind in "iuf"

    with reading(path, _KIND), h5py.File(path, "r") as file:
        file.visititems(add)
    if volumes := list(filter(_VOLUME.fullmatch, arrays)):
        return Contents([Entry("", partial(_imaris, path, volumes), len(volumes))], len(volumes))
    entries = [Entry(name, partial(_plain, path, name)) for name, real in arrays.items() if real]
    return Contents(entries, len(arrays), "arrays")
