"""The innermost stage, which groups patches and shrinks them."""

from dataclasses import dataclass

import numpy as np

from ..._base.boxes import Box
from ..._tiling.scales import Scale, needed, removed_at_all
from ..._tiling.stitching import Region
from .stage import Inner, Removal, SetPiece, Stage


@dataclass(frozen=True)
class Passes(Stage[SetPiece, Removal]):
    """Its removal gives views, not new arrays."""

    scales: tuple[Scale, ...]

    def takes(self, handed_on: Box) -> Box:
        return needed(self.scales, handed_on)

    def run(self, piece: SetPiece, target: Box, inner: Inner[SetPiece, Removal]) -> Removal:
        shares = [gap / np.float32(len(piece.gaps)) for gap in piece.gaps if gap is not None]
        missing = np.asarray(sum(shares)) if shares else None
        region = Region(piece.values, missing, piece.box, piece.image)
        removed = removed_at_all(self.scales, region, target, piece.runner, piece.advance)
        return Removal(
            lambda box: piece.values[box.inside(piece.box)], lambda box: removed[box.inside(target)]
        )
