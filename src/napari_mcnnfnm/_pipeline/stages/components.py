"""Turns a set's stabilised channels into principal components with a noise of 1, and back."""

from ..._base.boxes import Box
from ..._core.pixels import mix_in_place, mixed
from ..piece import Removal, SetPiece
from ..stage import SetStage


class Components(SetStage):
    def forward(self, piece: SetPiece) -> SetPiece:
        def mix(strip: Box) -> None:
            mix_in_place(piece.channel_set.mixing, piece.values, *strip.inside(piece.box)[1:3])

        piece.runner.each(mix, piece.strips(piece.box))
        return piece

    def backward(self, piece: SetPiece, removal: Removal) -> Removal:
        unmixing = piece.channel_set.unmixing
        return Removal(
            lambda box: mixed(unmixing, removal.before(box)),
            lambda box: mixed(unmixing, removal.removed(box)),
        )
