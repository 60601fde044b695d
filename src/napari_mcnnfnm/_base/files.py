"""Writes a text file so that it appears whole or not at all."""

import uuid
from pathlib import Path

from .paths import check_name


def write_whole(path: Path, text: str, encoding: str = "utf-8") -> None:
    """Write `text` with its own line ends. A name that is no valid Unicode is escaped."""
    check_name(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex[:8]}.partial")
    try:
        partial.write_bytes(text.encode(encoding, "backslashreplace"))
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
