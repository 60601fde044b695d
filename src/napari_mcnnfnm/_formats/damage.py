"""Errors and warnings for files that are damaged, or that we or our libraries cannot read."""

import importlib
import platform
import sys
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base.advice import warn

# These come from libraries that do not fit each other, or that lack a feature.
_OF_THE_CODE = AttributeError, ImportError, NameError, NotImplementedError, TypeError
_OF_VENDORS = ("pylibCZIrw", "nd2", "liffile", "mrcfile")


class DamagedFileError(ValueError):
    """A source that cannot be read as what its name says."""

    @classmethod
    def of(cls, path: Path, kind: str, cause: object) -> "DamagedFileError":
        words = " ".join(str(cause).split()).rstrip(".") or type(cause).__name__
        return cls(
            f"{path} cannot be read as {kind}: {words}. "
            "It may be cut off, damaged or of another format; copy or export it again."
        )


class LibraryError(ValueError):
    """A failure of the code that reads a file, which says nothing against the file."""

    @classmethod
    def of(cls, path: Path, error: Exception) -> "LibraryError":
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        library = frame.f_globals.get("__name__", "").partition(".")[0]
        return cls(
            f"{path} could not be read, because {library} failed with {error!r}. The file may "
            "well be sound. Update napari-mcnnfnm and its libraries, and report this if it stays."
        )


class RefusedError(ValueError):
    """A sound file that holds something we cannot denoise."""


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser or codec raises into a `DamagedFileError` that names the file.

    The system's own errors pass, and so do those of the code, as they are not the file's fault.
    """
    try:
        yield
    except (DamagedFileError, LibraryError, RefusedError, MemoryError):
        raise
    except _OF_THE_CODE as error:
        raise LibraryError.of(path, error) from error
    except Exception as error:
        if isinstance(error, OSError) and error.errno not in (None, 22):  # 22 is an invalid seek.
            raise
        raise DamagedFileError.of(path, kind, error) from error


@contextmanager
def optional_metadata(file_name: str, what: str) -> Iterator[None]:
    """Warn and go on if reading this metadata fails, because the pixels are still usable.

    The libraries' own warnings are dropped, as they are about flaws that they work around.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        warn(
            f"The {what} in {file_name} cannot be read ({cause}), and will be missing from the "
            "result. To keep everything, export the file again from the program that wrote it."
        )


def check_holds(path: Path, end: int) -> None:
    if path.stat().st_size < end:
        raise ValueError(f"{path.name} ends before its pixels do")


def require(library: str, path: Path) -> None:
    try:
        importlib.import_module(library)
    except ImportError:
        is_an_intel_mac = (platform.system(), platform.machine()) == ("Darwin", "x86_64")
        if library == "pylibCZIrw" and (is_an_intel_mac or sys.version_info >= (3, 14)):
            raise ValueError(
                f"{path} needs the library {library}, which has no build for Python 3.14 or for "
                "Intel Macs. Use another Python or computer, or export the file as OME-TIFF."
            ) from None
        extra = "vendors" if library in _OF_VENDORS else "formats"
        raise ValueError(
            f"{path} needs the library {library}. "
            f'Install it with: pip install "napari-mcnnfnm[{extra}]"'
        ) from None
