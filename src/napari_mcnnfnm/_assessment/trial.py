"""Runs an assessment with bounded work, and notes for a paper how the image was denoised."""

import math
import threading
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._base.advice import Advice, no_warnings
from .._base.version import __version__
from .._noise.maps import SigmaMap
from .._noise.parts import Noise, channel_in_name
from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .._sampling.unmeasured import Unmeasured
from .._tiling.runner import Progress, ProgressMeter, Runner
from .crops import Baseline, Crops, Removed, Size
from .figures import Pictures
from .planting import Kept, Planter, batches_for, trials_of

CITATION = (
    'Y. Shan, D. Hu, Z. Wang and T. Jia, "Multi-channel Nuclear Norm Minus Frobenius Norm '
    'Minimization for Color Image Denoising", Signal Processing 207 (2023), 108959'
)
_MOST_LISTED = 4
_STEPS = {
    "remove_stripes": "Offsets of rows and columns, and periodic pick-up, were subtracted first.",
    "remove_hot_pixels": "Hot and dead pixels were replaced by their neighbours' values first.",
    "channels_apart": "Each channel was denoised on its own.",
    "keep_spots": "Small bright objects were given their light back (keep_spots).",
}
_PIXELS = 6e5  # About this many pixels are denoised in all, for up to three channels,
_DEEP = 3  # or this many times more if they have frames or planes.
_MOST_TESTED = 8
_MOST_REPEATS = 3  # A small image is covered this often, with spots in other places.
_SIDES, _MOST_CROPS = (128, 96, 72, 52), 16
_PLANES = 16  # The passes need eight planes, after the depth has been halved once.
_FRAMES, _FEWEST_FRAMES = 48, 24


def _model(plan: Plan) -> str:
    """Return the model's numbers, or nothing if one model does not describe the noise."""
    noise, parts = plan.noise, []
    if len(noise.channels) > _MOST_LISTED or plan.findings.per_plane:
        return ""
    for c, channel in enumerate(noise.channels):
        text = f"standard deviation {channel.sigma:.3g}"
        if channel.slope:
            sign = "-" if channel.intercept < 0 else "+"
            text = f"variance {channel.slope:.4g} x intensity {sign} {abs(channel.intercept):.4g}"
        text += ", varying across the field" * bool(channel.by_place)
        text += ", spatially correlated" * (noise.covariances((c,)) is not None)
        name = channel_in_name(plan.image.channel_names, c)
        parts.append(f"{name}: {text}" if len(noise.channels) > 1 else text)
    return f" ({'; '.join(parts)})"


def _noise(plan: Plan, numbers: str) -> str:
    options, maps = plan.options, plan.noise.maps
    if isinstance(options.sigma, SigmaMap):
        return "The noise was given as a map of standard deviations."
    if options.noise == "speckle":
        return "The noise was taken as speckle, and was measured and removed in the logarithms."
    if maps:
        return (
            "Each pixel was corrected to the mean gain and offset of the camera's calibration, "
            f"which also gave the noise{numbers}."
        )
    if options.sigma is not None:
        return f"A fixed noise model was used{numbers}."
    assumed = "" if options.noise == "auto" else f", and was assumed to be {options.noise}"
    where = "plane" if plan.findings.per_plane else "image"
    return f"The noise was measured on each {where} itself{numbers}{assumed}."


def _planes(plan: Plan) -> str:
    findings = plan.findings
    uses = ["Frames shared their appearance, and were not averaged over time."]
    uses = uses * findings.is_time_lapse
    uses += ["Neighbouring planes were denoised together."] * (findings.stack is not None)
    is_stack = plan.image.layout.plane_count > 1
    return " ".join(uses) or "Each plane was denoised on its own." * is_stack


def how_it_was_denoised(plan: Plan, *, with_numbers: bool = True) -> str:
    options = plan.options
    preset = f"the preset {options.preset!r}" if isinstance(options.preset, str) else options.preset
    sentences = [
        f"Images were denoised with napari-mcnnfnm {__version__}, which builds on MC-NNFNM "
        f"({CITATION}), with {preset} and a strength of {options.strength_in_words}.",
        _noise(plan, _model(plan) * with_numbers),
        _planes(plan),
        *(text for name, text in _STEPS.items() if getattr(options, name)),
        f"Results were stored as {plan.pipeline.dtype.name}.",
    ]
    return " ".join(filter(None, sentences))


@dataclass(frozen=True)
class Trial:
    """All that was measured. It holds no pixels but the pictures'."""

    channel_names: tuple[str, ...]
    noise: Noise  # This is the model that was used,
    measured: Noise  # and this is what the image itself shows.
    noise_remarks: tuple[str, ...]
    options: Options
    methods: str
    methods_without_numbers: str  # Images with their own noise models share this.
    warnings: tuple[Advice, ...]  # `denoise` itself gives these.
    is_time_lapse: bool
    blends_planes: bool
    counts_are_whole: bool
    saturated: tuple[float, ...]  # This share of each channel's sample is saturated.
    # The rest needs crops to be denoised, which a large batch does for only some of its images.
    planes: int = 0  # Each crop holds this many planes.
    removed: tuple[Removed, ...] = ()
    kept: tuple[Kept, ...] = ()
    pictures: Pictures | None = None

    @classmethod
    def of(cls, plan: Plan, measured: Noise | None = None) -> Self:
        """Note what a plan shows. `measured` is the image's own noise, if that is known already."""
        image, options, findings = plan.image, plan.options, plan.findings
        tops = enumerate(Unmeasured.in_sample(plan.sample).ceilings)
        saturated = (
            [np.mean(e[c] == (top or np.nan)) for e in plan.sample.windows] for c, top in tops
        )
        return cls(
            image.channel_names,
            plan.noise,
            measured or plan.measured_noise(),
            tuple(findings.noise_remarks),
            replace(options, progress=None, sigma=None),
            how_it_was_denoised(plan),
            how_it_was_denoised(plan, with_numbers=False),
            plan.warnings,
            findings.is_time_lapse,
            findings.stack is not None,
            image.dtype.kind != "f" and options.noise != "speckle",
            tuple(float(np.mean(shares)) for shares in saturated),
        )

    @property
    def removed_nothing(self) -> bool:
        if self.planes:
            return not any(each.amount for each in self.removed)
        return not (self.noise.noisy_channels and self.options.removes_noise)


def _size(plan: Plan, tested: int) -> Size:
    layout, is_time_lapse = plan.image.layout, plan.findings.is_time_lapse
    trials = sum(each.trials for each in batches_for(plan.findings, _FRAMES, tested))
    budget = _PIXELS * (1 if layout.has_single_planes else _DEEP)
    each = budget / max(layout.channels / 3, 1) / (1 + trials)
    planes = min(len(layout.box.z), _PLANES)

    def pixels(side: int) -> int:
        return planes * math.prod(min(side, length) for length in layout.size)

    # There are at least two crops of single planes, because their backgrounds differ most.
    copies = _FEWEST_FRAMES if is_time_lapse else 2 if planes == 1 else 1
    sides = _SIDES[1:] if is_time_lapse or planes > 1 else _SIDES
    side = next((side for side in sides if copies * pixels(side) <= each), sides[-1])
    if is_time_lapse:
        return Size(1, int(np.clip(each / pixels(side), _FEWEST_FRAMES, _FRAMES)), planes, side)
    count = round(min(each, _MOST_REPEATS * layout.pixel_count) / pixels(side))
    return Size(int(np.clip(count, 1, _MOST_CROPS)), 1, planes, side)


def _kept(baseline: Baseline, tested: list[int], runner: Runner) -> list[Kept]:
    plan, crops, random = baseline.plan, baseline.crops, np.random.default_rng(0)
    trials = list(trials_of(plan.findings, baseline.after[:, 0].shape, tested, random))
    planter = Planter(baseline, random)
    as_returned = np.asarray if plan.pipeline.dtype.kind == "f" else np.rint
    for spots in trials:
        result = crops.denoised(values := planter.plant(spots), runner)
        with np.errstate(invalid="ignore"):
            planter.measure(values, as_returned(result) - as_returned(baseline.after))
        runner.advance(1 / len(trials))
    return list(
        planter.results(max(1 - crops.image.layout.pixel_count / plan.image.layout.pixel_count, 0))
    )


def run_trial(
    plan: Plan,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    measured: Noise | None = None,
) -> Trial:
    options, noisy = plan.options, plan.noise.noisy_channels
    tested, meter = noisy[:: -(-len(noisy) // _MOST_TESTED) or 1], ProgressMeter(progress, 1)
    crops = Crops.of(plan, _size(plan, len(tested)))
    with Runner(options.workers, options.tile_size, cancel) as runner, no_warnings():
        baseline = Baseline.of(plan, crops, runner)
        removed = [baseline.removed(c, runner, len(tested)) for c in tested]
        kept = _kept(baseline, tested, runner.watched_by(meter.advance)) if tested else []
    meter.finish()
    return replace(
        Trial.of(plan, measured),
        planes=math.prod(crops.raw.shape[2:4]),
        removed=tuple(removed),
        kept=tuple(kept),
        pictures=Pictures.of(baseline),
    )
