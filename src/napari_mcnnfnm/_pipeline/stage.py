"""What a stage is: how it is fitted to an image, and how it works on a block.

As in scikit-learn's `Pipeline`, each stage is fitted on what the stages before it hand on. A plain
`Stage` only measures. A `BlockStage` or a `SetStage` also changes the pixels of every block.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

from .._base.advice import Advice
from .._base.axes import Layout
from .._base.boxes import Box
from .._base.types import Array, DType
from .._noise.estimate import Measurement
from .._noise.fill import LONGEST_REACH
from .._noise.parts import Noise
from .._noise.sample import Sample
from .._tiling.blocks import StatKey
from .._tiling.maps import PixelMap
from .._tiling.planes import Planes
from .._tiling.scales import Scale
from .channels import Treatment
from .options import Options
from .piece import Context, Piece, Removal, Result, SetPiece
from .recipes import Recipe

_NO_NOISE, _NO_TREATMENT = Noise(()), Treatment({}, ())


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What the stages that were fitted so far have found, for the later ones to build on."""

    layout: Layout  # It gains a depth axis if blocks need several planes.
    dtype: DType  # The dtype that the later stages must return.
    suggest_options: bool = False  # Whether stages may spend time to find options that would help.

    noise: Noise = _NO_NOISE  # The noise of the image's own channels.
    noise_remarks: tuple[str, ...] = ()  # These sentences say how to read that noise.
    measure_noise: Callable[[Options], Measurement] | None = None  # It caches its results.
    per_plane: bool = False  # Whether each plane has a noise model of its own.
    is_mosaic: bool = False
    has_even_noise: bool = False  # Whether the measured maps have been divided out already.
    has_noisy_pixels: bool = False  # Whether a map tells which single pixels are noisier.

    is_time_lapse: bool = False
    # If neighbouring planes are blended, this gives the passes. It is told whether the noise is
    # white, and whether the planes are dim.
    blending_recipe: Callable[[bool, bool], Recipe] | None = None
    has_backgrounds: bool = False  # Whether other frames or bands predict a plane's values.

    treatment: Treatment = _NO_TREATMENT
    plane_scales: tuple[tuple[Scale, ...], ...] = ()  # Those that single planes may choose.

    @property
    def blends_planes(self) -> bool:
        return self.blending_recipe is not None

    @property
    def planes_are_apart(self) -> bool:
        return not (self.blends_planes or self.is_time_lapse)

    @property
    def fill_reach(self) -> int:
        """The border that `Channel.gaps` needs to recognise fill."""
        if self.per_plane:
            return LONGEST_REACH
        fills = (channel.fill for channel in self.treatment.channels.values())
        return max((fill.reach for fill in fills if fill), default=0)


class Stage:
    """One step of denoising. A subclass overrides only the methods that it needs."""

    kernels: ClassVar[tuple[Any, ...]] = ()  # These are slow to compile, so users are told.

    @classmethod
    def check(cls, image: Planes, options: Options) -> None:
        """Raise an error if the options do not suit this image. No pixel has been read yet."""

    @classmethod
    def maps(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        """Return the arrays that must be read beside the image, to be found in `piece.maps`."""
        return {}

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        """Measure what the stage needs, or return None if it has nothing to do."""
        return cls()

    def transform_sample(self, sample: Sample) -> Sample:
        """Return the sample as the later stages will see the image."""
        return sample

    def update(self, findings: Findings) -> Findings:
        """Return the findings with what this stage adds to them."""
        return findings

    @classmethod
    def advise(cls, sample: Sample, options: Options, findings: Findings) -> Iterable[Advice]:
        """Return the stage's warnings, given its own sample and the findings of all stages.

        This is also called if `fit` returned None, so that a stage can recommend its option.
        """
        return ()

    def record(self) -> dict[str, Any]:
        """Return this stage's entries in the result's record, as plain JSON values."""
        return {}

    def describe(self) -> Iterable[Advice]:
        """Return sentences that tell the user what the stage has chosen."""
        return ()

    def describe_counts(self, counts: Mapping[str, int]) -> Iterable[str]:
        """Return sentences about a finished run, from the counts of the flagged pixels."""
        return ()


class PixelStage(Stage):
    """A stage that data pass on their way to the later stages, and again on the way back.

    It states its border in two parts. The boxes may reach beyond the image's edges. It is sent
    to other processes, so it must be small and hold no sample.
    """

    def backward_reads(self, target: Box) -> Box:
        """Return the box of the later stages' result that is needed to finish `target`."""
        return target

    def forward_reads(self, box: Box) -> Box:
        """Return the box of the input that is needed to hand `box` on to the later stages."""
        return box


class BlockStage(PixelStage):
    """A stage that works on all channels of a block.

    It may also have statistics of larger regions, which are computed once for many blocks. Their
    data have passed through the `forward` of every earlier stage, just as the blocks' data have.
    """

    # If this is False, `forward` must also work without the stage's own statistics.
    stats_affect_later_stats: ClassVar[bool] = True
    # If this is True, what it removes is no noise, and so the check of the removed part omits it.
    is_correction: ClassVar[bool] = False

    def forward(self, piece: Piece, box: Box) -> Piece:
        """Return the piece for the later stages. They read only `box` of it."""
        return piece

    def backward(self, piece: Piece, target: Box, result: Result) -> Result:
        """Turn the later stages' result into the one for `target`. `piece` is as it came in."""
        return result

    def image_after(self, image: Box) -> Box:
        """Return the whole image's box as the later stages see it."""
        return image

    def for_image(self, image: Box) -> Self:
        """Return the stage as it was fitted, but for a crop that has this box."""
        return self

    def stat_regions(self, box: Box, image: Box) -> list[Box]:
        """Return the regions whose statistics are needed for a piece that covers `box`."""
        return []

    def stat_windows(self, region: Box) -> list[Box]:
        """Return the boxes that `compute_stats` may read."""
        return [region]

    def compute_stats(self, region: Box, read: Callable[[Box], Array], context: Context) -> Any:
        """Measure one region. `forward` finds the value in `piece.stats` under `cache_key`."""
        raise NotImplementedError

    def stat_warnings(self, stats: Any) -> Iterable[Advice]:
        """Return the warnings that follow from one region's statistics."""
        return ()

    def cache_key(self, region: Box) -> StatKey:
        return StatKey(type(self).__name__, region)


LaterStages = Callable[[SetPiece, Box], Removal]


class SetStage(PixelStage):
    """A stage that works on one set of related channels at a time."""

    # This is False if its removal only looks up what `run` has computed, so strips need no border.
    works_in_strips: ClassVar[bool] = True

    def forward(self, piece: SetPiece) -> SetPiece:
        """Return the piece for the later stages."""
        return piece

    def backward(self, piece: SetPiece, removal: Removal) -> Removal:
        """Turn what the later stages removed into what is removed from `piece`."""
        return removal

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        """Override this instead to decide where and how often the later stages run."""
        wanted = self.backward_reads(target).cut_to(piece.image)
        return self.backward(piece, later(self.forward(piece), wanted))


def box_read_by(stages: Sequence[PixelStage], target: Box) -> Box:
    """Add up the stages' borders around `target`."""
    if not stages:
        return target
    return stages[0].forward_reads(box_read_by(stages[1:], stages[0].backward_reads(target)))
