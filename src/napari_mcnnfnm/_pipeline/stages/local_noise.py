"""Makes noise uniform that varies from place to place, as after flat-field correction."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._core.pixels import smooth
from ..._noise import places
from ..._noise.places import NoiseMap
from ..._noise.sample import Sample
from ..._tiling.filters import gaussian
from ..options import Options
from ..piece import Removal, SetPiece
from ..stage import Findings, LaterStages, SetStage

# Only what lies above this blur is divided by the map, which would otherwise show in the picture.
_TREND = gaussian(8.0)


@dataclass(frozen=True)
class LocalNoise(SetStage):
    maps: dict[int, NoiseMap]

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if findings.per_plane or findings.has_backgrounds or findings.is_mosaic:
            return None
        channels = enumerate(findings.noise.channels)
        maps = {c: channel.by_place for c, channel in channels if channel.by_place}
        return cls(maps) if maps else None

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
