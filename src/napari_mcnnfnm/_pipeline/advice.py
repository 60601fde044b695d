"""What a user should know before trusting a result."""

from collections.abc import Sequence

import numpy as np

from .._base.advice import Advice, Offer, warn
from .._base.types import DType
from .._core.pixels import smooth
from .._noise.estimate import Measurement
from .._noise.parts import ChannelNoise, Noise, channel_in_name
from .._noise.sample import Sample
from .._noise.verdict import Kind
from .._tiling.filters import gaussian
from .._tiling.planes import Planes

_FEW_COUNTS = 10  # rounding can shift a level below this by more than 5%
_LOST = 0.005  # a share of the light; a denoiser's local means err by more than a blur's
_DITHERING = 5  # from this sigma on, enough noise is left to average the rounding out
_FEWEST_PIXELS, _SHORTEST_SIDE = 256, 8  # for a measurement


def _listed(names: Sequence[str], channels: Sequence[int]) -> str:
    return ", ".join(channel_in_name(names, c) for c in channels[:4]) + " and more" * (
        len(channels) > 4
    )


def _doubt(where: str) -> Advice:
    return Advice(
        f"The fine grain{where} could be noise or specimen, so most of it is left in. "
        "If you know that it is noise, give ",
        Offer("noise", "correlated"),
        ".",
    )


def doubts_of(measurement: Measurement, names: Sequence[str] = (), what: str = "") -> list[Advice]:
    """`what` says of which planes it was measured."""
    found = []
    if doubtful := measurement.channels_of(Kind.DOUBTFUL):
        some = len(doubtful) < len(measurement.noise.channels)
        found.append(_doubt((f" in {_listed(names, doubtful)}" if some else "") + what))
    if measurement.channels_of(Kind.SPECKLE):
        grain = (
            f"The grain{what} grows with the signal, as speckle does, and most of it is left in. "
        )
        found.append(Advice(grain, "If it is noise, give ", Offer("noise", "speckle"), "."))
    return found


def warn_of_doubt(measurement: Measurement, names: Sequence[str] = ()) -> None:
    for advice in doubts_of(measurement, names):
        warn(advice)


def warn_of_planes(image: Planes) -> None:
    layout = image.layout
    short = [axis for axis in layout.stack_axes if 1 < layout.shape[axis] <= 6]
    hint: tuple[str | Offer, ...] = ()
    if short and layout.channel_axis is None:
        hint = (
            f" If axis {image.name(short[-1])} holds channels, give ",
            Offer("channel_axis", image.number(short[-1])),
            " instead.",
        )
    warn(
        "The noise differs from plane to plane, so one model suits only some of them. Give ",
        Offer("per_plane", True),
        " to measure each on its own.",
        *hint,
    )


def warn_of_hot_pixels() -> None:
    warn(
        "Many single pixels stand out as hot or dead ones do, and they stay in the result. Give ",
        Offer("remove_hot_pixels", True),
        " to replace them.",
    )


def warn_of_stripes() -> None:
    warn(
        "Whole rows or columns have offsets. Such stripes stay, and more noise with them. Give ",
        Offer("remove_stripes", True),
        " to take them off.",
    )


def warn_of_alpha(image: Planes) -> None:
    axis = image.layout.channel_axis
    axis = -1 if axis == len(image.layout.shape) - 1 else axis
    warn(
        "The last channel is taken as alpha and left unchanged, but it is not constant. "
        "If it is another stain, give ",
        Offer("channel_axis", axis),
        ".",
    )


def warn_of_no_noise(noise: Noise, sample: Sample, image: Planes) -> None:
    quiet = [c for c, channel in enumerate(noise.channels) if not channel.sigma]
    varied, (height, width) = [c for c in quiet if sample.varies(c)], image.layout.size
    small = height * width < _FEWEST_PIXELS or min(height, width) < _SHORTEST_SIDE
    if len(quiet) == len(noise.channels):
        cause = "No noise was found"
        if small and varied:
            cause = f"{width} x {height} pixels are too small to tell the noise"
        warn(f"{cause}, so the image is unchanged. Give ", Offer("sigma"), " to denoise it anyway.")
    elif varied:
        warn(
            f"No noise was found in {_listed(image.channel_names, varied)}, left unchanged. Give ",
            Offer("sigma"),
            " to denoise every channel.",
        )


def _has_few_counts(channel: ChannelNoise, sample: Sample, c: int) -> bool:
    dark = max(channel.stabiliser.knee, 0) if channel.slope > 0 else 0
    if abs(sample.medians[c] - dark) >= _FEW_COUNTS or not channel.sigma < _DITHERING:
        return False
    # A dark level is a camera's offset only if next to nothing rises far above it.
    values = np.concatenate([window[c, ::4, ::4].ravel() for window in sample.windows])
    bright = np.count_nonzero(values > dark + 2 * _FEW_COUNTS)
    return sample.varies(c) and bool(dark < _FEW_COUNTS or bright < 0.002 * len(values))


def _is_sparse_somewhere(channel: ChannelNoise, sample: Sample, c: int) -> bool:
    """Whether a window holds scattered counts, whose light rounded local means would change."""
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


def warn_of_rounding(noise: Noise, sample: Sample, dtype: DType) -> None:
    noisy = ((c, each) for c, each in enumerate(noise.channels) if each.sigma)
    if any(
        _has_few_counts(each, sample, c) or _is_sparse_somewhere(each, sample, c)
        for c, each in noisy
    ):
        warn(
            f"The values are only a few counts, so rounding to {dtype} biases them. Give ",
            Offer("dtype", "float32"),
            " if you measure intensities.",
        )


def replaced_in_words(count: int) -> str:
    return f"Replaced {count} hot or dead pixel{'s' * (count != 1)}."
