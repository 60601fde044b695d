"""Fills `page.html`, which makes a report that needs no other file and no network."""

import base64
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from .._base.advice import Advice
from .._base.files import write_csv, write_whole
from .._noise.parts import channel_in_name
from . import summaries
from .planting import Kept
from .plot import noise_plot
from .rows import COLUMNS, Row, count_of, methods_of
from .trial import Trial

Spell = Callable[[Advice], str]  # It names options as the user gives them: as flags or controls.
Cell = tuple[object, bool]  # The second says whether it is marked.


@cache
def _template() -> Any:
    import jinja2  # A run without a report need not wait for it.

    loader = jinja2.PackageLoader(__package__, "")
    pages = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    pages.filters["base64"] = lambda data: base64.b64encode(data).decode("ascii")
    return pages.get_template("page.html")


def _kept_table(trial: Trial, kept: Sequence[Kept]) -> tuple[list[str], list[list[Cell]]]:
    """Return a row for each size, and a column for each channel."""
    channels, by_place = sorted({e.channel for e in kept}), {(e.kind, e.channel): e for e in kept}

    def cell(each: Kept | None) -> Cell:
        if each is None:
            return "not tested", False
        error = max(round(100 * each.error), 1)
        return f"{summaries.percent(each.kept)} \u00b1 {error}", each.kept < summaries.ENOUGH

    names = [channel_in_name(trial.channel_names, c) for c in channels]
    header = ["width, pixels", "peak, sigmas", *(names if trial.noise.channels[1:] else ["kept"])]
    return header, [
        [(f"{kind.width:g}", False), (f"{kind.peak:g}", False)]
        + [cell(by_place.get((kind, c))) for c in channels]
        for kind in sorted({each.kind for each in kept})
    ]


def _batch(rows: Sequence[Row], said_once: Sequence[Advice]) -> dict[str, Any]:
    """Say each other warning once too, with the images that it is about."""
    values, names = [row.cells(lambda _: "") for row in rows], defaultdict[Advice, list[str]](list)
    for row in rows:
        told = [Advice(row.error)] if row.error else row.warnings
        if row.flags and all(each.is_minor for each in told):
            told = [*told, Advice("Nothing was removed.")]
        for advice in (each for each in told if each not in said_once):
            names[advice].append(row.name)
    # The verdicts and the warnings are long, and stand above the table.
    shown = [k for k, name in enumerate(COLUMNS) if name not in ("verdict", "warnings")]
    shown = [k for k in shown if any(cells[k] != "" for cells in values)]
    return {
        "count": count_of(rows),
        "important": {advice: each for advice, each in names.items() if not advice.is_minor},
        "minor": {advice: each for advice, each in names.items() if advice.is_minor},
        "header": [COLUMNS[k] for k in shown],
        "lines": [
            [(cells[k], bool(row.flags)) for k in shown]
            for row, cells in zip(rows, values, strict=True)
        ],
        "pictured": [row for row in rows if row.flags and row.has_pictures],
    }


def render(rows: Sequence[Row], title: str, spell: Spell = str, *, is_a_batch: bool = False) -> str:
    """Return a page, or without a `title` a part of one. What all images share is said once."""
    tested = [row for row in rows if row.outcome]
    counts = Counter(advice for row in tested for advice in row.warnings)
    warnings = [advice for advice, count in counts.items() if count == len(tested)]
    fields: dict[str, Any] = {"title": title, "warnings": warnings, "methods": methods_of(rows)}
    fields["batch"] = _batch(rows, warnings) if is_a_batch else None
    example = min(tested, key=lambda row: (not row.has_pictures, bool(row.flags)), default=None)
    if example and (trial := example.outcome):
        groups = summaries.by_name(trial).items()
        fields |= {
            "example": example,
            "summary": summaries.summary_of(trial),
            "kept": [(caption, *_kept_table(trial, kept)) for caption, kept in groups],
            "noise": summaries.noise_lines(trial),
            "plot": noise_plot(trial.noise, trial.measured, trial.channel_names),
        }
    return str(_template().render(fields, spell=lambda text: spell(Advice(text)))).lstrip()


def check_suffix(path: Path) -> None:
    """Refuse any other name, so that a report can never replace an image."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report {path} is an HTML page. End its name in .html.")


def table_path(report: Path) -> Path:
    return report.with_suffix(".csv")


def write_report(
    path: Path, rows: list[Row], name: str, spell: Spell, *, is_a_batch: bool = False
) -> None:
    """Write the page, and for several images the table beside it."""
    is_a_batch = is_a_batch or len(rows) != 1 or not rows[0].outcome
    title = f"Denoising of {name if is_a_batch else rows[0].name}"
    write_whole(path, render(rows, title, spell, is_a_batch=is_a_batch))
    if is_a_batch:
        write_csv(table_path(path), [COLUMNS, *(row.cells(spell) for row in rows)])
