"""How alike a stack's neighbouring planes are, measured by what a simple denoiser would gain.

Small cubes of the sample are shrunk in a DCT, plane by plane and with depth. Stein's unbiased
estimate then gives the error of each way, with no clean image.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._core.transforms import cosines
from .._noise.ranks import median
from .._noise.survey import ORDER

DEPTH, SIDE = 8, 64  # of a cube

GARROTE = 7.0  # its threshold, in variances
_LEAST_RISK = 0.01  # added to each, so that empty cubes decide nothing
_FEWEST = 12  # patches
_SHARED = 0.25  # a correlation of the noise from plane to plane that matters


@dataclass(frozen=True)
class Likeness:
    """Gains in dB over planes apart."""

    pairs: float = 0.0  # with two planes at a time
    deep: float = 0.0  # with all of a cube's
    shared: float = 0.0  # the correlation of neighbouring planes' noise
    related: float = 0.0  # and that of their pictures, less what chance could give
    lingering: float = 0.0  # `shared`, less what copied planes and a fixed pattern explain


def patch_spectra(cube: Array, variances: Array) -> Array:
    """(d, n, 64) of the patches in `cube` (d, h, w) that are known in all its planes that are."""
    cube = cube[np.isfinite(cube).any(axis=(1, 2))]
    depth, height, width = cube.shape
    tiles = cube[:, : height // 8 * 8, : width // 8 * 8].reshape(
        depth, height // 8, 8, width // 8, 8
    )
    patches = tiles.swapaxes(2, 3).reshape(depth, (height // 8) * (width // 8), 8, 8)
    patches = patches[:, np.isfinite(patches).all(axis=(0, 2, 3))]
    basis = cosines(8)
    return np.asarray(
        (basis @ patches @ basis.T).reshape(*patches.shape[:2], 64) / np.sqrt(variances)
    )


def _shared(spectra: list[Array], distance: int = 1) -> float:
    """Where planes differ by less than noise would make them, they share it."""
    fine = [each[..., ORDER > 5] for each in spectra]
    alone = median(np.concatenate([np.abs(each).ravel() for each in fine]))
    lags = (min(distance, len(each) - 1) for each in fine)
    steps = [np.abs(a[k:] - a[:-k]) / np.sqrt(2) for a, k in zip(fine, lags, strict=True)]
    per_step = np.concatenate([np.median(each, axis=(1, 2)) for each in steps])
    shared = 1 - float(np.mean(np.minimum(per_step / max(min(alone, 0.6745), 1e-9), 1.2) ** 2))
    return shared if shared > _SHARED else 0.0


def _lingering(spectra: list[Array]) -> float:
    own = [each[np.r_[True, np.diff(each, axis=0).any(axis=(1, 2))]] for each in spectra]
    own = [each for each in own if len(each) > 1]
    return _shared(own) - _shared(own, DEPTH - 1) if own else 1.0


def _related(spectra: list[Array], shared: float) -> float:
    coarse = [np.clip(each[..., (ORDER > 0) & (ORDER < 4)], -8, 8) for each in spectra]
    products = np.concatenate([(each[1:] * each[:-1]).ravel() - shared for each in coarse])
    energy = np.concatenate([each.ravel() ** 2 for each in coarse]).mean() - 1
    return float((products.mean() - 4 * products.std() / len(products) ** 0.5) / max(energy, 0.05))


def _risk(spectra: list[Array], weights: list[Array], depth: int, shared: float) -> float:
    """The mean squared error left with patches of this depth, in variances of the noise."""
    total = count = 0.0
    for each, weight in zip(spectra, weights, strict=True):
        planes = min(depth, len(each))
        basis, places = cosines(planes), np.arange(planes)
        variances = np.diag(basis @ shared ** np.abs(places[:, None] - places) @ basis.T)
        variances = np.maximum(variances, 1e-3)[:, None, None]
        runs = each[: len(each) // planes * planes].reshape(-1, planes, *each.shape[1:])
        energy = np.einsum("kd,rdnf->rknf", basis, runs) ** 2 / variances
        kept = 1 + (GARROTE**2 + 2 * GARROTE) / np.maximum(energy, GARROTE)
        total += float((np.where(energy < GARROTE, energy - 1, kept) * variances * weight).sum())
        count += energy.size
    return total / count


def likeness_of(cubes: Iterable[tuple[Array, Array]]) -> Likeness:
    """Of stabilised cubes with NaN for gaps, each with its noise's variances (64,)."""
    found = [(patch_spectra(cube, variances), variances) for cube, variances in cubes]
    found = [each for each in found if len(each[0]) > 1 and each[0].size]
    spectra, weights = ([each[k] for each in found] for k in range(2))
    if sum(each.shape[1] for each in spectra) < _FEWEST:
        return Likeness()
    shared = _shared(spectra)
    risks = np.array([_risk(spectra, weights, depth, shared) for depth in (1, 2, DEPTH)])
    risks += _LEAST_RISK - min(risks.min(), 0)  # too high a sigma lowers them all alike
    pairs, deep = 10 * np.log10(risks[0] / risks[1:])
    return Likeness(
        float(pairs), float(deep), shared, _related(spectra, shared), _lingering(spectra)
    )
