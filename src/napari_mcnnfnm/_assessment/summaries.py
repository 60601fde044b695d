"""Says in plain words what an assessment measured, and which of it needs the user's attention."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import fmean

from .._base.advice import Advice, Offer
from .._noise.agreement import disagreements
from .._noise.parts import channel_in_name, in_everyday_words
from .planting import SPACING, Kept
from .trial import Trial

_MOST_LINES = 6
_LITTLE = 0.05  # Removing less than this share of the image's contrast can hardly be seen.
# A shape with less than this times the energy that noise can give may be the noise model's error.
_CLEARLY = 2.0
ENOUGH = 0.8  # A spot that keeps less of its light than this gets a warning.


def _in(outcome: Trial, channel: int) -> str:
    several = len(outcome.noise.channels) > 1
    return f" in {channel_in_name(outcome.channel_names, channel)}" * several


def percent(share: float) -> str:
    return f"{round(100 * share)}%"


def spots_of(outcome: Trial) -> list[Kept]:
    return [each for each in outcome.kept if not each.kind.frames]


def changes_of(outcome: Trial) -> list[Kept]:
    return [each for each in outcome.kept if each.kind.frames]


def by_kind(kept: Sequence[Kept]) -> dict[str, list[Kept]]:
    """Group what was planted under its names."""
    groups = defaultdict(list)
    for each in sorted(kept, key=lambda each: each.kind.frames):
        frames = each.kind.frames
        length = "one frame" if frames == 1 else f"{frames} frames"
        groups[f"Changes that last {length}" if frames else "Spots"].append(each)
    return groups


def least(kept: Sequence[Kept]) -> Kept:
    return min(kept, key=lambda each: each.kept)


def span_of(shares: Sequence[float]) -> str:
    return " to ".join(dict.fromkeys(map(percent, (min(shares), max(shares)))))


def _range(outcome: Trial, kept: Sequence[Kept]) -> str:
    worst = least(kept)
    width, peak, _ = worst.kind
    return (
        f"keep {span_of([each.kept for each in kept])} of their light. The least is for a width "
        f"of {width:g} px and a peak of {peak:g} x the noise{_in(outcome, worst.channel)}."
    )


def noise_lines(outcome: Trial) -> list[str]:
    unit = " counts" * outcome.counts_are_whole
    lines = in_everyday_words(outcome.noise, outcome.channel_names, unit)
    return [*lines[:_MOST_LINES], *["..."] * (len(lines) > _MOST_LINES), *outcome.noise_remarks]


def has_little_noise(outcome: Trial) -> bool:
    return all(each.share_of_contrast < _LITTLE for each in outcome.removed)


def shows_shapes(outcome: Trial) -> bool:
    return any(each.excess > 1 for each in outcome.removed)


def loses_detail(outcome: Trial) -> bool:
    return any(each.excess > _CLEARLY for each in outcome.removed)


def removed_in_words(outcome: Trial) -> str:
    if not any(each.amount for each in outcome.removed):
        return "Nothing was removed from the sample."
    amounts = ", ".join(f"{each.amount:.3g}" for each in outcome.removed[:4])
    sentences = [f"Removed noise of about {amounts} in the image's units."]
    if has_little_noise(outcome):
        most = max(each.share_of_contrast for each in outcome.removed)
        sentences.append(
            f"That is only {max(most, 0.001):.1%} of the image's contrast: there was little "
            "noise to remove, or most of it is left in."
        )
    is_deep = outcome.is_time_lapse or outcome.blends_planes
    planes = f"a sample of {outcome.planes} planes" if is_deep else "the sample"
    verdict = f"In {planes}, no clear shape stands out of it."
    if shows_shapes(outcome):
        verdict = (
            f"In {planes}, {'clear' if loses_detail(outcome) else 'faint'} shapes stand out of it."
        )
    return " ".join([*sentences, verdict])


def kept_in_words(outcome: Trial) -> list[str]:
    spots, changes = spots_of(outcome), changes_of(outcome)
    cause = "the image is too small or too empty" if outcome.removed else "there is no noise"
    lines = [f"No spots could be planted, as {cause}."]
    if spots:
        lines = [f"Planted spots{' that stay' * outcome.is_time_lapse} {_range(outcome, spots)}"]
    for frames in sorted({each.kind.frames for each in changes}):
        alike = [each for each in changes if each.kind.frames == frames]
        length = "one frame" if frames == 1 else f"{frames} frames"
        lines.append(f"Planted changes that last {length} {_range(outcome, alike)}")
    tested, noisy = len(outcome.removed), len(outcome.noise.noisy_channels)
    return lines + [f"{tested} of {noisy} channels were tested."] * (tested < noisy)


def limits_of(outcome: Trial) -> str:
    """Say what the planted spots stand for, and what they do not."""
    if outcome.is_time_lapse:
        return (
            "A spot that moves is like a change that lasts one frame. The planted changes were "
            "frequent, and rare faint ones can keep less."
        )
    deep = " Each lay in one plane; spots that span several planes keep more."
    return (
        f"The spots stood about {SPACING} pixels apart, and lone faint ones can keep less."
        + deep * outcome.blends_planes
    )


def _own_warnings(outcome: Trial) -> Iterator[Advice]:
    if loses_detail(outcome):
        worst = max(outcome.removed, key=lambda each: each.excess)
        yield Advice(
            f"The removed part holds shapes of the picture{_in(outcome, worst.channel)}, so "
            "detail may be lost. Lower the strength, or measure that detail in the raw image."
        )
    spots, changes = spots_of(outcome), changes_of(outcome)
    if spots and (worst_spot := least(spots)).kept < ENOUGH:
        loss = f"Small, faint spots lose up to {percent(1 - worst_spot.kept)} of their light. "
        if outcome.options.keep_spots or outcome.options.paper_settings:
            yield Advice(loss, "Take their intensities from the raw image.")
        else:
            yield Advice(
                loss, "If you count or measure spots, give ", Offer("keep_spots", True), "."
            )
    if changes and least(changes).kept < ENOUGH:
        yield Advice(
            f"Faint changes lose up to {percent(min(1 - least(changes).kept, 1))} of their light. "
            "Take the size of faint events from the raw frames."
        )
    if spots and (over := max(each.kept - 3 * each.error for each in spots)) > 1 / ENOUGH:
        yield Advice(f"Some planted spots came back with over {percent(over)} of their light.")


def warnings_of(outcome: Trial) -> list[Advice]:
    """Return all warnings. Those about noise that merely stays come last."""
    misfits = disagreements(outcome.noise, outcome.measured, outcome.channel_names)
    every = dict.fromkeys([*misfits, *_own_warnings(outcome), *outcome.warnings])
    return sorted(every, key=lambda advice: advice.is_minor)


def summary_of(outcome: Trial) -> list[str]:
    return [removed_in_words(outcome), *kept_in_words(outcome)]


def tested_in_words(outcomes: Sequence[Trial]) -> str:
    """Return the sentences for a methods section about what was planted, in one or many images."""
    spots = [each for outcome in outcomes for each in spots_of(outcome)]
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
    changes = [each for outcome in outcomes for each in changes_of(outcome)]
    return text + (f" Faint, passing changes kept {span(changes)}." if changes else "")
