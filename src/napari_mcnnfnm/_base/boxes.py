"""Rectangles in the image's own pixels, and the grids that cut them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple


class Box(NamedTuple):
    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "Box":
        return cls(0, shape[-2], 0, shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def area(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def grown(self, border: int) -> "Box":
        return Box(self.top - border, self.bottom + border, self.left - border, self.right + border)

    def cut_to(self, other: "Box") -> "Box":
        return Box(
            max(self.top, other.top),
            min(self.bottom, other.bottom),
            max(self.left, other.left),
            min(self.right, other.right),
        )

    def overlaps(self, other: "Box") -> bool:
        rows = self.top < other.bottom and other.top < self.bottom
        return rows and self.left < other.right and other.left < self.right

    def joined(self, other: "Box") -> "Box":
        return Box(
            min(self.top, other.top),
            max(self.bottom, other.bottom),
            min(self.left, other.left),
            max(self.right, other.right),
        )

    def halved(self) -> "Box":
        """The pixels of a half-size copy that this box touches."""
        return Box(self.top // 2, -(-self.bottom // 2), self.left // 2, -(-self.right // 2))

    def doubled(self) -> "Box":
        return Box(*(2 * edge for edge in self))

    def inside(self, outer: "Box") -> tuple[slice, slice, slice]:
        """The index of this box in planes (C, h, w) that cover `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return slice(None), rows, slice(self.left - outer.left, self.right - outer.left)


def even_cuts(length: int, most: int) -> list[slice]:
    """The fewest near-equal parts of at most `most`."""
    parts = max(-(-length // most), 1)
    return [slice(*ends) for ends in pairwise(length * k // parts for k in range(parts + 1))]


def regular_cuts(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def boxes(rows: Sequence[slice], columns: Sequence[slice]) -> list[Box]:
    return [Box(y.start, y.stop, x.start, x.stop) for y in rows for x in columns]
