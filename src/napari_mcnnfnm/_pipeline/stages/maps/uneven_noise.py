"""The stage for noise that varies from place to place, as after flat-field correction.

The later stages see noise of one level. The map is given as `sigma`, or else measured. All frames
of a time-lapse share one measured map.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from ...._base.boxes import Array, Box, cells_meeting, span
from ...._noise import places
from ...._noise.maps import SigmaMap
from ...._sampling.fill import FILL_REACH
from ...._tiling.blocks import StatKey
from ...._tiling.planes import Pixels
from ...stage import Chain, Findings, Piece, ReadValues, Result, Stage
from .. import limits
from .calibration import EXCESS
from .equaliser import SIGMA, TREND, ChannelMap, Equaliser, GivenLevel, spread_over

_SQUARE = 512  # A time-lapse's map is measured in squares of this side.


class _Part(NamedTuple):
    """A piece, or one of its planes if each has its own noise."""

    box: Box
    equaliser: Equaliser
    maps: dict[int, ChannelMap]


@dataclass(frozen=True, eq=False)
class UnevenNoise(Stage):
    equaliser: Equaliser | None  # It is None if each plane has its own.

    @classmethod
    def fit(cls, findings: Findings) -> Self | None:
        sample, noise, apart = findings.sample, findings.noise, findings.options.channels_apart
        if findings.per_plane:
            return cls(None)
        is_given = isinstance(findings.options.sigma, SigmaMap)
        given = {c: GivenLevel.of(sample, c) for c in findings.channels if is_given}
        if not (one := Equaliser.of(findings.channels, noise, given, apart=apart)).channels:
            return None
        name = f"even noise by {noise.channels}"
        findings.sample = sample.changed(name, lambda e: one.equalised(e.values, one.maps(e)))
        findings.noise_sample = findings.sample if given else sample
        # The limits of the values are kept here, where they are known.
        findings.channels |= {c: channel.without_limits() for c, channel in one.channels.items()}
        return cls(one)

    def backward_reads(self, target: Box) -> Box:
        return target.grown(limits.REACH)

    def forward_reads(self, box: Box, image: Box) -> Box:
        return box.grown(FILL_REACH) if self._is_shared(image) else self._measured_in(box)

    def _is_shared(self, image: Box) -> bool:
        return len(image.t) > 1 and not (self.equaliser and self.equaliser.given)

    def _measured_in(self, box: Box) -> Box:
        is_given = self.equaliser and self.equaliser.given
        return box.grown((len(TREND) // 2 if is_given else places.REACH) + FILL_REACH)

    def statistics(self, box: Box, image: Box) -> dict[StatKey, list[Box]]:
        if not (self.equaliser and self._is_shared(image)):
            return {}
        squares = cells_meeting(box.replace(t=span(0)), image, (1, 1, _SQUARE, _SQUARE))
        pairs = [span(t, 2) for t in spread_over(image.t[:-1])]
        return {
            self.key(square): [self._measured_in(square).replace(t=t).cut_to(image) for t in pairs]
            for square in squares
        }

    def measure(self, key: StatKey, read: ReadValues, piece: Piece, later: Chain) -> Array:
        assert self.equaliser is not None
        windows = self.statistics(key.region, piece.image)[key]
        pairs = np.ma.stack([read(window)[:, :, 0] for window in windows], axis=1)
        shared = self.equaliser.shared_by_frames(pairs)[:, :, None, None]
        return key.region.part_of(shared, windows[0]).copy()

    def _parts(self, piece: Piece) -> list[_Part]:
        if (one := self.equaliser) and self._is_shared(piece.image):
            frame = piece.box.replace(t=span(0))
            trends, sigmas = both = np.empty((2, len(piece.values), *frame.shape))
            for key in self.statistics(piece.box, piece.image):
                part = key.region.cut_to(frame)
                both[part.inside(frame)] = part.part_of(piece.stats[key], key.region)
            maps = {c: ChannelMap(trends[c], sigmas[c], sigmas[c]) for c in one.channels}
            return [_Part(piece.box, one, maps)]
        if one:
            return [_Part(piece.box, one, one.maps(Pixels(piece.values, piece.maps)))]
        # Frames that differ in their noise share no map.
        planes = {} if self._is_shared(piece.image) else piece.plane_treatments
        return [
            _Part(box, one, one.maps(Pixels(piece.within(box), {})))
            for (t, z), own in planes.items()
            if z in piece.box.z
            and (one := Equaliser.of(own.channels, own.noise, {}, apart=True)).channels
            for box in [piece.box.replace(t=span(t), z=span(z))]
        ]

    def _handed_on(self, piece: Piece, parts: list[_Part]) -> Piece:
        if self.equaliser:
            ((_, one, maps),) = parts
            excess = np.zeros(piece.maps[SIGMA].shape if one.given else 0, np.float32)
            for c in one.given:
                excess[c] = np.fmax(maps[c].ratios - 1, 0)
            more = {EXCESS: excess} if one.given else {}
            return replace(piece, values=one.equalised(piece.values, maps), maps=more)
        values = piece.values.astype(np.float64) if parts else piece.values
        treatments = dict(piece.plane_treatments)
        for box, one, maps in parts:
            values[box.inside(piece.box)] = one.equalised(piece.within(box), maps)
            own = treatments[box.corner[:2]]
            changed = {c: channel.without_limits() for c, channel in one.channels.items()}
            treatments[box.corner[:2]] = replace(own, channels=own.channels | changed)
        return replace(piece, values=values, plane_treatments=treatments)

    def forward(self, piece: Piece) -> Piece:
        return self._handed_on(piece, self._parts(piece))

    def run(self, piece: Piece, target: Box, later: Chain) -> Result:
        if not (parts := self._parts(piece)):
            return later.run(piece, target)
        wide = self.backward_reads(target).cut_to(piece.image)
        even = self._handed_on(piece, parts)
        corrected, change = later.run(even, wide)
        with np.errstate(invalid="ignore", over="ignore"):
            change += np.ma.filled(
                np.nan_to_num(even.within(wide) - corrected, posinf=0, neginf=0), 0
            )
            for box, one, maps in parts:
                both = box.cut_to(wide)
                raw, part = piece.within(both), both.part_of(change, wide)
                for c, whole in maps.items() if min(both.shape) else ():
                    shaped = (np.broadcast_to(each, box.shape) for each in whole)
                    cut = ChannelMap(*(both.part_of(each, box) for each in shaped))
                    channel = one.channels[c]
                    gaps = ~np.isfinite(np.ma.getdata(even.within(both))[c]) | (cut.own == 0)
                    part[c] = np.where(
                        gaps, 0, cut.scaled_back(channel, one.loudest[c], raw[c], part[c])
                    )
                    limits.respect(channel, raw[c], gaps, part[c])
        return Result(piece.within(wide), change).cut(target.inside(wide))

    def sigmas(self, piece: Piece, levels: Array, later: Chain) -> Array:
        parts = self._parts(piece)
        sigmas = later.sigmas(self._handed_on(piece, parts), levels)
        for box, _, maps in parts:
            for c, its_map in maps.items():
                sigmas[c][box.inside(piece.box)] *= its_map.own
        return sigmas
