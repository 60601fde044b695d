"""The stage for `per_plane`, which gives each plane a treatment that was measured on it alone."""

from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np

from ..._base.axes import Layout
from ..._base.boxes import Box, span
from ..._noise.parts import MOST_SCALES
from ..._sampling.sample import Sample, window_places
from ..._tiling.blocks import StatKey
from ..._tiling.planes import Computed
from ..._tiling.scales import Scale
from ..bandwidth import Bandwidth
from ..channels import ChannelModel, Treatment, channels_of, mixtures_among
from ..options import Options
from ..stage import Chain, Findings, Piece, ReadValues, Stage
from .noise import doubts_of, measure_noise
from .sets.stage import sets_of

_SAME = 0.1  # A relative difference of sigma below this is within the measurement's error.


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
