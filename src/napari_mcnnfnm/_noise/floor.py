"""Explains a spectrum's high frequencies as white noise under a specimen that optics have blurred.

Optics pass next to nothing at the highest frequencies, so a level floor there is white noise, and
what rises above it is the specimen. Registration and rotation put both behind one more filter.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .survey import COLUMN, COSINES, ROW

# The fit uses frequencies from 0.31 cycles per pixel on, except those that stripes would affect.
FINE = (np.hypot(ROW, COLUMN) >= 5) & (np.minimum(ROW, COLUMN) > 0)

ANGLES = (np.arange(64) + 0.5) * np.pi / 64
# These are the specimen's blurs, in pixels. Behind a filter the finest are left out, because they
# mimic one.
_BLURS, _FILTERED_BLURS = np.geomspace(0.5, 2.0, 40), np.array([0.75, 0.95, 1.3, 2.0])
_FINEST_BLURS = np.array([0.45, 0.55, 0.65])
# Interpolation at a fraction s of a pixel keeps 1 - 4 s (1 - s) sin^(2 p)(angle / 2) of the power.
# A p of 1 is linear interpolation, and cubics and splines come close to the higher ones.
_FRACTIONS, _SHARPNESS = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.42, 0.5]), (1, 2, 3)
_SIMPLER = 0.04  # A fit must save this much misfit to call the fine frequencies texture.
_CLEAR = 0.12  # The noise is measured in frequencies with at most this share of texture.
_FEWEST_CLEAR = 6


class Floor(NamedTuple):
    misfit: float  # The root mean square error of the variances' logarithms.
    variances: Array  # (64,): The noise's part of the spectrum.
    texture: Array  # (64,): The specimen's part.
    responses: tuple[Array, Array]  # The filter's power response along y and x.

    @property
    def shows(self) -> bool:
        """Whether the highest frequencies are mostly noise."""
        return bool((self.texture < self.variances).sum() >= _FEWEST_CLEAR)

    def misfit_where_it_shows(self, spectrum: Array) -> float:
        """Return the misfit only where noise dominates, as few specimens follow the model."""
        mostly_noise = FINE & (self.texture < self.variances)
        gaps = np.log(spectrum / (self.variances + self.texture))[mostly_noise]
        return float(np.sqrt(np.mean(gaps**2)))

    def clear(self, spectrum: Array) -> Array:
        """Return the frequencies that hold little but noise, in which to measure it."""
        excess = np.where(FINE, self.texture / self.variances, np.inf)
        excess += np.maximum(spectrum / (self.variances + self.texture) - 1.4, 0)
        return np.asarray(excess <= max(_CLEAR, np.sort(excess)[_FEWEST_CLEAR - 1]))


@cache
def _dct_gains(halvings: int) -> Array:
    """Return the power (64, 8) that each DCT frequency takes from each of the `ANGLES`."""
    waves = np.exp(1j * np.outer(ANGLES, np.arange(8 << halvings)))
    weights = np.repeat(COSINES, 1 << halvings, axis=1) / (1 << halvings)
    return np.asarray(np.abs(np.einsum("an,kn->ak", waves, weights)) ** 2)


def dct_variances(responses: Array, halvings: int = 0) -> Array:
    """Return the DCT variances (..., 8) of noise with the power `responses` (..., 64).

    They are for an image that was halved `halvings` times.
    """
    return np.asarray(np.einsum("...a,ak->...k", responses, _dct_gains(halvings)) / len(ANGLES))


@cache
def _models(filtered: bool, finest: bool) -> tuple[Array, Array, Array]:
    """Return pairs of responses (n, 2, 64), their noise (n, 64) and textures (blurs, n, 64)."""
    pairs = [(np.ones(64), np.ones(64))]
    for p in _SHARPNESS if filtered else ():
        losses = np.outer(4 * _FRACTIONS * (1 - _FRACTIONS), np.sin(ANGLES / 2) ** (2 * p))
        pairs += list(product(1 - losses, repeat=2))[1:]
    responses = np.array(pairs)
    blurs = (_FINEST_BLURS if finest else _FILTERED_BLURS if filtered else _BLURS)[
        :, None, None, None
    ]
    optics = (
        sum(np.exp(-0.5 * (blurs * angles) ** 2) for angles in (ANGLES, 2 * np.pi - ANGLES)) ** 2
    )
    noise, textures = (
        variances[..., 0, ROW] * variances[..., 1, COLUMN]
        for variances in map(dct_variances, (responses, responses * optics))
    )
    return responses, noise, textures


def fit(
    spectrum: Array, *, filtered: bool = False, finest: bool = False, rounding: float = 0.0
) -> Floor:
    """Find the model that fits best. `rounding` is the variance of noise added after the filter.

    With `finest`, the specimen has detail down to one pixel.
    """
    responses, noises, textures = _models(filtered, finest)
    seen = spectrum[FINE]
    rest, rounded = np.maximum(1 - rounding / seen, 0.2), np.minimum(rounding / seen, 0.8)
    n, t = noises[:, FINE] / seen, textures[..., FINE] / seen
    nn, nt, tt = (n * n).sum(-1), (n * t).sum(-1), (t * t).sum(-1)
    n1, t1 = (n * rest).sum(-1), (t * rest).sum(-1)
    texture = np.clip((nn * t1 - nt * n1) / (nn * tt - nt**2), 0, t1 / tt)[..., None]
    noise = np.maximum(n1 - texture[..., 0] * nt, 1e-6 * n1)[..., None] / nn[:, None]
    ratios = noise * n + texture * t + rounded
    misfits = np.sqrt(np.square(np.log(ratios.astype(np.float32))).mean(axis=-1))
    costs = misfits + _SIMPLER * (filtered and not finest) * (texture * t / ratios).mean(axis=-1)
    blur, k = np.unravel_index(costs.argmin(), costs.shape)
    return Floor(
        float(misfits[blur, k]),
        noise[blur, k] * noises[k] + rounding,
        texture[blur, k] * textures[blur, k],
        (responses[k, 0], responses[k, 1]),
    )


def at_all_sizes(floor: Floor, scales: int) -> Array:
    """Return the filtered noise's variances (scales, 64), with a mean of 1 at the full size."""
    sizes = [dct_variances(np.array(floor.responses), halvings) for halvings in range(scales)]
    variances = np.array([rows[ROW] * columns[COLUMN] for rows, columns in sizes])
    return np.asarray(variances / variances[0].mean())
