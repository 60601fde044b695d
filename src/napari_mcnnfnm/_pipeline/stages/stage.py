"""What a stage is, and the one place where stages are chained and their borders added up."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np

from ..._base.axes import Layout
from ..._base.boxes import Box
from ..._base.types import Array, DType
from ..._noise.fill import LONGEST_REACH
from ..._tiling.blocks import Topic
from ..._tiling.planes import Planes
from ..._tiling.runner import Advance, Runner
from ..._tiling.scales import Scale
from ..along import Along
from ..channels import Channel, ChannelSet, Treatment
from ..destriping import Destriper
from ..options import Options

_STRIP_PIXELS = 2**17  # smaller strips stay in cache, but their threads queue for the GIL


@dataclass(frozen=True, kw_only=True)
class Case:
    """What the sample has shown, to which each stage is fitted."""

    options: Options
    final_dtype: DType
    layout: Layout
    is_mosaic: bool
    treatment: Treatment
    along: Along | None  # if neighbouring planes are blended
    is_film: bool  # whether frames share a background
    each_plane: Callable[[Planes], Treatment] | None  # measures one, if their noise differs
    possible_scales: tuple[tuple[Scale, ...], ...]  # of any set, in any plane
    destriper: Destriper | None

    @property
    def dtype(self) -> DType:
        """Of what the sets leave."""
        return np.dtype(np.float64) if self.options.noise == "speckle" else self.final_dtype

    @property
    def image(self) -> Box:
        """With planes apart, it is deep enough for a block that holds several."""
        layout = self.layout
        depth = max(layout.stack, default=1) if layout.depth_axis is None else layout.depth
        return layout.box.with_planes(0, depth)

    @property
    def has_backgrounds(self) -> bool:
        return self.is_film or bool(self.treatment.families)

    @property
    def fill_reach(self) -> int:
        """Within which `Channel.gaps` looks, to tell fill."""
        if self.each_plane:
            return LONGEST_REACH
        fills = (each.fill for each in self.treatment.channels.values())
        return max((fill.reach for fill in fills if fill), default=0)


class Background(NamedTuple):
    """What other frames or bands say of some values. Each array has their shape."""

    levels: Array  # in the image's units
    deviations: Array  # of the noise, against the model's
    unshared: Array  # from 0 to 1: where they say nothing
    spared: Array  # where values stay as they are, as in a blank frame


Backgrounds = Callable[[tuple[int, ...], Box], Background | None]  # of some channels, in a box


@dataclass(frozen=True, kw_only=True)
class Piece:
    """What a stage is given: `values` (C, d, h, w) that cover `box` of the `image`."""

    values: Array
    box: Box
    image: Box
    runner: Runner
    advance: Advance
    notes: Mapping[Topic, Any]
    treatment: Treatment
    own: Mapping[int, Treatment]  # by plane, where each was measured
    backgrounds: Backgrounds | None = None
    moment: tuple[int, ...] = ()  # a volume's start and stop in time, if that is an axis too

    def cut_to(self, box: Box) -> Self:
        box = box.cut_to(self.image)
        return replace(self, values=self.values[box.inside(self.box)], box=box)

    def strips(self, box: Box, reach: int = 0) -> list[Box]:
        """Parts of `box` for the workers. Each has one noise throughout."""
        pixels = min(_STRIP_PIXELS, max(box.volume // self.runner.workers, _STRIP_PIXELS // 4))
        return box.strips(pixels, max(16 * reach, 1), deep=not self.own)


@dataclass(frozen=True, kw_only=True)
class SetPiece(Piece):
    """Its values are those of one set of channels."""

    part: ChannelSet
    gaps: Sequence[Array | None]  # per channel, over the box

    def cut_to(self, box: Box) -> Self:
        index = box.cut_to(self.image).inside(self.box)
        gaps = [None if each is None else each[index] for each in self.gaps]
        return replace(super().cut_to(box), gaps=gaps)

    def background(self) -> Background | None:
        return self.backgrounds(self.part.channels, self.box) if self.backgrounds else None

    def channels(self, z: int) -> list[Channel]:
        """Planes that help each other share all but their level of noise."""
        found = [self.treatment.channels[c] for c in self.part.channels]
        for k, c in enumerate(self.part.channels if self.own else ()):
            if own := self.own[z].channels.get(c):
                found[k] = replace(found[k], stabiliser=own.stabiliser, offset=own.offset)
        return found


class Finished(NamedTuple):
    """What comes out of the stages on a block's values."""

    values: Array
    replaced: Array | None = None  # where hot pixels were


class Removal(NamedTuple):
    """What comes out of the stages on a set. It is worked out strip by strip, in the cache.

    Each gives a new array (C, d, h, w) for a box, in the units of the stage's piece.
    """

    before: Callable[[Box], Array]
    removed: Callable[[Box], Array]


In = TypeVar("In", bound=Piece)
Out = TypeVar("Out")


class Stage(Generic[In, Out]):
    """Does nothing, until some of its methods are replaced. Boxes ignore the image's edges."""

    notes_come_first: ClassVar[bool] = False  # whether inner stages need them to take their own

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        """None if the stage has nothing to do."""
        return cls()

    def wants(self, target: Box) -> Box:
        """What the way out needs of the inner stages' result."""
        return target

    def takes(self, handed_on: Box) -> Box:
        """What the way in needs, to hand on that box."""
        return handed_on

    def way_in(self, piece: In) -> In:
        return piece

    def way_out(self, piece: In, target: Box, inner: Out) -> Out:
        return inner

    def run(self, piece: In, target: Box, inner: "Inner[In, Out]") -> Out:
        handed_on = self.way_in(piece)
        wanted = self.wants(target).cut_to(handed_on.image)
        return self.way_out(piece, target, inner(handed_on, wanted))

    def subjects(self, read: Box) -> list[Box]:
        """The boxes on which a block that reads this one needs the stage's notes."""
        return []

    def windows(self, subject: Box) -> list[Box]:
        return [subject]

    def note(self, subject: Box, read: Callable[[Box], Piece]) -> Any:
        """Measured once for many blocks, on windows that have passed the outer stages."""
        raise NotImplementedError

    def topic(self, subject: Box) -> Topic:
        return Topic(type(self).__name__, subject)


@dataclass(frozen=True)
class Inner(Generic[In, Out]):
    """The stages inside one."""

    stages: Sequence[Stage[In, Out]]

    def __call__(self, piece: In, target: Box) -> Out:
        return run(self.stages, piece, target)

    def reads(self, target: Box) -> Box:
        return reads(self.stages, target)


def reads(stages: Sequence[Stage[Any, Any]], target: Box) -> Box:
    """All that `stages` read to finish `target`, were the image endless."""
    if not stages:
        return target
    return stages[0].takes(reads(stages[1:], stages[0].wants(target)))


def wanted_by(stages: Sequence[Stage[Any, Any]], target: Box) -> Box:
    for stage in stages:
        target = stage.wants(target)
    return target


def run(stages: Sequence[Stage[In, Out]], piece: In, target: Box) -> Out:
    """The last stage must ask for no inner one."""
    return stages[0].run(piece, target, Inner(stages[1:]))
