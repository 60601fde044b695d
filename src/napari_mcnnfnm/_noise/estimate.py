"""From a sample to a noise model. Each part is kept only where the image shows it."""

import numpy as np

from . import correlation, levels
from .correlation import Levelled
from .parts import ChannelNoise, Noise, Spectrum
from .sample import Sample
from .survey import FEWEST_PATCHES, Survey

_MOST_SHARING = 4  # channels; more do not come from one mosaic


def _measure(survey: Survey) -> tuple[Levelled | None, bool]:
    """A channel's dependence on the level, and whether neighbours share its noise."""
    patches = survey.patches(0)
    if patches.usable.sum() < FEWEST_PATCHES or not len((bins := levels.measure(patches)).levels):
        return None, False
    white = Levelled(survey, *levels.fit(bins))
    shape = correlation.coloured_shape(white)
    if shape is None or not len((bins := levels.measure(patches, shape)).levels):
        return white, False
    return Levelled(survey, *levels.fit(bins)), True


def _in_image_units(channel: Levelled, factor: float = 1.0) -> ChannelNoise:
    """With the variances times `factor`."""
    survey, line, bins = channel.survey, channel.line, channel.bins
    unit, offset, patches = survey.unit, survey.offset, survey.patches(0)
    sigma = float(unit * np.sqrt(factor * line(patches.levels[patches.usable]).mean()))
    points = np.column_stack([offset + unit * bins.levels, unit * np.sqrt(factor * bins.variances)])
    measured = tuple((level, deviation) for level, deviation in points.tolist())
    if not line.slope or not 1e-100 < unit < 1e100:  # beyond, a variance is no float
        return ChannelNoise(sigma, measured=measured)
    slope = float(factor * line.slope * unit)
    intercept = float(factor * line.intercept * unit**2 - slope * offset)
    return ChannelNoise(sigma, slope, intercept, float(factor * line.floor * unit**2), measured)


def estimate(sample: Sample) -> Noise:
    results, spectra = [ChannelNoise(0.0)] * sample.channels, []

    def add_spectrum(members: dict[int, Levelled]) -> None:
        if (covariances := correlation.covariances(list(members.values()))) is not None:
            factors = np.einsum("fkk->k", covariances[0]) / 64
            for (c, channel), factor in zip(members.items(), factors, strict=True):
                results[c] = _in_image_units(channel, factor)
            spectra.append(
                Spectrum(tuple(members), covariances / np.sqrt(np.outer(factors, factors)))
            )

    waiting: dict[int, Levelled] = {}
    for c in range(sample.channels):
        channel, coloured = _measure(Survey(sample, c))
        if channel is None:
            continue
        results[c] = _in_image_units(channel)
        if coloured and sample.channels > _MOST_SHARING:
            add_spectrum({c: channel})  # now, so that many channels do not fill the memory
        elif coloured:
            waiting[c] = channel
    together = len(waiting) > 1 and correlation.share_noise(list(waiting.values()))
    for members in [waiting] if together else [{c: each} for c, each in waiting.items()]:
        add_spectrum(members)
    return Noise(tuple(results), tuple(spectra))
