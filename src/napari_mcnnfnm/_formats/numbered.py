"""Reads a folder of numbered files as one stack."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import no_warnings, warn
from .._base.types import Array, DType, Index
from .arrays import PlaneWise
from .damage import DamagedFileError
from .description import Axis
from .registry import open_source
from .source import Source
from .units import converted

_KEPT_OPEN = 4


def _fields(path: Path) -> list[Any]:
    """Split a name into text and numbers, so that 2 sorts before 10."""
    parts = re.split("([0-9]+)", path.name.casefold())
    return [int(part) if k % 2 else part for k, part in enumerate(parts)]


def _quietly(path: Path) -> Source:
    with no_warnings():
        return open_source(path).with_channel_axis("auto")


class _Files(PlaneWise):
    def __init__(self, paths: Sequence[Path], shape: tuple[int, ...], dtype: DType) -> None:
        self._paths, self._open = paths, lru_cache(_KEPT_OPEN)(_quietly)
        self.shape, self.dtype, self.outer = (len(paths), *shape), dtype, 1

    def __reduce__(self) -> tuple[Any, ...]:
        return _Files, (self._paths, self.shape[1:], self.dtype)

    def plane(self, place: tuple[int, ...], index: Index) -> Array:
        path = self._paths[place[0]]
        if (source := self._open(path)).shape != self.shape[1:]:
            raise DamagedFileError(f"{path} changed during the run. Run again once it is whole.")
        return np.asarray(source.data[index])


def _differing(names: list[list[Any]]) -> list[int]:
    return [k for k, column in enumerate(zip(*names, strict=False)) if len(set(column)) > 1]


def are_numbered(paths: Sequence[Path]) -> bool:
    """Tell whether the names differ by one number, and by nothing else."""
    columns = _differing(list(map(_fields, paths)))
    return len(columns) == 1 and columns[0] % 2 == 1


def _check_numbers(folder: Path, paths: Sequence[Path]) -> None:
    names = list(map(_fields, paths))
    columns = _differing(names)
    if columns and not are_numbered(paths):
        warn(
            f"The names in {folder.name} differ by more than one number. "
            f"All are stacked along one axis, from {paths[0].name} to {paths[-1].name}."
        )
    elif columns:
        steps = np.diff([name[columns[0]] for name in names])
        gaps = [pair for pair, step in zip(pairwise(paths), steps, strict=True) if step != 1]
        if gaps:
            warn(
                f"The numbers in {folder.name} have {len(gaps)} gap(s), "
                f"the first between {gaps[0][0].name} and {gaps[0][1].name}. "
                "The stack closes them up."
            )


def as_stack(folder: Path, paths: Sequence[Path]) -> Source:
    paths = sorted((path.absolute() for path in paths), key=lambda path: (_fields(path), path.name))
    first = open_source(paths[0]).with_channel_axis("auto")
    dtype, differing = np.dtype(np.dtype(first.data.dtype).name), dict[str, Path]()
    if len(first.files) > 1 and set(first.files) & set(paths[1:]):
        raise ValueError(
            f"The files in {folder} are one set already. Give {paths[0]} as the source."
        )
    for path in paths[1:]:
        other = _quietly(path)
        for kind in "ZYX":
            ours, its = first.axis(kind), other.axis(kind)
            step = converted(its.step, its.unit, ours.unit) or 0
            if ours.step and not np.isclose(ours.step, step, rtol=1e-4, atol=0):
                differing[kind] = path
        is_alike = other.shape == first.shape and other.colour == first.colour
        if not is_alike or other.data.dtype.name != dtype.name:
            raise ValueError(
                f"{path} has the shape {other.shape} and {other.data.dtype.name} values, "
                f"but {paths[0].name} has {first.shape} and {dtype.name}, so they are no stack. "
                "Move it away, or give a folder as the target."
            )
        if other.calibration != first.calibration:
            raise ValueError(
                f"{path} has its values calibrated unlike {paths[0].name}, so they are no stack. "
                "Move it away, or give a folder as the target."
            )
    _check_numbers(folder, paths)
    for kind in differing:
        first = first.with_axis(kind, step=None, unit=None, origin=0.0)
    if differing:
        warn(
            f"{paths[0].name} and {min(differing.values()).name} differ in their pixel size, so "
            "the stack has none. Give a folder as the target to keep each file's own."
        )
    return replace(
        first.without_plane_notes(),
        data=_Files(paths, first.shape, dtype),
        axes=(Axis("Q"), *first.axes),
        name=folder.resolve().name,
        files=tuple(paths),
        watched=(),
        mrc_header=b"",
        header=first.header and first.header._replace(format=""),  # It describes one file only.
    )
