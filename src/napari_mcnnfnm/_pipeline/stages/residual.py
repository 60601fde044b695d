"""What a film's background leaves: noise, and whatever happens in one frame alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..film import changes
from ..film.frames import Units
from .stage import Case, Removal, SetPiece, Stage


@dataclass(frozen=True)
class Gate(Stage[SetPiece, Removal]):
    """A frame becomes its background, but where it differs from that. There the passes decide."""

    least: float  # of their result, where the strength is below 1

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls(max(1 - case.options.strength, 0)) if case.is_film else None

    def _changed(self, piece: SetPiece, target: Box) -> Array:
        near = piece.cut_to(target.grown(changes.REACH))  # the inner stages read further
        assert near.background is not None
        found = np.zeros(near.box.shape, np.float32)
        for k, c in enumerate(piece.part.channels):
            channel, levels = piece.treatment.channels[c], near.background.levels[k]
            units = Units.of(channel)
            background = units.given(levels)
            difference = replace(units, zero=0).given(np.ma.getdata(near.values[k]) - levels)
            difference /= near.background.deviations[k]
            difference[near.background.blank[k]] = 0
            if (gaps := near.gaps[k]) is not None:
                difference[gaps] = 0
            np.maximum(
                found,
                changes.changed(difference, background, units.noise, channel.power),
                out=found,
            )
        return np.asarray(found[target.inside(near.box)])

    def run(
        self, piece: SetPiece, target: Box, inner: Callable[[SetPiece, Box], Removal]
    ) -> Removal:
        own = piece.cut_to(target)
        assert own.background is not None
        levels, _, unshared, blank = own.background
        shown = ~blank.all(axis=0)
        apart = np.maximum(unshared[0], np.float32(self.least)) * shown
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.ma.getdata(own.values) - levels
            changed = self._changed(piece, target) * (shown & (apart < 1))
            for shares, given in ((changed, piece), (apart, replace(piece, background=None))):
                for box in _bounds(shares, target):
                    frame, index = (
                        given.cut_to(piece.box.with_planes(box.front, box.back)),
                        box.inside(target),
                    )
                    share, passed = shares[index], inner(frame, box).removed(box)
                    mixed = change[index] + share * (passed - change[index])
                    change[index] = np.where(
                        share < 1, np.where(share > 0, mixed, change[index]), passed
                    )
        change[blank] = 0
        return Removal(
            lambda box: piece.values[box.inside(piece.box)],
            lambda box: change[box.inside(target)].copy(),
        )


def _bounds(shares: Array, box: Box) -> Iterator[Box]:
    """In each plane of `box` that has any, around the `shares` that are not 0."""
    for z in np.flatnonzero(shares.any(axis=(1, 2))).tolist():
        y, x = (np.flatnonzero(shares[z].any(axis=axis)).tolist() for axis in (1, 0))
        rows, columns = (
            (box.top + y[0], box.top + y[-1] + 1),
            (box.left + x[0], box.left + x[-1] + 1),
        )
        yield Box(*rows, *columns, box.front + z, box.front + z + 1)


class Residual(Stage[SetPiece, Removal]):
    """The passes see a stabilised frame less its background."""

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls() if case.is_film else None

    def run(
        self, piece: SetPiece, target: Box, inner: Callable[[SetPiece, Box], Removal]
    ) -> Removal:
        if piece.background is None:
            return inner(piece, target)
        pairs = zip(piece.channels(piece.box.front), piece.background.levels, strict=True)
        stable = np.array([channel.stabilised(levels) for channel, levels in pairs])
        rest = inner(replace(piece, values=piece.values - stable), target)
        return rest._replace(before=lambda box: rest.before(box) + stable[box.inside(piece.box)])
