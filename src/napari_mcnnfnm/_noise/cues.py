"""Measures the grain in a channel's flattest patches, before anything is concluded from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base.ranks import median
from .._base.types import Array
from . import floor, patterns
from .flats import Levelled, fit_to_measure, flat_covariances, spectra_of, spread
from .floor import Floor
from .survey import ORDER, band_mean
from .trails import Trail, trail_of

# These were chosen on the specimens (photographed, registered and as JPEGs), CC15, PolyU and FMD.
_MISFIT, _PER_CHANCE = 0.04, 1.5  # A fit may miss by the first, plus the second per standard error.
# Orders 9 and 10 relative to the higher ones. With no floor it is 1.6 or more.
_LEVEL_CORNER = 1.25
_BETTER_FILTERED = 2.2  # The white fit must miss by this factor more. Registered frames give 3.6.
_RAMP = 1.5  # The ratio of middle frequencies to low ones. A specimen gives less than 1.
_SPECKLED = 0.1  # The relative contrast of speckle that was averaged 100 times.
ROUNDED = 0.46  # A floor of this many grey levels is more than the 0.29 of rounding alone.
PATCHY = 4.3  # Cameras' `spread` stays under this. Clean textures and a slide have over 3.


@dataclass(frozen=True)
class Cues:
    """The measurements of one channel. Spectra are in units of the variance in `channel`."""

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
    def chance(self) -> float:
        """The relative standard error of one variance. Patches that overlap count for less."""
        stride = self.channel.survey.patches(0).stride
        apart = len(fit_to_measure([self.channel], 0)) * min(stride**2 / 20, 1)
        return float(np.sqrt(2 / (0.45 * min(apart, self.spectra.shape[2]))))

    @property
    def tolerance(self) -> float:
        """The misfit that even a correct model may have."""
        return _MISFIT + _PER_CHANCE * self.chance

    @cached_property
    def trail(self) -> Trail:
        return trail_of(self.flatter_half, self.chance)

    @property
    def is_proportional(self) -> bool:
        """Whether the standard deviation grows with the level, as in speckle, not with its root."""
        survey, bins = self.channel.survey, self.channel.bins
        levels = bins.levels + survey.offset / survey.unit
        if len(levels) < 4 or not 0 < 3 * levels.min() < levels.max() or self.spread > PATCHY:
            return False
        shares = bins.variances / levels**2
        misfit, line = np.log(shares).std(), np.log(bins.variances / self.channel.line(bins.levels))
        fits = misfit < min(np.sqrt(np.mean(line**2)), np.log(2) / 2 + self.tolerance)
        return bool(fits and median(shares) * self.in_question > _SPECKLED**2)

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
        """Whether all but the lowest frequencies hold the same variance."""
        return bool(band_mean(self.flatter_half, 4, 7) < 1.35 * self._corner.mean())

    @property
    def _corner(self) -> Array:
        return np.asarray(self.flatter_half[ORDER >= 11])

    @cached_property
    def has_floor(self) -> bool:
        """Whether the highest frequencies show the level floor of white noise."""
        if (
            self.white.shows
            and self.white.misfit_where_it_shows(self.flatter_half) < self.tolerance
        ):
            return True
        even = np.log(self._corner).std() < self.tolerance
        return bool(
            even and band_mean(self.flatter_half, 9, 10) < _LEVEL_CORNER * self._corner.mean()
        )

    @property
    def grey_levels(self) -> float:
        """The deviation at the highest frequencies, in steps of the values."""
        return float(np.sqrt(self._corner.mean() / max(self._grey_level, 1e-12)))

    @property
    def finest(self) -> float:
        """The deviation at the highest frequencies, over all levels, in the survey's units."""
        return float(np.sqrt(self._corner.mean() * self.channel.variance))

    @property
    def absolute(self) -> Array:
        """The flattest patches' spectrum in the image's units."""
        return np.asarray(self.flattest * self.channel.variance * self.channel.survey.unit**2)

    @cached_property
    def is_interpolated(self) -> bool:
        if (self.has_floor and self.white.misfit < self.tolerance) or self.spread > PATCHY:
            return False
        fit = self.filtered
        above_rounding = band_mean(fit.variances, 6, 8) > ROUNDED**2 * self._grey_level
        if not (fit.misfit < 1.2 * self.tolerance and fit.shows and above_rounding):
            return False
        # A rotation's filter is hard to tell from a very fine specimen's blur.
        clearly = _BETTER_FILTERED * fit.misfit < self.white.misfit > 1.5 * self.tolerance
        close = fit.misfit < 0.8 * self.tolerance and self.against_picture < 0.5
        return clearly or (close and not self.white.shows)

    @cached_property
    def is_filtered_texture(self) -> bool:
        """Whether an interpolated specimen explains the grain clearly better than noise does."""
        if self.white.misfit < self.tolerance:
            return False
        rounding = self._grey_level / 12
        fit = floor.fit(self.flatter_half, filtered=True, finest=True, rounding=rounding)
        best_other = min(self.white.misfit, self.filtered.misfit)
        return fit.misfit < min(self.tolerance, best_other - self.chance / 2) and not fit.shows

    @property
    def has_a_ramp(self) -> bool:
        """Whether the power rises with the frequency along an axis, as after back-projection."""
        table = self.flatter_half.reshape(8, 8)
        return any(
            each[1:5, 3:5].mean() > _RAMP * each[1:5, :2].mean() for each in (table, table.T)
        )

    @cached_property
    def spread(self) -> float:
        return spread(self.spectra[0])

    @property
    def in_question(self) -> float:
        """The variance of all that could be noise, relative to the white noise's."""
        return float(band_mean(self.flattest, 2, 14))

    @cached_property
    def deviation(self) -> float:
        return float(np.sqrt(self.in_question * self.channel.variance))

    @cached_property
    def against_picture(self) -> float:
        """The grain's standard deviation, relative to the whole picture's."""
        return self.deviation / max(float(self.channel.survey.values.std()), 1e-12)

    @property
    def brightest(self) -> float:
        survey = self.channel.survey
        return float(np.abs(survey.values[[0, -1]] + survey.offset / survey.unit).max())
