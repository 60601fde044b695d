"""Runs all of an assessment's measurements, with an amount of work that no image can exceed."""

import math
import threading
from dataclasses import dataclass, replace
from itertools import zip_longest

import numpy as np

from .._base.advice import Advice, no_warnings
from .._base.types import Array
from .._noise.parts import Noise
from .._pipeline.options import Options
from .._pipeline.plan import Plan
from .._tiling.runner import Advance, Progress, ProgressMeter, Runner
from .baseline import Baseline, Removed
from .crops import Crops, Size
from .methods import how_it_was_denoised
from .pictures import Pictures
from .planting import SPOT_KINDS, Kept, Planter, trials_for

_PIXELS = 2.2e6  # About this many pixels are denoised in all, for up to three channels.
_MOST_APART, _MOST_TESTED = 4, 8  # With more channels, the tested ones share their trials.
_MOST_REPEATS = 3  # A small image is covered this often, with spots in other places.
_TIME_LAPSE_TRIALS = 5  # It has four, but each of its pixels costs more.
_SIDES, _PICTURE_SIDE, _MOST_CROPS = (128, 96, 72, 52), 256, 16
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
    planes: int  # Each crop holds this many planes.
    removed: tuple[Removed, ...]
    kept: tuple[Kept, ...]
    pictures: Pictures | None


def _rounds(plan: Plan) -> list[list[int]]:
    """Group the channels that can have spots at the same time, without helping each other."""
    findings, noisy = plan.findings, plan.noise.noisy_channels
    if len(noisy) > _MOST_APART:
        return [noisy[:: -(-len(noisy) // _MOST_TESTED)]]
    sets = [each.channels for each in findings.sets]
    if len(noisy) == 1 or findings.per_plane or not sets:
        sets = [tuple(noisy)]
    return [[c for c in group if c is not None] for group in zip_longest(*sets)]


def _size(plan: Plan, rounds: int) -> Size:
    layout, is_time_lapse = plan.image.layout, plan.findings.is_time_lapse
    trials = _TIME_LAPSE_TRIALS if is_time_lapse else len(SPOT_KINDS)
    each = _PIXELS / max(layout.channels / 3, 1) / (1 + trials * rounds)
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


def _kept(
    baseline: Baseline, planters: list[Planter], is_rounded: bool, runner: Runner, advance: Advance
) -> None:
    """Run the trials of some channels, which each have their spots in other places."""
    random = np.random.default_rng(0)
    trials = list(zip(*(trials_for(baseline, random) for _ in planters), strict=True))

    def as_returned(result: Array) -> Array:
        return np.rint(result) if is_rounded else result

    for spots_by_channel in trials:
        values = baseline.crops.raw.copy()
        for planter, spots in zip(planters, spots_by_channel, strict=True):
            planter.plant(values, spots, random)
        result = baseline.crops.denoised(values, runner)
        with np.errstate(invalid="ignore"):
            gained = as_returned(result) - as_returned(baseline.after)
        for planter in planters:
            planter.measure(values, gained)
        advance(1 / len(trials))


def _pictures(baseline: Baseline, runner: Runner) -> Pictures:
    """Show a larger crop if single planes make that cheap."""
    plan = baseline.plan
    layout = plan.image.layout
    is_whole = baseline.crops.image.layout.size == layout.size
    if layout.has_single_planes and layout.channels <= _MOST_APART and not is_whole:
        baseline = Baseline.of(plan, Crops.of(plan, Size(1, 1, 1, _PICTURE_SIDE)), runner)
    return Pictures.of(baseline)


def run_trial(
    plan: Plan,
    progress: Progress | None = None,
    cancel: threading.Event | None = None,
    measured: Noise | None = None,
) -> Trial:
    """Test a plan. `measured` is the image's own noise, if that is known already."""
    image, options, findings, rounds = plan.image, plan.options, plan.findings, _rounds(plan)
    crops, is_rounded = Crops.of(plan, _size(plan, len(rounds))), plan.pipeline.dtype.kind != "f"
    unseen = max(1 - crops.pixel_count / image.layout.pixel_count, 0)
    meter, tested = ProgressMeter(progress, len(rounds)), sum(map(len, rounds))
    removed, kept = list[Removed](), list[Kept]()
    with Runner(options.workers, options.tile_size, cancel) as runner, no_warnings():
        baseline = Baseline.of(plan, crops, runner)
        for channels in rounds:
            removed += (baseline.removed(c, runner, tested) for c in channels)
            planters = [Planter(baseline, c) for c in channels]
            _kept(baseline, planters, is_rounded, runner, meter.advance)
            kept += (each for planter in planters for each in planter.results(unseen))
        pictures = _pictures(baseline, runner)
    meter.finish()
    return Trial(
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
        math.prod(crops.raw.shape[2:4]),
        tuple(sorted(removed)),
        tuple(sorted(kept)),
        pictures,
    )
