"""What stages pass to each other while a block is computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._base.boxes import Box, span
from .._base.types import Array
from .._tiling.blocks import Stats, Tally
from .._tiling.maps import Maps
from .._tiling.runner import Runner
from .channels import ChannelModel, ChannelSet, Treatment

_STRIP_PIXELS = 2**17  # Smaller strips stay in the cache, but their threads queue for the GIL.


class Background(NamedTuple):
    """What other frames or bands predict for some values. Each array has the values' shape."""

    levels: Array  # The predicted values, in the image's units.
    relative_sigma: Array  # The noise's standard deviation, relative to the model's.
    unshared: Array  # From 0 to 1: how far the prediction is unusable here.
    spared: Array  # Where values stay as they are, as in a blank frame.
    own_noise: Array  # The share of a frame's own coarse noise that it gets back.


# It is given some channels and a box, and returns None if those channels have no background.
Backgrounds = Callable[[tuple[int, ...], Box], Background | None]


class Result(NamedTuple):
    """The denoised values of a box are `values - removed`.

    Keeping the two apart keeps every digit of the values that the noise does not reach.
    """

    values: Array
    removed: Array

    def cut(self, index: tuple[Any, ...]) -> "Result":
        return Result(self.values[index], self.removed[index])


@dataclass(frozen=True)
class Piece:
    """The part of an image that a stage works on. `values` has the shape (C, *box.shape).

    Up to `EachSet`, the box is (t, z, y, x). After it, a piece holds one set of channels, and its
    box is (z, y, x).
    """

    values: Array
    box: Box
    image: Box  # The whole image.
    block: Box  # The part of it that this run of the pipeline returns.
    treatment: Treatment
    runner: Runner
    stats: Stats = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)
    tally: Tally = field(default_factory=Tally)  # Stages add their counts and warnings to it.
    # By a plane's place in front of y and x: its own treatment, if its noise was measured apart.
    plane_treatments: Mapping[tuple[int, ...], Treatment] = field(default_factory=dict)
    backgrounds: Backgrounds | None = None
    gaps: Sequence[Array | None] = ()  # For each channel of a set, where there is no measurement.

    @property
    def noise_unit(self) -> float:
        """The sigma that the checks put down to noise. It grows with the strength."""
        return max(max(e.strength, 1) * e.margin for e in self.channels(self.box.z.start))

    def cut_to(self, box: Box) -> Self:
        if (box := box.cut_to(self.box)) == self.box:
            return self
        index = box.inside(self.box)
        maps = {name: values[index] for name, values in self.maps.items()}
        gaps = [None if mask is None else mask[index] for mask in self.gaps]
        return replace(self, values=self.values[index], box=box, maps=maps, gaps=gaps)

    def volume(self, axis: int, place: int) -> Self:
        """Keep one place of t (axis 0) or z (axis 1). The other axis then counts the planes."""

        def background(channels: tuple[int, ...], volume: Box) -> Background | None:
            block = Box(*volume[:axis], span(place), *volume[axis:])
            found = self.backgrounds and self.backgrounds(channels, block)
            return found and Background(*(each.squeeze(1 + axis) for each in found))

        own = self.plane_treatments.items()
        index: Any = *[slice(None)] * (1 + axis), place - self.box[axis].start
        return replace(
            self,
            values=self.values[index],
            box=Box(self.box[1 - axis], *self.box[2:]),
            image=Box(self.image[1 - axis], *self.image[2:]),
            maps={},
            plane_treatments={(at[1 - axis],): each for at, each in own if at[axis] == place},
            backgrounds=self.backgrounds and background,
        )

    def within(self, box: Box) -> Array:
        return box.part_of(self.values, self.box)

    @property
    def channel_set(self) -> ChannelSet:
        (only,) = self.treatment.sets
        return only

    def background(self) -> Background | None:
        return self.backgrounds(self.channel_set.channels, self.box) if self.backgrounds else None

    def channels(self, z: int) -> list[ChannelModel]:
        """Return the set's channels in one plane. Only their noise level may be the plane's own."""
        channels = [self.treatment.channels[c] for c in self.channel_set.channels]
        for k, c in enumerate(self.channel_set.channels if self.plane_treatments else ()):
            if local := self.plane_treatments[z,].channels.get(c):
                channels[k] = replace(
                    channels[k],
                    stabiliser=local.stabiliser,
                    offset=local.offset,
                    darkest=local.darkest,
                    is_never_negative=local.is_never_negative,
                )
        return channels

    def strips(self, box: Box, reach: int = 0) -> list[Box]:
        """Cut a volume into parts for the workers, so that each part has one noise model."""
        pixels = min(_STRIP_PIXELS, max(box.volume // self.runner.workers, _STRIP_PIXELS // 4))
        return box.strips(pixels, max(16 * reach, 1), deep=not self.plane_treatments)

    def in_strips(self, compute: Callable[[Box], Array], target: Box, reach: int) -> Array:
        """Compute the set's values in `target` strip by strip, each with a border of `reach`."""
        whole = np.empty((len(self.values), *target.shape))

        def fill(strip: Box) -> None:
            around = strip.grown(reach).cut_to(self.image)
            whole[strip.inside(target)] = strip.part_of(compute(around), around)

        self.runner.each(fill, self.strips(target, reach))
        return whole
