"""Settles all that is global before any block is computed."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any

from .._base.advice import Advice
from .._base.axes import Plane
from .._base.types import DType
from .._base.values import check_pixels, result_dtype
from .._noise.estimate import Measurement, is_mosaic
from .._noise.model import NoiseModel
from .._noise.parts import Noise, describe
from .._noise.sample import Sample
from .._noise.verdict import Kind
from .._tiling.planes import Planes
from . import advice
from .along import Along, Comparer, axes_to_try, chosen_axes
from .block import BlockDenoiser
from .channels import Channel, Treatment
from .destriping import Destriper, shows_stripes
from .first_run import compile_ahead
from .measuring import EachPlane, Measurer
from .options import Options
from .presets import ClosedForm
from .recipes import Recipe
from .record import record_of
from .sets import channels_of, possible_scales, treatment_of
from .stages import hot_pixels, mosaic
from .stages.speckle import logarithms
from .stages.stage import Case
from .stages.way import way_of


@dataclass(frozen=True)
class Plan:
    options: Options
    noise: NoiseModel
    image: Planes  # with the axis along which its blocks have a depth
    denoiser: BlockDenoiser
    record: dict[str, Any]  # what a result says about its making; plain JSON
    alongs: list[Along]  # the axes whose planes are most alike, if any were looked at

    @property
    def noise_in_words(self) -> str:
        each = "\nEach plane's noise is measured on its own; this is their average."
        words = (
            describe(self.noise._noise, self.image.channel_names) + each * self.options.per_plane
        )
        return words + "\nThis is the noise of the values' logarithms." * (
            self.options.noise == "speckle"
        )

    @property
    def choices_in_words(self) -> Advice:
        """What the planes were taken for, and what the channels share."""
        alongs, parts = self.alongs * (self.options.along is not None), []
        parts += [each.in_words(self.image, alone=len(alongs) == 1) for each in alongs]
        for each in self.denoiser.treatment.families:
            spectra = "one spectrum" if len(each.axes) == 1 else f"{len(each.axes)} spectra"
            parts.append(Advice(f"{len(each.channels)} channels share {spectra}."))
        return Advice(*[word for part in parts for word in (" ", part)][1:])


@dataclass
class Findings:
    """What is known of an image whatever the strength, so that a preview need not measure again."""

    image: Planes
    _measured: dict[tuple[object, ...], Measurement] = field(default_factory=dict)
    _views: dict[tuple[bool, bool], "Findings"] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Sample:
        return Sample.of(self.image)

    @cached_property
    def is_mosaic(self) -> bool:
        return is_mosaic(self.sample)

    @cached_property
    def destriper(self) -> Destriper:
        return Destriper.of(self.sample, self.is_mosaic)

    def as_measured(self, options: Options) -> "Findings":
        """As the stages that come before all measuring hand it on."""
        key = options.destripes, options.noise == "speckle"
        if key not in self._views:
            changes = [self.destriper.on_its_own] if key[0] else []
            changes += [logarithms] * key[1]
            self._views[key] = Findings(replace(self.image, changes=tuple(changes)))
        return self._views[key] if any(key) else self

    def measurement(self, options: Options) -> Measurement:
        key = isinstance(options.method, ClosedForm), options.noise, options.remove_hot_pixels
        if key not in self._measured:
            self._measured[key] = _measurer(options)(self.sample, self.is_mosaic)
        return self._measured[key]


def _measurer(options: Options) -> Measurer:
    return Measurer(
        options.method, options.noise.replace("speckle", "correlated"), options.remove_hot_pixels
    )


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


def _blending(
    along: Along, method: ClosedForm, components: int, contrast: float, white: bool
) -> Recipe:
    return along.recipe(method, white)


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

    def along(self, axes: list[int]) -> list[Along]:
        if not axes or not isinstance(self.method, ClosedForm):
            return []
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
        return chosen_axes(comparer, self.image, axes, options)

    def treatment(self, film: Along | None, blend: Along | None) -> Treatment:
        sample, noise, method = self.findings.sample, self.noise, self.method
        if self.is_mosaic:
            sample, noise = mosaic.as_channels(sample, noise)
        choose = None
        if blend and isinstance(method, ClosedForm):
            choose = partial(_blending, blend, method)
        with_families = not (film or self.each_plane)
        return treatment_of(
            method, sample, noise, self.options.strength, choose, with_families=with_families
        )

    def deep_image(self, alongs: list[Along]) -> Planes:
        """Hot pixels are sought across planes too, even where those stay apart."""
        layout, axes = self.image.layout, [each.axis for each in reversed(alongs)]
        if not axes and self.options.remove_hot_pixels and layout.plane_count > 1:
            axes = [max(layout.stack_axes, key=layout.shape.__getitem__)]
        return self.image.with_layout(layout.with_depth(*axes) if axes else layout)

    def denoiser(
        self, alongs: list[Along], dtype: DType, destriper: Destriper | None
    ) -> tuple[Planes, BlockDenoiser]:
        film, blend = (
            next((a for a in alongs if a.is_film is kind), None) for kind in (True, False)
        )
        image, treatment = self.deep_image(alongs), self.treatment(film, blend)
        each_plane, scales = self.each_plane, tuple(part.scales for part in treatment.sets)
        if each_plane and alongs:
            each_plane = replace(each_plane, shared=treatment.channels)
        elif each_plane:
            scales = possible_scales(self.method)
        case = Case(
            options=self.options,
            final_dtype=dtype,
            layout=image.layout,
            is_mosaic=self.is_mosaic,
            treatment=treatment,
            along=blend,
            is_film=film is not None,
            each_plane=each_plane,
            possible_scales=scales,
            destriper=destriper,
        )
        return image, BlockDenoiser(way_of(case), case.image, dtype, treatment)

    def advise(self, treatment: Treatment, dtype: DType) -> None:
        options, sample = self.options, self.findings.sample
        if options.sigma is None or isinstance(options.sigma, NoiseModel):
            advice.warn_of_no_noise(self.noise, sample, self.image)
        if dtype.kind != "f" and options.noise != "speckle":
            advice.warn_of_rounding(self.noise, sample, dtype)
        if options.sigma is not None:
            return
        ours = isinstance(self.method, ClosedForm) and not self.is_mosaic
        if ours and not options.remove_stripes and shows_stripes(sample):
            advice.warn_of_stripes()
        measurement = self.findings.measurement(options)
        if not self.each_plane:  # or each plane's own measurement speaks, once it is made
            advice.warn_of_doubt(measurement, self.image.channel_names)
        if measurement.planes_differ and not options.per_plane:
            advice.warn_of_planes(self.image)
        if isinstance(self.method, ClosedForm) and not options.remove_hot_pixels:
            sample = mosaic.as_channels(sample, self.noise)[0] if self.is_mosaic else sample
            speckled = measurement.channels_of(Kind.SPECKLE)
            if not speckled and hot_pixels.shows_many(sample, treatment, self._stays_sparse):
                advice.warn_of_hot_pixels()

    def _stays_sparse(self, c: int) -> bool:
        noise = self.findings.measurement(replace(self.options, remove_hot_pixels=True)).noise
        channel = None if self.is_mosaic else channels_of(self.findings.sample, noise).get(c)
        return channel is None or channel.is_sparse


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
    compile_ahead(options)
    dtype, noise = result_dtype(options.dtype, image.dtype), _given(options, image)
    axes = axes_to_try(image, options.along) if look_along or options.along is not None else []
    given = findings or Findings(image)
    findings = given.as_measured(options)
    planner = _Planner(findings, options, noise or findings.measurement(options).noise)
    likeliest = planner.along(axes)
    alongs = [each for each in likeliest if each.helps and options.along is not None]
    measured, denoiser = planner.denoiser(
        alongs, dtype, given.destriper if options.destripes else None
    )
    deep = image.with_layout(measured.layout)
    if findings.sample.alpha_varies and not alpha_is_sure:
        advice.warn_of_alpha(image)
    if options.strength:
        planner.advise(denoiser.treatment, dtype)
    model = NoiseModel._of(planner.noise)
    record = record_of(options, model, image, dtype, alongs)
    return Plan(options, model, deep, denoiser, record, likeliest)
