"""Writes a report's files."""

from pathlib import Path

from .._base.files import write_whole
from .._base.tables import write_csv
from . import page
from .rows import COLUMNS, Row


def table_path(report: Path) -> Path:
    return report.with_suffix(".csv")


def write_report(
    path: Path, rows: list[Row], name: str, spell: page.Spell, *, is_a_batch: bool = False
) -> None:
    """Write the page, and for several images the table beside it."""
    is_a_batch = is_a_batch or len(rows) != 1 or not rows[0].outcome
    title = f"Denoising of {name if is_a_batch else rows[0].name}"
    write_whole(path, page.render(rows, title, spell, is_a_batch=is_a_batch))
    if is_a_batch:
        write_csv(table_path(path), [COLUMNS, *(row.cells(spell) for row in rows)])
