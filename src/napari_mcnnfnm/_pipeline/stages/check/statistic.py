"""Runs the check on a finished result, to say how far what was removed is from noise."""

from typing import NamedTuple

import numpy as np

from ...._base.types import Array
from ...._noise.power import Power
from ...._tiling.runner import Runner
from ...channels import ChannelModel
from .excess import Check, level_count, most_energy
from .pursuit import Pursuit

_FALSE_ALARMS = 0.002  # Noise passes each of the tests this often in all the planes together.


class RemovedPart(NamedTuple):
    """Each figure is an energy relative to the most that noise gives, so over 1 means signal."""

    in_a_plane: float  # This is the clearest blob or wave in any one plane.
    across_planes: float  # This is the clearest change from plane to plane, or 0 if there is none.

    @property
    def looks_like_noise(self) -> bool:
        return max(self) <= 1

    @classmethod
    def of(cls, raw: Array, result: Array, channel: ChannelModel, runner: Runner) -> "RemovedPart":
        """Test one channel's planes (n, h, w), which may be frames, bands or a z-stack's."""
        with np.errstate(invalid="ignore", over="ignore"):
            removed = np.ma.filled(np.subtract(raw, result, dtype=np.float64), 0)
            removed /= np.sqrt(channel.stabiliser.variance(np.ma.getdata(result)))
        return cls.in_sigmas(removed, channel.power, runner)

    @classmethod
    def in_sigmas(
        cls, removed: Array, power: Power, runner: Runner, tests: int = 1
    ) -> "RemovedPart":
        """Test planes whose noise is 1. This many such `tests` share the false alarms."""
        removed = np.clip(np.nan_to_num(removed, posinf=0, neginf=0), -1e6, 1e6).astype(np.float32)
        rate, levels = _FALSE_ALARMS / (tests * removed.size), level_count(removed.shape)
        limits = [*(most_energy(rate * 4**level) for level in range(levels)), most_energy(rate, 2)]
        energies = Check(power, rate, levels).peaks(removed) ** 2
        leads = Pursuit(removed, power, rate, runner).leads() if len(removed) > 1 else ()
        across = max((lead.strength for lead in leads), default=0)
        return cls(float(np.max(energies / limits)), float(across))
