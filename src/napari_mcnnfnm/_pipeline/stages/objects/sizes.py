"""The sizes at which objects are sought, and how clearly stabilised planes show one."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...._base.types import Array
from ...._core.pixels import smooth
from ...._noise.power import WHITE, Power
from ...._tiling.filters import gaussian, mirror_excess

SURROUND = 4  # An object's surroundings are this many times as wide as it is.
_WIDER = 2.0  # Its lost light is measured with two Gaussians, the second this much wider.
# A measured spectrum is coarse, so correlated noise may have this many times its variance.
_SPECTRUM_ERROR = 1.5


@dataclass(frozen=True)
class Size:
    width: float  # A Gaussian's standard deviation, in pixels.
    depth: float = 0.0  # The same in planes.

    @lru_cache(256)  # noqa: B019 - There are only a few sizes, and they live for good.
    def times(self, widening: float) -> "Size":
        return Size(widening * self.width, self.depth)

    @property
    def reach(self) -> tuple[int, int]:
        """The pixels and the planes over which an object's lost light is measured."""
        return round(min(2.2 * _WIDER * self.width, 10)), round(2 * self.depth)

    @cached_property
    def _gaussians(self) -> Array:
        pixels, planes = self.reach
        z, y, x = np.ogrid[-planes : planes + 1, -pixels : pixels + 1, -pixels : pixels + 1]
        squares = (y**2 + x**2) / self.width**2 + z**2 / (self.depth or 1) ** 2
        return np.asarray(np.exp(-np.array([squares, squares / _WIDER**2]) / 2))

    @cached_property
    def basis(self) -> Array:
        columns = np.linalg.qr(self._gaussians.reshape(2, -1).T)[0]
        return np.ascontiguousarray(columns.T.reshape(self._gaussians.shape), np.float32)

    @cached_property
    def footprint(self) -> Array:
        """Where objects overlap, the nearest and smallest counts most."""
        return np.asarray(self._gaussians[1] / self._gaussians[1].sum(), np.float32)

    def through_planes(self, planes: Array) -> Array:
        """Blur along z so that the noise keeps its variance, also where planes are mirrored."""
        if not self.depth:
            return planes
        taps = gaussian(self.depth)
        variances = np.sum(taps**2) * mirror_excess(planes.shape[-3], 1, tuple(taps))[..., None]
        variances /= mirror_excess(1, 1, tuple(taps)) ** 0.5
        return np.asarray(smooth(planes, taps, (-3,)) * (variances**-0.5).astype(np.float32))

    def false_peaks(self, heights: Array) -> Array:
        """Return how many peaks per pixel noise has above these heights (Worsley et al., 1996)."""
        in_a_plane = np.exp(-(heights**2) / 2) / (2 * self.width**2 * (2 * np.pi) ** 1.5)
        deeper = (heights**2 - 1) / (2 * self.depth * np.pi**0.5) if self.depth else heights
        return np.asarray(in_a_plane * deeper)

    @lru_cache(256)  # noqa: B019
    def error(self, power: Power, *, over_surroundings: bool) -> float:
        """Return the standard error of a blurred plane, or of its height over its surroundings."""
        inner, outer = gaussian(self.width), gaussian(SURROUND * self.width) * over_surroundings
        inner = np.pad(inner, (len(outer) - len(inner)) // 2)
        error = np.sqrt(
            np.sum(inner**2) ** 2 - 2 * np.sum(inner * outer) ** 2 + np.sum(outer**2) ** 2
        )
        if power.variances is None:
            return float(error)
        return float(error * np.sqrt(_SPECTRUM_ERROR * power.through(inner) / WHITE.through(inner)))


IN_A_PLANE = Size(2.2), Size(1.1)  # The passes keep wider objects by themselves.
IN_DEPTH = Size(4.4), *IN_A_PLANE, Size(2.2, 1.1), Size(1.1, 1.1)
