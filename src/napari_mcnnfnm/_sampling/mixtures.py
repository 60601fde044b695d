"""Finds channels that only repeat or mix others, as in grey saved as RGB or an exported overlay."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.boxes import Array

_PIXELS, _MOST_CHANNELS = 3000, 32
_EXCEPTIONS = 0.02  # A label or saturation may break the rule in this share of the pixels.
_DIGITS = 6  # Weights are rounded to this, so that a copy's is exactly 1.


class Mixture(NamedTuple):
    """A channel whose values are a weighted sum of others', give or take `tolerance`."""

    weights: dict[int, float]
    offset: float
    tolerance: float

    @property
    def is_a_copy(self) -> bool:
        return list(self.weights.values()) == [1] and not self.offset

    def of(self, values: Array) -> Array:
        """Return the weighted sum of some of the channels in `values`."""
        return np.asarray(sum(np.float64(w) * values[c] for c, w in self.weights.items()))

    def holds(self, values: Array, c: int) -> Array:
        with np.errstate(invalid="ignore", over="ignore"):
            return np.asarray(np.abs(values[c] - self.of(values) - self.offset) <= self.tolerance)


def _fitted(values: Array, c: int, others: list[int], step: float) -> Mixture | None:
    kept = np.ones(values.shape[1], bool)
    for _ in range(3):  # Each round leaves out the pixels that fitted worst.
        centred = values - values[:, kept].mean(axis=1, keepdims=True)
        weights = np.linalg.lstsq(centred[others][:, kept].T, centred[c, kept])[0].round(_DIGITS)
        misses = np.abs(centred[c] - weights @ centred[others])
        kept = misses <= np.quantile(misses, 1 - _EXCEPTIONS)
    tolerance = step * (1 + np.abs(weights).sum()) / 2 + 10.0 ** (2 - _DIGITS) * values[c].std()
    # What is left must be small beside the channel's own grain, or it could be all of its noise.
    is_small = misses[kept].std() < 0.1 * np.median(np.abs(np.diff(values[c])))
    if misses[kept].max() > tolerance or not is_small:
        return None
    mixture = Mixture(
        {k: w for k, w in zip(others, weights.tolist(), strict=True) if w}, 0, tolerance
    )
    return mixture._replace(offset=float(np.median(values[c] - mixture.of(values))))


def find_mixtures(windows: Sequence[Array]) -> dict[int, Mixture]:
    """Return the mixtures by their channels. None of them is made from another."""
    count, mixtures = len(windows[0]), dict[int, Mixture]()
    if not 1 < count <= _MOST_CHANNELS:
        return mixtures
    rows = max(sum(window[0].size for window in windows) // _PIXELS, 1)
    values = np.concatenate(
        [each[:, ::rows].reshape(count, -1) for each in windows], 1, dtype=float
    )
    values = values[:, (np.abs(values) < 1e100).all(axis=0)]
    if values.shape[1] < 20 * count:
        return mixtures
    step = float((values == np.rint(values)).all())
    left = np.flatnonzero(values.std(axis=1)).tolist()
    while len(left) > 1:
        variances, directions = np.linalg.eigh(np.corrcoef(values[left]))
        # A sum has the largest part in the direction that is empty. Of copies, the last one goes.
        c = left[-1 - int(np.abs(directions[::-1, 0]).round(_DIGITS).argmax())]
        if variances[0] > 0.05 or not _fitted(values, c, [k for k in left if k != c], step):
            break
        left.remove(c)
    fits = ((c, _fitted(values, c, left, step)) for c in range(count) if c not in left and left)
    return {c: mixture for c, mixture in fits if mixture}
