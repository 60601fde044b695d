"""What a result says about its making."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from .._base.version import __version__
from .._noise.model import NoiseModel
from .._tiling.planes import Planes
from .along import Along
from .options import Options
from .settings import Settings

# Version 2 adds the choices. With `per_plane`, its noise model is only the whole stack's average.
# Version 3 adds `keep_timing`, without which `along` would be read as blending the planes,
# and two axes for `along`.
RECORD_KEY, RECORD_VERSION = "napari-mcnnfnm", 3


def record_of(
    options: Options, noise: NoiseModel, image: Planes, dtype: np.dtype[Any], alongs: list[Along]
) -> dict[str, Any]:
    method, axes = options.method, [each.axis for each in alongs]
    return {
        "record_version": RECORD_VERSION,
        "version": __version__,
        "preset": options.preset if isinstance(options.preset, str) else "custom",
        "settings": asdict(method) if isinstance(method, Settings) else None,
        "strength": options.strength,
        "dtype": dtype.name,
        "channel_axis": image.layout.channel_axis,
        "alpha": image.layout.alpha,
        **options.choices(),
        "along": axes if len(axes) > 1 else axes[0] if axes else None,
        "keep_timing": alongs[0].is_film if alongs else None,
        "noise_estimated": options.sigma is None,
        "noise_model": json.loads(noise.to_json()),
    }
