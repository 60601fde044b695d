"""A list of passes, and how it is adapted to the noise and to the number of planes."""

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
    """Return taps that, applied along both axes, keep `share` of the lowest frequencies."""
    return np.asarray(gaussian(deviation) * np.sqrt(share))


# The constants for coloured noise were tuned on every other crop of CC15, and on FMD's wide-field
# red frames. Nearby patches of a group share such noise, so it averages out less than its variance
# suggests. The variance is therefore multiplied by the first number for each pixel of the noise's
# grain, up to the second number.
_PER_GRAIN, _MOST_SHARED = 0.68, 2.5
# Demosaiced colours hold no fine detail of their own, so their noise is multiplied by these
# factors, at the full size and at the smaller ones. Each of PolyU's two cameras, held out, asked
# for more than CC15 did.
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
_LEAST_VARIANCE = 0.05  # This is the floor for a component across planes that are copies.


def _for_coloured_noise(one_pass: OnePass, demosaiced: bool) -> OnePass:
    """Adapt a pass so that its groups avoid the patches that share the key patch's noise.

    A camera's noise is uneven, so it gets a higher threshold. Other noise relies more on the Wiener
    pass and gets a shorter search, which scored higher on the wide-field frames.
    """
    one_pass = replace(one_pass, radius=min(one_pass.radius, 31 if demosaiced else 23))
    if isinstance(one_pass, WienerPass):
        one_pass = replace(one_pass, overlap_cost=9, guides=1)
        if demosaiced:
            level = 0.88 * one_pass.level
            return replace(one_pass, guide_feedback=1.6, level=level, mean_level=0.7, inertia=0)
        return replace(one_pass, guide_feedback=1.3, level=1.3 * one_pass.level, mean_level=1)
    one_pass = replace(one_pass, overlap_cost=30)
    if demosaiced:
        one_pass = replace(one_pass, stride=2, margin=0, edge=1.6 * one_pass.edge)
    # A later pass gains from seeing most of the noise again.
    if demosaiced and one_pass.feedback < 1:
        one_pass = replace(one_pass, feedback=0.8, edge=1.5 * one_pass.edge)
    return replace(one_pass, mean_level=one_pass.mean_level / (3.5 if demosaiced else 2.5))


def _for_planes(one_pass: OnePass, planes: int, shared: float) -> OnePass:
    depth = min(one_pass.depth, planes)
    one_pass = replace(
        one_pass,
        depth=depth,
        depth_step=min(one_pass.depth_step, depth),
        depth_guides=min(one_pass.depth_guides, depth),
        depth_radius=one_pass.depth_radius * (planes > depth),
    )
    if not shared:
        return one_pass
    basis, places = cosines(depth), np.arange(depth)
    variances = np.diag(basis @ shared ** np.abs(places[:, None] - places) @ basis.T)
    spacing = max(one_pass.depth_spacing, depth + 1)
    return replace(
        one_pass,
        depth_variances=np.maximum(variances, _LEAST_VARIANCE),
        depth_radius=one_pass.depth_radius * (shared < 0.6),
        depth_spacing=spacing,
    )


@dataclass(frozen=True)
class Recipe:
    passes: Passes
    half_size: Passes = ()  # These are for white noise. Coloured noise always gets smaller copies.

    def for_planes(self, planes: int, shared: float) -> "Recipe":
        """Adapt the recipe to a stack in which neighbours' noise has the correlation `shared`."""
        lists = self.passes, self.half_size
        return Recipe(
            *(
                tuple(_for_planes(one_pass, planes, shared) for one_pass in passes)
                for passes in lists
            )
        )

    def white(self, components: int) -> tuple[Scale, ...]:
        """Return the scales for white noise."""
        half = Scale(self.half_size, np.full(components, 0.5), _WHITE_MERGE)
        return (Scale(self.passes), half) if self.half_size else (Scale(self.passes),)

    def coloured(self, variances: Array, demosaiced: bool) -> tuple[Array, tuple[Scale, ...]]:
        """Return the components' units and the scales, for noise `variances` (scales, C, 64)."""
        shapes = (variances / variances.mean(axis=2, keepdims=True)).astype(np.float32)
        # This is the area under the squared autocorrelation.
        grains = np.square(shapes[0]).mean(axis=1)
        units = np.sqrt(np.clip(_PER_GRAIN * grains, 1, _MOST_SHARED) * variances.mean(axis=2))
        last, scales = self.passes[-1], []
        is_thorough = demosaiced and len(self.passes) > 2
        deep = {name: getattr(last, name) for name in ("depth", "depth_step", "depth_variances")}
        for k, shape in enumerate(shapes):
            shape[1:] *= _DEMOSAICED_COLOUR[min(k, 1)] if demosaiced else 1
            if k:
                passes = tuple(
                    replace(one_pass, variances=shape, **deep) for one_pass in _COLOURED_COARSE
                )
                if is_thorough:
                    passes = tuple(
                        replace(one_pass, step=one_pass.step - 2, radius=11) for one_pass in passes
                    )
                scales.append(Scale(passes, units[k] / units[k - 1], _COLOURED_MERGE))
            else:
                fitted = [_for_coloured_noise(one_pass, demosaiced) for one_pass in self.passes]
                # Later passes match well, so a wider search pays.
                for later in range(1, len(fitted)) if is_thorough else ():
                    fitted[later] = replace(fitted[later], radius=self.passes[later].radius + 8)
                scales.append(
                    Scale(tuple(replace(one_pass, variances=shape) for one_pass in fitted))
                )
        return units[0], tuple(scales)
