"""Boxes in the image's own pixels, and the grids that cut them. A plane is a box of depth 1."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any


def _edge(place: int) -> Any:
    return property(lambda box: box[place])


class Box(tuple[int, ...]):
    """A start and a stop along y, x, the planes, and any further axes from the inside out.

    Shapes and slices are in an array's order, (..., d, h, w).
    """

    __slots__ = ()
    top: int = _edge(0)
    bottom: int = _edge(1)
    left: int = _edge(2)
    right: int = _edge(3)
    front: int = _edge(4)
    back: int = _edge(5)

    def __new__(cls, *edges: int) -> "Box":
        return super().__new__(cls, edges if len(edges) > 4 else (*edges, 0, 1))

    def __getnewargs__(self) -> tuple[int, ...]:
        return tuple(self)

    @classmethod
    def of(cls, slices: Sequence[slice]) -> "Box":
        *outer, rows, columns = slices
        return cls(*(e for part in (rows, columns, *outer[::-1]) for e in (part.start, part.stop)))

    @classmethod
    def whole(cls, shape: Sequence[int]) -> "Box":
        return cls.of([slice(0, length) for length in shape])

    @property
    def slices(self) -> tuple[slice, ...]:
        rows, columns, *outer = map(slice, self[::2], self[1::2])
        return *outer[::-1], rows, columns

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.slices)

    @property
    def volume(self) -> int:
        return math.prod(self.shape)

    @property
    def planes(self) -> range:
        return range(self.front, self.back)

    def with_planes(self, front: int, back: int) -> "Box":
        return Box(*self[:4], front, back, *self[6:])

    def grown(self, pixels: int, planes: int = 0) -> "Box":
        top, bottom, left, right, front, back, *outer = self
        rows, columns = (top - pixels, bottom + pixels), (left - pixels, right + pixels)
        return Box(*rows, *columns, front - planes, back + planes, *outer)

    def _picked(self, other: "Box", start: Any, stop: Any) -> "Box":
        edges = zip((start, stop) * (len(self) // 2), self, other, strict=True)
        return Box(*(pick(a, b) for pick, a, b in edges))

    def cut_to(self, other: "Box") -> "Box":
        return self._picked(other, max, min)

    def joined(self, other: "Box") -> "Box":
        return self._picked(other, min, max)

    def halved(self) -> "Box":
        """The pixels that this box touches in a copy of half the height and width."""
        top, bottom, left, right, *outer = self
        return Box(top // 2, -(-bottom // 2), left // 2, -(-right // 2), *outer)

    def doubled(self) -> "Box":
        return Box(*(2 * edge for edge in self[:4]), *self[4:])

    def corner_in(self, outer: "Box") -> tuple[int, ...]:
        return tuple(a.start - b.start for a, b in zip(self.slices, outer.slices, strict=True))

    def inside(self, outer: "Box") -> tuple[Any, ...]:
        """The index of this box in an array (..., d, h, w) that covers `outer`."""
        pairs = zip(self.slices, outer.slices, strict=True)
        return ..., *(slice(a.start - b.start, a.stop - b.start) for a, b in pairs)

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
    return [Box.of((z, y, x)) for z in planes for y in rows for x in columns]


def groups_around(box: Box, depth: int, size: int) -> list[range]:
    """The stack's groups of `size` planes that `box` touches. The last takes what is left over."""
    last = max(depth // size - 1, 0)
    first, final = (min(z // size, last) for z in (box.front, box.back - 1))
    edges = [k * size for k in range(first, final + 1)]
    edges.append(depth if final == last else edges[-1] + size)
    return [range(*ends) for ends in pairwise(edges)]
