"""Recognises a slow detector's trail: noise that neighbours share along only one axis.

Optics blur a specimen along both axes, so it has nothing at the finest frequencies of either. What
is there, and varies along the other axis, is noise, and shows that noise's whole spectrum.
"""

from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .floor import ANGLES, Floor, dct_variances
from .survey import COLUMN, ROW

_TAILS = np.linspace(0.05, 0.95, 19)  # The share of each pixel that the next one keeps.
_LEAST = 0.35  # The least evidence. Specimens, Kodak and FMD reach 0.28 with white noise.
_ERRORS = 3.0


class Trail(NamedTuple):
    evidence: float  # The log ratio of the finest band's rise along the trail to that across it.
    error: float
    floor: Floor

    @property
    def is_likely(self) -> bool:
        """Whether a trail is likely, though fine fibres that all run one way could mimic it."""
        return (
            self.evidence > _LEAST + _ERRORS * self.error and self.floor.misfit < self.evidence / 2
        )

    @property
    def is_clear(self) -> bool:
        return self.is_likely and self.floor.misfit < 0.2


def trail_of(spectrum: Array, chance: float) -> Trail:
    """Fit a trail to flat patches' variances (64,), which have the relative error `chance`."""
    table = spectrum.reshape(8, 8)
    evidence = float(np.log(table[5:, 1:3].mean() / table[1:3, 5:].mean()))
    table = table if evidence > 0 else table.T
    # Each tail is fitted with two parts: the trail's own noise, and read noise that is added later.
    trails = 1 / np.abs(1 - np.outer(_TAILS, np.exp(1j * ANGLES))) ** 2
    parts = np.stack([trails, np.ones_like(trails)], axis=1)
    terms = dct_variances(parts)[..., 1:] / table[5:].mean(axis=0)[1:]
    amounts = np.linalg.solve(np.einsum("tik,tjk->tij", terms, terms), terms.sum(-1, keepdims=True))
    responses = np.sum(np.maximum(amounts, 1e-6) * parts, axis=1)
    gaps = np.log(table[4:, 1:] / dct_variances(responses)[:, None, 1:])
    misfits = np.sqrt(np.mean(gaps**2, axis=(1, 2)))
    misfit, response = float(misfits.min()), responses[misfits.argmin()]
    level = np.ones(len(ANGLES))
    pair = (level, response) if evidence > 0 else (response, level)
    variances = dct_variances(pair[0])[ROW] * dct_variances(pair[1])[COLUMN]
    floor = Floor(misfit, variances, np.maximum(spectrum - variances, 0), pair)
    return Trail(abs(evidence), chance / np.sqrt(3), floor)
