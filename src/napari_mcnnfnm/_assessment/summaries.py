"""Says in plain words what an assessment measured, and which of it needs the user's attention."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from .._base.advice import Advice, Offer
from .._noise.agreement import disagreements, fits, worst_ratio
from .._noise.parts import channel_in_name, in_everyday_words
from .planting import Kept
from .trial import Trial

_MOST_LINES = 6
_LITTLE = 0.05  # Removing less than this share of the image's contrast can hardly be seen.
_SATURATED = 0.005  # From this share of saturated pixels on, the user is warned.
# A shape with less than this times the energy that noise can give may be the noise model's error.
_CLEARLY = 2.0
ENOUGH, _WHOLE = 0.8, 0.85  # What keeps less of itself than the first is not reliable.
# In standard errors. Below the first, a lone object may be lost even if the planted ones were kept.
# From the second on, a loss gets a warning.
_PROMISED, _CLEAR = 6.5, 11.0
NAMES = {
    "spots": "Spots",
    "spots_in_depth": "Spots that span several planes",
    "ratios": "Changes of a ratio between channels",
    "changes": "Changes",
    "dips": "Dips",
}


def _in(outcome: Trial, channel: int) -> str:
    several = len(outcome.noise.channels) > 1
    return f" in {channel_in_name(outcome.channel_names, channel)}" * several


def percent(share: float) -> str:
    return f"{round(100 * share)}%"


def family(outcome: Trial, name: str) -> list[Kept]:
    return [each for each in outcome.kept if each.kind.family == name]


def by_name(outcome: Trial) -> dict[str, list[Kept]]:
    """Group what was planted under the names that the user reads."""
    groups = defaultdict(list)
    for key, name in NAMES.items():
        for each in sorted(family(outcome, key), key=lambda each: each.kind.frames):
            frames = each.kind.frames
            length = "one frame" if frames == 1 else f"{frames} frames"
            groups[name + f" that last {length}" * bool(frames)].append(each)
    return groups


def reliable(kept: Sequence[Kept]) -> list[Kept]:
    """Return the kinds that are clearer than any that failed in their channel, faintest first."""
    ranked = sorted(kept, key=lambda each: each.clarity)
    lost = {each.channel: each.clarity for each in ranked if each.kept < ENOUGH}
    return [each for each in ranked if each.clarity > max(lost.get(each.channel, 0), _PROMISED)]


def limits(kept: Sequence[Kept]) -> dict[int, float | None]:
    """Return each channel's faintest reliable peak, at about a spot's width, or None."""
    width = min((each.kind.width for each in kept), key=lambda width: abs(width - 1.3))
    peaks = [(each.channel, each.peak) for each in reliable(kept) if each.kind.width == width]
    return dict.fromkeys(each.channel for each in kept) | dict(reversed(peaks))


def least(kept: Sequence[Kept]) -> Kept:
    return min(kept, key=lambda each: each.kept)


def span_of(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares)))))


def _limit_in_words(outcome: Trial, name: str, kept: Sequence[Kept]) -> str:
    """The first sentence can stand alone."""
    peaks = limits(kept)
    c = max(peaks, key=lambda c: peaks[c] or math.inf)
    limit = peaks[c] or max(each.peak for each in kept if each.channel == c)
    peak = f"{float(f'{limit:.2g}'):g}{' counts' * outcome.counts_are_whole}{_in(outcome, c)}"
    if not peaks[c]:
        return f"{name} are not reliable up to {peak}, the clearest that were tested."
    shares = span_of([each.kept for each in reliable(kept)])
    return f"{name} fainter than {peak} are not reliable. Clearer ones keep {shares}."


def noise_lines(outcome: Trial) -> list[str]:
    unit = " counts" * outcome.counts_are_whole
    lines = in_everyday_words(outcome.noise, outcome.channel_names, unit)
    return [*lines[:_MOST_LINES], *["..."] * (len(lines) > _MOST_LINES), *outcome.noise_remarks]


def _excess(outcome: Trial) -> float:
    """Noise that is stronger than its model would pass for shapes."""
    ratio = worst_ratio(outcome.noise, outcome.measured)[1]
    most = max((each.excess for each in outcome.removed), default=0)
    return most if fits(ratio) else most / max(ratio, 1) ** 2


def shows_shapes(outcome: Trial) -> bool:
    return _excess(outcome) > 1


def loses_detail(outcome: Trial) -> bool:
    return _excess(outcome) > _CLEARLY


def removed_in_words(outcome: Trial) -> str:
    if outcome.removed_nothing:
        return "Nothing was removed from the sample."
    amounts = ", ".join(f"{each.amount:.3g}" for each in outcome.removed[:4])
    sentences = [f"Removed noise of about {amounts} in the image's units."]
    if (most := max((each.share_of_contrast for each in outcome.removed), default=0)) < _LITTLE:
        sentences.append(
            f"That is only {max(most, 0.001):.1%} of the image's contrast: there was little "
            "noise to remove, or most of it is left in."
        )
    is_deep = outcome.is_time_lapse or outcome.blends_planes
    planes = f"a sample of {outcome.planes} planes" if is_deep else "the sample"
    shapes = "clear" if loses_detail(outcome) else "faint"
    verdict = f"{shapes} shapes stand" if shows_shapes(outcome) else "no clear shape stands"
    return " ".join([*sentences, f"In {planes}, {verdict} out of it."])


def kept_in_words(outcome: Trial) -> list[str]:
    cause = "the image is too small or too empty" if outcome.removed else "there is no noise"
    lines = [_limit_in_words(outcome, *group) for group in by_name(outcome).items()]
    lines = lines or [f"No spots could be planted, as {cause}."]
    tested, noisy = len(outcome.removed), len(outcome.noise.noisy_channels)
    return lines + [f"{tested} of {noisy} channels were tested."] * (tested < noisy)


def first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) (?=[A-Z])", text, maxsplit=1)[0]


def findings_of(outcome: Trial) -> list[str]:
    """Return one short line with a mark for each finding that is no warning."""
    if not outcome.planes:
        return ["\u2022 Only its noise was checked. Earlier images were tested in full."]
    lines = [f"\u2022 {first_sentence(line)}" for line in kept_in_words(outcome)[:1]]
    for name, kept in list(by_name(outcome).items())[1:]:
        lines += [f"\u2022 {_limit_in_words(outcome, name, kept)}"] * (
            None in limits(kept).values()
        )
    if (spots := reliable(family(outcome, "spots"))) and least(spots).kept > _WHOLE:
        lines.insert(0, "\u2713 Clear spots keep their brightness.")
    is_noise = not (outcome.removed_nothing or shows_shapes(outcome))
    return ["\u2713 What was removed looks like noise."] * is_noise + lines


def _own_warnings(outcome: Trial) -> Iterator[Advice]:
    if (share := max(outcome.saturated)) >= _SATURATED:
        where = _in(outcome, outcome.saturated.index(share))
        yield Advice(
            f"{100 * share:.2g}% of the pixels{where} are saturated. They stay as they are, and "
            "their values are too low."
        )
    if loses_detail(outcome):
        worst = max(outcome.removed, key=lambda each: each.excess)
        yield Advice(
            f"The removed part holds shapes of the picture{_in(outcome, worst.channel)}, so "
            "detail may be lost. Lower the strength, or measure that detail in the raw image."
        )
    for name, kept in by_name(outcome).items():
        lost = [e.kept for e in kept if e.kept + 2 * e.error < ENOUGH and e.clarity > _CLEAR]
        if lost:
            loss = f"{name} lose up to {percent(min(1 - min(lost), 1))}, even if they are clear. "
            if outcome.options.keep_spots or outcome.options.paper_settings or kept[0].kind.frames:
                yield Advice(loss, "Measure them in the raw image.")
            else:
                yield Advice(loss, "If you measure them, give ", Offer("keep_spots", True), ".")
        if (over := max(each.kept - 3 * each.error for each in kept)) > 1 / ENOUGH:
            yield Advice(f"{name} came back with over {percent(over)} of their light.")


def warnings_of(outcome: Trial) -> list[Advice]:
    """Return all warnings. Those about noise that merely stays come last."""
    misfits = disagreements(outcome.noise, outcome.measured, outcome.channel_names)
    every = dict.fromkeys([*misfits, *_own_warnings(outcome), *outcome.warnings])
    return sorted(every, key=lambda advice: advice.is_minor)


def summary_of(outcome: Trial) -> list[str]:
    return [removed_in_words(outcome), *kept_in_words(outcome)]


def tested_in_words(outcomes: Sequence[Trial]) -> str:
    """Return the sentences for a methods section about what was planted, in one or many images."""
    spots = [each for outcome in outcomes for each in family(outcome, "spots")]
    if not spots:
        return ""

    def span(kept: Sequence[Kept]) -> str:
        kinds = {each.kind for each in kept}
        return span_of([fmean(each.kept for each in kept if each.kind == kind) for kind in kinds])

    by_peak = (
        f"{span([each for each in spots if each.kind.peak == peak])} at {peak:g}"
        for peak in sorted({each.kind.peak for each in spots})
    )
    text = (
        "Gaussian spots with standard deviations of 1 to 2 pixels were added to a sample of the "
        "raw data and denoised alike. By their peak in standard deviations of the noise, they kept "
        f"this share of their light on average: {', '.join(by_peak)}."
    )
    changes = [each for outcome in outcomes for each in family(outcome, "changes")]
    return text + (f" Faint, passing changes kept {span(changes)}." if changes else "")
