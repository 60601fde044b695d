"""For `per_plane`: gives each plane the treatment that was measured on it alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from ..._base.axes import Layout
from ..._base.boxes import Box
from ..._noise.sample import window_places
from ..._tiling.planes import OnePlane, Planes
from ..channels import Treatment
from .stage import Case, Finished, Piece, Stage


@dataclass(frozen=True)
class PlaneNoise(Stage[Piece, Finished]):
    measure: Callable[[Planes], Treatment]
    plane: Layout

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        return cls(case.each_plane, case.layout.one_plane()) if case.each_plane else None

    def subjects(self, read: Box) -> list[Box]:
        return [Box(*self.plane.box[:4], z, z + 1, *read[6:]) for z in read.planes]

    def windows(self, subject: Box) -> list[Box]:
        places = window_places(self.plane)[0]
        return [Box(*box[:4], *subject[4:]) for _, box in places]

    def note(self, subject: Box, read: Callable[[Box], Piece]) -> Treatment:
        return self.measure(
            OnePlane(lambda box: read(Box(*box[:4], *subject[4:])).values, self.plane)
        )

    def way_in(self, piece: Piece) -> Piece:
        """Another stage's note is taken without these, and so with the stack's treatment."""
        topics = map(self.topic, self.subjects(Box(*piece.box, *piece.moment)))
        own = {each.box.front: piece.notes[each] for each in topics if each in piece.notes}
        return replace(piece, own=own)
