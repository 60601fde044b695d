"""What stages pass to each other while a block is computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

from .._base.boxes import Box, span
from .._base.types import Array
from .._tiling.blocks import Stats
from .._tiling.maps import Maps
from .._tiling.runner import Advance, Runner
from .channels import Channel, ChannelSet, Treatment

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


@dataclass(frozen=True, kw_only=True)
class Context:
    """What a stage may use besides the pixels."""

    image: Box  # The whole image, in the coordinates that this stage sees.
    treatment: Treatment
    stats: Stats
    runner: Runner
    advance: Advance


@dataclass(frozen=True, kw_only=True)
class Piece(Context):
    """The part of an image that a stage works on. `values` has the shape (C, *box.shape)."""

    values: Array
    box: Box
    # By (t, z): the planes' own treatments, if the noise is measured in each plane.
    plane_treatments: Mapping[tuple[int, int], Treatment] = field(default_factory=dict)
    backgrounds: Backgrounds | None = None
    # Masks with the shape of `values`. The pixels that they mark are counted for the user.
    flags: Mapping[str, Array] = field(default_factory=dict)
    maps: Maps = field(default_factory=dict)  # They are dropped by the last stage that needs them.

    def cut_to(self, box: Box) -> Self:
        box = box.cut_to(self.image)
        if box == self.box:
            return self
        index = box.inside(self.box)
        flags = {name: mask[index] for name, mask in self.flags.items()}
        maps = {name: values[index] for name, values in self.maps.items()}
        return replace(self, values=self.values[index], box=box, flags=flags, maps=maps)

    def at_time(self, t: int) -> Self:
        """Return one time point as a piece with no time axis."""
        if not self.box.has_time:
            return self
        backgrounds, planes = self.backgrounds, self.plane_treatments
        return replace(
            self,
            values=self.values[:, t - self.box.t.start],
            box=self.box.without_time(),
            image=self.image.without_time(),
            plane_treatments={(0, z): planes[t, z] for z in self.box.z if planes},
            backgrounds=backgrounds
            and (lambda channels, box: backgrounds(channels, Box(span(t), *box))),
            flags={},
            maps={},
        )

    def treatment_at(self, z: int) -> Treatment:
        """Return the treatment of one plane, in a piece with no time axis."""
        return self.plane_treatments.get((0, z), self.treatment)


@dataclass(frozen=True, kw_only=True)
class SetPiece(Piece):
    """A piece that holds one set of channels at one time point, as (C, d, h, w)."""

    channel_set: ChannelSet
    gaps: Sequence[Array | None]  # For each channel, where the box holds no measurement.

    def cut_to(self, box: Box) -> Self:
        index = box.cut_to(self.image).inside(self.box)
        gaps = [None if mask is None else mask[index] for mask in self.gaps]
        return replace(super().cut_to(box), gaps=gaps)

    def strips(self, box: Box, reach: int = 0) -> list[Box]:
        """Cut `box` into parts for the workers, so that each part has one noise model."""
        pixels = min(_STRIP_PIXELS, max(box.volume // self.runner.workers, _STRIP_PIXELS // 4))
        return box.strips(pixels, max(16 * reach, 1), deep=not self.plane_treatments)

    def background(self) -> Background | None:
        return self.backgrounds(self.channel_set.channels, self.box) if self.backgrounds else None

    def channels(self, z: int) -> list[Channel]:
        """Return the set's channels in one plane. Only their noise level may be the plane's own."""
        channels = [self.treatment.channels[c] for c in self.channel_set.channels]
        for k, c in enumerate(self.channel_set.channels if self.plane_treatments else ()):
            if local := self.treatment_at(z).channels.get(c):
                channels[k] = replace(
                    channels[k],
                    stabiliser=local.stabiliser,
                    offset=local.offset,
                    darkest=local.darkest,
                    is_never_negative=local.is_never_negative,
                )
        return channels


class Result(NamedTuple):
    """The denoised values of a box, and the flags that stages have set there."""

    values: Array
    flags: Mapping[str, Array]

    def map(self, change: Callable[[Array], Array]) -> "Result":
        """Apply the same change of shape to the values and to every flag."""
        return Result(change(self.values), {k: change(mask) for k, mask in self.flags.items()})


class Removal(NamedTuple):
    """What the stages on one set of channels have removed, in the units of a stage's piece.

    Both functions return an array (C, d, h, w) for a box. They are called strip by strip, so that
    the work of all these stages on one strip stays in the processor's cache.
    """

    before: Callable[[Box], Array]
    removed: Callable[[Box], Array]
