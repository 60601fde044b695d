"""Measures one noise model across the images of a run, and plans each image with it."""

import hashlib
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from threading import Event
from typing import NamedTuple

from .._base.advice import Advice, Argument, no_warnings, refusal, warn
from .._formats.source import Source
from .._noise.agreement import disagreements, fits, shared_model, worst_ratio
from .._noise.model import NoiseModel
from .._noise.parts import Noise
from .._pipeline.options import Options
from .._pipeline.plan import Plan, make_plan
from .._sampling.sample import Sample
from .._tiling.runner import CancelledError


def _check_sharing(options: Options) -> None:
    given = {"sigma": options.sigma is not None, "per_plane": options.per_plane}
    others = [Argument(name, True if name == "per_plane" else ...) for name in given if given[name]]
    if others := others + [Argument("noise", "speckle")] * (options.noise == "speckle"):
        problem = " measures one model for all images, which rules out "
        fix = ". Leave out one of the two."
        raise refusal(Argument("shared_noise", True), problem, others[0], fix)


class Own(NamedTuple):
    """What one image shows by itself."""

    noise: Noise
    warnings: tuple[Advice, ...]
    planes_differ: bool


class SharedModel:
    """The model of those images that have the commonest number of channels."""

    def __init__(self, sources: Iterable[Source], options: Options, cancel: Event | None) -> None:
        _check_sharing(options)
        self._options = options
        self._measured: dict[bytes, Own] = {}
        noises = []
        for source in sources:
            if cancel and cancel.is_set():
                raise CancelledError
            with suppress(OSError, TypeError, ValueError):
                noises.append(self.own(Sample.of(source.image))[0])
        counts = Counter(len(noise.channels) for noise in noises)
        alike = [noise for noise in noises if len(noise.channels) == counts.most_common(1)[0][0]]
        self.images, self.noise = len(alike), shared_model(alike) if alike else Noise(())

    def own(self, sample: Sample) -> Own:
        """Return an image's own noise and warnings. The same pixels are measured only once."""
        digest = hashlib.sha1(repr(sample.image.layout).encode(), usedforsecurity=False)
        for window in sample.windows:
            digest.update(window.tobytes())
        if (key := digest.digest()) not in self._measured:
            with no_warnings():
                plan = make_plan(sample, replace(self._options, along=None, keep_timing=None))
            self._measured[key] = Own(plan.noise, plan.warnings, plan.findings.per_plane)
        return self._measured[key]

    def _misfit(self, own: Noise, sample: Sample) -> str:
        """Say how an image differs too much for the shared model, if it does."""
        if len(own.channels) != len(self.noise.channels):
            return f"It has {len(own.channels)} channel(s), unlike most of the images"
        if any(map(sample.varies, set(own.noisy_channels) ^ set(self.noise.noisy_channels))):
            return "Its noise is of another kind than that of most of the images"
        ratio = worst_ratio(self.noise, own)[1]
        return "" if fits(ratio) else f"Its noise measures {ratio:.2g} times that of the others"

    def plan(self, sample: Sample, options: Options) -> Plan:
        own, warnings, planes_differ = self.own(sample)
        if misfit := "Its planes differ in their noise" * planes_differ or self._misfit(
            own, sample
        ):
            told: list[Advice] = [Advice(misfit, ", so it got its own model.")]
        else:
            # A given model would hide the warnings that come from measuring.
            told = [*disagreements(self.noise, own, sample.image.channel_names), *warnings]
            model = NoiseModel._of(self.noise)
            sigma = model.sigma if options.paper_settings else model
            options = replace(options, sigma=sigma, noise="auto")
        plan = make_plan(sample, options)
        for advice in (told := [advice for advice in told if advice not in plan.warnings]):
            warn(advice)
        return replace(plan, warnings=(*told, *plan.warnings))
