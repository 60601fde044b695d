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
    found = (Path(folder, name) for folder, _, names in os.walk(path) for name in names)
    return sorted(
        each for each in found if each.name in METADATA_FILES or _CHUNK.fullmatch(each.name)
    )


def fingerprint(source: Source) -> str:
    """Of the sizes and dates of its pixels and their metadata. Marks check the rest."""
    digest = hashlib.sha256()
    for path in source.watched or source.files:
        for file in _files_in(path.resolve()):
            status = file.stat()
            digest.update(ascii((str(file), status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


@functools.cache
def code_fingerprint() -> str:
    """Of this package, whose results can change while its version number stays."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return hashlib.sha256("".join(file.read_text("utf-8") for file in files).encode()).hexdigest()
