"""Reads the noise of a sample's channels from their grain."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array
from .._base.graphs import linked
from .._base.ranks import quantile
from .._sampling.sample import Sample
from .compression import jpeg_step
from .grain import SCALES, Grain, Levelled, flat_covariance
from .network import LEAST_TRUST, SHARED, Description, Group, Reading, outputs_of, plainly_white
from .parts import ChannelNoise, Noise, Shared, Spectrum, correlation_of
from .survey import ORDER, Survey

_MOST_SHARING = 4  # More channels than this share their noise alike at all frequencies.
_MOST_TOGETHER = 16  # Of more channels, the plainly white ones are not read with the others.
_EXACT = 0.15  # Within this share of the line's variance, the line is more exact than the network.
_BELOW = 0.8  # The share is this below the line, because too low a model leaves much noise in.
_STEEPER = 3.0  # Only a texture that comes and goes raises a second line's mean by this factor.
_SMOOTH, _MOST = 0.1, 0.88  # These are shares of the grain's variance, and of the image's.
# From the first discord on, the networks do not know such a mixture of channels. The logarithm of
# a correlated reading is lowered by the second number times the discord.
_UNFAMILIAR, _CAUTION = 0.2, 4.0
_AS_LOW = 1.4  # Frequencies within this factor of the lowest hold noise alone.
_LEFT_BY_JPEG = 1.3  # Noise that a JPEG has correlated has a sigma of up to this many of its steps.
_SURELY_WHITE = 0.98  # From this chance on, noise is white even if the user calls it correlated.
# The user is told if correlated noise has this chance, and would hold this many times the variance.
_POSSIBLE, _MATTERS = 0.25, 3.0


class Found(NamedTuple):
    noise: Noise
    doubtful: tuple[int, ...]  # In these channels, a grain is left in that may well be noise.
    flat: dict[int, Array]  # The variances (64,) of the flattest patches, in the image's units.


class _Judged(NamedTuple):
    covariances: Array  # (scales, 64, k, k), or (1, 1, k, k) for white noise. The lines are 1.
    is_doubtful: bool


class Channels:
    """The grain of each channel, or that of the differences within `pairs` of windows."""

    def __init__(self, sample: Sample, pairs: Sequence[tuple[Array, Array]] = ()) -> None:
        self.sample, self._pairs = sample, pairs
        self.levelled = lru_cache(_MOST_SHARING)(self._levelled)  # Surveys take much memory.
        self.lines: dict[int, ChannelNoise] = {}
        self._plain: dict[int, tuple[Grain, Array]] = {}
        self._others: dict[int, Grain] = {}
        self._are_few = sample.channels <= _MOST_TOGETHER
        for c in dict.fromkeys(sample.originals):
            if not (channel := self.levelled(c)):
                continue
            self._rounding = channel.survey.rounding * channel.survey.unit
            self.lines[c] = channel.in_image_units()
            grain = None if self._others and self._are_few else Grain.at_scale(channel)
            if grain and (flat := plainly_white(grain)) is not None:
                self._plain[c] = grain, flat
            else:
                self._others[c] = Grain.of(channel, self.jpeg_step)

    @cached_property
    def grains(self) -> dict[int, Grain]:
        """The grain at all scales, of the channels that show enough of it."""
        surveyed = ((c, self.levelled(c)) for c in self._plain if self._are_few)
        grains = {c: Grain.of(each, self.jpeg_step) for c, each in surveyed if each} | self._others
        return {c: grain for c, grain in grains.items() if grain.is_enough}

    def _levelled(self, c: int) -> Levelled | None:
        planes, others = [window[c] for window in self.sample.measured], []
        if self._pairs:
            planes, others = ([pair[k][c] for pair in self._pairs] for k in range(2))
        return Levelled.of(Survey(planes, float(self.sample.medians[c]), others))

    @cached_property
    def jpeg_step(self) -> float:
        return jpeg_step(self.sample.windows, self._rounding) * self._rounding

    def _white(self, c: int, variance: float, flat: Array) -> ChannelNoise:
        """If a pattern has raised the line, measure it again where the spectrum is lowest."""
        line = self.lines[c]
        if variance < np.exp(-_EXACT / 2) and (first := self.levelled(c)):
            band = (ORDER > 0) & (flat < _AS_LOW * quantile(flat[ORDER > 0], 0.15))
            second = Levelled.of(first.survey, band=band) or first
            line, variance = second.in_image_units(), variance * first.bend(second)
        weight = np.clip(2 * abs(np.log(variance)) / (_EXACT if variance > 1 else _BELOW) - 1, 0, 1)
        return line.times(float(variance**weight))

    def _coloured(self, c: int, variances: Array) -> ChannelNoise:
        """Measure the level again, in the frequencies where this noise is."""
        first = self.levelled(c)
        assert first is not None
        second = Levelled.of(first.survey, variances / variances.mean()) or first
        if second.variance * first.bend(second) > _STEEPER * first.variance:
            second = first
        return second.in_image_units().times(float(variances.mean()) * first.bend(second))

    def _within_jpeg(self, group: Group, members: list[int], variances: Array) -> Array:
        """Return factors that leave no more noise than the compression would have correlated."""
        steps = [self.jpeg_step / self.lines[c].sigma for c in members]
        most = np.abs(group.axes) @ (_LEFT_BY_JPEG * np.array(steps))
        most = np.maximum(most**2, [each.finest for each in group.descriptions])
        return np.asarray(np.minimum(most / variances[:, 0].mean(axis=1), 1)[:, None, None])

    def _is_all_grain(self, channel: Levelled, description: Description) -> bool:
        """Tell whether a grain is as smooth as optics leave it, and is all that the image shows."""
        variance = description.flat[0, 1].mean()
        is_all = variance * channel.variance > _MOST * channel.survey.values.var()
        return bool(is_all and description.finest < _SMOOTH * variance and not self._pairs)

    def _judged(
        self, group: Group, members: list[int], assumed: str, *, is_mixed: bool = False
    ) -> _Judged:
        """Read a group. In a channel that `is_mixed` from others, noise may follow their light."""
        if not members[1:] and members[0] in self._plain:
            return _Judged(np.ones((1, 1, 1, 1)), False)  # The line holds, as in a grey image.
        outputs, discord = outputs_of(group.features)
        if members[1:] and discord > _UNFAMILIAR:
            return self._judged_alone(members, assumed)
        readings = list(map(Reading.of, group.descriptions, outputs))
        cautious, correlated, white, chances = map(np.array, zip(*readings, strict=True))
        chance = np.median(chances)
        if not members[1:] and (first := self.levelled(members[0])):
            if floor := first.under_a_pattern():
                chance, white = 1.0, np.array([floor])
            elif assumed == "auto" and self._is_all_grain(first, group.descriptions[0]):
                chance, white = 0.5, np.minimum(white, first.under_a_texture())
        is_white = chance > {"white": -1, "auto": 0.4, "correlated": _SURELY_WHITE}[assumed]
        # In a difference, most of the specimen has cancelled.
        of_neighbours = cautious if assumed == "auto" and not self._pairs else correlated
        variances = white[:, None, None] if is_white else of_neighbours
        if assumed == "auto" and not self._pairs:
            likeliest = variances if is_white else correlated
            trust = np.mean([*map(Description.trust, group.descriptions, likeliest[:, 0])])
            trust = max(trust, is_mixed) * np.exp(-_CAUTION * discord * (not is_white))
            variances = variances * max(trust, LEAST_TRUST)
        if assumed == "auto" and not is_white and self.jpeg_step:
            variances = variances * self._within_jpeg(group, members, variances)
        matters = correlated[:, 0].mean() > _MATTERS * variances[:, 0].mean()
        return _Judged(
            np.einsum("ksf,ki,kj->sfij", variances, group.axes, group.axes),
            bool(assumed == "auto" and 1 - chance > _POSSIBLE and matters),
        )

    def _judged_alone(self, members: list[int], assumed: str) -> _Judged:
        """Read each channel by itself, and take their correlation from their flattest patches."""
        grains = [self.grains[c] for c in members]
        alone = ((Group.all_of([self.grains[c]])[0], [c]) for c in members)
        parts = [self._judged(*each, assumed, is_mixed=True) for each in alone]
        variances = [part.covariances[..., 0, 0] for part in parts]
        if any(each.size > 1 for each in variances):
            white = np.ones(64) * 0.25 ** np.arange(SCALES)[:, None]
            variances = [each if each.size > 1 else each * white for each in variances]
        sigmas = np.sqrt(variances)
        covariances = np.einsum("isf,jsf->sfij", sigmas, sigmas) * correlation_of(
            flat_covariance(grains)
        )
        return _Judged(covariances, any(part.is_doubtful for part in parts))

    def read(self, assumed: str) -> Found:
        channels = dict(self.lines)
        spectra, shared, doubtful, flat = list[Spectrum](), list[Shared](), list[int](), {}
        # This is the common case, and needs no network.
        if self._plain and not (self._others and self._are_few):
            grains = [grain for grain, _ in self._plain.values()]
            covariance = flat_covariance(grains) if grains[1:] else np.ones((1, 1))
            self._add_shapes(list(self._plain), covariance[None, None], spectra, shared)
            flat = {c: each * self.lines[c].sigma ** 2 for c, (_, each) in self._plain.items()}
        numbers = list(self.grains) if self._others else []
        for group in Group.all_of(list(self.grains.values())) if numbers else ():
            members = [numbers[k] for k in group.members]
            covariances, is_doubtful = self._judged(group, members, assumed)
            is_white = covariances.shape[1] == 1
            flattest = np.einsum(
                "kf,kc->cf", [e.flat[0, 0] for e in group.descriptions], group.axes**2
            )
            for k, c in enumerate(members):
                flat[c], own = flattest[k] * self.lines[c].sigma ** 2, covariances[0, :, k, k]
                channels[c] = (
                    self._white(c, own[0], flat[c]) if is_white else self._coloured(c, own)
                )
            doubtful += members * is_doubtful
            self._add_shapes(members, covariances, spectra, shared)
        originals = self.sample.originals
        noise = Noise(
            tuple(channels.get(c, ChannelNoise(0.0)) for c in originals),
            tuple(spectra),
            shared=tuple(shared),
        )
        return Found(
            noise, tuple(c for c, first in enumerate(originals) if first in doubtful), flat
        )

    def _add_shapes(
        self, members: list[int], covariances: Array, spectra: list[Spectrum], shared: list[Shared]
    ) -> None:
        """Describe how the noise of a group and its copies is shared, by pixels and channels."""
        every = np.flatnonzero(np.isin(self.sample.originals, members))
        places = [members.index(self.sample.originals[c]) for c in every]
        covariances, is_white = covariances[..., places, :][..., places], covariances.shape[1] == 1
        of_pixels = covariances[0].mean(axis=0)
        correlation, deviations = correlation_of(of_pixels), np.sqrt(np.diag(of_pixels))
        covariances = covariances / np.outer(deviations, deviations)
        for part in linked(np.abs(correlation) > SHARED, len(every)):
            channels, both = tuple(every[part].tolist()), np.ix_(part, part)
            if not is_white and len(part) <= _MOST_SHARING:
                spectra.append(
                    Spectrum(channels, covariances[..., *both] + 1e-5 * np.eye(len(part)))
                )
                continue
            if part[1:]:
                shared.append(Shared(channels, correlation[both]))
            for k, c in zip(part, channels, strict=True) if not is_white else ():
                spectra.append(Spectrum((c,), covariances[..., k, k, None, None]))
