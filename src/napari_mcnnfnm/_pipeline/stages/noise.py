"""The stages that measure the noise of the image or of each plane, or take a given one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..._base.advice import Advice, Offer, listed, minor, warn
from ..._base.axes import Layout
from ..._base.boxes import Box, span
from ..._noise.chen import chen_sigma
from ..._noise.estimate import Measurement, estimate, shared_between_channels
from ..._noise.maps import SigmaMap
from ..._noise.model import NoiseModel
from ..._noise.parts import MOST_SCALES, ChannelNoise, Noise, channel_in_name
from ..._sampling.sample import Sample, window_places
from ..._tiling.blocks import StatKey
from ..._tiling.planes import Computed, PixelMap, Planes
from ..._tiling.scales import Scale
from ..bandwidth import Bandwidth
from ..channels import ChannelModel, Treatment, channels_of, mixtures_among
from ..options import Options
from ..stage import Chain, Findings, Piece, ReadValues, Stage
from .hot_pixels import noise_without_hot_pixels
from .maps.equaliser import SIGMA, GivenLevel, beside
from .sets.stage import sets_of

_FEWEST_PIXELS, _SHORTEST_SIDE = 256, 8  # A smaller image is too small to measure.
_SAME = 0.1  # A relative difference of sigma below this is within the measurement's error.


def _listed(names: Sequence[str], channels: Sequence[int]) -> str:
    return listed([channel_in_name(names, c) for c in channels], 4)


def doubts_of(
    measurement: Measurement, names: Sequence[str] = (), planes: str = ""
) -> Iterator[Advice]:
    """Yield warnings about grain that was left in. `planes` says which planes were measured."""
    if doubtful := measurement.doubtful:
        is_everywhere = len(doubtful) == len(measurement.noise.channels)
        where = "" if is_everywhere else f" in {_listed(names, doubtful)}"
        problem = (
            f"The fine grain{where}{planes} could be noise or specimen, so most of it is left in."
        )
        yield minor(f"{problem} If you know that it is noise,", Offer("noise", "correlated"))
    if measurement.is_speckle:
        problem = (
            f"The grain{planes} grows with the signal, as speckle does, and most of it is left in."
        )
        yield minor(f"{problem} If it is noise,", Offer("noise", "speckle"))


def _planes_may_be_channels(image: Planes) -> Iterator[Advice]:
    layout = image.layout
    short = [axis for axis in layout.stack_axes if 1 < layout.shape[axis] <= 6]
    if short and layout.channel_axis is None and not image.role(short[-1]):
        problem = f"The noise differs from plane to plane. If axis {image.name(short[-1])} holds"
        offer = Offer("channel_axis", image.number(short[-1]))
        yield minor(f"{problem} channels, which can help each other,", offer)


def _channels_without_noise(noise: Noise, sample: Sample) -> Iterator[Advice]:
    quiet = [c for c, channel in enumerate(noise.channels) if not channel.sigma]
    varied, (height, width) = [c for c in quiet if sample.varies(c)], sample.image.layout.size
    if not (varied or sample.is_whole):
        return  # What the sample has missed is measured when its turn comes.
    if len(quiet) == len(noise.channels):
        cause = "No noise was found"
        if varied and (height * width < _FEWEST_PIXELS or min(height, width) < _SHORTEST_SIDE):
            cause = f"{width} x {height} pixels are too small to tell the noise"
        yield minor(
            f"{cause}, so the image is unchanged.", Offer("sigma"), " to denoise it anyway."
        )
    elif varied:
        problem = (
            f"No noise was found in {_listed(sample.image.channel_names, varied)}, left unchanged."
        )
        yield minor(problem, Offer("sigma"), " to denoise every channel.")


def measure_noise(sample: Sample, options: Options) -> Measurement:
    """Measure the noise. If hot pixels are to be removed, they are left out of the measurement."""
    if options.paper_settings:
        return sample.cached("chen", lambda: Measurement(NoiseModel(chen_sigma(sample))._noise))
    measure = noise_without_hot_pixels if options.remove_hot_pixels else estimate
    return measure(sample, options.assumed_noise, apart=options.channels_apart)


def _warnings(findings: Findings) -> Iterator[Advice]:
    sample, options = findings.sample, findings.options
    # Each plane's own measurement gives its warnings once it is made.
    if findings.per_plane:
        yield from _planes_may_be_channels(sample.image) if options.per_plane is None else ()
        return
    if options.sigma is None or isinstance(options.sigma, NoiseModel | SigmaMap):
        yield from _channels_without_noise(findings.noise, sample)
    if options.sigma is None:
        yield from doubts_of(measure_noise(sample, options), sample.image.channel_names)


class EstimateNoise(Stage):
    @classmethod
    def prepare(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        noise, layout = options.given_noise(), image.layout
        options.strengths(layout)
        if isinstance(options.sigma, SigmaMap):
            return {SIGMA: beside(layout, options.sigma)}
        if noise and not noise.any_channels and len(noise.channels) != layout.channels:
            is_model = isinstance(options.sigma, NoiseModel)
            what = "The noise model" if is_model else f"sigma={options.sigma!r}"
            alpha = " besides alpha, which takes no sigma" if layout.alpha else ""
            raise ValueError(
                f"{what} is for {len(noise.channels)} channel(s), "
                f"but the image of shape {layout.shape} has {layout.channels}{alpha}. "
                "Give one sigma, or one per channel, or check channel_axis."
            )
        return {}

    @classmethod
    def fit(cls, findings: Findings) -> None:
        sample, options = findings.sample, findings.options
        if isinstance(options.sigma, SigmaMap):
            levels = (GivenLevel.of(sample, c) for c in range(sample.channels))
            noise = Noise(tuple(ChannelNoise(level.typical) for level in levels))
            findings.noise_remarks.append("The noise follows a map; this is its median.")
        else:
            noise = options.given_noise() or measure_noise(sample, options).noise
        noise = noise.for_channels(sample.channels)
        is_apart = options.channels_apart or options.paper_settings
        if (
            noise.shared is None
            and sample.image.layout.channels > 1
            and not (is_apart or noise.spectra)
        ):
            noise = replace(noise, shared=shared_between_channels(sample))
        findings.noise, findings.noise_sample = noise, sample
        if options.sigma is None and findings.layout.plane_count > 1:
            differ = measure_noise(sample, options).planes_differ
            findings.per_plane = differ if options.per_plane is None else options.per_plane
        for advice in _warnings(findings) if options.removes_noise else ():
            warn(advice)


def _has_same_noise(channel: ChannelModel, shared: ChannelModel, level: float) -> bool:
    ends = level + np.array([-1, 1]) * channel.stabiliser.base
    steps = [float(np.diff(one.stabiliser.forward(ends))[0]) for one in (channel, shared)]
    return abs(steps[0] - steps[1]) < _SAME * steps[1]


@dataclass(frozen=True, eq=False)
class PlaneNoise(Stage):
    options: Options
    plane: Layout

    @classmethod
    def of(cls, findings: Findings) -> Self | None:
        if not findings.per_plane:
            return None
        options = replace(findings.options, progress=None)  # It may not reach another process.
        return cls(options, findings.layout.one_plane())

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        if stage := cls.of(findings):
            remark = "Each plane's noise is measured on its own; this is their average."
            findings.noise_remarks.append(remark)
            findings.record["per_plane"] = True
            findings.plane_scales = stage.possible_scales()
        return stage

    def possible_scales(self) -> list[tuple[Scale, ...]]:
        """Return every list of scales that a plane may choose, as far as its border goes."""
        recipes, variances = self.options.recipes, np.ones((MOST_SCALES, 1, 64))
        lowest = replace(Bandwidth.lowest(), is_sparse=True)
        return [
            scales
            for recipe in (recipes.colour, recipes.grey)
            for scales in (recipe.white(1, lowest), recipe.coloured(variances, lowest, True))
        ]

    def treatment_of(self, sample: Sample, shared: dict[int, ChannelModel] | None) -> Treatment:
        """Measure one plane. `shared` holds the stack's channels, if the planes help each other.

        Such planes keep the stack's noise where it fits, or the errors of their own measurements
        would make them differ.
        """
        measurement = measure_noise(sample, self.options)
        doubts = (
            doubts_of(measurement, planes=" of some planes") if self.options.removes_noise else ()
        )
        channels = channels_of(
            sample, noise := measurement.noise, self.options.strengths(self.plane)
        )
        if shared is None:
            mixtures = {} if self.options.channels_apart else mixtures_among(sample, channels)
            distinct = {c: channel for c, channel in channels.items() if c not in mixtures}
            sets = sets_of(sample, noise, distinct, self.options)
            return Treatment(channels, sets, True, mixtures, noise, tuple(doubts))
        for c in channels.keys() & shared.keys():
            if _has_same_noise(channels[c], shared[c], sample.medians[c]):
                channels[c] = shared[c]
        return Treatment(channels, (), False, {}, noise, tuple(doubts))

    def statistics(self, box: Box, image: Box) -> dict[StatKey, list[Box]]:
        windows, _ = window_places(self.plane.with_size(image.shape[-2:]))
        planes = (image.replace(t=span(t), z=span(z)) for t, z in product(box.t, box.z))
        # A time-lapse's statistics pool many frames, for which the stack's treatment will do.
        return {
            self.key(plane, moves_values=False): [plane.replace(y=w.y, x=w.x) for _, w in windows]
            for plane in planes
        }

    def measure(self, key: StatKey, read: ReadValues, piece: Piece, later: Chain) -> Treatment:
        layout = self.plane.with_size(key.region.shape[-2:])
        image = Computed.of_a_plane(lambda box: read(key.region.replace(y=box.y, x=box.x)), layout)
        shared = None if piece.treatment.planes_are_apart else piece.treatment.channels
        return self.treatment_of(Sample.of(image), shared)

    def forward(self, piece: Piece) -> Piece:
        treatments = {
            key.region.corner[:2]: piece.stats[key]
            for key in self.statistics(piece.box, piece.image)
            if key in piece.stats
        }
        piece.tally.warnings.update(*(each.warnings for each in treatments.values()))
        return replace(piece, plane_treatments=treatments)
