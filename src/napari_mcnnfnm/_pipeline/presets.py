"""Each preset's passes.

The constants for white noise were tuned on Kodak's images 1, 4, 7, ..., 22, and those for coloured
noise on every other crop of CC15 and FMD's wide-field red frames.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._base.types import Array
from .._core.admm import Problem
from .._core.closed_form import NnfnPass, WienerPass
from .._core.matching import Grouping
from .._core.paper_pass import AdmmPass
from .._tiling.scales import Scale
from .settings import Settings

Passes = tuple[NnfnPass | WienerPass, ...]


def _low_pass(deviation: float, share: float) -> Array:
    """Taps that, along both axes, keep `share` of the lowest frequencies."""
    reach = round(2.5 * deviation)
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return np.asarray(taps / taps.sum() * np.sqrt(share))


# Nearby patches of a group share coloured noise, so it does not average out as its variance says.
# The variance counts this often per pixel of the noise's grain, at least once and at most so often.
_PER_GRAIN, _MOST_SHARED = 0.68, 2.5
# A mosaic's colours hold no fine detail of their own: a factor for the full size, and for the rest.
_MOSAIC_COLOUR = (5.0, 2.0)
_COLOURED_COARSE = (
    NnfnPass(step=6, radius=7, size=16, overlap_cost=200, edge=0.9, mean_level=1),
    WienerPass(step=5, phase=2, radius=7, size=16, overlap_cost=60, guide_feedback=1.5, level=0.32),
)
_COLOURED_MERGE, _WHITE_MERGE = _low_pass(0.8, 0.58), _low_pass(1.5, 0.5)


def _for_coloured_noise(one: NnfnPass | WienerPass, mosaic: bool) -> NnfnPass | WienerPass:
    """Groups are pushed apart, away from the patches that share the key's noise.

    A camera's noise is uneven, so its threshold is higher; other noise leans on the Wiener pass,
    and gets a shorter search, which scored higher on the wide-field frames.
    """
    one = one if mosaic else replace(one, radius=min(one.radius, 23))
    if isinstance(one, NnfnPass):
        edge = one.edge * (1.45 if mosaic else 1)
        return replace(one, overlap_cost=30, mean_level=one.mean_level / 2.5, edge=edge)
    level = one.level * (1 if mosaic else 1.3)
    return replace(one, overlap_cost=9, guide_feedback=1.3, level=level, strides=one.strides[:1])


@dataclass(frozen=True)
class ClosedForm:
    passes: Passes
    half_size: Passes = ()  # for white noise; coloured noise always gets smaller copies

    def white(self, components: int) -> tuple[Scale, ...]:
        half = Scale(self.half_size, np.full(components, 0.5), _WHITE_MERGE)
        return (Scale(self.passes), half) if self.half_size else (Scale(self.passes),)

    def coloured(self, variances: Array, mosaic: bool) -> tuple[Array, tuple[Scale, ...]]:
        """Each component's unit, and the scales, for `variances` (scales, C, 64)."""
        shapes = (variances / variances.mean(axis=2, keepdims=True)).astype(np.float32)
        grains = np.square(shapes[0]).mean(axis=1)  # the area under the squared autocorrelation
        units = np.sqrt(np.clip(_PER_GRAIN * grains, 1, _MOST_SHARED) * variances.mean(axis=2))
        scales = []
        for k, shape in enumerate(shapes):
            shape[1:] *= _MOSAIC_COLOUR[min(k, 1)] if mosaic else 1
            passes = (
                _COLOURED_COARSE if k else [_for_coloured_noise(one, mosaic) for one in self.passes]
            )
            shaped = tuple(replace(one, variances=shape) for one in passes)
            scales.append(
                Scale(shaped, units[k] / units[k - 1], _COLOURED_MERGE) if k else Scale(shaped)
            )
        return units[0], tuple(scales)


# A radius of 8 k - 1 fills the vectors of the search. Passes on different grids hide each other's
# weak spots. Larger groups buy more per second than smaller steps do.
PRESETS: dict[str, ClosedForm | Settings] = {
    "fast": ClosedForm(
        (
            NnfnPass(step=7, radius=15, size=16, beta=1, strides=(2,), mean_level=3),
            WienerPass(
                step=6, phase=2, radius=15, size=16, strides=(2,), guide_feedback=0.6, level=0.8
            ),
        )
    ),
    "balanced": ClosedForm(
        (
            NnfnPass(step=6, radius=23, size=24, strides=(2, 2), alpha=6, mean_level=3),
            WienerPass(
                step=5, phase=2, radius=23, size=32, strides=(2,), guide_feedback=0.55, level=0.77
            ),
        )
    ),
    "best": ClosedForm(
        (
            NnfnPass(step=5, radius=23, size=32, beta=2, strides=(2, 2), alpha=6, mean_level=2.5),
            NnfnPass(
                step=4,
                phase=1,
                radius=39,
                size=32,
                strides=(2, 2),
                feedback=0.5,
                guide_feedback=0.85,
                edge=0.52,
                mean_level=0.7,
            ),
            WienerPass(
                step=3, phase=2, radius=47, size=32, strides=(2, 2), guide_feedback=0.35, level=0.68
            ),
        ),
        (
            NnfnPass(step=4, radius=15, size=24),
            WienerPass(step=4, phase=2, radius=15, size=32, guide_feedback=0.45, level=0.85),
        ),
    ),
    "paper": Settings.paper(),
    "paper-real": Settings.paper_real(),
}


def paper_passes(settings: Settings, sigma: Array) -> tuple[AdmmPass, ...]:
    """For `sigma` (C,) in the units of the tiles."""
    s = settings
    tolerance = -1.0 if s.tolerance is None else s.tolerance

    def one(k: int, problems: int = 1) -> AdmmPass:
        matching, turn = divmod(k, s.rematch_every)
        size = s.group_size - matching * s.group_size_drop
        mu = max(s.mu - matching * s.mu_drop, 1.0)
        return AdmmPass(
            grouping=Grouping(s.patch_size, s.patch_step, s.search_radius, size),
            sigma=sigma,
            problems=(Problem(s.lam, s.alpha, s.rho, mu, s.admm_steps, tolerance),) * problems,
            feedback=s.feedback,
            rematch=turn == 0,
            hand_on=turn + 1 < s.rematch_every and k + problems < s.passes,
        )

    return (one(0, s.passes),) if s.noise_update == "removed" else tuple(map(one, range(s.passes)))
