"""Estimates a noise model from a sample. Each part is kept only if the image shows it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base.types import Array
from .._sampling.sample import Sample
from . import air, correlation, floor, patterns, places, stacks, verdict
from .compression import jpeg_step
from .cues import Cues
from .evidence import WEAK
from .flats import Levelled
from .parts import ChannelNoise, Noise, Spectrum
from .power import WHITE, Power
from .survey import ORDER, Survey
from .verdict import Kind, Verdict

_MOST_SHARING = 4  # More channels than this do not come from one mosaic.
# A JPEG's rounding errs most where the picture is busy, which the flattest patches cannot show.
# This variance is added for it, in squares of its step. It was chosen on PolyU's two cameras.
_JPEG_ERROR = 0.3
_MAPPED, _MOST_MAPPED = (
    2**18,
    8,
)  # Maps are sought in this many values, of up to this many channels.
_CLEARLY_LESS = 0.85  # Two measurements of one sigma differ by less than this factor.
_MOSTLY_TEXTURE = 4  # Above this ratio to their finest detail, flat patches are mostly texture.


@dataclass(frozen=True)
class Measurement:
    noise: Noise
    verdicts: tuple[Verdict | None, ...] = ()  # There is one for each channel.
    planes_differ: bool = False

    def channels_of(self, kind: Kind) -> list[int]:
        return [c for c, judged in enumerate(self.verdicts) if judged and judged.kind is kind]


def _in_image_units(channel: Levelled, factor: float = 1.0) -> ChannelNoise:
    """Return a channel's noise in the image's units, with the variances times `factor`."""
    survey, line, bins = channel.survey, channel.line, channel.bins
    unit, offset = survey.unit, survey.offset
    sigma = float(unit * np.sqrt(factor * channel.variance))
    points = np.column_stack([offset + unit * bins.levels, unit * np.sqrt(factor * bins.variances)])
    measured = tuple((level, deviation) for level, deviation in points.tolist())
    if not line.slope or not 1e-100 < unit < 1e100:  # Beyond, a variance overflows.
        return ChannelNoise(sigma, measured=measured)
    slope = float(factor * line.slope * unit)
    intercept = float(factor * line.intercept * unit**2 - slope * offset)
    return ChannelNoise(sigma, slope, intercept, float(factor * line.floor * unit**2), measured)


def _as_white(cues: Cues, is_jpeg: Callable[[], bool], kind: Kind) -> ChannelNoise:
    """Measure white noise where the specimen is weakest, unless a codec has emptied that band."""
    channel, spectrum, fit = cues.channel, cues.flatter_half, cues.white
    if cues.between_peaks is not None:
        under = patterns.under_pattern(channel, cues.between_peaks)
        return _in_image_units(channel if channel.variance < 0.9 * under.variance else under)
    if cues.is_level if cues.has_floor else is_jpeg():
        return _in_image_units(channel)
    band = fit.clear(spectrum)
    if fit.misfit > cues.tolerance:
        band = floor.FINE & (spectrum <= 1.2 * np.sort(spectrum[floor.FINE])[8])
    band &= ORDER > 5
    # With no floor in sight, even the finest detail may be mostly specimen.
    hidden = kind is Kind.HIDDEN or (not cues.has_floor and cues.in_question > _MOSTLY_TEXTURE)
    share = np.clip(0.6 * fit.variances[-1] / spectrum[band].mean(), 0.1, 1) if hidden else 1
    return _in_image_units(Levelled.of(channel.survey, band=band) or channel, float(share))


@dataclass
class _Estimate:
    """Builds a measurement, channel by channel."""

    sample: Sample
    assumed: str
    is_mosaic: bool = False
    channels: dict[int, ChannelNoise] = field(default_factory=dict)
    verdicts: dict[int, Verdict] = field(default_factory=dict)
    spectra: list[Spectrum] = field(default_factory=list)
    bodies: set[int] = field(default_factory=set)  # These channels show a scanned body in air.
    planes_differ: bool = False
    rounding: float = 0.0

    @cached_property
    def _pairs(self) -> list[tuple[Array, Array]]:
        return [] if self.is_mosaic else stacks.distant_pairs(self.sample)

    @cached_property
    def _jpeg_step(self) -> float:
        return jpeg_step(self.sample.windows, self.rounding) * self.rounding

    @property
    def kinds(self) -> dict[int, Kind]:
        return {c: judged.kind for c, judged in self.verdicts.items()}

    def _is_jpeg(self) -> bool:
        return self._jpeg_step > 0

    def _alone(self, c: int) -> Levelled | None:
        planes = [window[c] for window in self.sample.measured]
        numbers = np.unique([str(place[0]) for place in self.sample.places], return_inverse=True)[1]
        channel = Levelled.of(Survey(planes, float(self.sample.medians[c])))
        if channel is not None and numbers.any():
            self.planes_differ |= stacks.planes_differ(channel, numbers)
        return channel

    def _differences(self, c: int) -> Cues | None:
        first, second = ([pair[k][c] for pair in self._pairs] for k in range(2))
        channel = Levelled.of(Survey(first, float(self.sample.medians[c]), second))
        return None if channel is None else Cues.of(channel)

    def _with_still_texture(self, all_cues: dict[int, Cues]) -> dict[int, Cues] | None:
        """Return the cues of the planes' differences if texture cancels in them, or else None."""
        if not self._pairs:
            return None
        still = any(stacks.finest_detail_is_still(self._pairs, c) for c in all_cues)
        # Planes whose finest detail is the specimen's differ in that, and not in their noise.
        self.planes_differ &= not still
        plain = all(single.has_floor and single.grey_levels > WEAK for single in all_cues.values())
        if plain and not still:
            return None
        moving = {c: cues for c in all_cues if (cues := self._differences(c))}
        if len(moving) < len(all_cues):
            return None
        cancels = (
            stacks.texture_cancels(all_cues[c].absolute, moving[c].absolute) for c in all_cues
        )
        return moving if still or any(cancels) else None

    def add(self, members: list[int]) -> None:
        """Measure channels that may share their noise."""
        all_cues: dict[int, Cues] = {}
        for c in members:
            if (channel := self._alone(c)) is not None:
                self.channels[c] = _in_image_units(channel)
                self.rounding = channel.survey.rounding * channel.survey.unit
                if cues := Cues.of(channel):
                    all_cues[c] = cues
        moving = self._with_still_texture(all_cues) if all_cues else None
        all_cues = moving or all_cues
        self.verdicts |= self._judged(all_cues, planes_alike=moving is not None)
        correlated = {}
        for c, cues in all_cues.items():
            if self.kinds[c] is Kind.INTERPOLATED:
                self._add_filtered(c, cues, cues.filtered)
            elif self.kinds[c] is Kind.TRAILING:
                self._add_filtered(c, cues, cues.trail.floor)
            elif (
                self.kinds[c] in (Kind.CORRELATED, Kind.TOLD)
                and not moving
                and self._add_in_the_body(c, cues)
            ):
                continue
            elif self.kinds[c] in (Kind.CAMERA, Kind.CORRELATED, Kind.TOLD):
                shape = correlation.shape_of(cues.flattest)
                correlated[c] = Levelled.of(cues.channel.survey, shape) or cues.channel
            else:
                self.channels[c] = _as_white(cues, self._is_jpeg, self.kinds[c])
        together = Kind.CAMERA in self.kinds.values() or (
            len(correlated) > 1 and correlation.share_noise(list(correlated.values()))
        )
        for group in [correlated] if together else [{c: one} for c, one in correlated.items()]:
            self._add_correlated(group)

    def add_maps(self) -> None:
        """Find out whether the noise also varies from place to place. Many channels share a map."""
        mapped = list(filter(self._may_have_a_map, self.channels))
        groups = [[c] for c in mapped]
        if self.sample.channels > _MOST_MAPPED:
            groups = [[c for c in mapped if not self._spectrum_of(c)]]
        for group in filter(None, groups):
            if found := self._map(group[:: -(-len(group) // _MOST_MAPPED)]):
                self.channels |= {c: replace(self.channels[c], by_place=found) for c in group}

    def _spectrum_of(self, c: int) -> Spectrum | None:
        return next((each for each in self.spectra if c in each.channels), None)

    def _may_have_a_map(self, c: int) -> bool:
        sample, channel, spectrum = self.sample, self.channels[c], self._spectrum_of(c)
        # A camera's processing smooths flat places most, so its noise follows the picture.
        is_processed = spectrum and (len(spectrum.channels) > 1 or self._is_jpeg())
        if not channel.sigma or is_processed or self.is_mosaic:
            return False
        return not (channel.stabiliser.is_sparse_at(sample.medians[c]) or 0 in sample.fills[c].data)

    def _map(self, channels: list[int]) -> places.NoiseMap | None:
        sample, first, spectrum = self.sample, channels[0], self._spectrum_of(channels[0])
        values = sum(each[0].size for each in sample.windows) * min(sample.channels, _MOST_MAPPED)
        planes = [
            self.channels[c].stabiliser.around(sample.medians[c], window[c])
            for window in sample.measured[:: max(values // _MAPPED, 1)]
            for c in channels
        ]
        power = Power(spectrum.covariances[..., 0, 0]) if spectrum else WHITE
        found = places.map_of(planes, power, is_sure=first in self.bodies)
        # A grain that other planes show too is the specimen's.
        is_still = found and self._pairs and stacks.finest_detail_is_still(self._pairs, first)
        return None if is_still else found

    def _judged(self, all_cues: dict[int, Cues], planes_alike: bool) -> dict[int, Verdict]:
        if self.assumed == "white":
            return dict.fromkeys(all_cues, Verdict(Kind.WHITE))
        if self.assumed == "auto" and (
            shared := verdict.of_photograph(list(all_cues.values()), self._is_jpeg)
        ):
            return dict.fromkeys(all_cues, shared)
        if self.assumed == "correlated":
            return {c: verdict.when_correlated(cues, self._is_jpeg) for c, cues in all_cues.items()}
        return {c: verdict.judge(cues, self._is_jpeg, planes_alike) for c, cues in all_cues.items()}

    def _add_filtered(self, c: int, cues: Cues, fit: floor.Floor) -> None:
        variances = floor.at_all_sizes(fit, correlation.SCALES)
        shape = fit.variances / fit.variances.mean()
        band = fit.clear(cues.flatter_half)
        channel = Levelled.of(cues.channel.survey, shape, band) or cues.channel
        self.channels[c] = _in_image_units(channel)
        self.spectra.append(Spectrum((c,), variances[..., None, None]))

    def _add_in_the_body(self, c: int, cues: Cues) -> bool:
        survey = cues.channel.survey
        variances = air.noise_in_the_body([window[c] for window in self.sample.measured], survey)
        if variances is not None:
            variance = float(variances[0].mean())
            self.bodies.add(c)
            self.channels[c] = ChannelNoise(survey.unit * variance**0.5)
            self.spectra.append(Spectrum((c,), variances[..., None, None] / variance))
        return variances is not None

    def _add_correlated(self, members: dict[int, Levelled]) -> None:
        kinds = {self.kinds[c] for c in members}
        photograph = Kind.CORRELATED not in kinds and self._is_jpeg()
        sure = photograph or kinds == {Kind.TOLD}
        covariances = correlation.covariances(list(members.values()), sure=sure)
        if covariances is None:
            return
        if len(members) == self.sample.channels and photograph:
            units = np.array(
                [member.survey.unit * member.variance**0.5 for member in members.values()]
            )
            error = _JPEG_ERROR * self._jpeg_step**2 / np.outer(units, units)
            covariances += error * 0.25 ** np.arange(len(covariances))[:, None, None, None]
        factors = np.einsum("fkk->k", covariances[0]) / 64
        for (c, channel), factor in zip(members.items(), factors, strict=True):
            self.channels[c] = _in_image_units(channel, factor)
        self.spectra.append(
            Spectrum(tuple(members), covariances / np.sqrt(np.outer(factors, factors)))
        )


def _in_planes(sample: Sample, assumed: str, *, is_mosaic: bool = False) -> Measurement:
    building, channels = _Estimate(sample, assumed, is_mosaic), range(sample.channels)
    # Many channels go one by one, so that their surveys do not fill the memory.
    for members in [list(channels)] if len(channels) <= _MOST_SHARING else [[c] for c in channels]:
        building.add(members)
    building.add_maps()
    results = tuple(building.channels.get(c, ChannelNoise(0.0)) for c in channels)
    verdicts = tuple(map(building.verdicts.get, channels))
    return Measurement(Noise(results, tuple(building.spectra)), verdicts, building.planes_differ)


def estimate(sample: Sample, assumed: str = "auto") -> Measurement:
    return sample.cached(("noise", assumed), lambda: _estimate(sample, assumed))


def _estimate(sample: Sample, assumed: str) -> Measurement:
    """Measure the noise in the image's planes, or across them if that shows clearly less.

    Thick slices make a specimen look like noise in the planes that cut through them.
    """
    if sample.image.layout.cell > 1:  # One chip has recorded all the colours of a mosaic.
        windows = [colour[None] for window in sample.windows for colour in window]
        places = [place for place in sample.places for _ in range(sample.channels)]
        found = _in_planes(replace(sample, windows=windows, places=places), "white", is_mosaic=True)
        return replace(found, noise=Noise(found.noise.channels * sample.channels))
    found = _in_planes(sample, assumed)
    if assumed == "correlated" or not (turned := stacks.across_slices(sample)):
        return found
    other = _in_planes(turned, assumed)
    pairs = zip(other.noise.channels, found.noise.channels, strict=True)
    is_lower = all(0 < low.sigma < _CLEARLY_LESS * high.sigma for low, high in pairs)
    return replace(other, planes_differ=False) if is_lower and not other.noise.spectra else found
