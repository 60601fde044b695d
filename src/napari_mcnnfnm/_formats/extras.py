"""Checks for the libraries that only some formats need."""

import importlib
from pathlib import Path

_OF_VENDORS = ("pylibCZIrw", "nd2", "liffile", "mrcfile")


def require(library: str, path: Path) -> None:
    try:
        importlib.import_module(library)
    except ImportError:
        extra = "vendors" if library in _OF_VENDORS else "formats"
        raise ValueError(
            f"{path} needs the library {library}. "
            f'Install it with: pip install "napari-mcnnfnm[{extra}]"'
        ) from None
