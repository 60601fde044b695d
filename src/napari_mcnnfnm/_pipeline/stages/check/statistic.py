"""Runs the check on a finished result, to say how far what was removed is from noise."""

import numpy as np

from ...._base.types import Array
from ...._noise.power import Power
from ...._tiling.runner import Runner
from .excess import Check, level_count, most_energy
from .pursuit import Pursuit

_FALSE_ALARMS = 0.002  # Noise passes each of the tests this often in all the planes together.


def signal_in(removed: Array, power: Power, runner: Runner, tests: int = 1) -> float:
    """Return the energy of the clearest shape in planes whose noise is 1, or across them.

    It is relative to the most that noise gives in this many `tests`, so over 1 means signal.
    """
    removed = np.clip(np.nan_to_num(removed, posinf=0, neginf=0), -1e6, 1e6).astype(np.float32)
    rate, levels = _FALSE_ALARMS / (tests * removed.size), level_count(removed.shape)
    limits = [*(most_energy(rate * 4**level) for level in range(levels)), most_energy(rate, 2)]
    energies = Check(power, rate, levels).peaks(removed) ** 2
    leads = Pursuit(removed, power, rate, runner).leads() if len(removed) > 1 else ()
    return float(max([*energies / limits, *(lead.strength for lead in leads)]))
