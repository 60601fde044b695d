"""Adds up the evidence, and says what kind of noise a channel has.

The two errors are unequal. Noise taken for specimen is left in, where the user sees it. A specimen
taken for noise is erased, and the result looks clean. So correlated noise needs a margin of
evidence. Where there is none, and nothing rules noise out either, the user is told.
"""

from collections.abc import Callable, Sequence
from enum import Enum
from typing import NamedTuple

from . import evidence
from .cues import PATCHY, ROUNDED, Cues
from .evidence import WEAK, Weighing

_MATTERS = 1.4  # the variance in question against the white noise's: 1.5 dB
_MATTERS_IF_UNEVEN = 4.0  # and for a grain that is less even than pure noise
_NEGLIGIBLE_FLOOR = 100  # and that from which a floor under it explains nothing
_EIGHT_BITS = 200  # steps up to a photograph's brightest value, as if it were stored so


class Kind(Enum):
    WHITE = "a level floor at the highest frequencies, or a mark of the specimen above it"
    PATTERN = "peaks in the spectrum"
    INTERPOLATED = "the spectrum of interpolated white noise"
    TRAILING = "a spectrum that rises along one axis and is level across it"
    SPECKLE = "an even grain that is proportional to the level"
    CAMERA = "the colours of a camera's noise"
    CORRELATED = "a spectrum or a strength that no specimen has"
    DOUBTFUL = "much that could be noise or specimen"
    TOLD = "the user's word"


class Verdict(NamedTuple):
    kind: Kind
    weighing: Weighing | None = None  # unless a model of the whole spectrum settled it

    @property
    def why(self) -> str:
        return self.kind.value + (f" ({self.weighing})" if self.weighing else "")


def _grain(cues: Cues) -> list[evidence.Evidence]:
    return [evidence.faintness(cues), evidence.levelling(cues), evidence.hump(cues)]


def of_photograph(cues: Sequence[Cues], is_jpeg: Callable[[], bool]) -> Verdict | None:
    """Of three colours that stand or fall together. None unless theirs is a camera's noise."""
    if len(cues) != 3 or all(each.has_floor and each.is_level for each in cues):
        return None
    middle = sorted(cues, key=lambda each: each.against_picture)[1]
    if Weighing(tuple(found := evidence.camera_colours(cues))).marks:
        return None
    survey = middle.channel.survey
    brightest = max(each.brightest * each.channel.survey.unit for each in cues)
    step = brightest / _EIGHT_BITS / survey.unit / middle.finest * middle.grey_levels
    found += [*_grain(middle), evidence.level_floor(middle, WEAK * max(step, 1))]
    found.append(evidence.beyond_codec(cues) if is_jpeg() else evidence.patchiness(middle))
    weighing = Weighing(tuple(found))
    is_camera = weighing.is_noise and middle.between_peaks is None
    return Verdict(Kind.CAMERA, weighing) if is_camera else None


def _by_a_model(cues: Cues, is_jpeg: Callable[[], bool]) -> Kind | None:
    """These fit the spectrum to within its error, which nothing else is likely to do."""
    if cues.between_peaks is not None:
        return Kind.PATTERN
    if cues.trail.is_clear and cues.spread < PATCHY and not is_jpeg():
        return Kind.TRAILING
    return Kind.INTERPOLATED if cues.is_interpolated and not is_jpeg() else None


def weighed(cues: Cues, is_jpeg: bool, planes_alike: bool) -> Weighing:
    least = WEAK if is_jpeg or not cues.has_floor else ROUNDED
    floor = evidence.level_floor(cues, least)
    if cues.in_question > _NEGLIGIBLE_FLOOR or not cues.has_floor:
        floor = floor._replace(is_mark=False)
    found = [*_grain(cues), floor, evidence.patchiness(cues), evidence.skew(cues)]
    if is_jpeg:
        found.append(evidence.beyond_codec([cues]))
    else:
        found += [evidence.unlike_optics(cues), evidence.no_other_noise(cues)]
    return Weighing((*found, *[evidence.between_planes()] * planes_alike))


def judge(cues: Cues, is_jpeg: Callable[[], bool], planes_alike: bool) -> Verdict:
    """Of one channel. With `planes_alike`, the cues are those of two planes' difference."""
    if cues.between_peaks is None and cues.is_proportional and not is_jpeg():
        return Verdict(Kind.SPECKLE)
    if cues.has_floor and cues.is_level and cues.between_peaks is None and not cues.trail.is_clear:
        return Verdict(Kind.WHITE)
    if kind := _by_a_model(cues, is_jpeg):
        return Verdict(kind)
    weighing = weighed(cues, is_jpeg(), planes_alike)
    may_trail = cues.trail.is_likely and cues.spread < PATCHY and not is_jpeg()
    if weighing.is_noise:  # a trail's model takes less of the specimen than a measured spectrum
        return Verdict(Kind.TRAILING if may_trail else Kind.CORRELATED, weighing)
    matters = _MATTERS if cues.spread < PATCHY / 2 else _MATTERS_IF_UNEVEN
    if (weighing.marks or cues.in_question < matters) and not may_trail:
        return Verdict(Kind.WHITE, weighing)
    return Verdict(Kind.DOUBTFUL, weighing)


def when_correlated(cues: Cues, is_jpeg: Callable[[], bool]) -> Verdict:
    """The user's word stands for the evidence, but a pattern is still no noise."""
    return Verdict(_by_a_model(cues, is_jpeg) or Kind.TOLD)
