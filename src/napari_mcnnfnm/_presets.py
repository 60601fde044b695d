"""Each preset's passes."""

from dataclasses import dataclass, replace

import numpy as np

from ._core.admm import AdmmPass, Problem
from ._core.closed_form import NnfnPass, WienerPass
from ._core.jit import Array
from ._core.matching import Grouping
from ._settings import Settings
from ._tiling.scales import Scale

Passes = tuple[NnfnPass | WienerPass, ...]


def bell(deviation: float, share: float = 1.0) -> Array:
    taps = np.exp(-0.5 * (np.arange(-int(2.5*deviation+.5), int(2.5*deviation+.5)+1) / deviation) ** 2)
    return np.asarray(taps / taps.sum() * np.sqrt(share))


@dataclass(frozen=True)
class ClosedForm:
    fine: Passes
    coarse: Passes
    white_scales: int = 1


T = dict(edge=1.0, level=1.0, mean=1.0, shared=1.0, fine=1.0, coarse=1.0, bell=0.8, share=1.0, scales=3, overlap=1.0, wbell=1.5, wshare=.5, cedge=1.0, alpha=1.0, gf=1.0)
_COARSE = (
    NnfnPass(step=5, radius=7, size=16, beta=1.5, overlap_cost=10),
    WienerPass(step=4, phase=2, radius=7, size=16, beta=1.5, overlap_cost=3),
)
CLOSED_FORMS = {
    "fast": ClosedForm((
        NnfnPass(step=6, radius=11, size=16, beta=1.0, overlap_cost=10),
        WienerPass(step=5, phase=2, radius=11, size=16, beta=1.5, overlap_cost=3),
    ), _COARSE),
    "balanced": ClosedForm((
        NnfnPass(step=4, radius=23, size=24, beta=1.5, overlap_cost=10, strides=(2, 2, 2)),
        WienerPass(step=4, phase=2, radius=23, size=32, beta=1.5, overlap_cost=3, strides=(2,), guide_feedback=0.45, level=0.85),
    ), _COARSE),
}


def closed_form_scales(preset: ClosedForm, variances: Array | None, count: int) -> tuple[Scale, ...]:
    """`variances` (scales, C, 64) are per DCT frequency, with a mean of 1 at the full size."""
    if variances is None:
        coarse = Scale(preset.coarse, np.full(count, 0.5), bell(T["wbell"], T["wshare"]))
        return (Scale(preset.fine), *[coarse] * (preset.white_scales - 1))
    scales, last = [], np.ones(count)
    for k, spectrum in enumerate(variances[: T["scales"]]):
        power = spectrum.mean(axis=1)
        shape = (spectrum / power[:, None]).astype(np.float32)
        passes = tuple(
            replace(one, variances=shape, overlap_cost=one.overlap_cost * T["overlap"], **(
                dict(edge=one.edge * T["cedge" if k else "edge"], mean_level=one.mean_level * T["mean"], alpha=one.alpha*T["alpha"]) if isinstance(one, NnfnPass)
                else dict(level=one.level * T["coarse" if k else "level"], shared=T["shared"], guide_feedback=one.guide_feedback*T["gf"])))
            for one in (preset.coarse if k else preset.fine)
        )
        scales.append(Scale(passes, np.sqrt(power / last), bell(T["bell"], T["share"])) if k else Scale(passes))
        last = power
    return tuple(scales)


def paper_passes(settings: Settings, sigma: Array) -> tuple[AdmmPass, ...]:
    """For `sigma` (C,) in the units of the tiles."""
    s = settings
    tolerance = -1.0 if s.tolerance is None else s.tolerance

    def one(k: int, problems: int = 1) -> AdmmPass:
        matching, turn = divmod(k, s.rematch_every)
        size = s.group_size - matching * s.group_size_drop
        mu = max(s.mu - matching * s.mu_drop, 1.0)
        return AdmmPass(
            grouping=Grouping(s.patch_size, s.patch_step, s.search_radius, size), sigma=sigma,
            problems=(Problem(s.lam, s.alpha, s.rho, mu, s.admm_steps, tolerance),) * problems,
            feedback=s.feedback, rematch=turn == 0,
            hand_on=turn + 1 < s.rematch_every and k + problems < s.passes,
        )

    return (one(0, s.passes),) if s.noise_update == "removed" else tuple(map(one, range(s.passes)))
