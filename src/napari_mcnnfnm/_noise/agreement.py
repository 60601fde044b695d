"""Compares a noise model with what an image shows, and finds one model for many images."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy  # It loads its slow optimiser only when that is used.

from .._base.advice import MINOR, Advice
from .._base.boxes import Array
from .parts import ChannelNoise, Noise, channel_in_name

_ALIKE = 1.25  # Sigmas within this ratio agree. Measurements of one camera differ by up to 1.1.
_FAR = 2.0  # A single brightness is remarked on from this ratio.
_SCATTER = 0.1  # Logarithms of variances that are off by more than this count for less in a fit.
_LEVEL = 1.2  # If the fitted variance changes by less than this factor, it is taken as constant.


def _points(channel: ChannelNoise) -> Array:
    """Return pairs (n, 2) of a level that the image has, and its own model's sigma there."""
    levels = np.reshape(channel.measured, (-1, 2))[:, 0]
    points = np.column_stack([levels, channel.deviation(levels)])
    return np.asarray(points[points[:, 1] > 0])


def _ratios(used: ChannelNoise, measured: ChannelNoise) -> Array:
    """Return the measured sigma over the model's, at each level that was measured."""
    if not (used.sigma and measured.sigma):
        return np.ones(1)
    if not len(points := _points(measured)):
        return np.array([measured.sigma / used.sigma])
    return np.asarray(points[:, 1] / np.maximum(used.deviation(points[:, 0]), 1e-3 * used.sigma))


def _highest_dot(used: ChannelNoise, measured: ChannelNoise) -> float:
    """Return how far a single measurement lies above the model, as the noise plot shows it."""
    levels, sigmas = np.reshape(measured.measured, (-1, 2)).T
    modelled = np.maximum(used.deviation(levels), 1e-3 * used.sigma)
    return float(np.max(sigmas / modelled, initial=1)) if used.sigma else 1.0


def worst_ratio(used: Noise, measured: Noise) -> tuple[int, float]:
    """Return the channel that fits the model worst, and its typical sigma over the model's."""
    pairs = zip(used.channels, measured.channels, strict=True)
    typical = [float(np.median(_ratios(*pair))) for pair in pairs]
    c = int(np.argmax(np.abs(np.log(typical))))
    return c, typical[c]


def fits(ratio: float) -> bool:
    return 1 / _ALIKE <= ratio <= _ALIKE


def disagreements(used: Noise, measured: Noise, names: Sequence[str] = ()) -> Iterator[Advice]:
    """Yield a warning if the image's noise is not that of the model which was used."""

    def where(c: int) -> str:
        return f" in {channel_in_name(names, c)}" * (len(used.channels) > 1)

    c, ratio = worst_ratio(used, measured)
    if not fits(ratio):
        text = (
            f"The noise{where(c)} does not fit the model: it measures {ratio:.2g} times as much. "
        )
        if ratio < 1:
            yield Advice(text, "Too much is removed. Check the camera's settings and the model.")
        else:
            yield Advice(text, "The rest stays. Check the camera's settings and the model.")
        return
    highest = list(map(_highest_dot, used.channels, measured.channels))
    if max(highest) > _FAR:
        yield Advice(
            MINOR,
            f"At some brightness{where(int(np.argmax(highest)))}, the grain measures "
            f"{max(highest):.2g} times the noise model. It may be fine detail, and it stays.",
        )


def _one_line(channels: Sequence[ChannelNoise]) -> ChannelNoise:
    """Fit one variance to all images' measurements. An image that differs has little weight."""
    sigma = float(np.median([channel.sigma for channel in channels]))
    mapped = [channel.by_place for channel in channels if channel.by_place]
    by_place = sorted(mapped)[len(mapped) // 2] if 2 * len(mapped) > len(channels) else None
    each = [points for points in map(_points, channels) if len(points)]
    if not sigma or not each:
        return ChannelNoise(sigma, by_place=by_place)
    levels, variances = np.concatenate(each).T
    variances, low, width = (variances / sigma) ** 2, levels.min(), np.ptp(levels) or 1.0
    shares, darkest = (levels - low) / width, np.quantile(variances, 0.05)

    def line(logs: Array) -> Array:
        """Take the logarithms of the variances at the lowest and the highest level."""
        return np.asarray(np.exp(logs[0]) * (1 - shares) + np.exp(logs[1]) * shares)

    def misses(logs: Array) -> Array:
        return np.asarray(np.log(line(logs) / variances))

    ends = np.zeros(2)
    for loss in ("soft_l1", "arctan"):  # The first finds the majority, which the second follows.
        ends = scipy.optimize.least_squares(
            misses, ends, bounds=(-40, 40), loss=loss, f_scale=_SCATTER
        ).x
    first, last = np.exp(ends)
    if max(first, last) < _LEVEL * min(first, last) or not 1e-100 < sigma < 1e100:
        return ChannelNoise(sigma * float(np.median(line(ends))) ** 0.5, by_place=by_place)
    slope = float(sigma**2 * (last - first) / width)
    # Below the least variance that was seen, the line would soon reach zero.
    floor = sigma**2 * min(max(min(first, last), darkest / 2), darkest)
    ends_seen = zip((low, low + width), sigma * np.sqrt([first, last]), strict=True)
    measured = tuple((float(level), float(deviation)) for level, deviation in ends_seen)
    intercept = float(sigma**2 * first - slope * low)
    return ChannelNoise(sigma, slope, intercept, float(floor), measured, by_place)


def shared_model(noises: Sequence[Noise]) -> Noise:
    """Return one model for images with the same channels. Blank images do not count."""
    if len(noises) == 1:
        return noises[0]
    columns = zip(*(noise.channels for noise in noises), strict=True)
    channels = tuple(
        _one_line([each for each in column if each.sigma] or column) for column in columns
    )
    line = Noise(channels)
    # The spectrum is that of the image which fits best, among those of the commonest kind.
    kinds = [
        ([each.channels for each in noise.spectra], [each.channels for each in noise.shared or ()])
        for noise in noises
    ]
    noisy = [kind for kind, noise in zip(kinds, noises, strict=True) if noise.noisy_channels]
    commonest = max(noisy or kinds, key=noisy.count)
    alike = (noise for kind, noise in zip(kinds, noises, strict=True) if kind == commonest)
    best = min(alike, key=lambda noise: abs(np.log(worst_ratio(line, noise)[1])))
    return replace(line, spectra=best.spectra, shared=best.shared)
