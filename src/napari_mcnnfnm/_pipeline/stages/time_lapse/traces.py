"""Finds the traces in a cell's frames that noise cannot have made.

A trace counts if its singular value passes the largest that noise gives (Marchenko and Pastur,
1967).
"""

from functools import lru_cache, reduce

import numpy as np

from ...._base.boxes import Array
from ...._core.pixels import product
from ...._core.transforms import cosines
from ...._noise.power import Power

# The bands were chosen on simulated neurons.
_BANDS = 16, 64  # Traces are sought in this many of the lowest cosines, where noise is less.
_MARGIN = 0.25  # This is added to the noise's largest singular value.
_RING = 64  # This many further cosines show how strong the noise really is.
_FINEST = 32  # Above the model's noise, the ring counts only as far as the finest cosines agree.
_LEAST_NOISE, _MODEL_ERROR = 0.25, 1.1
_TURNS = 12  # Varimax takes this many rounds.


@lru_cache(8)
def waves(shape: tuple[int, ...], power: Power) -> tuple[Array, Array, Array]:
    """Return a cell's DCT basis as rows, and the noise's power in each cosine.

    The third array holds whitened cosines as columns: the bands, the ring and the finest ones.
    """
    planes, rows, columns = (np.arange(side) / side for side in shape)
    basis = reduce(np.kron, map(cosines, shape)).astype(np.float32)
    powers = np.tile(power.at(rows, columns).ravel(), len(planes)).astype(np.float32)
    # Optics sample z about half as finely as y and x.
    sizes = np.hypot(planes[:, None, None] / 2, np.hypot(rows[:, None], columns))
    order = np.argsort(sizes.ravel(), kind="stable")
    chosen = np.concatenate([order[: _BANDS[-1] + _RING], order[_BANDS[-1] + _RING :][-_FINEST:]])
    return basis, powers, np.ascontiguousarray(basis[chosen].T / np.sqrt(powers[chosen]))


def eigenpairs(gram: Array, least: float) -> tuple[Array, Array]:
    """Return the eigenvalues above `least`, largest first, and their vectors as columns."""
    values, vectors = np.linalg.eigh(gram.astype(np.float64))
    kept = np.flatnonzero(values > max(least, 1e-6 * values.max(initial=0)))[::-1]
    return values[kept], vectors[:, kept]


def orthonormal(rows: Array) -> Array:
    lengths = np.sqrt(np.sum(rows * rows, axis=1, keepdims=True))
    rows = rows / np.maximum(lengths, 1e-20)
    values, vectors = eigenpairs(product(rows, rows.T), 1e-3)
    return product((vectors / np.sqrt(values)).T, rows)


def leading(rows: Array, edge: float) -> Array:
    """Return the traces of `rows` (t, n) whose singular values pass `edge`, as unit rows."""
    values, vectors = eigenpairs(product(rows.T, rows), edge**2)
    return product(rows, vectors / np.sqrt(values)).T


def _without(traces: Array, rows: Array) -> Array:
    return np.asarray(rows - product(traces.T, product(traces, rows)))


def _traces_in(low: Array, count: int, variance: float) -> Array:
    """Find the traces in the lowest cosines (t, n) of `count` frames."""
    traces = np.empty((0, len(low)), np.float32)
    dof = max(count - 1, 1)
    # This is two standard errors of the ring's standard deviation.
    error = np.sqrt(np.pi / (_RING * dof))
    for band in _BANDS:
        rest = _without(traces, low[:, :band])
        edge = (np.sqrt(dof) + np.sqrt(rest.shape[1])) * (1 + error) + _MARGIN
        traces = np.vstack([traces, leading(rest, edge * variance**0.5)])
    return traces


def _variance(ring: Array, shares: Array, traces: int, is_white: bool) -> float:
    """Measure the noise in frames from which their mean and this many `traces` were removed.

    `shares` says how much of each frame is known.
    """
    count, whole = np.count_nonzero(shares), shares > 0.5
    if ring.shape[1] < _RING + _FINEST or not whole.any() or count < 2 * (traces + 1):
        return 1.0
    middle, finest = (
        np.median(np.mean(part**2, axis=1) / shares[whole]) / (1 - 2 / (3 * part.shape[1]))
        for part in np.split(ring[whole] * np.sqrt(count / (count - 1 - traces)), [_RING], axis=1)
    )
    return float(np.clip(middle, _LEAST_NOISE, max(finest * is_white, _MODEL_ERROR)))


def traces_above_noise(low: Array, shares: Array, *, is_white: bool) -> tuple[Array, float]:
    """Return the traces and the noise's variance, for frames projected on `waves`' columns."""
    traces, variance = np.empty((0, len(low)), np.float32), 1.0
    for _ in range(2):  # What moves shows in the ring too, until its traces are known.
        variance = _variance(_without(traces, low[:, _BANDS[-1] :]), shares, len(traces), is_white)
        traces = _traces_in(low, int(np.count_nonzero(shares)), variance)
    return traces, variance


def sparsest_turn(pictures: Array) -> Array:
    """Return Kaiser's varimax rotation (1958).

    It separates objects, which are easier to denoise.
    """
    pictures, turn = pictures / np.abs(pictures).max(), np.eye(len(pictures))
    for _ in range(_TURNS):
        turned = product(turn, pictures)
        squares = turned * turned
        pull = product(turned * (squares - squares.mean(axis=1, keepdims=True)), pictures.T)
        left, _, right = np.linalg.svd(pull.astype(np.float64))
        turn = product(left, right)
    return turn
