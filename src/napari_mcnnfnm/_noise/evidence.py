"""Weighs whether the grain above white noise is more noise or the specimen.

Each piece of evidence is the logarithm of a ratio of variances, with a standard error. A positive
value points to noise. A likeness to noise is weak evidence, because specimens differ. A mark, which
is a sign that noise cannot make, is strong. The limits were chosen on the specimens (photographed,
registered and as JPEGs), CC15, PolyU's two cameras and FMD.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import patterns
from .cues import PATCHY, Cues
from .flats import flat_covariances, spectra_of
from .survey import band_mean

MARGIN = 2.0  # A verdict needs this many standard errors.
WEAK = 1.6  # A floor below this many grey levels is weak. Cameras and codecs leave up to 1.3.

# These are the errors between specimens and between draws of a noise.
_SCATTER, _MARK_ERROR = 0.35, 0.1
_MOST_LIKE = 3 * MARGIN  # No likeness may outweigh a clear mark.
_MODEST = 0.25  # A grain is faint below this share of the picture's standard deviation.
_LEVELS_OFF = 3.2  # Order 2 relative to 4 and 5. Wide-field noise has up to 3, and textures more.
_HUMP = 1.5  # The ratio of a higher order to a lower one. Noise gives up to 1.1.
_SKEWED = 0.6  # Grains in a specimen are this skewed. Dim wide-field frames have up to 0.5.
# A camera's colours correlate at least so, and differ at most so.
_GREY_NOISE, _EVEN_NOISE = 0.35, 2.5
_CAMERA_RANGE = 0.045  # A camera's strongest noise, relative to the brightest value.


class Evidence(NamedTuple):
    cue: str
    value: float
    error: float
    is_mark: bool = False

    @property
    def score(self) -> float:
        return min(self.value / self.error, _MOST_LIKE)


class Weighing(NamedTuple):
    evidence: tuple[Evidence, ...]

    @property
    def score(self) -> float:
        return sum(item.score for item in self.evidence)

    @property
    def marks(self) -> list[str]:
        """The cues that rule noise out on their own."""
        return [item.cue for item in self.evidence if item.is_mark and item.score < -MARGIN]

    @property
    def is_noise(self) -> bool:
        return self.score > MARGIN and not self.marks

    def __str__(self) -> str:
        ranked = sorted(self.evidence, key=lambda item: -abs(item.score))
        return "; ".join(f"{e.cue}: {e.score:+.1f}" for e in ranked if e.score) or "no evidence"


def _log(ratio: float) -> float:
    return float(np.log(np.clip(ratio, 1e-12, 1e12)))


def _mark(cue: str, ratio: float) -> Evidence:
    """Return evidence against noise if `ratio`, relative to noise's highest, is over 1."""
    return Evidence(cue, -max(_log(ratio), 0), _MARK_ERROR, is_mark=True)


def faintness(cues: Cues) -> Evidence:
    """A faint grain points to noise, since a specimen's own grain is much of its picture."""
    return Evidence("faint", max(2 * _log(_MODEST / max(cues.against_picture, 1e-9)), 0), _SCATTER)


def levelling(cues: Cues) -> Evidence:
    """Noise levels off towards the low frequencies, while texture goes on rising."""
    rise = band_mean(cues.flattest, 2, 2) / band_mean(cues.flattest, 4, 5)
    return Evidence("levels off", _log(_LEVELS_OFF / float(rise)), _SCATTER)


def unlike_optics(cues: Cues) -> Evidence:
    """Lobes in the spectrum point to a readout's noise. Optics and interpolation fall smoothly."""
    misfit = cues.white.misfit
    if not cues.trail.is_likely:  # Interpolation along one axis would mimic a trail.
        misfit = min(misfit, cues.filtered.misfit)
    return Evidence("unlike optics", max(misfit - cues.tolerance, 0), cues.tolerance / 2)


def no_other_noise(cues: Cues) -> Evidence:
    """A faint grain must be noise if the image has no other, and no codec has removed any."""
    holds = not cues.has_floor and cues.against_picture < _MODEST
    return Evidence("no other noise", 1.5 * MARGIN * _SCATTER * holds, _SCATTER)


def between_planes() -> Evidence:
    """A grain that stays in the difference of two planes, where the specimen cancels, is noise."""
    return Evidence("differs between planes", MARGIN * _SCATTER, _SCATTER)


def level_floor(cues: Cues, least: float) -> Evidence:
    """White noise of more than `least` grey levels explains a frame without any other noise."""
    nearly = cues.white.shows and cues.white.misfit < 2 * cues.tolerance
    return _mark("a level floor", (cues.grey_levels / least) ** 2 * (cues.has_floor or nearly))


def hump(cues: Cues) -> Evidence:
    """Noise falls towards the higher frequencies, while stripes of any direction make a ring."""
    orders = np.array([band_mean(cues.flatter_half, k, k + 1) for k in range(1, 14)])
    return _mark("a ring", (orders / np.minimum.accumulate(orders)).max() / _HUMP)


def patchiness(cues: Cues) -> Evidence:
    """Noise is everywhere, while texture comes and goes."""
    return _mark("comes and goes", (cues.spread / PATCHY) ** 2)


def skew(cues: Cues) -> Evidence:
    """A specimen's grains stand out to one side of their surroundings, and noise does not."""
    middle = patterns.centre_detail(cues.spectra[0])
    middle = np.clip(middle / middle.std(), -4, 4)
    return _mark("skewed", abs(np.mean(middle**3)) / _SKEWED)


def beyond_codec(cues: Sequence[Cues]) -> Evidence:
    """A JPEG keeps this much fine noise only if its source had more, and that was white."""
    ratios = []
    for measured in cues:
        channel = measured.channel
        brightest = float(np.sqrt(channel.line(channel.bins.levels.max())))
        ratios.append(max(measured.finest, brightest / WEAK) / WEAK / channel.survey.rounding)
    return _mark("more than a codec leaves", float(np.mean(ratios)) ** 2)


def camera_colours(cues: Sequence[Cues]) -> list[Evidence]:
    """Demosaicing makes the finest noise grey, and the rest weak and alike in all three colours."""
    if (spectra := spectra_of([colour.channel for colour in cues], 0, 1500)) is None:
        return [_mark("no patches in common", np.inf)]
    # Rounding is each channel's own, and hides the rest in the very finest frequencies.
    lowest = 11 if all(colour.grey_levels > WEAK for colour in cues) else 7
    finest = band_mean(flat_covariances(spectra, 0), lowest, 14)
    least = (finest / np.sqrt(np.outer(np.diag(finest), np.diag(finest)))).min()
    units = np.array([colour.channel.survey.unit for colour in cues])
    deviations = units * [colour.deviation for colour in cues]
    white = max(units * [max(e.brightest, 255 * e.channel.survey.rounding) for e in cues])
    ratios = {
        "colours apart": _GREY_NOISE / max(least, 1e-9),
        "unequal colours": max(deviations) / min(deviations) / _EVEN_NOISE,
        "too strong for a camera": np.median(deviations) / white / _CAMERA_RANGE,
    }
    marks = [_mark(cue, ratio**2) for cue, ratio in ratios.items()]
    return [Evidence("a camera's colours", 2 * MARGIN * _SCATTER, _SCATTER), *marks]
