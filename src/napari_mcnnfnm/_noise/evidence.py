"""Is the grain above white noise more noise, or the specimen? Cues give evidence, with an error.

Values are logarithms of variances' ratios, and speak for noise where they are positive. A likeness
to noise is weak evidence, because specimens differ. A mark that noise cannot make is strong.
The limits were chosen on the specimens (photographed, registered and as JPEGs), CC15, PolyU's two
cameras and FMD.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from . import patterns
from .cues import PATCHY, Cues
from .flats import flat_covariances, spectra_of
from .survey import band_mean

MARGIN = 2.0  # errors
WEAK = 1.6  # a floor in grey levels; cameras and codecs leave up to 1.3

_SCATTER, _MARK_ERROR = 0.35, 0.1  # between specimens, and between draws of one noise
_MOST_LIKE = 3 * MARGIN  # so that no likeness outweighs a clear mark
_MODEST = 0.25  # the deviation in question against the picture's
_LEVELS_OFF = 3.2  # order 2 against 4 and 5; wide-field noise has up to 3, harmful textures more
_HUMP = 1.5  # of a higher order over a lower one; noise gives up to 1.1
_SKEWED = 0.6  # grains are; dim wide-field frames have up to 0.5
_GREY_NOISE, _EVEN_NOISE = 0.35, 2.5  # the least correlation of colours, and their largest ratio
_CAMERA_RANGE = 0.045  # the strongest noise of a camera, against the brightest value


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
        return sum(each.score for each in self.evidence)

    @property
    def marks(self) -> list[str]:
        """The cues that rule noise out on their own."""
        return [each.cue for each in self.evidence if each.is_mark and each.score < -MARGIN]

    @property
    def is_noise(self) -> bool:
        return self.score > MARGIN and not self.marks

    def __str__(self) -> str:
        ranked = sorted(self.evidence, key=lambda each: -abs(each.score))
        return "; ".join(f"{e.cue}: {e.score:+.1f}" for e in ranked if e.score) or "no evidence"


def _log(ratio: float) -> float:
    return float(np.log(np.clip(ratio, 1e-12, 1e12)))


def _mark(cue: str, ratio: float) -> Evidence:
    """Silent unless `ratio`, against the most that noise gives, is over 1."""
    return Evidence(cue, -max(_log(ratio), 0), _MARK_ERROR, is_mark=True)


def faintness(cues: Cues) -> Evidence:
    """A specimen's own grain is a good part of its picture."""
    return Evidence("faint", max(2 * _log(_MODEST / max(cues.against_picture, 1e-9)), 0), _SCATTER)


def levelling(cues: Cues) -> Evidence:
    """Towards the low frequencies noise levels off, and texture goes on rising."""
    rise = band_mean(cues.flattest, 2, 2) / band_mean(cues.flattest, 4, 5)
    return Evidence("levels off", _log(_LEVELS_OFF / float(rise)), _SCATTER)


def unlike_optics(cues: Cues) -> Evidence:
    """Optics and a specimen could give the smooth fall of a blur, but not a readout's lobes."""
    return Evidence("unlike optics", max(cues.white.misfit - cues.tolerance, 0), cues.tolerance / 2)


def no_other_noise(cues: Cues) -> Evidence:
    """With no floor and no codec, a modest grain that was specimen would leave no noise at all."""
    holds = not cues.has_floor and cues.against_picture < _MODEST
    return Evidence("no other noise", 1.5 * MARGIN * _SCATTER * holds, _SCATTER)


def between_planes() -> Evidence:
    """Of cues from two planes' difference, in which the specimen has been seen to cancel."""
    return Evidence("differs between planes", MARGIN * _SCATTER, _SCATTER)


def level_floor(cues: Cues, least: float) -> Evidence:
    """White noise of more than `least` grey levels is all the noise that a frame needs."""
    nearly = cues.white.shows and cues.white.misfit < 2 * cues.tolerance
    return _mark("a level floor", (cues.grey_levels / least) ** 2 * (cues.has_floor or nearly))


def hump(cues: Cues) -> Evidence:
    """Noise falls towards the higher frequencies. Stripes of any direction have a ring."""
    orders = np.array([band_mean(cues.flatter_half, k, k + 1) for k in range(1, 14)])
    return _mark("a ring", (orders / np.minimum.accumulate(orders)).max() / _HUMP)


def patchiness(cues: Cues) -> Evidence:
    return _mark("comes and goes", (cues.spread / PATCHY) ** 2)


def skew(cues: Cues) -> Evidence:
    """Grains stand out to one side of their surroundings."""
    middle = patterns.centre_detail(cues.spectra[0])
    middle = np.clip(middle / middle.std(), -4, 4)
    return _mark("skewed", abs(np.mean(middle**3)) / _SKEWED)


def beyond_codec(cues: Sequence[Cues]) -> Evidence:
    """A JPEG keeps this much fine noise only if there was more, and white."""
    found = []
    for each in cues:
        channel = each.channel
        brightest = float(np.sqrt(channel.line(channel.bins.levels.max())))
        found.append(max(each.finest, brightest / WEAK) / WEAK / channel.survey.rounding)
    return _mark("more than a codec leaves", float(np.mean(found)) ** 2)


def camera_colours(cues: Sequence[Cues]) -> list[Evidence]:
    """Demosaicing makes the finest noise grey, and the rest weak and alike in all three colours."""
    if (spectra := spectra_of([each.channel for each in cues], 0, 1500)) is None:
        return [_mark("no patches in common", np.inf)]
    # Rounding is each channel's own, and hides the rest in the very finest frequencies.
    lowest = 11 if all(each.grey_levels > WEAK for each in cues) else 7
    finest = band_mean(flat_covariances(spectra, 0), lowest, 14)
    least = (finest / np.sqrt(np.outer(np.diag(finest), np.diag(finest)))).min()
    units = np.array([each.channel.survey.unit for each in cues])
    deviations = units * [each.deviation for each in cues]
    white = max(units * [max(e.brightest, 255 * e.channel.survey.rounding) for e in cues])
    ratios = {
        "colours apart": _GREY_NOISE / max(least, 1e-9),
        "unequal colours": max(deviations) / min(deviations) / _EVEN_NOISE,
        "too strong for a camera": np.median(deviations) / white / _CAMERA_RANGE,
    }
    marks = [_mark(cue, ratio**2) for cue, ratio in ratios.items()]
    return [Evidence("a camera's colours", 2 * MARGIN * _SCATTER, _SCATTER), *marks]
