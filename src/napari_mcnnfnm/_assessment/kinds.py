"""What is planted in the crops, and where: spots, changes of a ratio, and changes over time."""

import math
from collections.abc import Iterator, Sequence
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np

from .._pipeline.stage import Findings

APERTURE = 3  # Light is summed within this many widths.
_MARGIN = 7
_SPACING, _CLOSE_SPACING = 24, 16  # The second is for a time-lapse, whose crop is narrow.
_PLANE_STEP = 3  # In a z-stack, every third plane gets spots, or every sixth gets deep ones.
_LASTING_FRAMES = 16


class Kind(NamedTuple):
    family: str  # This is its key in `Assessment.to_dict`.
    frames: int  # A change lasts this many frames. With 0, it is always there.
    width: float  # This is a Gaussian's standard deviation, in pixels.
    peak: float  # This is in sigmas of the noise at its place.

    @property
    def depth(self) -> float:
        return self.width * (self.family == "spots_in_depth")

    @property
    def errors(self) -> float:
        """Its height in standard errors of white noise, in one frame if it is always there."""
        copies = (self.frames or 1) * (math.pi**0.5 * self.depth or 1)
        return (
            self.peak * self.width * math.sqrt(math.pi * copies * (1 + (self.family == "ratios")))
        )


class Spot(NamedTuple):
    kind: Kind
    signs: dict[int, int]  # Light is added to each of these channels, or taken from it.
    crop: int
    frames: slice
    z: int
    y: float
    x: float


class Batch(NamedTuple):
    """Kinds that are planted together. Clear ones would help faint ones, so they are kept apart."""

    kinds: list[Kind]
    spacing: int
    trials: int = 1


def _kinds(family: str, *sizes: tuple[float, float], frames: int = 0) -> list[Kind]:
    return [Kind(family, frames, *size) for size in sizes]


def batches_for(findings: Findings, frames: int, channels: int) -> list[Batch]:
    """Say what to plant in crops with this many frames, of which this many channels are tested."""
    faint, clear = (_kinds("spots", *product((1.0, 1.3, 2.0), each)) for each in ([3], [5, 10]))
    ratios = _kinds("ratios", (2.0, 1.5), (2.0, 3))
    ratios *= any(each.channels[1:] for each in findings.sets)
    if not findings.is_time_lapse:
        deep = _kinds("spots_in_depth", (1.3, 1.4), (1.3, 2), (1.3, 3))
        batches = [Batch(faint, _SPACING, 2), Batch(clear + ratios, _SPACING, 1 + bool(ratios))]
        return batches + [Batch(deep, _SPACING)] * (findings.stack is not None)
    length, repeats = max(min(_LASTING_FRAMES, frames // 3), 1), min(channels, 3)

    def lasting(family: str, *sizes: tuple[float, float]) -> list[Kind]:
        return _kinds(family, *sizes, frames=length) * (length > 1)

    strong = _kinds("changes", (1.3, 5), (3.0, 3), frames=1) + lasting("dips", (3.0, 1))
    return [
        Batch(faint + clear + ratios, _CLOSE_SPACING, repeats),
        Batch(_kinds("changes", (1.3, 2), (3.0, 1), frames=1), 0),
        Batch(
            lasting("changes", (1.3, 1), (3.0, 0.3)) + lasting("dips", (3.0, 0.5)),
            _SPACING,
            repeats,
        ),
        Batch(strong + lasting("changes", (1.3, 3), (3.0, 1)), _CLOSE_SPACING, repeats),
    ]


def _grid(size: Sequence[int], spacing: int, random: np.random.Generator) -> list[Any]:
    """Return the places of a jittered grid, which keep clear of the edges."""
    jitter, axes = spacing / 8, []
    for length in size:
        if (room := length - 1 - 2 * (_MARGIN + jitter)) < 0:
            return []
        start = _MARGIN + jitter + random.uniform(0, room % spacing)
        axes.append(start + spacing * np.arange(room // spacing + 1))
    places = np.array(list(product(*axes)))
    return list(random.permutation(places + random.uniform(-jitter, jitter, places.shape)))


def _sites(batch: Batch, shape: Sequence[int], random: np.random.Generator) -> Iterator[Any]:
    """Yield a crop, a first frame or None for any, z, y and x. With no spacing, a frame has one."""
    crops, frames, depth, *size = shape
    step = _PLANE_STEP * (1 + bool(batch.kinds[0].depth))
    if not batch.spacing:
        for t in range(frames):
            yield from ((0, t, depth // 2, *at) for at in _grid(size, _CLOSE_SPACING, random)[:1])
        return
    for crop, z in product(range(crops), range(min(step // 2, depth // 2), depth, step)):
        yield from ((crop, None, z, *at) for at in _grid(size, batch.spacing, random))


def _signs(kind: Kind, c: int, findings: Findings) -> dict[int, int]:
    if kind.family != "ratios":
        return {c: -1 if kind.family == "dips" else 1}
    related = next((each.channels for each in findings.sets if c in each.channels), (c,))
    return {c: 1, related[related.index(c) - 1]: -1} if related[1:] else {}


def trials_of(
    findings: Findings, shape: Sequence[int], channels: list[int], random: np.random.Generator
) -> Iterator[list[Spot]]:
    """Yield lists of spots that are denoised together, for crops (n, t, z, y, x)."""
    frames = shape[1]
    for batch in filter(lambda each: each.kinds, batches_for(findings, frames, len(channels))):
        pairs = [(kind, _signs(kind, c, findings)) for c in channels for kind in batch.kinds]
        turns, dealt = cycle(pair for pair in pairs if pair[1]), 0
        # Small crops need more trials, or a kind would have too few spots to give an error.
        for trial in range(12 * batch.trials):
            if trial >= batch.trials and dealt >= 4 * len(pairs):
                break
            spots = []
            for (crop, t, *place), (kind, signs) in zip(
                _sites(batch, shape, random), turns, strict=False
            ):
                length = kind.frames or frames
                start = int(random.integers(frames - length + 1)) if t is None else t
                spots.append(Spot(kind, signs, crop, slice(start, start + length), *place))
            dealt += len(spots)
            yield from [spots] * bool(spots)
