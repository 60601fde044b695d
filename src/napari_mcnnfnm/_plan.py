"""Checks a run's options, and settles all that is global before any block is computed."""

import json
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ._block import BlockDenoiser
from ._checks import real_number, warn, whole_number
from ._noise.chen import chen_sigma
from ._noise.estimate import estimate
from ._noise.model import NoiseModel, Numbers
from ._noise.parts import Noise
from ._noise.sample import Sample
from ._presets import PRESETS, ClosedForm
from ._sets import channel_sets
from ._settings import Settings
from ._tiling.planes import Planes
from ._tiling.runner import Progress
from ._values import check_pixels, result_dtype
from ._version import __version__

RECORD_KEY, RECORD_VERSION = "napari-mcnnfnm", 1

_FEW_COUNTS = 10  # rounding can shift a level below this by more than 5%
_DITHERING = 5  # from this sigma on, enough noise is left to average the rounding out


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `denoise` that do not depend on the image's axes."""

    sigma: Numbers | NoiseModel | None = None
    preset: str | Settings = "balanced"
    strength: float = 1.0
    tile_size: int | None = None
    dtype: Any = None
    workers: int | None = None
    progress: Progress | None = None

    @classmethod
    def of(cls, given: dict[str, Any], *others: str) -> "Options":
        known = list(cls.__dataclass_fields__)
        if unknown := sorted(set(given) - set(known)):
            raise TypeError(
                f"{unknown[0]!r} is no option. Choose from {', '.join([*known, *others])}."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        if not isinstance(self.preset, Settings) and str(self.preset) not in PRESETS:
            raise ValueError(
                f"preset={self.preset!r} is unknown. Give {', '.join(map(repr, PRESETS))} "
                "or a Settings."
            )
        if isinstance(self.sigma, NoiseModel) and isinstance(self.method, Settings):
            raise ValueError(
                "The paper's presets assume white noise, and take no NoiseModel as sigma. Give "
                "numbers, such as model.sigma, or use 'fast', 'balanced' or 'best'."
            )
        self.given_noise()
        object.__setattr__(self, "strength", real_number("strength", self.strength, 0, 1e6))
        for name in ("tile_size", "workers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        result_dtype(self.dtype, np.dtype(float))
        if self.progress is not None and not callable(self.progress):
            raise TypeError(
                f"progress={self.progress!r} cannot be called. Give a function of (done, total)."
            )

    @property
    def method(self) -> ClosedForm | Settings:
        return self.preset if isinstance(self.preset, Settings) else PRESETS[self.preset]

    def given_noise(self) -> Noise | None:
        if self.sigma is None:
            return None
        return (self.sigma if isinstance(self.sigma, NoiseModel) else NoiseModel(self.sigma))._noise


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


def _record(
    options: Options, noise: NoiseModel, image: Planes, dtype: np.dtype[Any]
) -> dict[str, Any]:
    method = options.method
    return {
        "record_version": RECORD_VERSION,
        "version": __version__,
        "preset": options.preset if isinstance(options.preset, str) else "custom",
        "settings": asdict(method) if isinstance(method, Settings) else None,
        "strength": options.strength,
        "dtype": dtype.name,
        "channel_axis": image.layout.channel_axis,
        "alpha": image.layout.alpha,
        "noise_estimated": options.sigma is None,
        "noise_model": json.loads(noise.to_json()),
    }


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
    return Plan(options, model, denoiser, _record(options, model, image, dtype))
