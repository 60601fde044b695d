"""Measures the noise as the options ask: of a whole image, or of each plane on its own."""

from dataclasses import dataclass, replace

import numpy as np

from .._noise.chen import chen_sigma
from .._noise.estimate import Measurement, estimate
from .._noise.model import NoiseModel
from .._noise.parts import Noise
from .._noise.sample import Sample
from .._tiling.planes import Planes
from .advice import doubts_of
from .channels import Channel, Treatment
from .presets import ClosedForm
from .sets import channels_of, treatment_of
from .settings import Settings
from .stages import mosaic
from .stages.hot_pixels import repaired_sample

_SAME = 0.1  # a difference between two deviations that is within the measurement's error


@dataclass(frozen=True)
class Measurer:
    method: ClosedForm | Settings
    assumed: str
    remove_hot_pixels: bool

    def __call__(self, sample: Sample, is_mosaic: bool) -> Measurement:
        if isinstance(self.method, Settings):
            return Measurement(NoiseModel(chen_sigma(sample))._noise)
        found = estimate(sample, self.assumed)
        if self.remove_hot_pixels:
            repaired = repaired_sample(sample, channels_of(sample, found.noise), 1 + is_mosaic)
            return found if repaired is None else estimate(repaired, self.assumed)
        return found


def _is_like(own: Channel, shared: Channel, level: float) -> bool:
    ends = level + np.array([-1, 1]) * own.stabiliser.base
    steps = [float(np.diff(each.stabiliser.forward(ends))[0]) for each in (own, shared)]
    return abs(steps[0] - steps[1]) < _SAME * steps[1]


@dataclass(frozen=True)
class EachPlane:
    """Measures for `per_plane`. Planes that help each other keep the `shared` noise if it fits.

    Otherwise the errors of their own measurements would make them differ.
    """

    measure: Measurer
    strength: float
    is_mosaic: bool
    shared: dict[int, Channel] | None = None

    def __call__(self, plane: Planes) -> Treatment:
        found = self.measure(sample := Sample.of(plane), self.is_mosaic)
        doubts = doubts_of(found, what=" of some planes") if self.strength else []
        return replace(self._treatment(sample, found.noise), doubts=tuple(doubts))

    def _treatment(self, sample: Sample, noise: Noise) -> Treatment:
        if self.is_mosaic:
            sample, noise = mosaic.as_channels(sample, noise)
        if self.shared is None:
            return treatment_of(self.measure.method, sample, noise, self.strength)
        own = channels_of(sample, noise)
        for c in own.keys() & self.shared.keys():
            if _is_like(own[c], self.shared[c], sample.medians[c]):
                own[c] = self.shared[c]
        return Treatment(own, ())
