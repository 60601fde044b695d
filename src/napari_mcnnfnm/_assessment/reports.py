"""Writes a report's files."""

from pathlib import Path

from .._base.files import write_whole
from .._base.tables import write_csv
from . import page
from .rows import COLUMNS, Row


def table_path(report: Path) -> Path:
    return report.with_suffix(".csv")


def write_report(path: Path, rows: list[Row], title: str, *, is_a_batch: bool = False) -> None:
    """Write the page, and for several images the table beside it."""
    if len(rows) == 1 and rows[0].outcome and not is_a_batch:
        write_whole(path, page.of_an_image(rows[0].outcome, rows[0].name))
        return
    write_whole(path, page.of_a_batch(rows, title))
    write_csv(table_path(path), [COLUMNS, *(row.cells() for row in rows)])
