"""Checks for the libraries that only some formats need."""

import importlib
import platform
import sys
from pathlib import Path

_OF_VENDORS = ("pylibCZIrw", "nd2", "liffile", "mrcfile")


def _has_no_wheel_for_czi() -> bool:
    return sys.version_info >= (3, 14) or (platform.system(), platform.machine()) == (
        "Darwin",
        "x86_64",
    )


def require(library: str, path: Path) -> None:
    try:
        importlib.import_module(library)
    except ImportError:
        if library == "pylibCZIrw" and _has_no_wheel_for_czi():
            raise ValueError(
                f"{path} needs the library {library}, which has no build for Python 3.14 or for "
                "Intel Macs. Use another Python or computer, or export the file as OME-TIFF."
            ) from None
        extra = "vendors" if library in _OF_VENDORS else "formats"
        raise ValueError(
            f"{path} needs the library {library}. "
            f'Install it with: pip install "napari-mcnnfnm[{extra}]"'
        ) from None
