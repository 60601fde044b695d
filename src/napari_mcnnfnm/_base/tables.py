"""Writes tables as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from .files import write_whole

_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r", "\n")


def _as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_STARTS_A_FORMULA)
    return f"'{cell}" if is_formula else cell


def write_csv(path: Path, rows: Iterable[Sequence[object]]) -> None:
    """Write the rows. Without the byte order mark, Excel would garble names and units."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    write_whole(path, text.getvalue(), "utf-8-sig")
