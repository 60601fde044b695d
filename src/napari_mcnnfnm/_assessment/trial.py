"""Runs all of an assessment's measurements, with an amount of work that no image can exceed."""

import math
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._base.advice import Advice, no_warnings
from .._noise.parts import Noise
from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .._sampling.sample import Sample
from .._sampling.unmeasured import Unmeasured
from .._tiling.runner import Progress, ProgressMeter, Runner
from .baseline import Baseline, Removed
from .crops import Crops, Size
from .kinds import batches_for, trials_of
from .methods import how_it_was_denoised
from .pictures import Pictures
from .planting import Kept, Planter

_PIXELS = 6e5  # About this many pixels are denoised in all, for up to three channels,
_DEEP = 3  # or this many times more if they have frames or planes.
_MOST_TESTED = 8
_MOST_REPEATS = 3  # A small image is covered this often, with spots in other places.
_SIDES, _MOST_CROPS = (128, 96, 72, 52), 16
_PLANES = 16  # The passes need eight planes, after the depth has been halved once.
_FRAMES, _FEWEST_FRAMES = 48, 24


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
            tuple(_saturated(plan.sample)),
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


def _saturated(sample: Sample) -> Iterator[float]:
    for c, ceiling in enumerate(Unmeasured.in_sample(sample).ceilings):
        yield float(
            np.mean([np.mean(window[c] == (ceiling or np.nan)) for window in sample.windows])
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
