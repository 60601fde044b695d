"""Reads Imaris files, which are HDF5. Each of a file's data sets is an image."""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..acquisition import grid_of, with_times
from ..damage import reading
from ..source import Channel, Entry, Source
from ..units import number
from .hdf5_arrays import KIND, check_filters, source_of_volumes

_VOLUME = re.compile(r"DataSet(\d*)/ResolutionLevel 0/TimePoint (\d+)/Channel (\d+)/Data")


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


def _source(path: Path, data_set: str, names: list[str]) -> Source:
    with reading(path, KIND), h5py.File(path, "r") as file:
        check_filters(file[names[0]], path)
        places = np.array([_VOLUME.findall(name)[0][1:] for name in names], int)
        grid, info = grid_of(places, np.zeros(2, int))[0], f"DataSetInfo{data_set}"
        first, image = _texts(file, names[0][:-5]), _texts(file, f"{info}/Image")
        volume = tuple(int(first.get(f"ImageSize{kind}") or image[kind]) for kind in "ZYX")
        times = _texts(file, f"{info}/TimeInfo")
        channels = [_texts(file, f"{info}/Channel {c}") for c in range(len(grid.T))]
        source = source_of_volumes(path, names, grid, volume, "TCZYX")
    for k, kind in enumerate("XYZ"):
        low, high = (number(image.get(f"Ext{end}{k}")) or 0 for end in ("Min", "Max"))
        step = float(f"{(high - low) / volume[2 - k]:.9g}")
        source = source.with_step(kind, step, image.get("Unit", "um")).with_axis(kind, origin=low)
    return with_times(source.with_channels(map(_channel, channels)), partial(_seconds, times))


def entries_in(path: Path, names: Iterable[str]) -> list[Entry]:
    """Return no entry if these are not the arrays of an Imaris file."""
    data_sets = defaultdict(list)
    for match in filter(None, map(_VOLUME.fullmatch, names)):
        data_sets[match[1]].append(match[0])
    return [
        Entry(
            f"DataSet{k}" * (len(data_sets) > 1), partial(_source, path, k, volumes), len(volumes)
        )
        for k, volumes in sorted(data_sets.items(), key=lambda item: int(item[0] or 0))
    ]
