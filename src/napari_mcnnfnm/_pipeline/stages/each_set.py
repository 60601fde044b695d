"""Sends each set of channels through stages of its own, and stores what they leave."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array, DType
from ..._base.values import cast, store
from ..._tiling.runner import share_of
from ..._tiling.scales import Scale
from ..channels import ChannelSet
from .passes import Passes
from .stage import Case, Finished, Inner, Piece, Removal, SetPiece, Stage, reads, run, wanted_by


def _only(values: Array, channels: tuple[int, ...]) -> Array:
    """A view, where they follow each other."""
    first, last = channels[0], channels[-1]
    in_a_row = channels == tuple(range(first, last + 1))
    return values[first : last + 1] if in_a_row else values[list(channels)]


@dataclass(frozen=True)
class EachSet(Stage[Piece, Finished]):
    """Channels in no set are passed through."""

    stages: tuple[Stage[SetPiece, Removal], ...]
    possible_scales: tuple[tuple[Scale, ...], ...]
    fill_reach: int
    dtype: DType
    planes_apart: bool

    @classmethod
    def around(cls, stages: tuple[Stage[SetPiece, Removal], ...], case: Case) -> Self:
        planes_apart = case.along is None and not case.is_film
        return cls(stages, case.possible_scales, case.fill_reach, case.dtype, planes_apart)

    def _reads(self, scales: tuple[Scale, ...], target: Box) -> Box:
        return reads([*self.stages, Passes(scales)], target).grown(self.fill_reach)

    def takes(self, handed_on: Box) -> Box:
        boxes = (self._reads(scales, handed_on) for scales in self.possible_scales)
        return reduce(Box.joined, boxes, handed_on)

    def _filter(self, piece: Piece, part: ChannelSet, target: Box, result: Array) -> None:
        piece = piece.cut_to(self._reads(part.scales, target))
        gaps = [piece.treatment.channels[c].gaps(piece.values[c]) for c in part.channels]
        values = _only(piece.values, part.channels)
        given = SetPiece(**vars(replace(piece, values=values)), part=part, gaps=gaps)
        removal = run([*self.stages, Passes(part.scales)], given, target)

        def finish(strip: Box) -> None:
            index = strip.inside(piece.box)
            for k, change in enumerate(removal.removed(strip)):
                out, gap = result[part.channels[k]][strip.inside(target)], gaps[k]
                store(out, np.ma.getdata(values[k])[index], change, gap is None or ~gap[index])

        reach = target.top - wanted_by(self.stages, target).top
        piece.runner.each(finish, piece.strips(target, reach))

    def run(self, piece: Piece, target: Box, inner: Inner[Piece, Finished]) -> Finished:
        original = np.ma.getdata(piece.values)[target.inside(piece.box)]
        result, parts = cast(original, self.dtype), [(target, piece)]
        if piece.own and self.planes_apart:
            parts = [
                (target.with_planes(z, z + 1), replace(piece, treatment=piece.own[z], own={}))
                for z in target.planes
            ]
        for box, each in parts:
            count = len(parts) * sum(len(part.channels) for part in each.treatment.sets)
            for part in each.treatment.sets:
                advance = share_of(piece.advance, len(part.channels) / count)
                self._filter(replace(each, advance=advance), part, box, result[box.inside(target)])
            if not count:
                piece.advance(1 / len(parts))
        return Finished(result)
