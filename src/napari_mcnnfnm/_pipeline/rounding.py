"""Finds out whether rounding the result to integers would bias values of only a few counts."""

import numpy as np

from .._base.boxes import DType
from .._core.pixels import smooth
from .._noise.parts import ChannelNoise, Noise
from .._sampling.sample import Sample
from .._tiling.filters import gaussian
from .options import Options

_FEW_COUNTS = 10  # Rounding can shift a level below this by more than 5%.
_LOST = 0.005  # This share of the light is low, as a denoiser's means err by more than a blur's.
_HELD_BY_FLOAT32 = 2**17  # Up to this level, it keeps a hundredth of a count.
_DITHERING = 5  # From this sigma on, enough noise is left to average the rounding out.


def _has_few_counts(channel: ChannelNoise, sample: Sample, c: int) -> bool:
    dark = max(channel.stabiliser.knee, 0) if channel.slope > 0 else 0
    if abs(sample.medians[c] - dark) >= _FEW_COUNTS or not channel.sigma < _DITHERING:
        return False
    # A dark level is a camera's offset only if next to nothing rises far above it.
    values = np.concatenate([window[c, ::4, ::4].ravel() for window in sample.windows])
    bright = np.count_nonzero(values > dark + 2 * _FEW_COUNTS)
    return sample.varies(c) and bool(dark < _FEW_COUNTS or bright < 0.002 * len(values))


def _is_sparse_somewhere(channel: ChannelNoise, sample: Sample, c: int) -> bool:
    """Tell whether a window holds scattered counts whose total would change by rounding."""
    for window in sample.windows:
        values = np.nan_to_num(window[c, :256, :256])
        lit, mean = values > 0, values.mean()
        if 0 < mean < _FEW_COUNTS and np.mean(values == 0) > 0.5:
            typical = np.array(np.median(values[lit]))
            are_noise = typical < 4 * channel.deviation(typical)
            scattered = np.mean(lit[:, 1:] & ~lit[:, :-1]) > 0.3 * lit.mean()
            rounded = np.rint(smooth(values, gaussian(5))).mean()
            if are_noise and scattered and abs(rounded - mean) > _LOST * mean:
                return True
    return False


def dtype_without_bias(sample: Sample, noise: Noise, options: Options) -> DType | None:
    """Return the float type that the result needs, or None if integers will do."""
    if not options.removes_noise or options.noise == "speckle":
        return None
    # A colour photograph's values are no counts: its camera has mixed and bent them.
    if sample.channels == 3 and sample.image.dtype == np.uint8 and noise.spectra:
        return None
    is_biased = any(
        _has_few_counts(channel, sample, c) or _is_sparse_somewhere(channel, sample, c)
        for c, channel in enumerate(noise.channels)
        if channel.sigma
    )
    exact = np.float32 if np.abs(sample.medians).max() < _HELD_BY_FLOAT32 else np.float64
    return np.dtype(exact) if is_biased else None
