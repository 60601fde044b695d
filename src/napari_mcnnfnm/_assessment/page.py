"""Writes reports as self-contained HTML. All text passes through `_tag`, which escapes it."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from .._base.advice import Advice
from .._noise.parts import channel_in_name
from . import words
from .planting import Kept
from .plot import noise_plot
from .rows import COLUMNS, Row
from .trial import Trial

_STYLE = """
.mcnnfnm { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: auto; padding: 0 1em; }
.mcnnfnm h1, .mcnnfnm summary, .mcnnfnm p { overflow-wrap: anywhere; }
.mcnnfnm table { border-collapse: collapse; margin: 0.5em 0; }
.mcnnfnm th, .mcnnfnm td { border: 1px solid #8886; padding: 0.2em 0.6em; text-align: left; }
.mcnnfnm td { white-space: nowrap; }
.mcnnfnm .wide { overflow-x: auto; }
.mcnnfnm .flag { background: #e5533d33; }
.mcnnfnm .Important, .mcnnfnm .Minor { border-left: 4px solid #e5533d; padding-left: 0.6em; }
.mcnnfnm .Minor { border-color: #999; }
.mcnnfnm figure { display: inline-block; width: 31%; min-width: 200px; margin: 0 1% 0 0;
                  vertical-align: top; }
.mcnnfnm img { width: 100%; image-rendering: pixelated; }
.mcnnfnm svg { max-width: 100%; }
.mcnnfnm summary { cursor: pointer; font-weight: 600; padding: 0.3em 0; }
"""
_CAPTIONS = "Before", "After, with the same contrast", "Removed, from -3 to +3 sigmas"
_LOW = 0.8  # A smaller share of the light is marked in the tables.


class _Html(str):
    """Text that is HTML already."""

    __slots__ = ()


def _joined(parts: Iterable[object]) -> _Html:
    return _Html("".join(each if isinstance(each, _Html) else escape(str(each)) for each in parts))


def _tag(name: str, *content: object, kind: str = "") -> _Html:
    attribute = f' class="{kind}"' * bool(kind)
    return _Html(f"<{name}{attribute}>{_joined(content)}</{name}>\n")


def _table(header: Sequence[str], rows: Iterable[Iterable[_Html]]) -> _Html:
    head = _tag("tr", *(_tag("th", name) for name in header))
    return _tag("div", _tag("table", head, *(_tag("tr", *row) for row in rows)), kind="wide")


def _kept_table(outcome: Trial, kept: Sequence[Kept]) -> _Html:
    """Return a row for each kind, and a column for each channel."""
    channels, has_frames = sorted({each.channel for each in kept}), bool(kept[0].kind.frames)
    by_place = {(each.kind, each.channel): each for each in kept}

    def cell(each: Kept | None) -> _Html:
        if each is None:
            return _tag("td", "not tested")
        text = f"{words.percent(each.kept)} \u00b1 {max(round(100 * each.error), 1)}"
        return _tag("td", text, kind="flag" * (each.kept < _LOW))

    names = [channel_in_name(outcome.channel_names, c) for c in channels]
    header = ["frames"] * has_frames + ["width, pixels", "peak, sigmas"]
    header += names if len(outcome.noise.channels) > 1 else ["light kept"]
    rows = (
        [_tag("td", f"{number:g}") for number in (*[kind.frames] * has_frames, *kind[:2])]
        + [cell(by_place.get((kind, c))) for c in channels]
        for kind in sorted({each.kind for each in kept}, key=lambda kind: (kind.frames, kind))
    )
    return _table(header, rows)


def _pictures(outcome: Trial) -> Iterable[_Html]:
    for png, caption in zip(outcome.pictures or (), _CAPTIONS, strict=False):
        source = f"data:image/png;base64,{base64.b64encode(png).decode('ascii')}"
        image = _Html(f'<img alt="{caption}" src="{source}">')
        yield _tag("figure", image, _tag("figcaption", caption))


def _warning(advice: Advice) -> _Html:
    return _tag("p", _tag("b", f"{advice.heading}: "), advice, kind=advice.heading)


def _findings(outcome: Trial, heading: str) -> _Html:
    parts = [_tag("p", line) for line in words.summary_of(outcome)]
    parts += (*map(_warning, words.warnings_of(outcome)), *_pictures(outcome))
    if spots := words.spots_of(outcome):
        how = (
            "Spots were added to a sample of this image, and denoised with it. The table gives the "
            "share of their light that came back, with its standard error. A width is a Gaussian's "
            "standard deviation, and a sigma is that of the noise. "
        )
        parts += _tag(heading, "What is kept"), _tag("p", how, words.limits_of(outcome))
        parts.append(_kept_table(outcome, spots))
    if changes := words.changes_of(outcome):
        parts += _tag("p", "Changes that come and go:"), _kept_table(outcome, changes)
    parts += _tag(heading, "Noise"), *(_tag("p", line) for line in words.noise_lines(outcome))
    if plot := noise_plot(outcome.noise, outcome.measured, outcome.channel_names):
        parts += _Html(plot), _tag("p", "Dots are measured in this image. Lines are the model.")
    return _joined(parts)


def methods_of(rows: Sequence[Row]) -> str:
    """Return one paragraph. If the images' settings differ, it says for how many it holds."""
    if not (outcomes := [row.outcome for row in rows if row.outcome]):
        return ""
    shared = max(row.model_of for row in rows)
    remark = f"The noise model was measured across {shared} images." * (shared > 1)
    paragraphs = Counter(outcome.methods for outcome in outcomes)
    if len(paragraphs) > 1:
        paragraphs = Counter(outcome.methods_without_numbers for outcome in outcomes)
    ((commonest, count),) = paragraphs.most_common(1)
    others = f"This holds for {count} of {len(outcomes)} images." * (count < len(outcomes))
    return " ".join(filter(None, (commonest, remark, others, words.tested_in_words(outcomes))))


def _styled(*content: _Html) -> _Html:
    return _joined([_tag("style", _Html(_STYLE)), _tag("div", *content, kind="mcnnfnm")])


def _page(title: str, *content: _Html) -> str:
    head = _Html('<meta charset="utf-8"><meta name="viewport" content="width=device-width">')
    body = _tag("body", _styled(_tag("h1", title), *content))
    head = _tag("head", head, _tag("title", title))
    return f'<!DOCTYPE html>\n<html lang="en">\n{head}{body}</html>\n'


def _methods(paragraph: str) -> _Html:
    return _joined([_tag("h2", "Methods"), _tag("p", paragraph)])


def for_a_notebook(outcome: Trial) -> str:
    return str.__str__(_styled(_findings(outcome, "h3"), _methods(methods_of([Row("", outcome)]))))


def of_an_image(outcome: Trial, name: str) -> str:
    title = f"Denoising of {name}" if name else "Denoising report"
    return _page(title, _findings(outcome, "h2"), _methods(methods_of([Row("", outcome)])))


def _details(row: Row) -> _Html:
    body = _findings(row.outcome, "h3") if row.outcome else _tag("p", row.error, kind="Important")
    return _tag("details", _tag("summary", f"{row.name}: {row.verdict}"), body)


def of_a_batch(rows: Sequence[Row], name: str) -> str:
    """Return a table of all images, the methods, and each image's findings under a fold."""
    done, flagged = sum(bool(row.result) for row in rows), sum(bool(row.flags) for row in rows)
    values, methods = [row.cells() for row in rows], methods_of(rows)
    # The last column holds the warnings, which are long and stand with each image's findings.
    shown = [k for k in range(len(COLUMNS) - 1) if any(cells[k] != "" for cells in values)]
    lines = (
        [_tag("td", cells[k], kind="flag" * bool(row.flags)) for k in shown]
        for row, cells in zip(rows, values, strict=True)
    )
    return _page(
        f"Denoising of {name}",
        _tag("p", f"{done} of {len(rows)} images were denoised. Flagged: {flagged}."),
        _table([COLUMNS[k] for k in shown], lines),
        *([_methods(methods)] if methods else []),
        _tag("h2", "Each image"),
        *map(_details, rows),
    )


def check_suffix(path: Path) -> None:
    """Refuse any other name, so that a report can never replace an image."""
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report {path} is an HTML page. End its name in .html.")
