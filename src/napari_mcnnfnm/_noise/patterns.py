"""Recognises stripes and lattices. They make peaks in a spectrum, which noise does not."""

from collections.abc import Sequence

import numpy as np

from .._base.ranks import sorting_order
from .._base.types import Array
from . import levels
from .flats import Levelled, fit_to_measure
from .floor import FINE
from .levels import Bins
from .survey import COSINES, ORDER

_TILES = 4
# These limit a spectrum's power, relative to that between its peaks. Noise gives 1, or more if its
# spectrum falls steeply.
_PEAKED, _PEAKED_IF_LEVEL = 1.6, 1.25
_QUANTILE = 0.3  # This quantile of a part of the spectrum lies between the peaks.
_PATCHES, _LEVELS = 2500, 12


def _tiles(planes: Sequence[Array]) -> list[Array]:
    """Return a few of the largest squares that have no gap and are not constant."""
    for side in (128, 64, 32):
        tiles = [
            plane[top : top + side, left : left + side]
            for plane in planes
            if min(plane.shape) >= side
            for top in np.linspace(0, len(plane) - side, -(-len(plane) // side), dtype=int)
            for left in np.linspace(0, len(plane.T) - side, -(-len(plane.T) // side), dtype=int)
        ]
        order = np.argsort(np.arange(len(tiles)) * 0.618034 % 1)
        usable = []
        for tile in (tiles[k] for k in order):
            if np.ptp(tile) > 0:  # This is also false if the tile holds NaN.
                usable.append(tile)
            if len(usable) == _TILES:
                break
        if usable:
            return usable
    return []


def _powers(channel: Levelled, tile: Array) -> tuple[Array, Array]:
    """Return the mean power around each DCT frequency, and the power between the peaks there.

    Both are relative to the channel's noise.
    """
    side, part = len(tile), len(tile) // 16
    taper = np.blackman(side + 2)[1:-1]
    window = np.outer(taper, taper) / np.square(taper).sum()
    level = np.sum(np.square(window) * tile)
    power = np.square(np.abs(np.fft.rfft2(((tile - level) * window).astype(np.float32))))
    near = np.abs(np.arange(8 * part) - part // 2)
    quadrants = np.array([power[near][:, near], power[-near][:, near]], np.float64)
    cells = quadrants.reshape(2, 8, part, 8, part).transpose(1, 3, 0, 2, 4).reshape(64, -1)
    cells /= channel.variances(np.array(level))
    rank = int(_QUANTILE * cells.shape[1])
    expected = np.sum(1 / np.arange(cells.shape[1] - rank, cells.shape[1] + 1))
    return cells.mean(axis=1), np.partition(cells, rank, axis=1)[:, rank] / expected


def between_peaks(channel: Levelled, flat: Array, *, is_level: bool) -> Array | None:
    """Return the spectrum between the peaks if `flat` (64,) is mostly peaks, or else None."""
    bands, least = np.array([ORDER >= 2, FINE]), _PEAKED_IF_LEVEL if is_level else _PEAKED
    tiles, peaked = _tiles(channel.survey.planes), []
    for tile in tiles:
        powers, between = _powers(channel, tile)
        rest = least * (bands * between).sum(axis=1)
        if not ((bands * flat).sum(axis=1) > rest).any():
            return None  # This tile has as much noise as the flat spectrum says.
        if ((bands * powers).sum(axis=1) > rest).any():
            peaked.append(between)
    return np.mean(peaked, axis=0) if 2 * len(peaked) > len(tiles) else None


def _noise_projector(spectra: Array) -> Array:
    """Return a projector (64, 64) onto the directions of a patch that hold only noise.

    A pattern fills few directions, while noise fills all alike.
    """
    count = spectra.shape[1]
    values, vectors = np.linalg.eigh(np.einsum("in,jn->ij", spectra[1:], spectra[1:]) / count)
    kept = 8
    # This finds the largest eigenvalue that chance gives for so many directions.
    for _ in range(8):
        edge = (1.1 + np.sqrt(2 * kept / count)) ** 2 * values[:kept].mean()
        kept = max(int(np.searchsorted(values, edge)), 8)
    basis = np.einsum("fp,fk->pk", np.kron(COSINES, COSINES)[1:], vectors[:, :kept])
    return np.asarray(np.einsum("pk,qk->pq", basis, basis))


def under_pattern(channel: Levelled, between: Array) -> Levelled:
    """Measure white noise pixel by pixel, because a pattern's patches all have one mean level."""
    chosen = fit_to_measure([channel], 0)
    spectra = channel.survey.patches(0).spectra[:, chosen[:: len(chosen) // _PATCHES + 1]]
    spectra = spectra.astype(np.float64)
    projector = _noise_projector(spectra)
    pixels = np.einsum("fp,fn->pn", np.kron(COSINES, COSINES), spectra)
    rest, shares = np.einsum("pq,qn->pn", projector, pixels), np.diag(projector)
    inner = shares > 0.5 * shares.mean()
    # What is left at a pixel is the noise of several, so it belongs to their mean level.
    at = np.einsum("pq,qn->pn", projector[inner] ** 2, pixels - rest) / shares[inner, None]
    squares = (rest[inner] ** 2 / shares[inner, None]).reshape(-1)
    rows = []
    for members in np.array_split(sorting_order(at), _LEVELS):
        capped = np.minimum(squares[members], 30 * np.median(squares[members]))
        rows.append((at.flat[members].mean(), max(capped.mean(), 1e-12), 0.03, 0.0))
    bins = Bins(*np.transpose([(*row, np.inf) for row in rows]))
    # A pattern too rich for one patch leaves some of itself in every direction.
    most = max(np.median(between[FINE]) * channel.variance, 1e-12)
    if bins.variances.mean() > 1.2 * most:
        bins = bins._replace(variances=bins.variances * most / bins.variances.mean())
    return Levelled(channel.survey, *levels.fit(bins))


def centre_detail(spectra: Array) -> Array:
    """Return the middle pixel of each patch (64, n), without its lowest frequencies."""
    weights = np.where(ORDER >= 3, np.kron(COSINES[:, 3], COSINES[:, 3]), 0)
    return np.asarray(np.einsum("f,fn->n", weights, spectra))
