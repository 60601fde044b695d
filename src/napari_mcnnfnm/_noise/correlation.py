"""How correlated noise spreads over frequencies, sizes and channels.

Constants were chosen on every other crop of CC15, FMD's wide-field red frames and a third of Kodak.
"""

from collections.abc import Sequence

import numpy as np

from .._base.types import Array
from .flats import Levelled, flat_covariances, spectra_of, spread
from .survey import ORDER, band_mean

SCALES = 3
_SHARED = 0.15  # the correlation from which two channels share their noise
# The lowest orders of frequency, the orders above each, and how far it may exceed those.
_GROWTH = ((2, (3, 4), 6.0), (1, (2, 2), 4.0))
_COARSE_GROWTH = 2.5
_MOST_UNEVEN = 2.5
# `spread` is 1.5 for pure noise, and up to 2.2 for the cameras. Past this, less counts as noise.
_NOISY_SPREAD = 2.4


def _at_most(covariances: Array, bound: Array) -> Array:
    """`covariances`, lowered in every direction in which they exceed `bound`."""
    root = np.linalg.cholesky(bound)
    inverse = np.linalg.inv(root)
    values, vectors = np.linalg.eigh(inverse @ covariances @ inverse.T)
    turned = root @ vectors
    lowered = turned * np.minimum(values, 1)[:, None] @ turned.swapaxes(1, 2)
    return np.asarray((lowered + lowered.swapaxes(1, 2)) / 2)


def _without_texture(covariances: Array, finer: Array | None = None) -> Array:
    """Even the flattest patches have texture at low frequencies, where noise levels off."""
    result = covariances.copy()
    if finer is not None:
        result[ORDER >= 2] = _at_most(result[ORDER >= 2], 1.3 * band_mean(finer, 1, 2) / 4)
    for order, above, growth in _GROWTH:
        bound = band_mean(result, *above) * (growth if finer is None else _COARSE_GROWTH)
        result[order == ORDER] = _at_most(result[order == ORDER], bound)
    result[0] = band_mean(result, 1, 1)
    return result


def shape_of(flat: Array) -> Array:
    """The variances (64,) of a channel's noise, with a mean of 1, from its flat spectrum."""
    shape = _without_texture(flat[:, None, None])[:, 0, 0]
    return np.asarray(shape / shape.mean())


def share_noise(channels: Sequence[Levelled]) -> bool:
    """Whether each channel's noise goes with another's, as after demosaicing."""
    if (spectra := spectra_of(channels, 0, 1500)) is None:
        return False
    covariance = band_mean(flat_covariances(spectra, 0), 5, 14)
    deviations = np.sqrt(np.diag(covariance))
    links = np.abs(covariance) > _SHARED * np.outer(deviations, deviations)
    return bool((links.sum(axis=1) > 1).all())


def _unevenness(spectra: Array, flat: Array, low: int, high: int) -> float:
    """How much more noise all patches have than the flattest, which cameras smooth the most.

    It is read in these orders of frequency, and in the colour in which the picture has least.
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
    """(scales, 64, k, k), against the channels' lines, for as many scales as have patches.

    Unless it is `sure` to be noise, less is taken of what comes and goes across the image.
    """
    found: list[Array] = []
    share = 1.0  # of what was measured, that is noise
    while len(found) < SCALES and (spectra := spectra_of(channels, len(found), 10_000)) is not None:
        flat = flat_covariances(spectra, spectra.shape[2] // 50)
        if not found:  # one channel has no dull colour, so there the smaller reading counts
            bands = [(3, 8)] if len(channels) > 1 else [(3, 8), (10, 14)]
            flat *= min(_unevenness(spectra, flat, *band) for band in bands)
            share = 1.0 if sure else min(_NOISY_SPREAD / min(map(spread, spectra)), 1) ** 4
        found.append(_without_texture(flat, found[-1] if found else None))
    return share * np.array(found) if found else None
