"""Reads NDTiff, the format of Micro-Manager and Pycro-Manager.

Each position or tile is an image.
"""

import json
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..source import Contents, Source
from . import micromanager
from .indexed import Indexed

NDTIFF_INDEX = "NDTiff.index"
_APART = ("position", "row", "column")
_NAMES = {"time": "t", "channel": "c"}


def is_indexed(path: Path, tiff: Any) -> bool:
    return bool(tiff.is_ndtiff and path.with_name(NDTIFF_INDEX).is_file())


def _numbered(values: list[Any]) -> tuple[list[int], list[str]]:
    """Number one axis's values. Names count in their order, and a missing value is the first."""
    if not any(isinstance(value, str) for value in values):
        least = min(value for value in values if value is not None)
        return [least if value is None else value for value in values], []
    names = {name: k for k, name in enumerate(dict.fromkeys(values))}
    return [names[value] for value in values], [str(name or "") for name in names]


def _described(
    rows: list[Any], channels: list[str], source: Source, planes: Indexed, tiff: Any
) -> Source:
    def metadata_at(t: int) -> dict[str, Any]:
        if (row := planes.first_at(t)) is not None:
            with planes.files[planes.numbers[row]].open("rb") as file:
                file.seek(rows[row][7])
                return dict(json.loads(file.read(rows[row][8]) or b"{}"))
        return {}

    summary = micromanager.summary_of(tiff) | ({"ChNames": channels} if channels else {})
    return micromanager.described(source, summary, metadata_at)


def read(path: Path, tiff: Any) -> Contents:
    rows: list[Any] = list(tifffile.read_ndtiff_index(path.with_name(NDTIFF_INDEX)))
    if {(row[4], row[3], row[6]) for row in rows} != {(*tiff.pages.first.shape[:2], 0)}:
        raise ValueError("its index and its planes differ in size or compression")
    names = list(dict.fromkeys(Path(row[1]).name for row in rows))
    if absent := [name for name in names if not path.with_name(name).exists()]:
        raise ValueError(f"{absent[0]} is missing")
    images: dict[str, list[Any]] = {}
    for row in rows:
        place = [(axis, row[0][axis]) for axis in _APART if axis in row[0]]
        words = (value if isinstance(value, str) else f"{axis}{value}" for axis, value in place)
        images.setdefault("_".join(words), []).append(row)
    entries = []
    for name, image_rows in images.items():
        present = {axis for row in image_rows for axis in row[0]} - set(_APART)
        axes = sorted(present, key=lambda a: ({"time": 0, "z": 2, "channel": 3}.get(a, 1), a))
        columns = {axis: _numbered([row[0].get(axis) for row in image_rows]) for axis in axes}
        planes = Indexed(
            path,
            tuple(map(path.with_name, names)),
            tuple(_NAMES.get(axis, axis) for axis in axes),
            np.array([column[0] for column in columns.values()], int)
            .reshape(-1, len(image_rows))
            .T,
            np.array([names.index(Path(row[1]).name) for row in image_rows]),
            np.array([row[2] for row in image_rows]),
            {},
        )
        channels = columns.get("channel", ([], []))[1]
        entries.append(planes.entry(name, partial(_described, image_rows, channels)))
    return Contents(entries, max(len(rows), len(tiff.pages)), "planes")
