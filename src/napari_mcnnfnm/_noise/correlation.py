"""How noise spreads over frequencies, sizes and channels.

Constants were chosen on every other crop of CC15, FMD's wide-field red frames and a third of Kodak.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.jit import Array
from .levels import Bins, Line
from .survey import COLUMN, FEWEST_PATCHES, ORDER, ROW, Survey

_SCALES = 3
_FLATTEST = 150  # patches: more let texture in, and fewer measure too roughly
_MOST_CLIPPED = 0.1  # of a patch's pixels
_COLOURED = 1.35  # the ratio of middle to high frequencies from which noise is not white
_SHARED = 0.15  # the correlation from which two channels share their noise
# The lowest orders of frequency, the orders above each, and how far it may exceed those.
_GROWTH = ((2, (3, 4), 6.0), (1, (2, 2), 4.0))
_COARSE_GROWTH = 1.9
_MOST_UNEVEN = 2.5
# `_spread` is 1.5 for pure noise, up to 2.2 for the cameras, and over 3 for scikit-image's clean
# textures and a scanned slide. Past the first value less counts as noise, past the second none.
_NOISY_SPREAD, _TEXTURED_SPREAD = 2.4, 4.3
# Whatever its correlation, noise is uncorrelated between frequencies of different symmetry.
_SYMMETRY = ROW % 2 * 2 + COLUMN % 2
_TEXTURE = (ORDER > 0) / np.maximum(ORDER, 1) ** 1.5  # where pictures have their energy


@dataclass(frozen=True)
class Levelled:
    """A channel whose dependence on the level is known."""

    survey: Survey
    line: Line
    bins: Bins

    def spectra(self, halvings: int, chosen: Array) -> Array:
        """(64, n) over the deviation at their level, or the flattest would be just the darkest."""
        patches, bins = self.survey.patches(halvings), self.bins
        levels = patches.levels[chosen]
        gaps = np.interp(levels, bins.levels, np.log(bins.variances / self.line(bins.levels)))
        deviations = np.sqrt(self.line(levels) * np.exp(np.clip(gaps, -3, 0.7)))
        return np.asarray(patches.spectra.take(chosen, axis=1) / deviations.astype(np.float32))


def _spectra(channels: Sequence[Levelled], halvings: int, most: int) -> Array | None:
    """(k, 64, n) of about `most` patches that are fit to measure, or None if too few are."""
    patches = [each.survey.patches(halvings) for each in channels]
    usable = np.all([each.usable for each in patches], axis=0)
    clear = usable & np.all([each.clipped <= _MOST_CLIPPED for each in patches], axis=0)
    chosen = np.flatnonzero(clear if clear.sum() > usable.sum() / 4 else usable)
    if len(chosen) < 4 * FEWEST_PATCHES:
        return None
    return np.array(
        [each.spectra(halvings, chosen[:: max(len(chosen) // most, 1)]) for each in channels]
    )


def _band(values: Array, low: int, high: int) -> Array:
    """The mean of (64, ...) over these orders of frequency."""
    return np.asarray(values[(low <= ORDER) & (high >= ORDER)].mean(axis=0))


def _flat_covariances(spectra: Array, count: int) -> Array:
    """(64, k, k) of the noise in the `count` flattest of `spectra` (k, 64, n).

    Each frequency is measured in patches that the other symmetries chose, so that choosing the
    flattest does not choose the quietest.
    """
    k, _, total = spectra.shape
    count = min(max(count, _FLATTEST), total // 2)
    parts = [spectra[:, s == _SYMMETRY] for s in range(4)]
    energies = [np.square(part) for part in parts]
    # Only their ratios count. A median would be led by lines that cross most patches.
    variances = np.quantile(np.square(spectra[..., :: max(total // 200, 1) | 1]), 0.2, axis=2)
    covariances = np.zeros((64, k, k))
    for _ in range(2):  # the first round finds the weights for the second
        weights = (_TEXTURE / np.maximum(variances, 1e-12)).astype(np.float32)
        scores = [np.einsum("kf,kfn->n", weights[:, s == _SYMMETRY], energies[s]) for s in range(4)]
        for s, part in enumerate(parts):
            others = np.sum(scores[:s] + scores[s + 1 :], axis=0)
            flat = part[..., others <= np.partition(others, count - 1)[count - 1]].astype(
                np.float64
            )
            covariances[s == _SYMMETRY] = np.einsum("ifn,jfn->fij", flat, flat) / flat.shape[2]
        variances = np.einsum("fkk->kf", covariances)
    # Equal channels would leave a direction with no noise at all.
    return np.asarray(covariances + 1e-4 * max(variances[:, 1:].mean(), 1e-12) * np.eye(k))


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
        result[ORDER >= 2] = _at_most(result[ORDER >= 2], 1.3 * _band(finer, 1, 2) / 4)
    for order, above, growth in _GROWTH:
        bound = _band(result, *above) * (growth if finer is None else _COARSE_GROWTH)
        result[order == ORDER] = _at_most(result[order == ORDER], bound)
    result[0] = _band(result, 1, 1)
    return result


def _spread(spectra: Array) -> float:
    """How far the quietest quarter of patches (64, n) lies above the very quietest.

    Noise is in every patch, so their energies pile up at its level. Texture has no such floor.
    """
    energies = np.square(spectra[(ORDER >= 3) & (ORDER <= 8)])
    typical = np.maximum(np.median(energies[:, :: max(energies.shape[1] // 200, 1)], axis=1), 1e-12)
    low, high = np.quantile((energies / typical[:, None]).mean(axis=0), [0.02, 0.25])
    return float(high / max(low, 1e-12))


def coloured_shape(channel: Levelled) -> Array | None:
    """The variances (64,) of a channel's noise, with a mean of 1, or None if it is white."""
    spectra = _spectra([channel], 0, 3000)
    if spectra is None or _spread(spectra[0]) > _TEXTURED_SPREAD:
        return None
    flat, rougher = (
        _flat_covariances(spectra, int(share * spectra.shape[2])) for share in (0.12, 0.45)
    )
    ratio, rougher_ratio = (
        (_band(each, 4, 7) / _band(each, 10, 14)).item() for each in (flat, rougher)
    )
    # Noise has one spectrum in all patches. A ratio that grows in rougher ones is texture.
    doubt = max(rougher_ratio / ratio, 1) ** 3
    chance = 1 + 3 / np.sqrt(spectra.shape[2])
    if 1 / (1.5 * chance) < ratio < _COLOURED * chance * doubt:
        return None
    shape = _without_texture(flat)[:, 0, 0]
    return np.asarray(shape / shape.mean())


def share_noise(channels: Sequence[Levelled]) -> bool:
    """Whether each channel's noise goes with another's, as after demosaicing."""
    if (spectra := _spectra(channels, 0, 1500)) is None:
        return False
    covariance = _band(_flat_covariances(spectra, 0), 5, 14)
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


def covariances(channels: Sequence[Levelled]) -> Array | None:
    """(scales, 64, k, k), against the channels' lines, for as many scales as have patches."""
    found: list[Array] = []
    share = 1.0  # of what was measured, that is noise
    while len(found) < _SCALES and (spectra := _spectra(channels, len(found), 10_000)) is not None:
        flat = _flat_covariances(spectra, spectra.shape[2] // 50)
        if not found:  # one channel has no dull colour, so there the smaller reading counts
            bands = [(3, 8)] if len(channels) > 1 else [(3, 8), (10, 14)]
            flat *= min(_unevenness(spectra, flat, *band) for band in bands)
            share = min(_NOISY_SPREAD / min(map(_spread, spectra)), 1) ** 4
        found.append(_without_texture(flat, found[-1] if found else None))
    return share * np.array(found) if found else None
