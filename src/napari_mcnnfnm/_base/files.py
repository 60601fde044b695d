"""Checks paths, and writes small files so that each appears whole or not at all."""

import csv
import io
import os
import re
import sys
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePath

LONGEST_ON_WINDOWS = 259
# Windows allows no file of these names, whatever spaces and suffix follow them.
DEVICES = re.compile(r"(con|prn|aux|nul|(com|lpt)[\d¹²³]) *(\..*)?", re.I)
_FORBIDDEN = re.compile(r'[<>:"|?*\x00-\x1f]')
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def is_windows() -> bool:
    return sys.platform == "win32"


def check_name(path: PurePath) -> None:
    """Refuse a path that this system cannot create."""
    for part in path.parts[bool(path.anchor) :] if is_windows() else ():
        if match := _FORBIDDEN.search(part):
            problem = f"holds {match[0]!r}"
        elif DEVICES.fullmatch(part):
            problem = "is the name of a device"
        elif part != ".." and part.endswith((".", " ")):
            problem = "ends in a dot or a space"
        else:
            continue
        raise ValueError(
            f"Windows cannot write {path}, as {part!r} {problem}. Choose another name."
        )


def probe(folder: Path) -> None:
    """Raise if no file can be made in the folder.

    On Windows, `tempfile` would take a refusal for a name that is in use, and try for hours.
    """
    path = folder / f".{uuid.uuid4().hex[:8]}"
    path.open("xb").close()
    path.unlink()


def local_path(path: str | os.PathLike[str]) -> Path:
    if re.match(r"[a-zA-Z][\w+.-]+://", str(path)):
        raise ValueError(
            f"{path} is a URL, and only files on this machine are read and written. Download "
            "it or mount its storage, and give that path; or open it as a dask array, and "
            "give that to denoise."
        )
    return Path(path).expanduser()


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


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA)
    return f"'{cell}" if is_formula else cell


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write the rows. Without the byte order mark, Excel would garble names and units."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    write_whole(path, text.getvalue(), "utf-8-sig")
