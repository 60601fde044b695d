"""The public result of `assess`."""

import os
from pathlib import Path
from typing import Any

from .._base.files import write_whole
from . import summaries
from .planting import Kept
from .report import Row, check_suffix, methods_of, render
from .trial import Trial


def _entry(kept: Kept) -> dict[str, Any]:
    _, frames, width, peak = kept.kind
    entry = {"channel": kept.channel, "width": width, "peak": peak}
    return entry | ({"frames": frames} if frames else {}) | {"kept": kept.kept, "error": kept.error}


class Assessment:
    """What `denoise` does to one image, as `assess` measured it.

    Printing it gives a few plain lines, and a notebook shows it with its pictures.
    """

    __slots__ = ("_outcome",)

    def __init__(self, outcome: Trial) -> None:
        self._outcome = outcome

    def to_dict(self) -> dict[str, Any]:
        """Return the findings as plain JSON values.

        Returns
        -------
        dict
            "methods" is a paragraph for a paper, and "warnings" is a list of sentences.

            "spots" has an item for each channel, "width" and "peak" that could be planted. A width
            is a Gaussian's standard deviation in pixels, and a peak is in sigmas of the noise.
            "kept" is the share of the light that the result shows within three widths, and "error"
            is its standard error.

            "spots_in_depth" has such items for a z-stack, and "ratios" for related channels, of
            which one gains light where another loses it. In a time-lapse, "changes" brighten and
            "dips" darken for a number of "frames".

            "limits" has an item for each "kind" of object and "channel". Fainter objects than its
            "peak", in the image's units, are not reliable. With None, no planted one was.

            "removed" has an item for each tested "channel": the "amount" that was removed as a
            root mean square, and whether it "looks_like_noise".
        """
        outcome = self._outcome
        return {
            "methods": methods_of([Row("", outcome)]),
            "warnings": list(map(str.__str__, summaries.warnings_of(outcome))),
            **{key: list(map(_entry, summaries.family(outcome, key))) for key in summaries.NAMES},
            "limits": [
                {"kind": name, "channel": c, "peak": peak}
                for name, kept in summaries.by_name(outcome).items()
                for c, peak in summaries.limits(kept).items()
            ],
            "removed": [
                {"channel": c, "amount": amount, "looks_like_noise": excess <= 1}
                for c, amount, _, excess in outcome.removed
            ],
        }

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a report as one HTML page, which needs no other file and no network."""
        check_suffix(path := Path(path).expanduser())
        write_whole(path, render([Row("", self._outcome)], "Denoising report"))

    def __repr__(self) -> str:
        outcome = self._outcome
        warnings = (f"{each.heading}: {each}" for each in summaries.warnings_of(outcome))
        return "\n".join(
            [*summaries.noise_lines(outcome), *summaries.summary_of(outcome), *warnings]
        )

    def _repr_html_(self) -> str:
        return render([Row("", self._outcome)], "")
