"""Channels to components and back, term by term: BLAS rounds differently at different places."""

import numpy as np
import numpy.typing as npt

from .._base.types import Array
from .jit import kernel

_RUN = 512  # pixels that stay in the fastest cache while their terms are added


@kernel
def _mix(matrix: Array, planes: Array, limit: float, out: Array) -> None:
    total = np.empty(_RUN)
    for start in range(0, planes.shape[1], _RUN):
        for row in range(len(matrix)):
            result = out[row, start : start + _RUN]
            total[:] = 0.0
            for c in range(len(planes)):
                values, factor = planes[c, start : start + _RUN], matrix[row, c]
                if factor and limit == np.inf:  # cutting off would hide a NaN
                    for x in range(len(values)):
                        total[x] += factor * values[x]
                elif factor:
                    for x in range(len(values)):
                        value = values[x] if values[x] < limit else limit
                        total[x] += factor * (value if value > -limit else -limit)
            for x in range(len(result)):
                result[x] = total[x]


def mixed(matrix: Array, planes: Array, dtype: npt.DTypeLike, limit: float = np.inf) -> Array:
    """matrix @ planes (C, h, w), summed in float64, with each value first cut off at +-limit."""
    flat = np.ascontiguousarray(planes).reshape(len(planes), -1)
    result = np.empty(flat.shape, dtype)
    _mix(np.ascontiguousarray(matrix), flat, float(limit), result)
    return result.reshape(planes.shape)
