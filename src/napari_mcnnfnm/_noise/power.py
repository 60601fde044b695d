"""The noise's power at any spatial frequency, relative to that of white noise."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._base.boxes import Array

_FREQUENCIES = (np.arange(64) + 0.5) / 64  # A filter is summed over these.


@dataclass(frozen=True, eq=False)
class Power:
    variances: Array | None = None  # One channel's (scales, 64), or None for white noise.

    def at(self, rows: Array, columns: Array) -> Array:
        """Return the power for all pairs of these frequencies. The highest frequency is 1."""
        power = np.ones((len(rows), len(columns)))
        for halvings, variances in enumerate(() if self.variances is None else self.variances):
            table = variances.reshape(8, 8) * 4.0**halvings
            table[0, 0] = (table[0, 1] + table[1, 0]) / 2  # A patch's mean is not measured.
            y, x = (
                np.rint(frequencies * 8 * 2**halvings).astype(int)
                for frequencies in (rows, columns)
            )
            # Halving weakens the upper half of what is left.
            serves = np.maximum(y[:, None], x) < (4 if halvings else 9)
            power[serves] = table[np.minimum(y, 7)[:, None], np.minimum(x, 7)][serves]
        return np.asarray(np.maximum(power, 1e-3))

    def through(self, taps: Array, along_x: Array | None = None) -> float:
        """Return the share of the variance that symmetric `taps` along y and x leave."""

        def gains(taps: Array) -> Array:
            waves = np.cos(np.pi * _FREQUENCIES[:, None] * (np.arange(len(taps)) - len(taps) // 2))
            return np.asarray(np.sum(waves * taps, axis=1) ** 2)

        down = gains(taps)
        return float(
            np.mean(down[:, None] * (down if along_x is None else gains(along_x)) * self._grid)
        )

    @cached_property
    def _grid(self) -> Array:
        return self.at(_FREQUENCIES, _FREQUENCIES)

    def __reduce__(self) -> tuple[Any, ...]:
        return Power, (self.variances,)  # What is cached must not change a lazy result's name.

    @property
    def grain(self) -> float:
        """The area under the noise's squared autocorrelation, in pixels."""
        finest = np.ones(1) if self.variances is None else self.variances[0, 1:]
        return float(np.mean(finest**2) / np.mean(finest) ** 2)


WHITE = Power()
