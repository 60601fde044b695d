"""The stage for speckle: noise that is proportional to the signal is even in the logarithm.

This is homomorphic filtering, as in Arsenault and April, "Properties of speckle integrated with a
finite aperture and logarithmically transformed", J. Opt. Soc. Am. 66 (1976).
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array, DType
from ..._base.values import cast, store
from ..._core.pixels import smooth
from ..._noise.sample import Sample
from ..options import Options
from ..piece import Piece, Result
from ..stage import BlockStage, Findings

_MEAN = np.full(65, 1 / 65)  # The mean is kept over this window. A narrower one puts noise back.


def _logarithms(values: Array) -> Array:
    """Return the logarithms, with NaN for values that have none, which then stay as they are."""
    floats = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(np.log(np.where(floats > 0, floats, np.nan)))


@dataclass(frozen=True)
class Speckle(BlockStage):
    dtype: DType

    @classmethod
    def fit(cls, sample: Sample, options: Options, findings: Findings) -> Self | None:
        return cls(findings.dtype) if options.noise == "speckle" else None

    def transform_sample(self, sample: Sample) -> Sample:
        return sample.transformed("logarithms", _logarithms)

    def update(self, findings: Findings) -> Findings:
        remarks = (*findings.noise_remarks, "This is the noise of the values' logarithms.")
        return replace(findings, dtype=np.dtype(np.float64), noise_remarks=remarks)

    def backward_reads(self, target: Box) -> Box:
        return target.grown(len(_MEAN) // 2)

    def forward(self, piece: Piece, box: Box) -> Piece:
        return replace(piece, values=_logarithms(piece.values))

    def backward(self, piece: Piece, target: Box, result: Result) -> Result:
        """Undo the logarithm. That gives too low a mean, so it is raised to the raw local mean."""
        wide = self.backward_reads(target).cut_to(piece.image)
        raw, index = piece.values[wide.inside(piece.box)], target.inside(wide)
        noisy_logs, denoised_logs = _logarithms(raw), result.values
        changed = np.isfinite(noisy_logs) & (noisy_logs != denoised_logs)
        # Dividing by a typical value lets the sums fit float32.
        channels = piece.treatment.channels.values()
        unit = float(np.exp(max((channel.typical for channel in channels), default=0)))
        values = np.ma.getdata(raw)[index]
        out = cast(values, self.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                np.where(changed, np.exp(logs) / unit, 0) for logs in (noisy_logs, denoised_logs)
            )
            factors = smooth(before, _MEAN) / np.maximum(smooth(after, _MEAN), 1e-30)
            removed = values - np.exp(denoised_logs[index]) * factors[index]
            store(out, values, removed, changed[index])
        return result.map(lambda array: array[index])._replace(values=out)
