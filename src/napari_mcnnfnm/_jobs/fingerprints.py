"""Tells whether a source or this package has changed."""

import functools
import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from .._formats.damage import DamagedFileError
from .._formats.source import Source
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
