"""Fits the stages to a sample of an image, which settles all that its blocks have in common.

On a slide with little tissue, the sample may hold only glass. To look everywhere first would take
as long as reading the slide, so each block examines the cells of a fixed grid that it covers.
"""

import threading
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np

from .._base.advice import Advice, Offer, in_a_row, no_warnings, warn, warnings_noted
from .._base.axes import Layout
from .._base.blas import one_blas_thread
from .._base.boxes import Array, Box, DType, cells_meeting
from .._base.values import check_pixels, result_dtype
from .._noise.parts import Noise, describe
from .._sampling.sample import Sample
from .._tiling.blocks import CHUNK, Block, BlockTask, Stats
from .._tiling.compute import compute_in_memory
from .._tiling.planes import Pixels, Planes
from .._tiling.runner import Runner
from . import mosaic
from .channels import Treatment
from .first_run import compile_ahead
from .options import Options
from .pipeline import Pipeline
from .record import record_of
from .rounding import dtype_without_bias
from .stage import Findings, Stage
from .stages.along.stage import suggested_axes
from .stages.noise import measure_noise
from .stages.order import stages_for

_BORDER = 48  # A cell is denoised with this much of its surroundings.
_BEYOND = 0.5  # A level is new if it lies outside the sample's range by this share of that range.
_ENOUGH = 0.004  # This share of a cell's levels must be new.
_UNSEEN = 0.02  # Noise below this share of the picture's contrast can hardly be seen.


def _levels(planes: Array) -> Array:
    """Return the medians (C, n) of a few pixels in each square of 8, which no hot pixel moves."""
    height, width = (side // 8 * 8 for side in planes.shape[1:])
    a, b, c = (np.ma.getdata(planes)[:, y:height:8, x:width:8] for y, x in ((1, 1), (2, 5), (5, 3)))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c))).reshape(
        len(a), -1
    )


@dataclass(frozen=True)
class WithUnseenParts(BlockTask):
    """It is for separate planes, and for a pipeline that needs no statistics."""

    usual: Pipeline
    limits: Array  # (2, C, 1): The sample knows the levels between these.
    plane: Layout
    options: Options

    @classmethod
    def of(cls, pipeline: Pipeline, sample: Sample, options: Options) -> Self:
        levels = np.hstack([_levels(window).astype(float) for window in sample.windows])
        levels = np.where(np.isfinite(levels), levels, np.nan)
        low, high = (each.reduce(levels, axis=1, initial=np.nan) for each in (np.fmin, np.fmax))
        margin = _BEYOND * (high - low)
        limits = np.nan_to_num([low - margin, high + margin])[..., None]
        options = replace(
            options, progress=None, dtype=pipeline.dtype, along=None, keep_timing=None
        )
        plane = sample.image.layout.one_plane()
        return cls(pipeline.image, pipeline.dtype, pipeline, limits, plane, options)

    def for_image(self, image: Box) -> Self:
        return replace(self, image=image, usual=self.usual.for_image(image))

    def _cells(self, target: Box) -> list[Box]:
        return cells_meeting(target, self.image, (1, 1, CHUNK, CHUNK), CHUNK // 4 + 1)

    def reads(self, target: Box) -> Box:
        cells = reduce(Box.joined, self._cells(target)).grown(_BORDER).cut_to(self.image)
        return cells.joined(self.usual.reads(target))

    def _is_new(self, plane: Array) -> bool:
        levels = _levels(plane[: self.plane.channels])
        is_new = ((levels < self.limits[0]) | (levels > self.limits[1])) & np.isfinite(levels)
        # A constant region, such as fill, has no noise to measure.
        is_new[:, 1:] &= levels[:, 1:] != levels[:, :-1]
        return bool(is_new.size and is_new.mean(axis=1).max() > _ENOUGH)

    def __call__(self, data: Pixels, target: Box, stats: Stats, runner: Runner) -> Block:
        read, cells = self.reads(target), self._cells(target)
        new = [cell for cell in cells if self._is_new(cell.part_of(data.values, read)[:, 0, 0])]
        usual = data.map(lambda values: self.usual.reads(target).part_of(values, read))
        block = self.usual(usual, target, stats, runner)
        for cell in new:
            around, part = cell.grown(_BORDER).cut_to(self.image), cell.cut_to(target)
            values = around.part_of(data.values, read)[:, 0, 0]
            image = Planes(values, self.plane.with_size(around.shape[-2:]), alpha_is_sure=True)
            with no_warnings():
                plan = make_plan(image, self.options)
            result = compute_in_memory(plan.pipeline, plan.image, runner, None).values
            np.ma.getdata(block.values)[part.inside(target)] = part.part_of(
                result[:, None, None], around
            )
        return block


@dataclass(frozen=True)
class Plan:
    """How one image is denoised. The functions, the widgets, the files and `assess` all run one."""

    sample: Sample  # It shows the image as it was given.
    findings: Findings
    stages: tuple[Stage, ...]
    warnings: tuple[Advice, ...]  # They have been issued already.

    @property
    def options(self) -> Options:
        return self.findings.options

    @property
    def image(self) -> Planes:
        """The image, with the axes along which blocks hold several planes."""
        layout = self.findings.layout
        return self.sample.image.with_axes(time=layout.time_axis, depth=layout.depth_axis)

    def dtype_for(self, source: DType) -> DType:
        """Return the type of the result, for values that came in this type."""
        if self.options.dtype is not None or source.kind == "f":
            return result_dtype(self.options.dtype, source)
        return self._unbiased_dtype or source

    @cached_property
    def _unbiased_dtype(self) -> DType | None:
        sample = mosaic.sample_of_colours(self.sample, self.findings.layout.cell)
        return dtype_without_bias(sample, self.findings.noise, self.options)

    @cached_property
    def pipeline(self) -> Pipeline:
        findings, image = self.findings, self.image
        treatment = Treatment(
            findings.channels, tuple(findings.sets), findings.planes_are_apart, findings.mixtures
        )
        dtype = self.dtype_for(image.dtype)
        spared = np.flatnonzero(self.options.strengths(image.layout) == 0).tolist()
        return Pipeline(
            image.layout.box, dtype, self.stages, treatment, findings.layout.cell, spared
        )

    @cached_property
    def task(self) -> BlockTask:
        """The pipeline, which may leave parts that the sample has missed to their own plans."""
        layout, pipeline = self.image.layout, self.pipeline
        is_measured = self.options.sigma is None and self.options.removes_noise
        if (
            self.sample.is_whole
            or not (is_measured and layout.has_single_planes)
            or pipeline.stat_keys(layout.box)
        ):
            return pipeline
        return WithUnseenParts.of(pipeline, self.sample, self.options)

    @property
    def noise(self) -> Noise:
        return self.findings.noise.for_channels(self.sample.channels)

    def measured_noise(self) -> Noise:
        """Return the noise that the image shows, even if the user gave another."""
        assert self.findings.noise_sample is not None
        measured = measure_noise(self.findings.noise_sample, self.options).noise
        return measured.for_channels(self.sample.channels)

    def with_dtype(self, dtype: DType) -> "Plan":
        findings = copy(self.findings)
        findings.options = replace(self.options, dtype=dtype)
        return replace(self, findings=findings)

    def record(self) -> dict[str, Any]:
        """Return what a result says about how it was made, as plain JSON."""
        shared = record_of(self.options, self.noise, self.image.layout, self.pipeline.dtype)
        return shared | self.findings.record

    def describe_noise(self) -> str:
        channels = describe(self.noise, self.image.channel_names)
        return "\n".join([channels, *self.findings.noise_remarks])

    def describe_axes(self) -> Advice:
        """Say what the planes were taken for, or which could help each other. That reads more."""
        axes, image = self.findings.axes, self.findings.sample.image
        notes = [along.describe(image, with_offer=not axes[1:]) for along in axes]
        notes += [] if self.options.paper_settings else suggested_axes(self.findings)
        return in_a_row(notes)

    def _is_nearly_clean(self) -> bool:
        """Tell whether there is noise, but too little to see or to outlast rounding."""
        windows, is_rounded = self.sample.windows, self.pipeline.dtype.kind != "f"
        for c in self.noise.noisy_channels:
            values = np.concatenate([each[c, ::5, ::5].ravel() for each in windows])
            gaps = np.abs(values[np.isfinite(values)] - self.sample.medians[c])
            unseen = max(_UNSEEN * float(np.median(gaps)) if len(gaps) else 0, is_rounded / 2)
            if self.noise.channels[c].sigma > unseen:
                return False
        return bool(self.noise.noisy_channels) and self.options.noise != "speckle"

    def describe_choices(self) -> Advice:
        notes, dtype = list(self.findings.notes), self.pipeline.dtype
        if self.options.sigma is None and self._is_nearly_clean():
            notes.append(Advice("Next to nothing is removed, as hardly any noise was found."))
        if self.options.dtype is None and dtype != self.image.dtype:
            notes.append(Advice(f"The result is {dtype}, as rounding would bias so few counts."))
        return in_a_row(notes)

    def compute(self, cancel: threading.Event | None = None) -> Block:
        """Return the whole result in memory."""
        with Runner(self.options.workers, self.options.tile_size, cancel) as runner:
            result = compute_in_memory(self.task, self.image, runner, self.options.progress)
        self.options.check_inputs()
        return result


def _warn_of_alpha(sample: Sample) -> None:
    layout = sample.image.layout
    alphas = [np.ma.getdata(each.values[layout.channels :]) for each in sample.raw]
    if any((a != alphas[0][..., :1, :1]).any() for a in alphas) and not sample.image.alpha_is_sure:
        axis = layout.channel_axis
        warn(
            "The last channel is taken as alpha and left unchanged, but it is not constant. "
            "If it is another stain, give ",
            Offer("channel_axis", -1 if axis == len(layout.shape) - 1 else axis),
            ".",
        )


def make_plan(image: Planes | Sample, options: Options) -> Plan:
    """Fit the stages, and issue their warnings. An earlier sample spares reading and measuring."""
    kinds = stages_for(options)
    planes = image.image if isinstance(image, Sample) else image
    check_pixels(planes.dtype)
    maps = {name: each for kind in kinds for name, each in kind.prepare(planes, options).items()}
    compile_ahead(options)
    sample = (image if isinstance(image, Sample) else Sample.of(image)).with_maps(maps)
    given = options.given_noise()
    cell = 1 if options.paper_settings or (given and given.spectra) else mosaic.cell_of(sample)
    first = mosaic.sample_of_colours(sample, cell)
    findings = Findings(options, first, first.image.layout)
    with one_blas_thread(), warnings_noted() as warnings:
        _warn_of_alpha(sample)
        stages = tuple(filter(None, [kind.fit(findings) for kind in kinds]))
    return Plan(sample, findings, stages, tuple(dict.fromkeys(warnings)))
