"""Fits the stages to a sample of an image, which settles all that its blocks have in common."""

import threading
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base.advice import Advice, Offer, warn, warnings_noted
from .._base.blas import one_blas_thread
from .._base.types import DType
from .._base.values import check_pixels, result_dtype
from .._noise.parts import Noise, describe
from .._sampling.sample import Sample
from .._tiling.blocks import Block, BlockTask
from .._tiling.compute import compute_in_memory
from .._tiling.planes import Planes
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
from .unseen import WithUnseenParts

_UNSEEN = 0.02  # Noise below this share of the picture's contrast can hardly be seen.


def _joined(sentences: list[Advice]) -> Advice:
    return Advice(*[part for each in sentences for part in (" ", each)][1:])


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
        return WithUnseenParts.of(pipeline, self.sample, self.options, make_plan)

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
        return _joined(
            notes if self.options.paper_settings else notes + suggested_axes(self.findings)
        )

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
        return _joined(notes)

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
