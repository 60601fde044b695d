"""Chooses the axes whose planes help each other, and whether each is time or depth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Self

from ...._base.advice import Advice, Offer
from ...._base.axes import Plane
from ...._noise.sample import Sample
from ...._tiling.planes import Planes
from ...channels import Channel
from ...options import Options
from ...stage import Findings, Stage
from ..plane_noise import PlaneNoise
from ..sets import channels_of
from .axes import Along, Comparer, axes_to_try, chosen_axes


@dataclass(frozen=True)
class ChooseAxes(Stage):
    options: Options
    image: Planes
    likeliest: list[Along]  # The axes whose planes are most alike. A time axis comes first.

    @classmethod
    def check(cls, image: Planes, options: Options) -> None:
        axes_to_try(image, options.along)

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        image, axes = sample.image, axes_to_try(sample.image, options.along)
        if not axes or (options.along is None and not findings.suggest_options):
            return None
        shared = channels_of(sample, findings.noise)
        per_plane = PlaneNoise.fit(sample, options, findings)

        @cache
        def channels_in(plane: Plane) -> dict[int, Channel]:
            if per_plane is None:
                return shared
            channels = per_plane.treatment_of(Sample.of(image.only(plane)), shared).channels
            return {c: channels[c] for c in shared.keys() & channels.keys()}

        comparer = Comparer(
            sample, findings.noise, channels_in, per_plane is not None, findings.is_mosaic
        )
        return cls(options, image, chosen_axes(comparer, image, axes, options))

    @property
    def _used(self) -> list[Along]:
        return [] if self.options.along is None else [a for a in self.likeliest if a.helps]

    def update(self, findings: Findings) -> Findings:
        if not self._used:
            return findings
        layout = findings.layout.with_depth(*(along.axis for along in reversed(self._used)))
        first, last = self._used[0], self._used[-1]
        recipe = None if last.is_time else partial(last.recipe, self.options.recipes)
        return replace(findings, layout=layout, is_time_lapse=first.is_time, blending_recipe=recipe)

    def record(self) -> dict[str, Any]:
        if not (axes := [along.axis for along in self._used]):
            return {}
        return {"along": axes if len(axes) > 1 else axes[0], "keep_timing": self._used[0].is_time}

    def describe(self) -> Iterator[Advice]:
        if self.options.along is not None:
            for along in self.likeliest:
                yield along.describe(self.image, with_offer=len(self.likeliest) == 1)
        elif names := [along.spelled(self.image) for along in self.likeliest if along.helps]:
            offer = Offer("along", tuple(names) if len(names) > 1 else names[0])
            yield Advice("Neighbouring planes are alike: ", offer, " lets them help each other.")
