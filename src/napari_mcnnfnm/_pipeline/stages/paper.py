"""The stages of the paper's presets, which assume white noise and denoise all channels together.

The method is that of Shan, Hu, Wang and Jia, "Multi-channel Nuclear Norm Minus Frobenius Norm
Minimization for Color Image Denoising", Signal Processing 207 (2023), 108959.
"""

from dataclasses import asdict

import numpy as np

from ..._base.boxes import Array
from ..._core import admm
from ..._core.admm import AdmmPass
from ..._core.matching import Grouping
from ..._noise.parts import Noise, Stabiliser
from ..._sampling.sample import Sample
from ..._tiling.scales import Scale
from ..channels import ChannelModel, ChannelSet, Models, Treatment
from ..options import Options
from ..settings import Settings
from ..stage import Findings, Stage
from .noise import PlaneNoise, measure_noise


def paper_passes(settings: Settings, sigma: Array) -> tuple[AdmmPass, ...]:
    """Return the paper's passes for channels whose noise is `sigma` (C,), in the tiles' units."""
    tolerance = -1.0 if settings.tolerance is None else settings.tolerance
    patches = settings.patch_size, settings.patch_step, settings.search_radius

    def make_pass(k: int, problems: int = 1) -> AdmmPass:
        matching, turn = divmod(k, settings.rematch_every)
        mu = max(settings.mu - matching * settings.mu_drop, 1.0)
        weights = settings.lam, settings.alpha, settings.rho, mu
        size = settings.group_size - matching * settings.group_size_drop
        is_kept = turn + 1 < settings.rematch_every and k + problems < settings.passes
        steps = (admm.Problem(*weights, settings.admm_steps, tolerance),) * problems
        grouping = Grouping(*patches, size, is_kept=is_kept)
        return AdmmPass(grouping=grouping, sigma=sigma, problems=steps, feedback=settings.feedback)

    if settings.noise_update == "removed":
        return (make_pass(0, settings.passes),)
    return tuple(map(make_pass, range(settings.passes)))


def _scales(options: Options, sigma: Array) -> tuple[Scale, ...]:
    assert options.paper_settings is not None
    return (Scale(paper_passes(options.paper_settings, sigma)),)


def _treatment(sample: Sample, noise: Noise, options: Options) -> Treatment:
    """Give all channels one unit, because the paper weights them inside its problem."""
    strengths = options.strengths(sample.image.layout)
    if not (noisy := [c for c in noise.noisy_channels if strengths[c]]):
        return Treatment({}, ())
    sigma = np.array([noise.channels[c].sigma for c in noisy])
    unit, unmixing = float(sigma.max()), np.diag(strengths[noisy])
    scales = _scales(options, sigma / unit)
    return Treatment(
        {
            c: ChannelModel(Stabiliser(unit), sample.medians[c] / unit, strength=strengths[c])
            for c in noisy
        },
        (ChannelSet(tuple(noisy), np.diag(1 / strengths[noisy]), unmixing, scales),),
    )


class PaperPlaneNoise(PlaneNoise):
    def possible_scales(self) -> list[tuple[Scale, ...]]:
        return [_scales(self.options, np.ones(1))]

    def treatment_of(self, sample: Sample, shared: Models | None) -> Treatment:
        return _treatment(sample, measure_noise(sample, self.options).noise, self.options)


class PaperSet(Stage):
    kernels = (admm.solve_groups,)

    @classmethod
    def fit(cls, findings: Findings) -> None:
        assert findings.options.paper_settings is not None
        treatment = _treatment(findings.sample, findings.noise, findings.options)
        findings.channels, findings.sets = treatment.channels, list(treatment.sets)
        findings.record["settings"] = asdict(findings.options.paper_settings)
