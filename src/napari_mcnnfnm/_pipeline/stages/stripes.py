"""Takes off the offsets that whole rows or columns share, before anything else sees them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box, groups_around
from ..destriping import Destriper, Offsets
from .stage import Case, Finished, Piece, Stage

_GROUP = 32  # planes whose mean tells fixed offsets from those that change
_STRIPS, _STRIP = 6, 128  # and their width: all that is read of a long row


def _strips(length: int) -> list[tuple[int, int]]:
    if length <= _STRIPS * _STRIP:
        return [(0, length)]
    starts = np.linspace(0, length - _STRIP, _STRIPS).astype(int) // 2 * 2
    return [(start, start + _STRIP) for start in starts.tolist()]


@dataclass(frozen=True)
class Stripes(Stage[Piece, Finished]):
    destriper: Destriper
    image: Box
    is_deep: bool
    notes_come_first = True

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        is_deep = case.layout.depth_axis is not None
        return cls(case.destriper, case.layout.box, is_deep) if case.destriper else None

    def takes(self, handed_on: Box) -> Box:
        return handed_on.grown(max(fill.reach for fill in self.destriper.fills))

    def subjects(self, read: Box) -> list[Box]:
        groups = groups_around(read, self.image.back, _GROUP) if self.is_deep else [range(1)]
        moments = [(t, t + 1) for t in range(*read[6:])] if read[6:] else [()]
        return [Box(*self.image[:4], g.start, g.stop, *each) for each in moments for g in groups]

    def _tall_and_wide(self, subject: Box) -> tuple[list[Box], list[Box]]:
        tall = [Box(*subject[:2], *each, *subject[4:]) for each in _strips(subject.right)]
        return tall, [Box(*each, *subject[2:]) for each in _strips(subject.bottom)]

    def windows(self, subject: Box) -> list[Box]:
        return list(dict.fromkeys(box for each in self._tall_and_wide(subject) for box in each))

    def note(self, subject: Box, read: Callable[[Box], Piece]) -> Offsets:
        tall, wide = self._tall_and_wide(subject)
        pieces = {box: read(box) for box in self.windows(subject)}
        strips = [pieces[box].values for box in tall]
        others = strips if wide == tall else [pieces[box].values for box in wide]
        offsets = self.destriper.offsets(strips, others)
        pieces[tall[0]].advance(1)
        return offsets

    def way_in(self, piece: Piece) -> Piece:
        box, parts = piece.box, []
        for subject in self.subjects(Box(*box, *piece.moment)):
            rows, columns = piece.notes[self.topic(subject)]
            *_, planes, y, x = box.cut_to(Box(*subject[:6])).inside(Box(*subject[:6]))
            parts.append((rows[:, planes, y], columns[:, planes, x]))
        offsets = Offsets(*(np.concatenate(each, axis=1) for each in zip(*parts, strict=True)))
        return replace(piece, values=self.destriper.without(piece.values, offsets))
