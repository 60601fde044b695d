"""Short names for the types that every package uses."""

from typing import Any

import numpy as np
import numpy.typing as npt

Array = npt.NDArray[Any]
DType = np.dtype[Any]
Index = tuple[slice, ...]
Record = dict[str, Any]  # It says how a result was made, in plain JSON values.
