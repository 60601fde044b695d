"""A list of passes, and how it is fitted to the noise and to the planes at hand."""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._core.closed_form import NnfnPass, WienerPass
from .._core.transforms import cosines
from .._tiling.filters import gaussian
from .._tiling.scales import Scale

OnePass = NnfnPass | WienerPass
Passes = tuple[OnePass, ...]


def _low_pass(deviation: float, share: float) -> Array:
    """Taps that, along both axes, keep `share` of the lowest frequencies."""
    return np.asarray(gaussian(deviation) * np.sqrt(share))


# The constants for coloured noise were tuned on every other crop of CC15, and on FMD's wide-field
# red frames. Nearby patches of a group share such noise, so it does not average out as its variance
# says. The variance counts this often per pixel of the noise's grain, and at most so often.
_PER_GRAIN, _MOST_SHARED = 0.68, 2.5
# Demosaiced colours hold no fine detail of their own: a factor for the full size, and for the rest.
# Each of PolyU's two cameras, held out, asked for more than CC15 did.
_DEMOSAICED_COLOUR = (6.0, 3.0)
_COLOURED_COARSE = (
    NnfnPass(step=7, radius=7, size=16, stride=1, overlap_cost=200, edge=0.9, mean_level=1),
    WienerPass(
        step=6,
        phase=2,
        radius=7,
        size=16,
        stride=1,
        overlap_cost=60,
        guide_feedback=1.5,
        level=0.32,
    ),
)
_COLOURED_MERGE, _WHITE_MERGE = _low_pass(0.8, 0.58), _low_pass(0.8, 0.5)
_LEAST_VARIANCE = 0.05  # of a component across planes, where planes are copies of each other


def _for_coloured_noise(one: OnePass, demosaiced: bool) -> OnePass:
    """Groups are pushed apart, away from the patches that share the key's noise.

    A camera's noise is uneven, so its threshold is higher; other noise leans on the Wiener pass,
    and gets a shorter search, which scored higher on the wide-field frames.
    """
    one = replace(one, radius=min(one.radius, 31 if demosaiced else 23))
    if isinstance(one, WienerPass):
        one = replace(one, overlap_cost=9, guides=1)
        if demosaiced:
            level = 0.88 * one.level
            return replace(one, guide_feedback=1.6, level=level, mean_level=0.7, inertia=0)
        return replace(one, guide_feedback=1.3, level=1.3 * one.level, mean_level=1)
    one = replace(one, overlap_cost=30)
    if demosaiced:
        one = replace(one, stride=2, margin=0, edge=1.6 * one.edge)
    if demosaiced and one.feedback < 1:  # a later pass gains from seeing most of the noise again
        one = replace(one, feedback=0.8, edge=1.5 * one.edge)
    return replace(one, mean_level=one.mean_level / (3.5 if demosaiced else 2.5))


def _for_planes(one: OnePass, planes: int, shared: float) -> OnePass:
    depth = min(one.depth, planes)
    one = replace(
        one,
        depth=depth,
        depth_step=min(one.depth_step, depth),
        depth_guides=min(one.depth_guides, depth),
        depth_radius=one.depth_radius * (planes > depth),
    )
    if not shared:
        return one
    basis, places = cosines(depth), np.arange(depth)
    variances = np.diag(basis @ shared ** np.abs(places[:, None] - places) @ basis.T)
    spacing = max(one.depth_spacing, depth + 1)
    return replace(
        one,
        depth_variances=np.maximum(variances, _LEAST_VARIANCE),
        depth_radius=one.depth_radius * (shared < 0.6),
        depth_spacing=spacing,
    )


@dataclass(frozen=True)
class Recipe:
    passes: Passes
    half_size: Passes = ()  # for white noise; coloured noise always gets smaller copies

    def for_planes(self, planes: int, shared: float) -> "Recipe":
        """For a stack of so many, in which the noise of neighbours has the correlation `shared`."""
        lists = self.passes, self.half_size
        return Recipe(*(tuple(_for_planes(one, planes, shared) for one in each) for each in lists))

    def white(self, components: int) -> tuple[Scale, ...]:
        half = Scale(self.half_size, np.full(components, 0.5), _WHITE_MERGE)
        return (Scale(self.passes), half) if self.half_size else (Scale(self.passes),)

    def coloured(self, variances: Array, demosaiced: bool) -> tuple[Array, tuple[Scale, ...]]:
        """Each component's unit, and the scales, for `variances` (scales, C, 64)."""
        shapes = (variances / variances.mean(axis=2, keepdims=True)).astype(np.float32)
        grains = np.square(shapes[0]).mean(axis=1)  # the area under the squared autocorrelation
        units = np.sqrt(np.clip(_PER_GRAIN * grains, 1, _MOST_SHARED) * variances.mean(axis=2))
        last, scales = self.passes[-1], []
        is_thorough = demosaiced and len(self.passes) > 2
        deep = {name: getattr(last, name) for name in ("depth", "depth_step", "depth_variances")}
        for k, shape in enumerate(shapes):
            shape[1:] *= _DEMOSAICED_COLOUR[min(k, 1)] if demosaiced else 1
            if k:
                passes = tuple(replace(one, variances=shape, **deep) for one in _COLOURED_COARSE)
                if is_thorough:
                    passes = tuple(replace(one, step=one.step - 2, radius=11) for one in passes)
                scales.append(Scale(passes, units[k] / units[k - 1], _COLOURED_MERGE))
            else:
                fitted = [_for_coloured_noise(one, demosaiced) for one in self.passes]
                for later in range(1, len(fitted)) if is_thorough else ():  # they match well
                    fitted[later] = replace(fitted[later], radius=self.passes[later].radius + 8)
                scales.append(Scale(tuple(replace(one, variances=shape) for one in fitted)))
        return units[0], tuple(scales)
