"""Turns a set's stabilised channels into components in units of their noise, and back."""

from ..._base.boxes import Box
from ..._core.pixels import mix_in_place, mixed
from .stage import Removal, SetPiece, Stage


class Components(Stage[SetPiece, Removal]):
    def way_in(self, piece: SetPiece) -> SetPiece:
        def mix(strip: Box) -> None:
            mix_in_place(piece.part.mixing, piece.values, *strip.inside(piece.box)[1:3])

        piece.runner.each(mix, piece.strips(piece.box))
        return piece

    def way_out(self, piece: SetPiece, target: Box, inner: Removal) -> Removal:
        unmixing = piece.part.unmixing
        return Removal(
            lambda box: mixed(unmixing, inner.before(box)),
            lambda box: mixed(unmixing, inner.removed(box)),
        )
