"""The stage for `per_plane`, which gives each plane a treatment that was measured on it alone."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..._base.advice import Advice
from ..._base.axes import Layout
from ..._base.boxes import Box, span
from ..._base.types import Array
from ..._noise.bandwidth import Bandwidth
from ..._noise.parts import MOST_SCALES
from ..._noise.sample import Sample, window_places
from ..._tiling.planes import OnePlane
from ..._tiling.scales import Scale
from ..channels import Channel, Treatment
from ..options import Options
from ..piece import Context, Piece
from ..stage import BlockStage, Findings
from .mosaic import Mosaic, noise_of_colours
from .noise import doubts_of, measure_noise
from .sets import channels_of, sets_of

_SAME = 0.1  # A relative difference of sigma below this is within the measurement's error.


def _has_same_noise(channel: Channel, shared: Channel, level: float) -> bool:
    ends = level + np.array([-1, 1]) * channel.stabiliser.base
    steps = [float(np.diff(one.stabiliser.forward(ends))[0]) for one in (channel, shared)]
    return abs(steps[0] - steps[1]) < _SAME * steps[1]


@dataclass(frozen=True)
class PlaneNoise(BlockStage):
    options: Options
    plane: Layout
    is_mosaic: bool
    planes_are_apart: bool
    # A time-lapse's statistics pool many frames, for which the stack's treatment is good enough.
    stats_affect_later_stats = False

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        layout = findings.layout
        if not options.per_plane or layout.plane_count == 1:
            return None
        options = replace(options, progress=None)  # A callback may not reach another process.
        return cls(options, layout.one_plane(), findings.is_mosaic, findings.planes_are_apart)

    def update(self, findings: Findings) -> Findings:
        remark = "Each plane's noise is measured on its own; this is their average."
        return replace(
            findings,
            per_plane=True,
            noise_remarks=(*findings.noise_remarks, remark),
            plane_scales=self.possible_scales() if self.planes_are_apart else (),
        )

    def possible_scales(self) -> tuple[tuple[Scale, ...], ...]:
        """Return every list of scales that a plane may choose, as far as its border goes."""
        recipes, variances = self.options.recipes, np.ones((MOST_SCALES, 1, 64))
        lowest = replace(Bandwidth.lowest(), is_sparse=True)
        return tuple(
            scales
            for recipe in (recipes.colour, recipes.grey)
            for scales in (recipe.white(1, lowest), recipe.coloured(variances, lowest, True))
        )

    def treatment_of(self, sample: Sample, shared: dict[int, Channel] | None) -> Treatment:
        """Measure one plane. `shared` holds the stack's channels, if the planes help each other.

        Such planes keep the stack's noise where it fits, or the errors of their own measurements
        would make them differ.
        """
        measurement = measure_noise(sample, self.options, self.is_mosaic)
        doubts = doubts_of(measurement, planes=" of some planes") if self.options.strength else ()
        noise = noise_of_colours(measurement.noise, self.is_mosaic)
        sample = Mosaic().transform_sample(sample) if self.is_mosaic else sample
        channels = channels_of(sample, noise)
        if shared is None:
            sets = sets_of(sample, noise, channels, self.options)
            return Treatment(channels, sets, tuple(doubts))
        for c in channels.keys() & shared.keys():
            if _has_same_noise(channels[c], shared[c], sample.medians[c]):
                channels[c] = shared[c]
        return Treatment(channels, (), tuple(doubts))

    def for_image(self, image: Box) -> Self:
        shape = self.plane.all_channels, *image.shape[-2:]
        return replace(self, plane=replace(self.plane, shape=shape))

    def stat_regions(self, box: Box, image: Box) -> list[Box]:
        return [image.replace(t=span(t), z=span(z)) for t, z in product(box.t, box.z)]

    def stat_windows(self, region: Box) -> list[Box]:
        return [region.replace(y=box.y, x=box.x) for _, box in window_places(self.plane)[0]]

    def compute_stats(
        self, region: Box, read: Callable[[Box], Array], context: Context
    ) -> Treatment:
        def read_plane(box: Box) -> Array:
            return read(region.replace(y=box.y, x=box.x)).reshape(-1, *box.shape)

        shared = None if self.planes_are_apart else context.treatment.channels
        return self.treatment_of(Sample.of(OnePlane(read_plane, self.plane)), shared)

    def stat_warnings(self, stats: Treatment) -> Iterable[Advice]:
        return stats.warnings

    def forward(self, piece: Piece, box: Box) -> Piece:
        treatments = {
            (region.t.start, region.z.start): piece.stats[key]
            for region in self.stat_regions(box, piece.image)
            if (key := self.cache_key(region)) in piece.stats
        }
        return replace(piece, plane_treatments=treatments)
