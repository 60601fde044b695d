"""Reads BigDataViewer's HDF5. Each of its setups, such as a channel or an angle, is an image."""

import re
from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from ..acquisition import grid_of
from ..damage import reading
from ..source import Entry, Source
from ..views import Converted
from .hdf5_arrays import KIND, check_filters, source_of_volumes

_VOLUME = re.compile(r"t(\d+)/s(\d+)/0/cells")


def _with_voxel_size(source: Source, path: Path, setup: int) -> Source:
    """Take the voxel size from the XML file beside the pixels, if it is there."""
    with suppress(OSError, ValueError, ElementTree.ParseError):
        for each in ElementTree.parse(path.with_suffix(".xml")).iter("ViewSetup"):
            if int(each.findtext("id", "-1")) == setup:
                sizes, unit = each.findtext("voxelSize/size", ""), each.findtext("voxelSize/unit")
                source = source.with_steps("XYZ", sizes.split(), unit)
    return source


def _source(path: Path, setup: str, names: list[str]) -> Source:
    with reading(path, KIND), h5py.File(path, "r") as file:
        check_filters(first := file[names[0]], path)
        if any(file[name].shape != first.shape for name in names):
            raise ValueError("its time points differ in size")
        grid, _ = grid_of(np.array([_VOLUME.findall(name)[0][:1] for name in names], int))
        source = source_of_volumes(path, names, grid, first.shape, "TZYX")
        stated = str(file[f"s{setup}"].attrs.get("dataType", "uint16"))
    # Java has no unsigned integers, so they are stored as signed ones with the same bits.
    if source.data.dtype.kind == "i" and "uint" in stated:
        unsigned = np.dtype(f"u{source.data.dtype.itemsize}")
        source = replace(source, data=Converted(source.data, np.asanyarray, unsigned))
    return _with_voxel_size(source, path, int(setup))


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
