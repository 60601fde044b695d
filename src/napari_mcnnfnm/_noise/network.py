"""A small fitted regression from a grain's features to its noise. It never produces a pixel.

`benchmarks/fit_network.py` fits its weights, and says on which data.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from .._base.types import Array
from .features import Description
from .grain import SCALES

# These are in logarithms of a variance. They were chosen on the real frames and on the specimens.
_BIAS, _AGREED, _CAUTION = 0.05, 0.35, 4.0


@cache
def _layers() -> list[Array]:
    """Return each layer's weights (members, inputs and a bias, outputs), after a rescaling."""
    with np.load(Path(__file__).with_name("network.npz")) as stored:
        return [stored[name].astype(np.float32) for name in sorted(stored)]


def outputs_of(features: Array) -> tuple[Array, float]:
    """Return the median of several networks, and by how much they disagree beyond the usual.

    That lowers the cautious reading.
    """
    (means, scales), *layers = _layers()
    values = np.clip((features - means) * scales, -6, 6)[None]
    for layer in layers:
        values = np.einsum("...ni,...io->...no", values, layer[:, :-1]) + layer[:, -1:]
        if layer is not layers[-1]:
            values = values * (1 + np.tanh(values / 2)) / 2
    outputs = np.median(values, axis=0).astype(float)
    discord = max(float(values[..., 1:64].std(axis=0).mean(axis=1).max()) - _AGREED, 0)
    outputs[:, : SCALES * 64] += _BIAS - _CAUTION * discord
    return outputs, discord


class Reading(NamedTuple):
    """What the network says of one component. Variances are relative to the grain's level."""

    cautious: Array  # (scales, 64): It errs low, as erasing costs more than leaving noise in.
    correlated: Array  # (scales, 64): The likeliest spectrum if neighbours do share their noise,
    white: float  # and the variance if they do not.
    chance_of_white: float

    @classmethod
    def of(cls, description: Description, outputs: Array) -> Self:
        spectra = np.exp(outputs[:-2]).reshape(2, SCALES, 64) * description.unit
        spectra[..., 0] = spectra[..., [1, 8]].mean(axis=-1)
        spectra *= 0.25 ** np.arange(SCALES)[:, None]
        white, chance = description.finest * np.exp(outputs[-2]), (1 + np.tanh(outputs[-1] / 2)) / 2
        return cls(spectra[0], spectra[1], float(white), float(chance))
