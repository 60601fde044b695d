"""Reads the parts of a CZI that pylibCZIrw does not expose, by Zeiss's format specification."""

import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.types import Array

_HEADER = 32  # Every segment begins with this many bytes.


class SubBlock(NamedTuple):
    kind: int  # The code of its pixel type.
    position: int
    is_packed: bool
    starts: dict[str, int]
    sizes: dict[str, int]  # They go from the fastest axis to the slowest.
    stored: tuple[int, int]  # The stored height and width, which differ at another resolution.


def _read(file: IO[bytes], form: str, at: int | None = None) -> tuple[Any, ...]:
    if at is not None:
        file.seek(at)
    return struct.unpack(f"<{form}", file.read(struct.calcsize(f"<{form}")))


def directory(path: Path) -> list[SubBlock]:
    blocks = []
    with path.open("rb") as file:
        (count,) = _read(file, "i124x", _read(file, "q", _HEADER + 52)[0] + _HEADER)
        for _ in range(count):
            kind, position, packing, axes = _read(file, "2xiq4xi6xi")
            rows = {
                name.decode(): rest
                for name, *rest in (_read(file, "c3xii4xi") for _ in range(axes))
            }
            starts, sizes = ({name: row[k] for name, row in rows.items()} for k in range(2))
            stored = tuple(rows[name][2] or sizes[name] for name in "YX")
            blocks.append(
                SubBlock(kind, position, bool(packing), starts, sizes, (stored[0], stored[1]))
            )
    return blocks


def pixels_at(file: IO[bytes], block: SubBlock) -> int:
    (metadata,) = _read(file, "i", block.position + _HEADER)
    return int(block.position + _HEADER + max(256, 48 + 20 * len(block.starts)) + metadata)


def time_stamps(path: Path) -> Array:
    """Return the frames' times in seconds, or an empty array if there are none."""
    with path.open("rb") as file:
        (at,) = _read(file, "q", _HEADER + 72)
        for _ in range(_read(file, "i252x", at + _HEADER)[0] if at else 0):
            position, name = _read(file, "12xq28x80s")
            if name.rstrip(b"\0") == b"TimeStamps":
                (count,) = _read(file, "4xi", position + _HEADER + 256)
                return np.fromfile(file, "<f8", max(count, 0))
    return np.empty(0)
