"""Weighs the cues: is what a channel's flattest patches hold above white noise noise, or specimen?

The two errors are unequal. Noise taken for specimen is left in, where the user sees it. A specimen
taken for noise is erased, and the result looks clean. So correlated noise needs evidence.

The limits were chosen on the specimens (photographed, registered and as JPEGs), CC15, PolyU's two
cameras and FMD. Each comment gives the range that the sets span.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from .._base.types import Array
from . import floor, patterns
from .flats import Levelled, fit_to_measure, flat_covariances, spectra_of, spread
from .floor import Floor
from .ranks import median
from .survey import ORDER, band_mean

_MISFIT, _PER_CHANCE = 0.04, 1.5  # what a fit may miss by: always, and per standard error
_LEVEL_CORNER = 1.25  # orders 9 and 10 against the higher ones; 1.6 and more without a floor
_BETTER_FILTERED = 2.2  # against the white fit's misfit; 3.6 and more for registered frames
_ROUNDED, _WEAK = 0.46, 1.6  # floors in grey levels: rounding's own is 0.29, cameras' up to 1.3
_WEAK_IN_COLOUR = 0.008  # the same against the brightest value, for photographs of 16 bits
_PHOTON_GROWTH = 1.6  # so the brightest level's fine noise counts from 2.6; PolyU's is up to 1.3
_HUMP = 1.5  # of a higher order over a lower one; noise gives up to 1.1
# Order 2 against 4 and 5: wide-field noise has up to 3.0, cameras 6.2, harmful textures 3.3 to 17.
_LEVELS_OFF, _CAMERA_RISE = 3.2, 8.0
_NOISE_FREE_RISE = 4.5  # with no codec to blame, a specimen without a floor would have no noise
_TEXTURED_SPREAD = 4.3  # scikit-image's clean textures and a scanned slide have over 3
_SKEWED = 0.6  # grains are; dim wide-field frames have up to 0.4
# The deviation in question against the picture's, and against its brightest value.
_FAINT, _MODEST, _NOT_ALL, _CAMERA_RANGE = 0.1, 0.25, 0.5, 0.045
_GREY_NOISE, _EVEN_NOISE = 0.35, 2.5  # the least correlation of colours, and their largest ratio
_MATTERS = 4.0  # the variance in question against the white noise's, from which doubt is told
_NEGLIGIBLE_FLOOR = 100  # and from which it is told even above a floor


class Kind(Enum):
    WHITE = "a level floor at the highest frequencies"
    PATTERN = "peaks in the spectrum"
    INTERPOLATED = "the spectrum of interpolated white noise"
    CAMERA = "no floor, and the colours of a camera's noise"
    CORRELATED = "no floor, and a spectrum or a strength that no specimen has"
    UNSURE = "no floor, and no mark of noise"
    DOUBTFUL = "much that could be noise or specimen"
    TOLD = "the user's word"


@dataclass(frozen=True)
class Cues:
    """Of one channel. Spectra are in units of the variance that `channel` measured."""

    channel: Levelled
    spectra: Array  # (1, 64, n)

    @classmethod
    def of(cls, channel: Levelled) -> "Cues | None":
        spectra = spectra_of([channel], 0, 3000)
        return None if spectra is None else cls(channel, spectra)

    def _flat(self, share: float) -> Array:
        return flat_covariances(self.spectra, int(share * self.spectra.shape[2]))[:, 0, 0]

    @cached_property
    def flatter_half(self) -> Array:
        return self._flat(0.45)

    @cached_property
    def flattest(self) -> Array:
        return self._flat(0.12)

    @cached_property
    def tolerance(self) -> float:
        """The misfit of a right model. Patches that overlap count for less."""
        stride = self.channel.survey.patches(0).stride
        apart = len(fit_to_measure([self.channel], 0)) * min(stride**2 / 20, 1)
        chance = np.sqrt(2 / (0.45 * min(apart, self.spectra.shape[2])))
        return float(_MISFIT + _PER_CHANCE * chance)

    @cached_property
    def _grey_level(self) -> float:
        """The square of one step of the values, at the typical level."""
        patches = self.channel.survey.patches(0)
        typical = self.channel.variances(np.array(median(patches.levels[patches.usable])))
        return float(self.channel.survey.rounding**2 / typical)

    @cached_property
    def white(self) -> Floor:
        return floor.fit(self.flatter_half)

    @cached_property
    def filtered(self) -> Floor:
        return floor.fit(self.flatter_half, filtered=True, rounding=self._grey_level / 12)

    @cached_property
    def between_peaks(self) -> Array | None:
        return patterns.between_peaks(self.channel, self.flatter_half, is_level=self.is_level)

    @property
    def is_level(self) -> bool:
        """Whether all but the lowest frequencies hold the same."""
        return bool(band_mean(self.flatter_half, 4, 7) < 1.35 * self._corner.mean())

    @property
    def _corner(self) -> Array:
        return np.asarray(self.flatter_half[ORDER >= 11])

    @cached_property
    def has_floor(self) -> bool:
        if (
            self.white.shows
            and self.white.misfit_where_it_shows(self.flatter_half) < self.tolerance
        ):
            return True
        even = np.log(self._corner).std() < self.tolerance
        return bool(
            even and band_mean(self.flatter_half, 9, 10) < _LEVEL_CORNER * self._corner.mean()
        )

    def floor_exceeds(self, grey_levels: float) -> bool:
        return bool(self._corner.mean() > grey_levels**2 * self._grey_level)

    @property
    def finest(self) -> float:
        """The deviation at the highest frequencies, over all levels, in the survey's units."""
        return float(np.sqrt(self._corner.mean() * self.channel.variance))

    @property
    def beyond_jpeg(self) -> float:
        """Above 1, more fine noise than a codec leaves unless there was more, and white."""
        channel = self.channel
        brightest = float(np.sqrt(channel.line(channel.bins.levels.max())))
        return float(max(self.finest, brightest / _PHOTON_GROWTH) / _WEAK / channel.survey.rounding)

    @property
    def has_strong_floor(self) -> bool:
        return self.has_floor and self.floor_exceeds(_WEAK)

    @property
    def absolute(self) -> Array:
        """The flattest patches' spectrum in the image's units."""
        return np.asarray(self.flattest * self.channel.variance * self.channel.survey.unit**2)

    @cached_property
    def is_interpolated(self) -> bool:
        if (self.has_floor and self.white.misfit < self.tolerance) or self.is_patchy:
            return False
        fit = self.filtered
        above_rounding = band_mean(fit.variances, 6, 8) > _ROUNDED**2 * self._grey_level
        if not (fit.misfit < 1.2 * self.tolerance and fit.shows and above_rounding):
            return False
        # A rotation's filter is hard to tell from a very fine specimen's blur.
        clearly = _BETTER_FILTERED * fit.misfit < self.white.misfit > 1.5 * self.tolerance
        close = fit.misfit < 0.8 * self.tolerance and self.against_picture < _NOT_ALL
        return clearly or (close and not self.white.shows)

    @cached_property
    def has_hump(self) -> bool:
        """Noise falls towards the higher frequencies. Stripes of any direction have a ring."""
        orders = np.array([band_mean(self.flatter_half, k, k + 1) for k in range(1, 14)])
        return bool((orders > _HUMP * np.minimum.accumulate(orders)).any())

    @property
    def rise(self) -> float:
        """Towards the low frequencies, where noise levels off and texture goes on rising."""
        return float(band_mean(self.flattest, 2, 2) / band_mean(self.flattest, 4, 5))

    @cached_property
    def is_patchy(self) -> bool:
        return spread(self.spectra[0]) > _TEXTURED_SPREAD

    @property
    def is_skewed(self) -> bool:
        """Grains stand out to one side of their surroundings."""
        middle = patterns.centre_detail(self.spectra[0])
        middle = np.clip(middle / middle.std(), -4, 4)
        return bool(abs(np.mean(middle**3)) > _SKEWED)

    @property
    def in_question(self) -> float:
        """The variance of all that could be noise, against the white noise's."""
        return float(band_mean(self.flattest, 2, 14))

    @cached_property
    def deviation(self) -> float:
        return float(np.sqrt(self.in_question * self.channel.variance))

    @cached_property
    def against_picture(self) -> float:
        return self.deviation / max(float(self.channel.survey.values.std()), 1e-12)

    @property
    def brightest(self) -> float:
        survey = self.channel.survey
        return float(np.abs(survey.values[[0, -1]] + survey.offset / survey.unit).max())


def _has_a_cameras_colours(cues: Sequence[Cues]) -> bool:
    """Demosaicing makes the finest noise grey, and the rest alike in all three colours."""
    channels = [each.channel for each in cues]
    if len(cues) != 3 or (spectra := spectra_of(channels, 0, 1500)) is None:
        return False
    # Rounding is each channel's own, and hides the rest in the very finest frequencies.
    lowest = 11 if all(each.floor_exceeds(_WEAK) for each in cues) else 7
    finest = band_mean(flat_covariances(spectra, 0), lowest, 14)
    least = (finest / np.sqrt(np.outer(np.diag(finest), np.diag(finest)))).min()
    deviations = [each.deviation * each.channel.survey.unit for each in cues]
    return bool(least > _GREY_NOISE and max(deviations) < _EVEN_NOISE * min(deviations))


def is_camera_noise(cues: Sequence[Cues], is_jpeg: Callable[[], bool]) -> bool:
    """Of the three colours of a photograph, which stand or fall together."""
    if all(each.has_floor and each.is_level for each in cues) or not _has_a_cameras_colours(cues):
        return False
    brightest = max(each.brightest * each.channel.survey.unit for each in cues)
    middle = sorted(cues, key=lambda each: each.against_picture)[1]
    survey = middle.channel.survey
    if middle.has_strong_floor and middle.finest * survey.unit > _WEAK_IN_COLOUR * brightest:
        return False
    if middle.has_hump or middle.between_peaks is not None:
        return False
    if np.mean([each.beyond_jpeg for each in cues]) > 1 if is_jpeg() else middle.is_patchy:
        return False
    weak = middle.deviation < _CAMERA_RANGE * max(brightest / survey.unit, 255 * survey.rounding)
    modest = middle.against_picture < _MODEST and middle.rise < _CAMERA_RISE
    return weak and (middle.against_picture < _FAINT or modest or middle.rise < _LEVELS_OFF)


def _looks_like_noise(cues: Cues, is_jpeg: bool, planes_alike: bool) -> bool:
    if cues.has_hump or cues.is_patchy or (is_jpeg and cues.beyond_jpeg > 1):
        return False
    nearly_a_floor = cues.white.shows and cues.white.misfit < 2 * cues.tolerance
    if nearly_a_floor and cues.floor_exceeds(_WEAK):
        return False
    if cues.against_picture < (_MODEST if planes_alike else _FAINT):
        return True
    # Optics and a specimen could give the smooth fall of a blur, but not a readout's lobes.
    unlike_optics = not is_jpeg and cues.white.misfit > 1.5 * cues.tolerance
    if unlike_optics and cues.rise < 1.1 * _LEVELS_OFF and not cues.is_skewed:
        return True
    modest = cues.against_picture < _MODEST or planes_alike
    return modest and cues.rise < (_LEVELS_OFF if is_jpeg else _NOISE_FREE_RISE)


def judge(cues: Cues, is_jpeg: Callable[[], bool], planes_alike: bool) -> Kind:
    """Of one channel. With `planes_alike`, the cues are those of two planes' difference."""
    if cues.between_peaks is not None:
        return Kind.PATTERN
    if cues.has_floor and cues.is_level:
        return Kind.WHITE
    if cues.is_interpolated and not is_jpeg():
        return Kind.INTERPOLATED
    if cues.has_strong_floor:
        even = cues.against_picture < _MODEST and not cues.is_patchy
        return Kind.DOUBTFUL if cues.in_question > _NEGLIGIBLE_FLOOR and even else Kind.WHITE
    noise = _looks_like_noise(cues, is_jpeg(), planes_alike)
    if cues.has_floor and cues.floor_exceeds(_ROUNDED) and not is_jpeg():
        return Kind.DOUBTFUL if noise and cues.in_question > _MATTERS else Kind.WHITE
    if noise:
        return Kind.CORRELATED
    unclear = cues.in_question > _MATTERS and not cues.is_patchy
    return Kind.DOUBTFUL if unclear else Kind.UNSURE


def when_correlated(cues: Cues, is_jpeg: Callable[[], bool]) -> Kind:
    """The user's word stands for the evidence, but a pattern is still no noise."""
    if cues.between_peaks is not None:
        return Kind.PATTERN
    return Kind.INTERPOLATED if cues.is_interpolated and not is_jpeg() else Kind.TOLD
