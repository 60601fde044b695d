"""Makes noise uniform that varies from place to place, as after flat-field correction."""

from dataclasses import replace
from typing import Self

import numpy as np

from ...._base.boxes import Box
from ...._noise import places
from ...._noise.sample import Sample
from ...options import Options
from ...piece import Removal, SetPiece
from ...stage import Findings, LaterStages, SetStage
from . import evening


class MeasuredMap(SetStage):
    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        if findings.has_even_noise or findings.has_backgrounds or findings.is_mosaic:
            return None
        varies = any(channel.by_place for channel in findings.treatment.channels.values())
        return cls() if varies or findings.per_plane else None

    def forward_reads(self, box: Box) -> Box:
        return box.grown(max(places.REACH, evening.REACH))

    def run(self, piece: SetPiece, target: Box, later: LaterStages) -> Removal:
        channels = [piece.treatment.channels[c] for c in piece.channel_set.channels]
        if not any(channel.by_place for channel in channels):
            return later(piece, target)
        trends, deviations = np.zeros_like(piece.values), np.ones_like(piece.values)

        def measure(place: tuple[int, int]) -> None:
            k, z = place
            if noise_map := channels[k].by_place:
                gaps = piece.gaps[k]
                known = np.ones(piece.box.shape[1:], bool) if gaps is None else ~gaps[z]
                plane = piece.values[place]
                power = channels[k].power
                deviations[place] = noise_map.deviations(np.where(known, plane, np.nan), power)
                trends[place] = evening.trend_of(plane, known)

        piece.runner.each(measure, np.ndindex(piece.values.shape[0], piece.values.shape[1]))
        even = later(replace(piece, values=(piece.values - trends) / deviations), target)
        return Removal(
            lambda box: (
                even.before(box) * deviations[box.inside(piece.box)] + trends[box.inside(piece.box)]
            ),
            lambda box: even.removed(box) * deviations[box.inside(piece.box)],
        )
