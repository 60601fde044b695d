"""A list of passes, and how it is adapted to the noise, the planes and the smaller copies."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array, Axes
from .._core.closed_form import NnfnPass, WienerPass
from .._core.transforms import cosines
from .._noise.survey import COLUMN, ROW
from .._tiling.halving import Halving, Ramp, Support
from .._tiling.scales import Scale
from .bandwidth import Bandwidth

OnePass = NnfnPass | WienerPass
Passes = tuple[OnePass, ...]


class Stack(NamedTuple):
    """The planes that a recipe blends."""

    planes: int = 1
    shared: float = 0.0  # The correlation of neighbours' noise.
    octaves_rougher: int = 0  # The signal reaches this much higher in depth than in the planes.
    is_still: bool = False  # Whether they show one scene.
    is_slow: bool = False  # Whether they change so slowly that deep patches pay.


ONE_PLANE = Stack()


def variances_across(planes: int, shared: float) -> Array:
    """Return the noise in each DCT component across planes whose neighbours correlate so much."""
    basis, places = cosines(planes), np.arange(planes)
    return np.diag(basis @ shared ** np.abs(places[:, None] - places) @ basis.T)


# The constants for coloured noise were tuned on every other crop of CC15, and on FMD's wide-field
# red frames. Nearby patches of a group share such noise, so it averages out less than its variance
# suggests. The variance is therefore multiplied by the first number for each pixel of the noise's
# grain, up to the second number.
_PER_GRAIN, _MOST_SHARED = 0.68, 2.5
# Demosaiced colours hold no fine detail of their own, so their noise is multiplied by these
# factors, at the full size and at the smaller ones. Each of PolyU's two cameras, held out, asked
# for more than CC15 did.
_DEMOSAICED_COLOUR = (4.5, 3.0)
_LEAST_VARIANCE = 0.05  # This is the floor for a component across planes that are copies.
_MATCHED_COPIES = 2  # A third copy is filtered without matching, and only planes get one.
# Each halving doubles the border that a block reads. So the depth is halved only once, and a stack
# of more planes than this gets only one copy.
_SHALLOW = 96
_FEWEST_PLANES = 8  # Halving fewer planes would leave too few for a cube.


def _for_coloured_noise(one_pass: OnePass, demosaiced: bool) -> OnePass:
    """Adapt a pass so that its groups avoid the patches that share the key patch's noise.

    A camera's noise is uneven, so it gets a higher threshold. Other noise relies more on the Wiener
    pass and gets a shorter search, which scored higher on the wide-field frames.
    """
    one_pass = replace(one_pass, radius=min(one_pass.radius, 31 if demosaiced else 23))
    if isinstance(one_pass, WienerPass):
        one_pass = replace(one_pass, overlap_cost=9, guides=1)
        if demosaiced:
            level, one_pass = 0.88 * one_pass.level, replace(one_pass, step=min(one_pass.step, 7))
            return replace(one_pass, guide_feedback=1.6, level=level, mean_level=0.7, inertia=0)
        return replace(one_pass, guide_feedback=1.3, level=1.3 * one_pass.level, mean_level=1)
    one_pass = replace(one_pass, overlap_cost=30)
    if demosaiced:
        one_pass = replace(one_pass, stride=2, margin=0, overlap_cost=60, edge=1.6 * one_pass.edge)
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
    return replace(
        one_pass,
        depth_variances=np.maximum(variances_across(depth, shared), _LEAST_VARIANCE),
        depth_radius=one_pass.depth_radius * (shared < 0.6),
        depth_spacing=max(one_pass.depth_spacing, depth + 1),
    )


def units_of(variances: Array) -> Array:
    """Return the deviation that each component's noise of `variances` (scales, C, 64) counts as."""
    powers = variances[0].mean(axis=1)
    # This is the area under the squared autocorrelation.
    grains = np.square(variances[0] / powers[:, None]).mean(axis=1)
    return np.asarray(np.sqrt(np.clip(_PER_GRAIN * grains, 1, _MOST_SHARED) * powers))


def _by_component(values: Array) -> Array:
    return values.astype(np.float32)[:, None, None, None]


@dataclass(frozen=True, kw_only=True)
class Copies:
    """How an image's smaller copies are denoised, and how much each counts against a finer one."""

    passes: Passes
    low: Ramp
    high: Ramp
    worth_running: float  # At the full size, `low` starts here, which spares most of the time.
    share: float
    least: int = 0  # This many copies pay even for a bright image.


@dataclass(frozen=True)
class Recipe:
    passes: Passes
    copies: Copies
    coloured_copies: Copies  # These are for noise that is not white.
    stack: Stack = ONE_PLANE

    def _halvings(self, copies: Copies, bandwidth: Bandwidth) -> list[tuple[Axes, int]]:
        """Return the axes along which each copy is halved, and the planes that it then has."""
        planes, shared, octaves_rougher = self.stack[:3]
        count = max(bandwidth.needed, copies.least)
        if planes > 1:
            count = min(count, max(_MATCHED_COPIES if planes <= _SHALLOW else 1, copies.least))
        halvings = [(axes, planes) for axes in bandwidth.halvings[:count]]
        if bandwidth.needed and planes >= _FEWEST_PLANES and not shared:
            for level in range(octaves_rougher, len(halvings)):
                depth = (-3,) * (level == octaves_rougher)
                halvings[level] = (*depth, *halvings[level][0]), -(-planes // 2)
        return halvings

    def _scales(
        self, copies: Copies, bandwidth: Bandwidth, powers: Array, shapes: Array, is_white: bool
    ) -> tuple[Scale, ...]:
        """Return the scales for noise whose spectra are `powers` times `shapes`."""

        def fitted(passes: Passes, level: int, planes: int) -> Passes:
            variances = None if is_white else shapes[level]
            deep = (_for_planes(one_pass, planes, self.stack.shared) for one_pass in passes)
            return tuple(replace(one_pass, variances=variances) for one_pass in deep)

        scales = [
            Scale(
                fitted(self.passes, 0, self.stack.planes),
                skips=bandwidth.needed > 0 and bandwidth.may_skip,
            )
        ]
        for finer, (axes, planes) in enumerate(self._halvings(copies, bandwidth)):
            bands = shapes[finer], shapes[finer][:, np.maximum(ROW, COLUMN) >= 4]
            overall, finest = (_by_component(band.mean(axis=1)) for band in bands)
            support = Support(axes, copies.low, copies.high, overall, finest)
            if not finer:
                low = copies.low._replace(start=copies.worth_running)
                support = replace(support, low=low)
                if self.stack.planes == 1:
                    support = replace(support, carry_over=bandwidth.carry_over)
            units = _by_component(np.sqrt(powers[finer + 1] / powers[finer] / 2 ** len(axes)))
            passes = fitted(copies.passes, finer + 1, planes) if finer < _MATCHED_COPIES else ()
            halving = Halving(support, units, copies.share, bandwidth.is_sparse)
            scales.append(Scale(passes, halving, flattens=bandwidth.has_slopes and not finer))
        return tuple(scales)

    def white(self, components: int, bandwidth: Bandwidth) -> tuple[Scale, ...]:
        """Return the scales for white noise."""
        shapes = np.ones((len(bandwidth.halvings) + 1, components, 64))
        recipe = self
        # In the dimmest stacks, longer searches and further passes only sharpen chance patterns.
        if self.stack.planes > 1 and bandwidth.needed > _MATCHED_COPIES:
            recipe = replace(self, passes=self.copies.passes)
        return recipe._scales(self.copies, bandwidth, shapes[..., 0], shapes, is_white=True)

    def coloured(
        self, variances: Array, bandwidth: Bandwidth, demosaiced: bool
    ) -> tuple[Scale, ...]:
        """Return the scales for noise `variances` (scales, C, 64), in components of `units_of`.

        There are no more scales than the noise was measured at.
        """
        powers = variances.mean(axis=2)
        shapes = (variances / powers[..., None]).astype(np.float32)
        powers *= 4.0 ** np.arange(len(powers))[:, None]
        if demosaiced:
            shapes[0, 1:] *= _DEMOSAICED_COLOUR[0]
            shapes[1:, 1:] *= _DEMOSAICED_COLOUR[1]
        passes = [_for_coloured_noise(one_pass, demosaiced) for one_pass in self.passes]
        # Later passes match well, so a wider search pays.
        for later in range(1, len(passes)) if demosaiced and len(passes) > 2 else ():
            passes[later] = replace(passes[later], radius=self.passes[later].radius + 8)
        coarse = tuple(
            replace(one_pass, depth=passes[-1].depth, depth_step=passes[-1].depth_step)
            for one_pass in self.coloured_copies.passes
        )
        bandwidth = replace(bandwidth, halvings=bandwidth.halvings[: len(powers) - 1])
        return replace(self, passes=tuple(passes))._scales(
            replace(self.coloured_copies, passes=coarse), bandwidth, powers, shapes, is_white=False
        )
