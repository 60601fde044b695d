"""How noise spreads over frequencies, sizes and channels."""

import numpy as np

from .._core.jit import Array
from .survey import COLUMN, FEWEST_PATCHES, ORDER, ROW

C = dict(share=0.15, decay=1.5, cut=1.0, rounds=2, back=0.0, least=150)

# Whatever its correlation, noise is uncorrelated between frequencies of different symmetry.
_SYMMETRY = ROW % 2 * 2 + COLUMN % 2


def flat_covariances(spectra: Array, share: float | None = None) -> Array:
    """(64, k, k) of the noise in `spectra` (k, 64, n), from the flattest patches.

    Each frequency is measured in patches that other symmetries chose, so the choice is unbiased.
    """
    energies = np.square(spectra)
    count = spectra.shape[2]
    kept = min(max(int((share or C["share"]) * count), C["least"]), max(count // 2, FEWEST_PATCHES))
    emphasis = (ORDER > 0) / np.maximum(ORDER, 1) ** C["decay"]
    variances = np.maximum(np.median(energies[..., :: max(count // 200, 1)], axis=2), 1e-12)
    covariances = np.zeros((64, len(spectra), len(spectra)))
    for _ in range(C["rounds"]):
        weights = (emphasis / variances).astype(np.float32)
        scores = [np.einsum("kf,kfn->n", weights[:, _SYMMETRY == s], energies[:, _SYMMETRY == s]) for s in range(4)]
        for s in range(4):
            others = sum(scores[t] for t in range(4) if t != s)
            chosen = np.flatnonzero(others <= np.partition(others, kept - 1)[kept - 1])
            flat = spectra[:, _SYMMETRY == s][..., chosen].astype(np.float64)
            covariances[_SYMMETRY == s] = np.einsum("ifn,jfn->fij", flat, flat) / len(chosen)
        variances = np.maximum(np.einsum("fkk->kf", covariances), 1e-12)
    return covariances
