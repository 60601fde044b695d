"""The table of a batch, with one row for each image. The report, its CSV and napari share it."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from threading import Event
from typing import Any

from .._base.advice import Advice, message_of
from .._noise.agreement import fits, worst_ratio
from .._noise.parts import Noise
from .._pipeline.plan import Plan
from .._tiling.runner import CancelledError
from . import summaries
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

    @property
    def fits_the_model(self) -> bool:
        return fits(self.noise_ratio) and not self.has_its_own_model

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
            "yes" if self.fits_the_model else "no",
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
