"""Chooses the axes whose planes help each other, and whether each is time or depth."""

from functools import cache

from ...._base.advice import Advice, Offer
from ...._base.axes import Plane
from ...._sampling.sample import Sample
from ...._tiling.maps import PixelMap
from ...._tiling.planes import Computed, Planes
from ...channels import Models
from ...options import Options
from ...stage import Findings, Stage
from ..plane_noise import PlaneNoise
from .axes import Along, Comparer, axes_to_try, chosen_axes


def _likeliest(findings: Findings) -> list[Along]:
    """Return the axes whose planes are most alike. A time axis comes first."""
    image, shared, per_plane = findings.sample.image, findings.channels, PlaneNoise.of(findings)
    if not (axes := axes_to_try(image, findings.options.along)):
        return []

    @cache
    def channels_in(plane: Plane) -> Models:
        if per_plane is None:
            return shared
        alone = Computed.of_a_plane(lambda box: image.pixels(plane, box).values, per_plane.plane)
        channels = per_plane.treatment_of(Sample.of(alone), shared).channels
        return {c: channels[c] for c in shared.keys() & channels.keys()}

    comparer = Comparer(findings.sample, findings.noise, channels_in, per_plane is not None)
    return chosen_axes(comparer, image, axes, findings.options)


def suggested_axes(findings: Findings) -> list[Advice]:
    """Offer `along` if it was not given and would help."""
    likeliest = _likeliest(findings) if findings.options.along is None else []
    if not (names := [along.spelled(findings.sample.image) for along in likeliest if along.helps]):
        return []
    offer = Offer("along", tuple(names) if len(names) > 1 else names[0])
    return [Advice("Neighbouring planes are alike: ", offer, " lets them help each other.")]


class ChooseAxes(Stage):
    @classmethod
    def prepare(cls, image: Planes, options: Options) -> dict[str, PixelMap]:
        axes_to_try(image, options.along)
        return {}

    @classmethod
    def fit(cls, findings: Findings) -> None:
        findings.axes = likeliest = [] if findings.options.along is None else _likeliest(findings)
        if not (used := [along for along in likeliest if along.helps]):
            return
        time, depth = (next((a for a in used if a.is_time is kind), None) for kind in (True, False))
        findings.layout = findings.layout.with_axes(
            time=time.axis if time else None, depth=depth.axis if depth else None
        )
        findings.stack = depth.stack if depth else None
        axes = [along.axis for along in used]
        findings.record |= {"along": axes if axes[1:] else axes[0], "keep_timing": bool(time)}
