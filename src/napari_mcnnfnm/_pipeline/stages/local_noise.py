"""Makes noise uniform that varies from place to place, as after flat-field correction."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._core.pixels import smooth
from ..._noise import places, stacks
from ..._noise.places import NoiseMap
from ..._noise.sample import Sample
from ..._tiling.filters import gaussian
from ..options import Options
from ..piece import Removal, SetPiece
from ..stage import Findings, LaterStages, SetStage

# Only what lies above this blur is divided by the map, which would otherwise show in the picture.
_TREND = gaussian(8.0)
_PIXELS, _CHANNELS = 2**19, 8  # At most about this much of the sample is examined.


def _is_still(sample: Sample, c: int) -> bool:
    """Tell whether other planes show the same grain, which is then the specimen's."""
    pairs = stacks.distant_pairs(sample)
    return bool(pairs) and stacks.finest_detail_is_still(pairs, c)


@dataclass(frozen=True)
class LocalNoise(SetStage):
    maps: dict[int, NoiseMap]

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        is_measured = options.sigma is None and not findings.per_plane
        if not is_measured or findings.has_backgrounds or sample.channels > _CHANNELS:
            return None
        maps, windows = {}, sample.measured
        step = max(sum(window.size for window in windows) // _PIXELS, 1)
        for c, channel in findings.treatment.channels.items():
            if channel.power.variances is None and not channel.is_sparse:
                planes = [
                    np.where(np.isnan(each[c]), np.nan, channel.stabilised(each[c]))
                    for each in windows[::step]
                ]
                if (found := places.map_of(planes)) and not _is_still(sample, c):
                    maps[c] = found
        return cls(maps) if maps else None

    def update(self, findings: Findings) -> Findings:
        remark = "The noise also varies from place to place, and is measured around each pixel."
        return replace(
            findings, noise_remarks=(*findings.noise_remarks, remark), varies_by_place=True
        )

    def forward_reads(self, box: Box) -> Box:
        return box.grown(max(places.REACH, len(_TREND) // 2))

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        maps = [self.maps.get(c) for c in piece.channel_set.channels]
        if not any(maps):
            return later(piece, target)
        trends, deviations = np.zeros_like(piece.values), np.ones_like(piece.values)

        def measure(place: tuple[int, int]) -> None:
            k, z = place
            if noise_map := maps[k]:
                gaps = piece.gaps[k]
                known = np.ones(piece.box.shape[1:], bool) if gaps is None else ~gaps[z]
                plane = piece.values[place]
                deviations[place] = noise_map.deviations(np.where(known, plane, np.nan))
                trends[place] = smooth(plane * known, _TREND) / (smooth(known, _TREND) + 1e-6)

        piece.runner.each(measure, np.ndindex(piece.values.shape[0], piece.values.shape[1]))
        even = later(replace(piece, values=(piece.values - trends) / deviations), target)
        return Removal(
            lambda box: (
                even.before(box) * deviations[box.inside(piece.box)] + trends[box.inside(piece.box)]
            ),
            lambda box: even.removed(box) * deviations[box.inside(piece.box)],
        )
