"""Reads BigDataViewer's HDF5. Each of its setups, such as a channel or an angle, is an image."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..acquisition import as_taken, grid_of
from ..arrays import Opened
from ..damage import reading
from ..description import lettered_axes
from ..source import Entry, Source
from ..views import Part, Unsigned
from .hdf5_arrays import KIND, Volumes, check_filters

_VOLUME = re.compile(r"t(\d+)/s(\d+)/0/cells")


def _with_voxel_size(source: Source, path: Path, setup: int) -> Source:
    """Take the voxel size from the XML file beside the pixels, if it is there."""
    with suppress(OSError, ValueError, ElementTree.ParseError):
        for each in ElementTree.parse(path.with_suffix(".xml")).iter("ViewSetup"):
            if int(each.findtext("id", "-1")) == setup:
                sizes, unit = each.findtext("voxelSize/size", ""), each.findtext("voxelSize/unit")
                for kind, step in zip("XYZ", sizes.split(), strict=False):
                    source = source.with_step(kind, step, unit)
    return source


def _source(path: Path, setup: str, names: list[str]) -> Source:
    with reading(path, KIND), h5py.File(path, "r") as file:
        check_filters(first := file[names[0]], path)
        if any(file[name].shape != first.shape for name in names):
            raise ValueError("its time points differ in size")
        grid, _ = grid_of(np.array([_VOLUME.findall(name)[0][:1] for name in names], int))
        placed = np.where(grid >= 0, np.array(names)[grid], "")
        data = Opened(partial(Volumes, path, placed, first.shape), path, KIND)
        stated = str(file[f"s{setup}"].attrs.get("dataType", "uint16"))
    kept = {
        k: range(n) if n > 1 or k in "YX" else 0 for k, n in zip("TZYX", data.shape, strict=True)
    }
    # Java has no unsigned integers, so they are stored as signed ones with the same bits.
    is_unsigned = data.dtype.kind == "i" and "uint" in stated
    source = Source(
        data=Part(Unsigned(data) if is_unsigned else data, tuple(kept.values())),
        axes=lettered_axes(kind for kind, span in kept.items() if span),
        name=path.name,
        files=(path,),
    )
    return as_taken(_with_voxel_size(source, path, int(setup)), np.asarray(grid.squeeze() >= 0))


def entries_in(path: Path, names: Collection[str]) -> list[Entry]:
    """Return no entry if these are not the arrays of such a file."""
    setups = defaultdict(list)
    for match in filter(None, map(_VOLUME.fullmatch, names)):
        if f"s{match[2]}/resolutions" in names:
            setups[match[2]].append(match[0])
    return [
        Entry(f"s{k}" * (len(setups) > 1), partial(_source, path, k, volumes), len(volumes))
        for k, volumes in setups.items()
    ]
