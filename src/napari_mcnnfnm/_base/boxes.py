"""Boxes in the image's own pixels, and the grids that cut them. A plane is a box of depth 1."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple


class Box(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int
    front: int = 0
    back: int = 1

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "Box":
        """Of the shape (h, w) or (d, h, w)."""
        return cls(0, shape[-2], 0, shape[-1], 0, shape[-3] if len(shape) > 2 else 1)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.back - self.front, self.bottom - self.top, self.right - self.left

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    @property
    def planes(self) -> range:
        return range(self.front, self.back)

    @property
    def slices(self) -> tuple[slice, slice, slice]:
        rows, columns = slice(self.top, self.bottom), slice(self.left, self.right)
        return slice(self.front, self.back), rows, columns

    def grown(self, pixels: int, planes: int = 0) -> "Box":
        top, bottom, left, right, front, back = self
        rows, columns = (top - pixels, bottom + pixels), (left - pixels, right + pixels)
        return Box(*rows, *columns, front - planes, back + planes)

    def cut_to(self, other: "Box") -> "Box":
        return Box(*(pick(a, b) for pick, a, b in zip((max, min) * 3, self, other, strict=True)))

    def joined(self, other: "Box") -> "Box":
        return Box(*(pick(a, b) for pick, a, b in zip((min, max) * 3, self, other, strict=True)))

    def halved(self) -> "Box":
        """The pixels that this box touches in a copy of half the height and width."""
        top, bottom, left, right, front, back = self
        return Box(top // 2, -(-bottom // 2), left // 2, -(-right // 2), front, back)

    def doubled(self) -> "Box":
        return Box(*(2 * edge for edge in self[:4]), self.front, self.back)  # type: ignore[call-arg]

    def corner_in(self, outer: "Box") -> tuple[int, int, int]:
        return self.front - outer.front, self.top - outer.top, self.left - outer.left

    def inside(self, outer: "Box") -> tuple[Any, slice, slice, slice]:
        """The index of this box in an array (..., d, h, w) that covers `outer`."""
        (z, y, x), (depth, height, width) = self.corner_in(outer), self.shape
        return ..., slice(z, z + depth), slice(y, y + height), slice(x, x + width)

    def strips(self, pixels: int, least_rows: int = 1, *, deep: bool = True) -> list["Box"]:
        """Parts of about so many pixels: rows of a plane or, if `deep`, several whole planes."""
        depth, height, width = self.shape
        planes = even_cuts(depth, max(pixels // (height * width), 1) if deep else 1, self.front)
        rows = even_cuts(height, max(pixels // width, least_rows), self.top)
        return boxes(rows, [slice(self.left, self.right)], planes)


def even_cuts(length: int, most: int, start: int = 0) -> list[slice]:
    """The fewest near-equal parts of at most `most`."""
    parts = max(-(-length // most), 1)
    return [
        slice(*ends) for ends in pairwise(start + length * k // parts for k in range(parts + 1))
    ]


def regular_cuts(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def boxes(rows: Sequence[slice], columns: Sequence[slice], planes: Sequence[slice]) -> list[Box]:
    return [
        Box(y.start, y.stop, x.start, x.stop, z.start, z.stop)
        for z in planes
        for y in rows
        for x in columns
    ]
