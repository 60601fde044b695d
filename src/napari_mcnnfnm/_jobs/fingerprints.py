"""Tells whether a source or this package has changed."""

import functools
import hashlib
import os
import re
from pathlib import Path

from .._formats.source import Source
from .._formats.zarr.reader import METADATA_FILES

_CHUNK = re.compile(r"(c[./]?)?[0-9.]*")


def _files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    return sorted(
        file for file in files if file.name in METADATA_FILES or _CHUNK.fullmatch(file.name)
    )


def fingerprint(source: Source) -> str:
    """Hash the sizes and dates of the files with a source's pixels and their metadata."""
    digest = hashlib.sha256()
    for path in source.watched or source.files:
        for file in _files_in(path.resolve()):
            status = file.stat()
            digest.update(ascii((str(file), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@functools.cache
def code_fingerprint() -> str:
    """Hash this package's source, whose results can change while its version number stays."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
