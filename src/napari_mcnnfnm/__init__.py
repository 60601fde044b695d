"""Remove noise from colour and multi-channel images, with no training and no GPU."""

import importlib
from typing import TYPE_CHECKING, Any

from ._base.version import __version__

if TYPE_CHECKING:
    from ._api import assess, denoise, estimate_noise
    from ._assessment.assessment import Assessment
    from ._jobs.files import denoise_file
    from ._napari.scripting import denoise_layer
    from ._noise.model import NoiseModel
    from ._pipeline.settings import Settings

__all__ = [
    "Assessment",
    "NoiseModel",
    "Settings",
    "__version__",
    "assess",
    "denoise",
    "denoise_file",
    "denoise_layer",
    "estimate_noise",
]

# Each is imported on first use, so that nobody waits for Numba or zarr without needing them.
_HOMES = {
    "Assessment": "._assessment.assessment",
    "NoiseModel": "._noise.model",
    "Settings": "._pipeline.settings",
    "assess": "._api",
    "denoise": "._api",
    "denoise_file": "._jobs.files",
    "denoise_layer": "._napari.scripting",
    "estimate_noise": "._api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
