"""Measures how correlated noise spreads over frequencies, sizes and channels.

Constants were chosen on every other crop of CC15, FMD's wide-field red frames and a third of Kodak.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .flats import Levelled, flat_covariances, spectra_of, spread
from .survey import ORDER, band_mean

SCALES = 3
_SHARED = 0.15  # From this correlation on, two channels share their noise.
# Each item holds a low order of frequency, the orders above it, and how far it may exceed those.
_GROWTH = ((2, (3, 4), 6.0), (1, (2, 2), 4.0))
_COARSE_GROWTH = 2.5
_PLATEAU = 1.5  # Below this ratio of two neighbouring bands, a spectrum has levelled off.
_MOST_UNEVEN = 2.5
# `spread` is 1.5 for pure noise, and up to 2.2 for the cameras. Past this, less counts as noise.
_NOISY_SPREAD = 2.4


def _at_most(covariances: Array, bound: Array) -> Array:
    """Return `covariances`, lowered in every direction in which they exceed `bound`."""
    root = np.linalg.cholesky(bound)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ covariances @ inverse.T)
    turned = root @ vectors
    lowered = turned * np.minimum(values, 1)[:, None] @ turned.swapaxes(1, 2)
    return np.asarray((lowered + lowered.swapaxes(1, 2)) / 2)


def _without_texture(covariances: Array, finer: Array | None = None) -> Array:
    """Cap the low frequencies, where noise levels off but even flat patches hold texture."""
    result = covariances.copy()
    if finer is not None:
        result[ORDER >= 2] = _at_most(result[ORDER >= 2], 1.3 * band_mean(finer, 1, 2) / 4)
    for order, above, growth in _GROWTH:
        bound = band_mean(result, *above) * (growth if finer is None else _COARSE_GROWTH)
        result[order == ORDER] = _at_most(result[order == ORDER], bound)
    result[0] = band_mean(result, 1, 1)
    return result


def _on_a_plateau(variances: Array) -> Array:
    """Cap one channel's variances (scales, 64) if they stop rising well before the lowest orders.

    No filter of white noise makes them rise again, and back-projection makes them fall. So what is
    measured there is texture.
    """
    plateau = band_mean(variances[0], 3, 4)
    if plateau > _PLATEAU * band_mean(variances[0], 5, 6):
        return variances
    result = variances.copy()
    for halvings, scale in enumerate(result):
        for order in range(min(3 << halvings, ORDER.max() + 1)):
            ring = order == ORDER
            scale[ring] *= min(plateau / 4**halvings / scale[ring].mean(), 1)
    return result


def shape_of(flat: Array) -> Array:
    """Return a channel's noise variances (64,), with a mean of 1, from its flattest patches."""
    shape = _without_texture(flat[:, None, None])[:, 0, 0]
    return np.asarray(shape / shape.mean())


def share_noise(channels: Sequence[Levelled]) -> bool:
    """Tell whether each channel's noise correlates with another's, as after demosaicing."""
    if (spectra := spectra_of(channels, 0, 1500)) is None:
        return False
    covariance = band_mean(flat_covariances(spectra, 0), 5, 14)
    deviations = np.sqrt(np.diag(covariance))
    links = np.abs(covariance) > _SHARED * np.outer(deviations, deviations)
    return bool((links.sum(axis=1) > 1).all())


def _unevenness(spectra: Array, flat: Array, low: int, high: int) -> float:
    """Return how much more noise all patches have than the flattest, which cameras smooth most.

    It is measured in these orders of frequency, and in the colour with the least picture.
    """
    band = (low <= ORDER) & (high >= ORDER)
    weights = 1 / np.linalg.eigvalsh(flat[band])[:, 0]
    weighted = spectra[:, band, ::4] * np.sqrt(weights)[:, None]
    whiten = np.linalg.inv(np.linalg.cholesky(np.einsum("f,fij->ij", weights, flat[band])))
    overall = whiten @ np.einsum("ifn,jfn->ij", weighted, weighted) @ whiten.T
    dullest = np.linalg.eigh(overall)[1][:, 0] @ whiten
    energies = np.square(np.einsum("i,ifn->fn", dullest, weighted)).sum(axis=0)
    return float(np.clip(np.minimum(energies, 8).mean(), 1, _MOST_UNEVEN))


def covariances(channels: Sequence[Levelled], *, sure: bool) -> Array | None:
    """Return the noise's covariances (scales, 64, k, k), relative to the channels' lines.

    There are as many scales as have enough patches. Unless the grain is `sure` to be noise, less of
    it counts if its strength varies across the image.
    """
    by_scale: list[Array] = []
    share = 1.0  # This share of what was measured counts as noise.
    while (
        len(by_scale) < SCALES
        and (spectra := spectra_of(channels, len(by_scale), 10_000)) is not None
    ):
        flat = flat_covariances(spectra, spectra.shape[2] // 50)
        if not by_scale:  # A single channel has no dull colour, so its smaller reading counts.
            bands = [(3, 8)] if len(channels) > 1 else [(3, 8), (10, 14)]
            flat *= min(_unevenness(spectra, flat, *band) for band in bands)
            share = 1.0 if sure else min(_NOISY_SPREAD / min(map(spread, spectra)), 1) ** 4
        by_scale.append(_without_texture(flat, by_scale[-1] if by_scale else None))
    if not by_scale:
        return None
    measured = share * np.array(by_scale)
    return measured if len(channels) > 1 else _on_a_plateau(measured[..., 0, 0])[..., None, None]
