"""What a background leaves: noise, and whatever shows in one frame or band alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._core.pixels import smooth
from ..._tiling.filters import gaussian
from ..film import changes
from ..film.frames import Units
from .stage import Background, Case, Inner, Removal, SetPiece, Stage

_BLUR = gaussian(1.1)


def _changed(piece: SetPiece, background: Background) -> Array:
    found = np.zeros(piece.box.shape, np.float32)
    for k, c in enumerate(piece.part.channels):
        channel, levels = piece.treatment.channels[c], background.levels[k]
        units = Units.of(channel)
        difference = replace(units, zero=0).given(np.ma.getdata(piece.values[k]) - levels)
        difference /= background.deviations[k]
        difference[background.spared[k]] = 0
        if (gaps := piece.gaps[k]) is not None:
            difference[gaps] = 0
        shares = changes.changed(difference, units.given(levels), units.noise, channel.power)
        np.maximum(found, shares, out=found)
    return found


@dataclass(frozen=True)
class Gate(Stage[SetPiece, Removal]):
    """Values become their background, but where they differ from it. There the passes decide."""

    least: float  # of their result, where the strength is below 1
    is_deep: bool  # whether they blend planes

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        least = max(1 - case.options.strength, 0)
        return cls(least, case.along is not None) if case.has_backgrounds else None

    def _bounds(self, shares: Array, box: Box) -> Iterator[Box]:
        """Around the `shares` that are not 0, plane by plane unless the passes blend them."""
        planes = np.flatnonzero(shares.any(axis=(1, 2))).tolist()
        for some in [planes] if planes and self.is_deep else [[z] for z in planes]:
            y, x = (np.flatnonzero(shares[some].any(axis=(0, k))).tolist() for k in (2, 1))
            ends = zip((some, y, x), box.slices, strict=True)
            yield Box.of([slice(at.start + own[0], at.start + own[-1] + 1) for own, at in ends])

    def run(self, piece: SetPiece, target: Box, inner: Inner[SetPiece, Removal]) -> Removal:
        near = piece.cut_to(target.grown(changes.REACH))  # the inner stages read further
        plain, index = replace(piece, backgrounds=None), target.inside(near.box)
        if (background := near.background()) is None:
            return inner(plain, target)
        levels, _, unshared, spared = (each[index] for each in background)
        shown = ~spared.all(axis=0)
        apart = np.maximum(unshared[0], np.float32(self.least)) * shown
        with np.errstate(invalid="ignore", over="ignore"):
            change = np.ma.getdata(near.values)[index] - levels
            changed = _changed(near, background)[index] * (shown & (apart < 1))
            for shares, given in ((changed, piece), (apart, plain)):
                for box in self._bounds(shares, target):
                    planes = piece.box if self.is_deep else piece.box.with_planes(*box[4:6])
                    removal = inner(given.cut_to(planes), box)
                    for strip in piece.strips(box) if piece.own else [box]:
                        passed, at = removal.removed(strip), strip.inside(target)
                        share, own = shares[at], change[at]
                        mixed = np.where(share < 1, own + share * (passed - own), passed)
                        np.copyto(own, mixed, where=share > 0)
        change[spared] = 0
        return Removal(
            lambda box: piece.values[box.inside(piece.box)],
            lambda box: change[box.inside(target)].copy(),
        )


class Residual(Stage[SetPiece, Removal]):
    """The passes see stabilised values less their background."""

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls() if case.has_backgrounds else None

    def wants(self, target: Box) -> Box:
        return target.grown(changes.CLEAR_REACH + len(_BLUR) // 2)

    def run(self, piece: SetPiece, target: Box, inner: Inner[SetPiece, Removal]) -> Removal:
        if (background := piece.background()) is None:
            return inner(piece, target)
        stable = np.empty_like(piece.values)
        for strip in piece.strips(piece.box):
            index = strip.inside(piece.box)
            for k, channel in enumerate(piece.channels(strip.front)):
                stable[k][index] = channel.stabilised(background.levels[k][index])
        rest = inner(
            replace(piece, values=piece.values - stable), self.wants(target).cut_to(piece.image)
        )

        def removed(box: Box) -> Array:
            """Less its smooth part where something clearly stands out, whatever its shape."""
            around = self.wants(box).cut_to(piece.image)
            taken, before = rest.removed(around), rest.before(around)
            for k, channel in enumerate(piece.channels(box.front)):
                taken[k] -= smooth(taken[k] * changes.clear(before[k], channel.power), _BLUR)
            return np.asarray(taken[box.inside(around)])

        return Removal(lambda box: rest.before(box) + stable[box.inside(piece.box)], removed)
