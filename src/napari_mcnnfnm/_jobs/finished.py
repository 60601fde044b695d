"""Knows a folder's finished results, so that a run resumes and takes none of them as a source."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import platformdirs

from .._base.advice import no_warnings, warn
from .._base.files import write_whole
from .._formats.folders import files_in, one_image_at, real
from .._formats.source import Source
from .._formats.targets import target_suffix
from .fingerprints import digest_of, fingerprint, stamp


class Receipt(NamedTuple):
    """Ties a result, as it was written, to its source and its settings.

    It lies in the user's cache, so that a folder of results holds nothing else. Without it, a
    result only needs `overwrite` again.
    """

    result: Path
    origin: str

    @classmethod
    def of(cls, source: Source, settings: str, result: Path) -> Self:
        return cls(result, digest_of(fingerprint(source), source.name, source.layout, settings))

    def write(self, finished: Path) -> None:
        """Call this before `finished` takes the result's name, so that no kill comes in between."""
        with suppress(OSError, ValueError):
            write_whole(_receipt_of(self.result), f"{self.origin} {stamp(finished)}")

    @property
    def holds(self) -> bool:
        return _origin_of(self.result) == self.origin


def _receipt_of(result: Path) -> Path:
    name = hashlib.sha256(bytes(real(result))).hexdigest()[:32]
    return platformdirs.user_cache_path() / "napari-mcnnfnm" / "receipts" / name


def _origin_of(result: Path) -> str | None:
    """Return the origin in a result's receipt, unless the result has changed since."""
    with suppress(OSError, ValueError):
        origin, written = _receipt_of(result).read_text("ascii").split()
        return origin if written == stamp(result) else None
    return None


def _is_a_result(path: Path) -> bool:
    if not target_suffix(path):
        return False
    if _origin_of(path):  # Some formats have no place for a record.
        return True
    with suppress(Exception), no_warnings(), one_image_at(path) as source:
        return source.record is not None
    return False


def files_to_treat(folder: Path, recursive: bool) -> list[Path]:
    """Return a folder's images. A tree often holds earlier results too, which are left out."""
    paths = files_in(folder, recursive=recursive)
    if not (raw := [path for path in paths if not (recursive and _is_a_result(path))]):
        raise ValueError(f"{folder} holds only denoised images. Choose the folder of the raw ones.")
    if raw != paths:
        warn(f"Left out, as denoised already: {len(paths) - len(raw)} image(s).")
    return raw
