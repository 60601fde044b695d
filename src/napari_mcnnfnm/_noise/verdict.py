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

_MATTERS = 1.4  # A grain matters from this multiple of the white noise's variance: 1.5 dB.
_MATTERS_IF_UNEVEN = 4.0  # It is this for a grain that is less even than pure noise.
_NEGLIGIBLE_FLOOR = 100  # From this multiple on, a floor under the grain explains nothing.
_EIGHT_BITS = 200  # A photograph is judged as if this many grey levels led to its brightest value.


class Kind(Enum):
    WHITE = "a level floor at the highest frequencies, or a mark of the specimen above it"
    PATTERN = "peaks in the spectrum"
    INTERPOLATED = "the spectrum of interpolated white noise"
    TRAILING = "a spectrum that rises along one axis and is level across it"
    SPECKLE = "an even grain that is proportional to the level"
    CAMERA = "the colours of a camera's noise"
    CORRELATED = "a spectrum or a strength that no specimen has"
    DOUBTFUL = "much that could be noise or specimen"
    HIDDEN = "the spectrum of an interpolated specimen with detail down to one pixel"
    TOLD = "the user's word"


class Verdict(NamedTuple):
    kind: Kind
    # It is None if a model of the whole spectrum settled the kind.
    weighing: Weighing | None = None

    @property
    def why(self) -> str:
        return self.kind.value + (f" ({self.weighing})" if self.weighing else "")


def _grain(cues: Cues) -> list[evidence.Evidence]:
    return [evidence.faintness(cues), evidence.levelling(cues), evidence.hump(cues)]


def of_photograph(cues: Sequence[Cues], is_jpeg: Callable[[], bool]) -> Verdict | None:
    """Judge three colours together. Return None unless theirs is a camera's noise."""
    if len(cues) != 3 or all(colour.has_floor and colour.is_level for colour in cues):
        return None
    middle = sorted(cues, key=lambda colour: colour.against_picture)[1]
    if Weighing(tuple(items := evidence.camera_colours(cues))).marks:
        return None
    survey = middle.channel.survey
    brightest = max(colour.brightest * colour.channel.survey.unit for colour in cues)
    step = brightest / _EIGHT_BITS / survey.unit / middle.finest * middle.grey_levels
    items += [*_grain(middle), evidence.level_floor(middle, WEAK * max(step, 1))]
    items.append(evidence.beyond_codec(cues) if is_jpeg() else evidence.patchiness(middle))
    weighing = Weighing(tuple(items))
    is_camera = weighing.is_noise and middle.between_peaks is None
    return Verdict(Kind.CAMERA, weighing) if is_camera else None


def _by_a_model(cues: Cues, is_jpeg: Callable[[], bool]) -> Kind | None:
    """Return the kind whose model fits the spectrum within its error, as little else would."""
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
    items = [*_grain(cues), floor, evidence.patchiness(cues), evidence.skew(cues)]
    if is_jpeg:
        items.append(evidence.beyond_codec([cues]))
    else:
        items += [evidence.unlike_optics(cues), evidence.no_other_noise(cues)]
    return Weighing((*items, *[evidence.between_planes()] * planes_alike))


def judge(cues: Cues, is_jpeg: Callable[[], bool], planes_alike: bool) -> Verdict:
    """Judge one channel. With `planes_alike`, the cues are those of two planes' difference."""
    if cues.between_peaks is None and cues.is_proportional and not is_jpeg():
        return Verdict(Kind.SPECKLE)
    if cues.has_floor and cues.is_level and cues.between_peaks is None and not cues.trail.is_clear:
        return Verdict(Kind.WHITE)
    if cues.between_peaks is None and not planes_alike and cues.is_filtered_texture:
        return Verdict(Kind.HIDDEN)
    if kind := _by_a_model(cues, is_jpeg):
        return Verdict(kind)
    weighing = weighed(cues, is_jpeg(), planes_alike)
    may_trail = cues.trail.is_likely and cues.spread < PATCHY and not is_jpeg()
    if weighing.is_noise:  # A trail's model takes less of the specimen than a measured spectrum.
        fits = may_trail and not cues.has_a_ramp
        return Verdict(Kind.TRAILING if fits else Kind.CORRELATED, weighing)
    matters = _MATTERS if cues.spread < PATCHY / 2 else _MATTERS_IF_UNEVEN
    if (weighing.marks or cues.in_question < matters) and not may_trail:
        return Verdict(Kind.WHITE, weighing)
    return Verdict(Kind.DOUBTFUL, weighing)


def when_correlated(cues: Cues, is_jpeg: Callable[[], bool]) -> Verdict:
    """Judge a channel whose noise the user calls correlated. A pattern is still no noise."""
    return Verdict(_by_a_model(cues, is_jpeg) or Kind.TOLD)
