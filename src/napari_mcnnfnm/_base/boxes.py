"""Short names for arrays, the boxes that select their parts, and the grids that cut an axis."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise, product
from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
DType = np.dtype[Any]
Index = tuple[slice, ...]
Record = dict[str, Any]  # It says how a result was made, in plain JSON values.
Axes = tuple[int, ...]  # They count from the end: z is -3, y is -2 and x is -1.
PLANE, VOLUME = (-2, -1), (-3, -2, -1)


def span(start: int, length: int = 1) -> range:
    """Return the range of `length` positions that begins at `start`."""
    return range(start, start + length)


def middle_of(length: int, most: int) -> slice:
    """Return the middle of `length` positions, which has at most `most`."""
    start = max(length - most, 0) // 2
    return slice(start, min(start + most, length))


class Box(tuple[range, ...]):
    """A range of positions along each axis, in array order.

    A block's box is (t, z, y, x). The passes see one volume at a time, whose box is (z, y, x).
    A single plane is a volume of depth 1, and `Box(y, x)` makes one.
    """

    __slots__ = ()

    def __new__(cls, *spans: range) -> "Box":
        return super().__new__(cls, spans if len(spans) > 2 else (range(1), *spans))

    def __getnewargs__(self) -> tuple[range, ...]:
        return tuple(self)

    @classmethod
    def of(cls, slices: Iterable[slice]) -> "Box":
        return cls(*(range(part.start, part.stop) for part in slices))

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "Box":
        return cls(*map(range, shape))

    @property
    def t(self) -> range:
        """The time points. A volume counts as time point 0."""
        return self[0] if len(self) == 4 else range(1)

    @property
    def z(self) -> range:
        return self[-3]

    @property
    def y(self) -> range:
        return self[-2]

    @property
    def x(self) -> range:
        return self[-1]

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(axis.start, axis.stop) for axis in self)

    @property
    def corner(self) -> tuple[int, ...]:
        return tuple(axis.start for axis in self)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    def replace(self, **spans: range) -> "Box":
        """Return a box with other ranges along the named axes. A volume gains no time axis."""
        return Box(*map(spans.get, "tzyx"[-len(self) :], self))

    def without_time(self) -> "Box":
        return Box(*self[-3:])

    def grown(self, pixels: int, planes: int = 0) -> "Box":
        """Return this box with a border of `pixels` along y and x, and of `planes` along z."""
        *time, z, y, x = self
        return Box(
            *time,
            range(z.start - planes, z.stop + planes),
            range(y.start - pixels, y.stop + pixels),
            range(x.start - pixels, x.stop + pixels),
        )

    def cut_to(self, other: "Box") -> "Box":
        """Return the intersection of the two boxes."""
        pairs = zip(self, other, strict=True)
        return Box(*[range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs])

    def joined(self, other: "Box") -> "Box":
        """Return the smallest box that holds both."""
        pairs = zip(self, other, strict=True)
        return Box(*[range(min(a.start, b.start), max(a.stop, b.stop)) for a, b in pairs])

    def halved(self, axes: Axes = PLANE) -> "Box":
        """Return the pixels that this box touches in a copy that is halved along `axes`."""
        spans = enumerate(self, -len(self))
        return Box(*(range(a.start // 2, -(-a.stop // 2)) if k in axes else a for k, a in spans))

    def doubled(self, axes: Axes = PLANE) -> "Box":
        spans = enumerate(self, -len(self))
        return Box(*(range(2 * a.start, 2 * a.stop) if k in axes else a for k, a in spans))

    def corner_in(self, outer: "Box") -> tuple[int, ...]:
        """Return where this box begins in an array that covers `outer`."""
        return tuple(a.start - b.start for a, b in zip(self, outer, strict=True))

    def inside(self, outer: "Box") -> tuple[Any, ...]:
        """Return the index of this box in an array whose last axes cover `outer`."""
        pairs = zip(self, outer, strict=True)
        return ..., *[slice(a.start - b.start, a.stop - b.start) for a, b in pairs]

    def part_of(self, values: Array, outer: "Box") -> Array:
        """Return a view of this box in `values`, whose last axes cover `outer`."""
        part: Array = values[self.inside(outer)]
        return part

    def strips(self, pixels: int, least_rows: int = 1, *, deep: bool = True) -> list["Box"]:
        """Cut a volume into parts of about `pixels`: rows of a plane or, if `deep`, planes."""
        depth, height, width = self.shape
        planes = even_cuts(depth, max(pixels // (height * width), 1) if deep else 1, self.z.start)
        rows = even_cuts(height, max(pixels // width, least_rows), self.y.start)
        return grid_of_boxes(planes, rows, self.slices[-1:])


def even_cuts(length: int, most: int, start: int = 0) -> list[slice]:
    """Cut `length` positions into the fewest near-equal parts of at most `most`."""
    parts = max(-(-length // most), 1)
    return [
        slice(*ends) for ends in pairwise(start + length * k // parts for k in range(parts + 1))
    ]


def regular_cuts(length: int, size: int) -> list[slice]:
    """Cut `length` positions into parts of `size`. The last part may be shorter."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def grid_of_boxes(*cuts: Sequence[slice]) -> list[Box]:
    """Return a box for each combination of the axes' cuts."""
    return list(map(Box.of, product(*cuts)))


def cells_meeting(box: Box, image: Box, sides: Sequence[int], shortest: int = 1) -> list[Box]:
    """Cut the image into cells with these `sides`, and return those that meet `box`.

    Along each axis, a rest of less than `shortest` positions goes to the last cell.
    """
    axes = []
    for part, length, side in zip(box, image.shape, sides, strict=True):
        last = max((length - min(shortest, side)) // side, 0)
        first, final = (min(max(k, 0) // side, last) for k in (part.start, part.stop - 1))
        edges = [k * side if k <= last else length for k in range(first, final + 2)]
        axes.append([slice(*ends) for ends in pairwise(edges)])
    return grid_of_boxes(*axes)


def plane_groups(box: Box, image: Box, size: int) -> list[Box]:
    """Return the groups of `size` planes that meet `box`. They run along z, or else along t."""
    planes = (1, size) if len(image.z) > 1 else (size, 1)
    return cells_meeting(box, image, (*planes, *image.shape[2:]), size)
