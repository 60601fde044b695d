"""Settles all that is global before any block is computed."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any

from .._base.advice import Advice
from .._base.axes import Plane
from .._base.types import DType
from .._base.values import check_pixels, result_dtype
from .._noise.estimate import Measurement, is_mosaic
from .._noise.model import NoiseModel
from .._noise.parts import Noise, describe
from .._noise.sample import Sample
from .._tiling.blocks import BlockTask
from .._tiling.planes import SPACE, TIME, Planes, role_by_name
from . import advice
from .along import Along, Comparer, axes_to_try, most_alike
from .block import BlockDenoiser
from .channels import Channel, Treatment
from .measuring import EachPlane, Measurer
from .options import Options
from .presets import ClosedForm
from .record import record_of
from .sets import channels_of, possible_scales, treatment_of
from .stages import hot_pixels, mosaic
from .stages.stage import Case
from .stages.way import way_of


@dataclass(frozen=True)
class Plan:
    options: Options
    noise: NoiseModel
    image: Planes  # with the axis along which its blocks have a depth
    denoiser: BlockTask
    record: dict[str, Any]  # what a result says about its making; plain JSON
    along: Along | None  # the axis whose planes are most alike, if any was looked at

    @property
    def noise_in_words(self) -> str:
        each = "\nEach plane's noise is measured on its own; this is their average."
        return describe(self.noise._noise, self.image.channel_names) + each * self.options.per_plane

    @property
    def along_in_words(self) -> Advice:
        if self.along is None or self.options.along is None:
            return Advice()
        return self.along.in_words(self.image)


@dataclass
class Findings:
    """What is known of an image whatever the strength, so that a preview need not measure again."""

    image: Planes
    _measured: dict[tuple[object, ...], Measurement] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Sample:
        return Sample.of(self.image)

    @cached_property
    def is_mosaic(self) -> bool:
        return is_mosaic(self.sample)

    def measurement(self, options: Options) -> Measurement:
        key = isinstance(options.method, ClosedForm), options.noise, options.remove_hot_pixels
        if key not in self._measured:
            self._measured[key] = _measurer(options)(self.sample, self.is_mosaic)
        return self._measured[key]


def _measurer(options: Options) -> Measurer:
    return Measurer(options.method, options.noise, options.remove_hot_pixels)


def _given(options: Options, image: Planes) -> Noise | None:
    noise, layout = options.given_noise(), image.layout
    if noise is None:
        return None
    noise = noise.for_channels(layout.channels)
    if len(noise.channels) != layout.channels:
        is_model = isinstance(options.sigma, NoiseModel)
        what = "The noise model" if is_model else f"sigma={options.sigma!r}"
        alpha = " besides alpha, which takes no sigma" if layout.alpha else ""
        raise ValueError(
            f"{what} is for {len(noise.channels)} channel(s), "
            f"but the image of shape {layout.shape} has {layout.channels}{alpha}. "
            "Give one sigma, or one per channel, or check channel_axis."
        )
    return noise


class _Planner:
    def __init__(self, findings: Findings, options: Options, noise: Noise) -> None:
        self.findings, self.options, self.noise = findings, options, noise
        self.image, self.method = findings.image, options.method
        ours = isinstance(self.method, ClosedForm) and any(each.sigma for each in noise.channels)
        self.is_mosaic = (
            ours and not noise.spectra and not self.image.layout.alpha and findings.is_mosaic
        )
        self.each_plane = None
        if options.per_plane and self.image.layout.plane_count > 1:
            self.each_plane = EachPlane(_measurer(options), options.strength, self.is_mosaic)

    def along(self, axes: list[int]) -> Along | None:
        if not axes or not isinstance(self.method, ClosedForm):
            return None
        sample = self.findings.sample
        shared = channels_of(sample, self.noise)

        @cache
        def channels_in(plane: Plane) -> dict[int, Channel]:
            if self.each_plane is None:
                return shared
            own = replace(self.each_plane, shared=shared)(self.image.only(plane)).channels
            return {c: own[c] for c in shared.keys() & own.keys()}

        options = self.options
        comparer = Comparer(sample, self.noise, channels_in, bool(self.each_plane), self.is_mosaic)
        keep_timing = options.keep_timing
        if keep_timing is None and isinstance(options.along, str):
            keep_timing = {TIME: True, SPACE: False}.get(role_by_name(options.along))
        return most_alike(comparer.along(axis, keep_timing) for axis in axes)

    def treatment(self, along: Along | None) -> Treatment:
        sample, noise, method = self.findings.sample, self.noise, self.method
        if self.is_mosaic:
            sample, noise = mosaic.as_channels(sample, noise)
        if along is None or along.is_film or not isinstance(method, ClosedForm):
            return treatment_of(method, sample, noise, self.options.strength)
        return treatment_of(
            method,
            sample,
            noise,
            self.options.strength,
            lambda _, __, white: along.recipe(method, white),
        )

    def deep_image(self, along: Along | None) -> Planes:
        """Hot pixels are sought across planes too, even where those stay apart."""
        layout, axis = self.image.layout, along.axis if along else None
        if axis is None and self.options.remove_hot_pixels and layout.plane_count > 1:
            axis = max(layout.stack_axes, key=layout.shape.__getitem__)
        return self.image.with_layout(layout.with_depth(axis))

    def denoiser(
        self, image: Planes, treatment: Treatment, along: Along | None, dtype: DType
    ) -> BlockDenoiser:
        each_plane, scales = self.each_plane, tuple(part.scales for part in treatment.sets)
        if each_plane and along:
            each_plane = replace(each_plane, shared=treatment.channels)
        elif each_plane:
            scales = possible_scales(self.method)
        case = Case(
            options=self.options,
            dtype=dtype,
            layout=image.layout,
            is_mosaic=self.is_mosaic,
            treatment=treatment,
            along=None if along and along.is_film else along,
            is_film=bool(along and along.is_film),
            each_plane=each_plane,
            possible_scales=scales,
        )
        return BlockDenoiser(way_of(case), case.image, dtype, treatment)

    def advise(self, treatment: Treatment, dtype: DType) -> None:
        options, sample = self.options, self.findings.sample
        if options.sigma is None or isinstance(options.sigma, NoiseModel):
            advice.warn_of_no_noise(self.noise, sample, self.image)
        if dtype.kind != "f":
            advice.warn_of_rounding(self.noise, sample, dtype)
        if options.sigma is not None:
            return
        measurement = self.findings.measurement(options)
        advice.warn_of_doubt(measurement, self.image.channel_names)
        if measurement.planes_differ and not options.per_plane:
            advice.warn_of_planes(self.image)
        if isinstance(self.method, ClosedForm) and not options.remove_hot_pixels:
            sample = mosaic.as_channels(sample, self.noise)[0] if self.is_mosaic else sample
            if hot_pixels.shows_many(sample, treatment):
                advice.warn_of_hot_pixels()


def make_plan(
    image: Planes,
    options: Options,
    *,
    findings: Findings | None = None,
    alpha_is_sure: bool = False,
    look_along: bool = False,
) -> Plan:
    """With `look_along`, the planes are compared even if they stay apart."""
    check_pixels(image.dtype)
    dtype, noise = result_dtype(options.dtype, image.dtype), _given(options, image)
    axes = axes_to_try(image, options.along) if look_along or options.along is not None else []
    findings = findings or Findings(image)
    planner = _Planner(findings, options, noise or findings.measurement(options).noise)
    likeliest = planner.along(axes)
    along = likeliest if likeliest and likeliest.helps and options.along is not None else None
    treatment, deep = planner.treatment(along), planner.deep_image(along)
    if findings.sample.alpha_varies and not alpha_is_sure:
        advice.warn_of_alpha(image)
    if options.strength:
        planner.advise(treatment, dtype)
    model = NoiseModel._of(planner.noise)
    record = record_of(options, model, image, dtype, along)
    denoiser = planner.denoiser(deep, treatment, along, dtype)
    return Plan(options, model, deep, denoiser, record, likeliest)
