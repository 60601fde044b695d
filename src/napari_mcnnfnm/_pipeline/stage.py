"""What a stage is: how it is fitted to an image, and what it is given of a block.

As in scikit-learn's `Pipeline`, each stage is fitted on what the stages before it hand on.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._base.advice import Advice
from .._base.axes import Layout
from .._base.boxes import Array, Box, span
from .._noise.parts import Noise
from .._sampling.mixtures import Mixture
from .._sampling.sample import Sample
from .._tiling.blocks import StatKey, Stats, Tally
from .._tiling.planes import Maps, PixelMap, Planes
from .._tiling.runner import Runner
from .._tiling.scales import Scale
from .channels import ChannelModel, ChannelSet, Models, Treatment, channels_of, mixtures_among
from .options import Options
from .recipes import Stack

_STRIP_PIXELS = 2**17  # Smaller strips stay in the cache, but their threads queue for the GIL.
ReadValues = Callable[[Box], Array]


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


@dataclass
class Findings:
    """What the stages that were fitted so far have found. Each adds to it for the later ones."""

    options: Options
    sample: Sample  # It shows the image as the next stage will see it.
    layout: Layout  # It gains a time or a depth axis if blocks need several planes.
    noise: Noise = Noise(())  # noqa: RUF009
    noise_sample: Sample | None = None  # The noise is measured on this, if at all.
    axes: list[Any] = field(default_factory=list)  # These were tried for `along`.
    stack: Stack | None = None  # This is set if neighbouring planes are blended.
    plane_scales: list[tuple[Scale, ...]] = field(default_factory=list)  # Planes may choose these.
    per_plane: bool = False  # Whether each plane has a noise model of its own.
    has_backgrounds: bool = False  # Whether other frames or bands predict a plane's values.
    sets: list[ChannelSet] = field(default_factory=list)
    # The rest is for the user: how to read the noise, what was chosen, and the record's entries.
    noise_remarks: list[str] = field(default_factory=list)
    notes: list[Advice] = field(default_factory=list)
    record: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def channels(self) -> Models:
        """The channels that have noise to remove."""
        return channels_of(self.sample, self.noise, self.options.strengths(self.layout))

    @cached_property
    def mixtures(self) -> dict[int, Mixture]:
        is_apart = self.options.channels_apart or self.options.paper_settings
        return {} if is_apart else mixtures_among(self.sample, self.channels)

    @property
    def is_time_lapse(self) -> bool:
        return self.layout.time_axis is not None

    @property
    def planes_are_apart(self) -> bool:
        return self.stack is None and not self.is_time_lapse


class Stage:
    """One step of denoising. A subclass overrides only the methods that it needs.

    A fitted stage is sent to other processes, so it must be small and hold no sample. It is
    compared by identity, so declare a dataclass with `eq=False`.
    """

    kernels: ClassVar[tuple[Any, ...]] = ()  # These are slow to compile, so users are told.
    is_correction: ClassVar[bool] = False  # If so, what it removes is no noise, and is not tested.
    works_in_place: ClassVar[bool] = False  # If so, its piece is not cut, which would cost a copy.

    @classmethod
    def prepare(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        """Refuse options that do not suit the image, and return the maps to read beside it."""
        return {}

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        """Measure, warn, and add to the findings. Return None if blocks need not pass through."""
        return cls()

    def forward(self, piece: Piece) -> Piece:
        """Return the piece as the later stages see it."""
        return piece

    def run(self, piece: Piece, target: Box, later: "Chain") -> Result:
        """Return the result for `target`. Override this to change what the later stages return."""
        return later.run(self.forward(piece), target)

    def sigmas(self, piece: Piece, levels: Array, later: "Chain") -> Array:
        """Return the noise's sigma in each pixel. Override this if `forward` rescales the noise.

        `levels` holds the denoised values of the whole piece.
        """
        return later.sigmas(self.forward(piece), levels)

    def backward_reads(self, target: Box) -> Box:
        """Return the box of the later stages' result that is needed to finish `target`."""
        return target

    def reads(self, target: Box) -> Box:
        """Return the box of the input that the stage itself looks at to finish `target`."""
        return target

    def forward_reads(self, box: Box, image: Box) -> Box:
        """Return the box of the input that is needed to hand `box` on to the later stages."""
        return box

    def statistics(self, box: Box, image: Box) -> dict[StatKey, list[Box]]:
        """Name what `piece.stats` must hold for this box, with the windows that each reads.

        A statistic covers a larger region, such as a whole plane, and serves many blocks.
        """
        return {}

    def key(self, region: Box, **traits: bool) -> StatKey:
        return StatKey(type(self).__name__, region, **traits)

    def measure(self, key: StatKey, read: ReadValues, piece: Piece, later: "Chain") -> Any:
        """Compute a statistic. `read` sends a window through the earlier stages.

        The piece holds no values.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Chain:
    """Stages that each call the next."""

    stages: tuple[Stage, ...]

    @lru_cache(256)  # noqa: B019 - Stages are small, and each asks again for those after it.
    def inputs(self, target: Box, image: Box) -> tuple[Box, ...]:
        """Return the box that each stage must be given, and last the one that is handed on."""
        if not self.stages:
            return (target,)
        stage, later = self.stages[0], Chain(self.stages[1:])
        boxes = later.inputs(stage.backward_reads(target).cut_to(image), image)
        needed = stage.forward_reads(boxes[0], image).joined(stage.reads(target))
        return needed.cut_to(image), *boxes

    def run(self, piece: Piece, target: Box) -> Result:
        if not (self.stages and self.stages[0].works_in_place):
            piece = piece.cut_to(self.inputs(target, piece.image)[0])
        if not self.stages:
            return Result(piece.values, np.zeros(piece.values.shape))
        return self.stages[0].run(piece, target, Chain(self.stages[1:]))

    def sigmas(self, piece: Piece, levels: Array) -> Array:
        if not self.stages:
            sigmas = piece.treatment.sigmas(levels)
            for (t, z), own in piece.plane_treatments.items():
                index = slice(None), t - piece.box.t.start, z - piece.box.z.start
                sigmas[index] = own.sigmas(levels[index])
            return sigmas
        return self.stages[0].sigmas(piece, levels, Chain(self.stages[1:]))

    def forward(self, piece: Piece, box: Box) -> Piece:
        """Return `box` as it leaves the last stage."""
        for stage, needed in zip(self.stages, self.inputs(box, piece.image), strict=False):
            piece = stage.forward(piece.cut_to(needed))
        return piece.cut_to(box)
