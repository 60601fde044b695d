"""The record that a result carries, which says how it was made."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.axes import Layout
from .._base.boxes import DType
from .._base.version import __version__
from .._noise.model import dumps
from .._noise.parts import Noise
from .options import Options

# Version 2 adds the choices. With `per_plane`, its noise model is only the whole stack's average.
# Version 3 adds `keep_timing`, without which `along` would be read as blending the planes,
# and two axes for `along`.
# Version 4 adds `noise_maps`, without which the noise model alone does not give the same result.
# Version 5 adds `channels_apart`, and its `strength` may be a list with one for each channel.
RECORD_KEY, RECORD_VERSION = "napari-mcnnfnm", 5


def record_of(options: Options, noise: Noise, layout: Layout, dtype: DType) -> dict[str, Any]:
    """Return the entries that every record has. Stages replace those that they decide."""
    maps = options.maps_record()
    return {
        "record_version": RECORD_VERSION,
        "version": __version__,
        "preset": options.preset if isinstance(options.preset, str) else "custom",
        "settings": None,
        "strength": np.asarray(options.strength).tolist(),
        "dtype": dtype.name,
        "channel_axis": layout.channel_axis,
        "alpha": layout.alpha,
        **options.choices(),
        "per_plane": False,
        "along": None,
        "keep_timing": None,
        "noise_estimated": options.sigma is None,
        "noise_model": json.loads(dumps(replace(noise, maps=None))),
        **({"noise_maps": maps} if maps else {}),
    }
