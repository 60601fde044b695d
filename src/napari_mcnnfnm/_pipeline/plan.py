"""Settles all that is global before any block is computed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import warn
from .._base.values import check_pixels, result_dtype
from .._noise.chen import chen_sigma
from .._noise.estimate import estimate
from .._noise.model import NoiseModel
from .._noise.parts import Noise
from .._noise.sample import Sample
from .._tiling.planes import Planes
from .block import BlockDenoiser
from .options import Options
from .presets import ClosedForm
from .record import record_of
from .sets import channel_sets
from .settings import Settings

_FEW_COUNTS = 10  # rounding can shift a level below this by more than 5%
_DITHERING = 5  # from this sigma on, enough noise is left to average the rounding out


@dataclass(frozen=True)
class Plan:
    options: Options
    noise: NoiseModel
    denoiser: BlockDenoiser
    record: dict[str, Any]  # what a result says about its making; plain JSON


def _given(options: Options, image: Planes) -> Noise | None:
    noise, layout = options.given_noise(), image.layout
    if noise is None:
        return None
    noise = noise.for_channels(layout.channels)
    if len(noise.channels) != layout.channels:
        what = (
            "The noise model"
            if isinstance(options.sigma, NoiseModel)
            else f"sigma={options.sigma!r}"
        )
        alpha = " besides alpha, which takes no sigma" if layout.alpha else ""
        raise ValueError(
            f"{what} is for {len(noise.channels)} channel(s), but the image of shape "
            f"{layout.shape} "
            f"has {layout.channels}{alpha}. Give one sigma, or one per channel, or check "
            "channel_axis."
        )
    return noise


def measure(sample: Sample, method: ClosedForm | Settings) -> NoiseModel:
    if isinstance(method, Settings):
        return NoiseModel(chen_sigma(sample))
    return NoiseModel._of(estimate(sample).noise)


def _warn_of_no_noise(noise: Noise, sample: Sample) -> None:
    quiet = [c for c, channel in enumerate(noise.channels) if not channel.sigma]
    varied = [c for c in quiet if sample.varies(c)]
    if len(quiet) == len(noise.channels):
        warn("No noise was found, so the image is unchanged. Give sigma to denoise it anyway.")
    elif varied:
        warn(
            f"No noise was found in channel(s) {varied}, which stay unchanged. Give sigma to "
            "denoise them."
        )


def _warn_of_rounding(noise: Noise, sample: Sample, dtype: np.dtype[Any]) -> None:
    for c, channel in enumerate(noise.channels):
        dark = max(channel.stabiliser.knee, 0) if channel.slope > 0 else 0
        few = abs(sample.medians[c] - dark) < _FEW_COUNTS and 0 < channel.sigma < _DITHERING
        if few and sample.varies(c):
            warn(
                f"The values are only a few counts, so rounding to {dtype} biases "
                "them (1.4 becomes "
                '1). Give dtype="float32" if you measure intensities.'
            )
            return


def make_plan(
    image: Planes,
    options: Options,
    *,
    sample: Sample | None = None,
    measured: NoiseModel | None = None,
    alpha_is_sure: bool = False,
) -> Plan:
    """`sample` and `measured` save the work of an earlier plan for the same image."""
    check_pixels(image.dtype)
    dtype, noise = result_dtype(options.dtype, image.dtype), _given(options, image)
    sample = sample or Sample.of(image)
    if noise is None:
        noise = (measured or measure(sample, options.method))._noise
    if sample.alpha_varies and not alpha_is_sure:
        axis = image.layout.channel_axis
        warn(
            "The last channel is taken as alpha and left unchanged, but it is not constant. If it "
            "is another stain, give "
            f"channel_axis={-1 if axis == len(image.layout.shape) - 1 else axis}."
        )
    if options.strength and (options.sigma is None or isinstance(options.sigma, NoiseModel)):
        _warn_of_no_noise(noise, sample)
    if options.strength and dtype.kind != "f":
        _warn_of_rounding(noise, sample, dtype)
    sets = channel_sets(options.method, sample, noise, options.strength)
    model = NoiseModel._of(noise)
    denoiser = BlockDenoiser(image.layout.size, sets, dtype)
    return Plan(options, model, denoiser, record_of(options, model, image, dtype))
