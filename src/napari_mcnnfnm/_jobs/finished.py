"""Tells whether a source has changed and which results are finished, so that a run resumes."""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import platformdirs

from .._base.advice import no_warnings, warn
from .._base.files import write_whole
from .._formats.damage import DamagedFileError
from .._formats.registry import files_in, one_image_at, real
from .._formats.source import Source
from .._formats.targets import target_suffix
from .._formats.zarr.reader import METADATA_FILES

_CHUNK = re.compile(r"(c[./]?)?[0-9.]*")


def digest_of(*values: object) -> str:
    return hashlib.sha256(ascii(values).encode()).hexdigest()


def _files_under(folder: str) -> Iterator[str]:
    """Yield a Zarr's files in sorted order, one at a time, because there can be millions."""
    try:
        with os.scandir(folder) as entries:
            found = sorted((entry.name, entry.is_dir(), entry.is_symlink()) for entry in entries)
    except OSError:  # If such a folder holds pixels, the reader reports it.
        return
    for name, is_folder, is_link in found:
        path = f"{folder}{os.sep}{name}"
        if is_folder and not is_link:
            yield from _files_under(path)
        elif not is_folder and (name in METADATA_FILES or _CHUNK.fullmatch(name)):
            yield path


def stamp(path: Path) -> str:
    """Hash the sizes and dates of a file or of a Zarr's files. Renaming it changes nothing."""
    digest, whole = hashlib.sha256(), str(path.resolve())
    for file in _files_under(whole) if path.is_dir() else [whole]:
        status = os.stat(file)  # noqa: PTH116 - Python keeps the parts of each Path for good.
        digest.update(ascii((file[len(whole) :], status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def fingerprint(source: Source) -> str:
    """Hash the places and stamps of the files with a source's pixels and their metadata."""
    return digest_of([(path.resolve(), stamp(path)) for path in source.watched or source.files])


def check_unchanged(source: Source, state: str) -> None:
    if fingerprint(source) != state:
        raise DamagedFileError(f"{source.name} changed during the run. Run again once it is whole.")


@functools.cache
def code_fingerprint() -> str:
    """Hash this package's source, whose results can change while its version number stays."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return digest_of([file.read_text("utf-8") for file in files])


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
