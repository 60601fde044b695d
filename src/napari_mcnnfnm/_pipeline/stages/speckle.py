"""Noise that is proportional to the signal is even in the logarithm."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array, DType
from ..._base.values import cast, store
from ..._core.pixels import smooth
from .stage import Case, Finished, Piece, Stage

_MEAN = np.full(65, 1 / 65)  # over which the mean is kept; narrower would put noise back


def logarithms(values: Array) -> Array:
    """NaN where there is none, and so those values stay."""
    given = np.ma.filled(values.astype(np.float64), np.nan)
    return np.asarray(np.log(np.where(given > 0, given, np.nan)))


@dataclass(frozen=True)
class Speckle(Stage[Piece, Finished]):
    dtype: DType
    unit: float  # a typical value, so that sums fit float32

    @classmethod
    def fit(cls, case: Case) -> Self | None:
        if case.options.noise != "speckle":
            return None
        typical = max((each.typical for each in case.treatment.channels.values()), default=0)
        return cls(case.final_dtype, float(np.exp(typical)))

    def wants(self, target: Box) -> Box:
        return target.grown(len(_MEAN) // 2)

    def way_in(self, piece: Piece) -> Piece:
        return replace(piece, values=logarithms(piece.values))

    def way_out(self, piece: Piece, target: Box, inner: Finished) -> Finished:
        """The mean of logarithms is too low. It is raised to the local mean of the values."""
        wide = self.wants(target).cut_to(piece.image)
        given, index = piece.values[wide.inside(piece.box)], target.inside(wide)
        logs = logarithms(given)
        changed = np.isfinite(logs) & (logs != inner.values)
        with np.errstate(over="ignore", invalid="ignore"):
            before, after = (
                np.where(changed, np.exp(each) / self.unit, 0) for each in (logs, inner.values)
            )
            factors = smooth(before, _MEAN) / np.maximum(smooth(after, _MEAN), 1e-30)
        values = np.ma.getdata(given)[index]
        result = cast(values, self.dtype)
        with np.errstate(invalid="ignore", over="ignore"):
            store(
                result,
                values,
                values - np.exp(inner.values[index]) * factors[index],
                changed[index],
            )
        return Finished(result, None if inner.replaced is None else inner.replaced[index])
