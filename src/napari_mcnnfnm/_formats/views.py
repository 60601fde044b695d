"""Other views of an array that is read in parts. Each takes a tuple of slices, one per axis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.boxes import Array, DType, Index, span
from .._base.values import cast, stacked


@dataclass(frozen=True)
class _View:
    data: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape)

    @property
    def dtype(self) -> DType:
        dtype: DType = np.dtype(self.data.dtype)
        return dtype


@dataclass(frozen=True)
class Turned(_View):
    """A view with the axes of `data` in `order`. Those in `flipped` then run backwards."""

    order: Sequence[int]
    flipped: Sequence[int] = ()

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.data.shape[axis] for axis in self.order)

    def _inner(self, index: Index) -> Index:
        parts = list(index)
        for axis in self.flipped:
            start, stop, _ = index[axis].indices(self.shape[axis])
            parts[axis] = slice(self.shape[axis] - stop, self.shape[axis] - start)
        return tuple(parts[place] for place in np.argsort(self.order))

    def __getitem__(self, index: Index) -> Array:
        return np.flip(np.transpose(self.data[self._inner(index)], self.order), tuple(self.flipped))

    def __setitem__(self, index: Index, values: Array) -> None:
        self.data[self._inner(index)] = np.flip(values, tuple(self.flipped)).transpose(
            np.argsort(self.order)
        )


def upright(data: Any, y: int, x: int, orientation: object) -> Any:
    """Return `data` as it is meant to be seen, given the orientation tag of TIFF or EXIF."""
    flips = {2: (x,), 3: (y, x), 4: (y,), 5: (), 6: (x,), 7: (y, x), 8: (y,)}
    if not isinstance(orientation, int) or orientation not in flips:
        return data
    order = list(range(len(data.shape)))
    if orientation > 4:
        order[y], order[x] = x, y
    if isinstance(data, np.ndarray):
        return np.flip(data.transpose(order), flips[orientation])
    return Turned(data, order, flips[orientation])


@dataclass(frozen=True)
class Paletted(_View):
    """A view of a palette's indices as their colours, on a new last axis."""

    palette: Array  # (entries, 3)

    @property
    def shape(self) -> tuple[int, ...]:
        return (*self.data.shape, 3)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.palette.dtype

    def __getitem__(self, index: Index) -> Array:
        indices: Array = self.data[index[:-1]]
        return np.take(self.palette[:, index[-1]], indices, axis=0, mode="clip")


@dataclass(frozen=True)
class FromYCbCr(_View):
    """A view of YCbCr samples as 8-bit RGB, by JPEG's formula."""

    axis: int

    def __getitem__(self, index: Index) -> Array:
        before, after = index[: self.axis], index[self.axis + 1 :]
        luma, blue, red = np.moveaxis(self.data[(*before, slice(0, 3), *after)], self.axis, 0)
        blue, red = blue - np.float32(128), red - np.float32(128)
        rgb = luma + 1.402 * red, luma - 0.344136 * blue - 0.714136 * red, luma + 1.772 * blue
        return cast(np.stack(rgb[index[self.axis]], self.axis), np.dtype(np.uint8))


@dataclass(frozen=True)
class Part(_View):
    """A view that keeps a range of each axis. One position drops the axis, and None adds one."""

    kept: tuple[int | range | None, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(1 if e is None else len(e) for e in self.kept if not isinstance(e, int))

    def __getitem__(self, index: Index) -> Array:
        parts = iter(index)
        cuts = [span(e) if isinstance(e, int) else (e or range(1))[next(parts)] for e in self.kept]
        inner = (
            slice(cut.start, cut.stop)
            for cut, e in zip(cuts, self.kept, strict=True)
            if e is not None
        )
        lengths = [
            len(cut) for cut, e in zip(cuts, self.kept, strict=True) if not isinstance(e, int)
        ]
        values: Array = self.data[tuple(inner)]
        return values.reshape(lengths)


@dataclass(frozen=True)
class Folded(_View):
    """A view with the first two axes merged into one."""

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.data.shape[0] * self.data.shape[1], *self.data.shape[2:])

    def __getitem__(self, index: Index) -> Array:
        places = (divmod(k, self.data.shape[1]) for k in range(self.shape[0])[index[0]])
        return stacked([self.data[i : i + 1, j : j + 1, *index[1:]][0, 0] for i, j in places])


@dataclass(frozen=True)
class Untaken(_View):
    """A view that is masked in the planes that were not `taken`, which covers the first axes."""

    taken: Array

    def __getitem__(self, index: Index) -> Array:
        values, taken = self.data[index], self.taken[index[: self.taken.ndim]]
        if taken.all():
            return np.asarray(values)
        mask = np.zeros(values.shape, bool)
        mask[~taken] = True
        return np.ma.MaskedArray(values, mask)


@dataclass(frozen=True)
class Converted(_View):
    """A view whose values go through `convert`, and then get the type `to` if that is given."""

    convert: Callable[[Array], Array]
    to: DType | None = None

    @property
    def dtype(self) -> DType:
        return super().dtype if self.to is None else self.to

    def __getitem__(self, index: Index) -> Array:
        return self.convert(self.data[index]).astype(self.dtype, copy=False)
