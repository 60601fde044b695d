"""The report: a row for each image, as a table and as a page that needs no other file."""

import base64
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from threading import Event
from typing import Any

from .._base.advice import Advice, message_of
from .._base.files import write_csv, write_whole
from .._noise.agreement import fits, worst_ratio
from .._noise.parts import Noise, channel_in_name
from .._pipeline.plan import Plan
from .._tiling.runner import CancelledError
from . import summaries
from .figures import noise_plot
from .planting import Kept
from .trial import Trial, run_trial

COLUMNS = (
    "image",
    "verdict",
    "noise sigma",
    "noise over the model",
    "fits the model",
    "removed part looks like noise",
    "least light kept of a spot",
    "least light kept of a change",
    "saturated share",
    "result",
    "warnings",
)
Spell = Callable[[Advice], str]  # It names options as the user gives them: as flags or controls.
Cell = tuple[object, bool]  # The second says whether it is marked.


@dataclass(frozen=True)
class Row:
    name: str
    outcome: Trial | None  # It is None if the image or its test failed.
    result: str = ""  # This is the name of the result's file or layer.
    error: str = ""
    model_of: int = 0  # The shared noise model was measured on this many images.
    has_its_own_model: bool = False  # The shared model did not fit it.

    @classmethod
    def tested(
        cls, name: str, result: str, plan: Plan, cancel: Event | None, measured: Noise | None = None
    ) -> "Row":
        """Test a finished result. If that fails, the row says so, and the result is not lost."""
        try:
            return cls(name, run_trial(plan, None, cancel, measured), result)
        except CancelledError:
            raise
        except Exception as error:
            return cls(name, None, result, f"The result could not be tested. {message_of(error)}")

    @property
    def has_pictures(self) -> bool:
        return bool(self.outcome and self.outcome.pictures)

    @cached_property
    def warnings(self) -> list[Advice]:
        return summaries.warnings_of(self.outcome) if self.outcome else []

    @cached_property
    def noise_ratio(self) -> float:
        assert self.outcome is not None
        return worst_ratio(self.outcome.noise, self.outcome.measured)[1]

    @cached_property
    def flags(self) -> list[str]:
        """Why this image needs attention: a few words for each important warning."""
        if (outcome := self.outcome) is None:
            return ["not tested" if self.result else "failed"]
        important = (summaries.first_sentence(e) for e in self.warnings if not e.is_minor)
        flags = [text[0].lower() + text[1:].rstrip(".") for text in important]
        return flags + ["nothing was removed"] * outcome.removed_nothing

    @property
    def verdict(self) -> str:
        """The flags, or else what was measured. It never just says that all is well."""
        if flags := self.flags:
            return "; ".join(flags)
        assert self.outcome is not None
        if not (spots := summaries.family(self.outcome, "spots")):
            return "its noise fits; spots were not tested"
        return f"spots keep {summaries.span_of([each.kept for each in spots])}"

    def cells(self, spell: Callable[[Advice], str] = str) -> list[Any]:
        """Return a value for each of the `COLUMNS`."""
        if (outcome := self.outcome) is None:
            return [self.name, self.verdict, *[""] * (len(COLUMNS) - 4), self.result, self.error]
        sigmas = [float(f"{channel.sigma:.4g}") for channel in outcome.measured.channels]
        kinds = (summaries.family(outcome, name) for name in ("spots", "changes"))
        looks_like_noise = "no" if summaries.shows_shapes(outcome) else "yes"
        return [
            self.name,
            self.verdict,
            sigmas[0] if len(sigmas) == 1 else "; ".join(map(str, sigmas[:8])),
            round(self.noise_ratio, 2),
            "yes" if fits(self.noise_ratio) and not self.has_its_own_model else "no",
            looks_like_noise if outcome.removed else "",
            *(round(summaries.least(kept).kept, 2) if kept else "" for kept in kinds),
            round(max(outcome.saturated), 3) or "",
            self.result,
            " ".join(map(spell, self.warnings)),
        ]


def count_of(rows: Sequence[Row]) -> str:
    done, flagged = sum(bool(row.result) for row in rows), sum(bool(row.flags) for row in rows)
    needs = "needs" if flagged == 1 else "need"
    return f"{done} of {len(rows)} images were denoised. {flagged or 'None'} {needs} attention."


def methods_of(rows: Sequence[Row]) -> str:
    """Return one paragraph. If the images' settings differ, it says for how many it holds."""
    if not (outcomes := [row.outcome for row in rows if row.outcome]):
        return ""
    shared = max(row.model_of for row in rows)
    remark = f"The noise model was measured across {shared} images." * (shared > 1)
    paragraphs = Counter(outcome.methods for outcome in outcomes)
    if len(paragraphs) > 1 and not shared:
        paragraphs = Counter(outcome.methods_without_numbers for outcome in outcomes)
    ((commonest, count),) = paragraphs.most_common(1)
    others = f"This holds for {count} of {len(outcomes)} images." * (count < len(outcomes))
    return " ".join(filter(None, (commonest, remark, others, summaries.tested_in_words(outcomes))))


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
