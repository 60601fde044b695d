"""Which reader a source takes, and what each kind of target can hold."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._base.checks import warn
from .._base.types import DType
from .._base.values import check_pixels
from . import npy, photos
from .source import DamagedFileError, Source
from .tiff import ome_xml
from .tiff import reader as tiff_reader
from .tiff import writer as tiff_writer
from .zarr import reader as zarr_reader
from .zarr import writer as zarr_writer

READERS: dict[str, Callable[[Path], Source]] = {
    **dict.fromkeys((".tif", ".tiff", ".btf", ".tf8", ".svs"), tiff_reader.read),
    **dict.fromkeys((".jpg", ".jpeg"), photos.read_jpeg),
    ".png": photos.read_png,
    ".npy": npy.read,
    ".zarr": zarr_reader.read,
}

_SMALLEST_LEVEL = 256  # a pyramid ends with the first copy that fits this side
_LARGE_PLANE = 2048  # an OME-TIFF with a longer side gets a pyramid


def open_source(path: Path) -> Source:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check its name.")
    reader = zarr_reader.read if path.is_dir() else READERS.get(path.suffix.lower())
    if reader is None:
        raise ValueError(
            f"{path} has no suffix that can be read. Give one of {', '.join(READERS)}."
        )
    if not path.is_dir() and not path.stat().st_size:
        raise DamagedFileError.of(path, "an image", "it is empty")
    source = reader(Path(os.path.abspath(path)))  # noqa: PTH100, a link keeps its own neighbours
    try:
        check_pixels(np.dtype(source.data.dtype))
    except TypeError as error:
        raise TypeError(f"{path}: {error}") from None
    return source


def _cannot_hold(target: Path, what: str, source: Source, instead: str) -> ValueError:
    return ValueError(
        f"{target.name} cannot hold {what}, as {source.name} needs. Write {instead} instead."
    )


def _with_ome_axes(source: Source, target: Path) -> Source:
    """OME knows only t, c and z besides y and x. Axes with no name become z, then t."""
    free, axes = [kind for kind in "ZT" if kind not in source.kinds], list(source.axes)
    for index in reversed(range(len(axes))):
        if axes[index].kind == "Q":
            if not free:
                raise _cannot_hold(target, f"the axes {source.kinds}", source, ".tif or .npy")
            axes[index] = replace(axes[index], kind=free.pop(0))
    return replace(source, axes=tuple(axes))


def _native(source: Source, dtype: DType, target: Path) -> DType:
    if dtype.itemsize > 8:
        raise _cannot_hold(target, f"{dtype} values", source, 'with dtype="float64"')
    return np.dtype(dtype.name)  # zarr knows only one of two types of a size, and one byte order


def _fit_any(source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
    return source, _native(source, dtype, target)


def _fit_zarr(source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
    if {"C", "S"} <= set(source.kinds):
        raise _cannot_hold(target, "channels that each have colours", source, ".ome.tif")
    return _with_ome_axes(source, target), _native(source, dtype, target)


def _fit_ome_tiff(source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
    dtype = np.dtype(np.float32) if dtype.name == "float16" else dtype
    if dtype.name not in ome_xml.TYPES:
        raise _cannot_hold(target, f"{dtype} values", source, ".zarr, .tif or .npy")
    if "X" in source.kinds[: source.kinds.index("Y")]:
        raise _cannot_hold(target, "x before y", source, ".zarr, .tif or .npy")
    return _with_ome_axes(source, target), _native(source, dtype, target)


def _fit_png(source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
    if obstacle := photos.png_obstacle(source, dtype):
        raise _cannot_hold(target, obstacle, source, ".tif or .zarr")
    return photos.as_rgb(source) if source.colour == "cmyk" else source, _native(
        source, dtype, target
    )


@dataclass(frozen=True)
class TargetFormat:
    fit: Callable[[Source, DType, Path], tuple[Source, DType]]  # or refuse, before any work
    finish: Callable[[Path, Source, Sequence[Any], dict[str, Any]], None]  # from the stored levels
    pyramid_from: float = float("inf")  # the longest side that gets no smaller copies
    is_zarr: bool = False  # the stored levels are the result itself
    is_tiff: bool = False

    def prepare(self, source: Source, dtype: DType, target: Path) -> tuple[Source, DType]:
        if source.colour == "inverted" and not self.is_tiff:
            warn(
                f"{source.name} shows 0 as white. The result keeps its values, so "
                "it looks inverted."
            )
        if source.premultiplied and not self.is_tiff:
            warn(f"{source.name} has its colours multiplied by alpha, which only a TIFF can note.")
        return self.fit(source, dtype, target)

    def sizes(self, size: tuple[int, int]) -> list[tuple[int, int]]:
        sizes = [size]
        while max(size) > self.pyramid_from and max(sizes[-1]) > _SMALLEST_LEVEL:
            sizes.append((-(-sizes[-1][0] // 2), -(-sizes[-1][1] // 2)))
        return sizes


_OME_TIFF = TargetFormat(
    _fit_ome_tiff, partial(tiff_writer.write, ome=True), _LARGE_PLANE, is_tiff=True
)
_TIFF = TargetFormat(_fit_any, partial(tiff_writer.write, ome=False), is_tiff=True)
TARGETS = {
    ".zarr": TargetFormat(_fit_zarr, zarr_writer.write_metadata, _SMALLEST_LEVEL, is_zarr=True),
    ".ome.tif": _OME_TIFF,
    ".ome.tiff": _OME_TIFF,
    ".tif": _TIFF,
    ".tiff": _TIFF,
    ".png": TargetFormat(
        _fit_png,
        lambda path, source, levels, record: photos.write_png(path, source, levels[0], record),
    ),
    ".npy": TargetFormat(
        _fit_any, lambda path, source, levels, record: npy.write(path, source, levels[0])
    ),
}


def suffix_in(suffixes: Any, path: Path) -> str | None:
    return next((suffix for suffix in suffixes if path.name.lower().endswith(suffix)), None)


def target_format(target: Path) -> TargetFormat:
    if suffix := suffix_in(TARGETS, target):
        return TARGETS[suffix]
    raise ValueError(
        f"{target} has no suffix that can be written. End it in one of {', '.join(TARGETS)}."
    )
