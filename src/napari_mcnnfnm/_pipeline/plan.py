"""Fits the stages to a sample of an image, which settles all that its blocks have in common."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from .._base.advice import Advice, warn
from .._base.blas import one_blas_thread
from .._base.types import DType
from .._base.values import check_pixels, result_dtype
from .._noise.model import NoiseModel
from .._noise.parts import describe
from .._noise.sample import Sample
from .._tiling.planes import Planes
from .each_set import EachSet
from .first_run import compile_ahead
from .options import Options
from .pipeline import Pipeline
from .record import record_of
from .stage import BlockStage, Findings, SetStage, Stage
from .stages.order import stages_for


@dataclass(frozen=True)
class Plan:
    options: Options
    image: Planes  # Its layout has the axes along which blocks hold several planes.
    stages: tuple[Stage, ...]
    findings: Findings
    pipeline: Pipeline

    @property
    def noise(self) -> NoiseModel:
        return NoiseModel._of(self.findings.noise)

    @property
    def record(self) -> dict[str, Any]:
        """What a result says about how it was made, as plain JSON."""
        record = record_of(
            self.options, self.findings.noise, self.image.layout, self.pipeline.dtype
        )
        for stage in self.stages:
            record |= stage.record()
        return record

    def measured_noise(self) -> NoiseModel:
        """Return the noise that the image shows, even if the user gave another."""
        assert self.findings.measure_noise is not None
        return NoiseModel._of(self.findings.measure_noise(self.options).noise)

    def describe_noise(self) -> str:
        channels = describe(self.findings.noise, self.image.channel_names)
        return "\n".join([channels, *self.findings.noise_remarks])

    def describe_choices(self) -> Advice:
        """Say what the stages chose, such as what the planes were taken for."""
        sentences = [sentence for stage in self.stages for sentence in stage.describe()]
        return Advice(*[part for sentence in sentences for part in (" ", sentence)][1:])

    def describe_counts(self, counts: Mapping[str, int]) -> list[str]:
        return [sentence for stage in self.stages for sentence in stage.describe_counts(counts)]


def _pipeline(stages: list[Stage], findings: Findings, dtype: DType) -> Pipeline:
    shared_scales = tuple(channel_set.scales for channel_set in findings.treatment.sets)
    each_set = EachSet(
        tuple(stage for stage in stages if isinstance(stage, SetStage)),
        findings.dtype,
        findings.plane_scales or shared_scales,
        findings.fill_reach,
        findings.planes_are_apart,
        findings.is_time_lapse,
    )
    block_stages = tuple(stage for stage in stages if isinstance(stage, BlockStage))
    return Pipeline(findings.layout.box, dtype, block_stages, each_set, findings.treatment)


def make_plan(
    image: Planes, options: Options, *, sample: Sample | None = None, suggest_options: bool = False
) -> Plan:
    """Fit the preset's stages, and issue their warnings.

    A `sample` from an earlier call on this image spares reading and measuring it again.
    """
    check_pixels(image.dtype)
    dtype, kinds = result_dtype(options.dtype, image.dtype), stages_for(options)
    for kind in kinds:
        kind.check(image, options)
    maps = {name: each for kind in kinds for name, each in kind.maps(image, options).items()}
    compile_ahead(options)
    sample, image = (sample or Sample.of(image)).with_maps(maps), replace(image, maps=maps)
    findings = Findings(layout=image.layout, dtype=dtype, suggest_options=suggest_options)
    stages, samples = [], []
    with one_blas_thread():
        for kind in kinds:
            samples.append(sample)
            if stage := kind.fit(sample, options, findings):
                stages.append(stage)
                sample, findings = stage.transform_sample(sample), stage.update(findings)
        for kind, sample in zip(kinds, samples, strict=True):
            for advice in kind.advise(sample, options, findings):
                warn(advice)
    pipeline = _pipeline(stages, findings, dtype)
    return Plan(options, image.with_layout(findings.layout), tuple(stages), findings, pipeline)
