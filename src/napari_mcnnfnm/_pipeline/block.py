"""Denoises any rectangle of one plane, from the user's values to the user's dtype."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.boxes import Box
from .._base.types import Array
from .._base.values import cast, invalid, store
from .._core.mixing import mixed
from .._noise.stabiliser import Stabiliser
from .._tiling.filters import smooth
from .._tiling.runner import Runner
from .._tiling.scales import Scale, needed, removed_at_all
from .._tiling.stitching import Region

_FARTHEST = 1e15  # from the offset, in sigmas: sums of squares still fit float32
_FILL_TAPS = 1 / (1 + np.arange(-8.0, 9) ** 2) ** 2
_BIAS_TAPS = np.full(11, 1 / 11)
_SKEW_TAPS = np.full(33, 1 / 33)  # narrower would put noise back


@dataclass(frozen=True)
class ChannelSet:
    """Channels that are denoised together, and the way to their components and back."""

    channels: tuple[int, ...]
    stabilisers: tuple[Stabiliser, ...]
    offsets: Array  # (C,), of the stabilised values
    mixing: Array  # (C, C): from stabilised values to components, in units of their noise
    unmixing: Array
    scales: tuple[Scale, ...]

    @property
    def bias_reach(self) -> int:
        return max(
            len(_BIAS_TAPS) - 1 + each.is_skewed * (len(_SKEW_TAPS) // 2) if each.slope else 0
            for each in self.stabilisers
        )


def _filled(plane: Array, gaps: Array, fallback: float) -> Array:
    """With made-up values in the gaps, from their neighbours, so that they draw no edges."""
    known = np.where(gaps, 0, np.clip(plane.astype(np.float64), -1e300, 1e300))
    weights = smooth((~gaps).astype(np.float64), _FILL_TAPS)
    guess = np.full(plane.shape, fallback)
    np.divide(smooth(known, _FILL_TAPS), weights, out=guess, where=weights > 0)
    return np.where(gaps, guess, plane)


def _whitened(part: ChannelSet, planes: list[Array], runner: Runner) -> Array:
    noisy = np.empty((len(planes), *planes[0].shape), np.float32)
    limit = _FARTHEST / np.abs(part.mixing).max()

    def whiten(rows: slice) -> None:
        centred = np.empty(noisy[:, rows].shape)
        with np.errstate(over="ignore", invalid="ignore"):
            for k, stabiliser in enumerate(part.stabilisers):
                np.subtract(stabiliser.forward(planes[k][rows]), part.offsets[k], out=centred[k])
        noisy[:, rows] = mixed(part.mixing, centred, np.float32, limit)

    runner.strips(whiten, noisy.shape)
    return noisy


def _unstabilised(stabiliser: Stabiliser, values: Array, removed: Array) -> Array:
    """What leaves `values` when `removed` leaves their stabilised form, keeping local means.

    The inverse transform is convex, so smoothing lowers its mean by a term in the square of what
    was removed. That term is measured here and given back, which holds at any strength.
    """
    with np.errstate(over="ignore", invalid="ignore"):
        before = np.clip(np.nan_to_num(stabiliser.forward(values)), -1e9, 1e9)
    if stabiliser.is_skewed:  # groups shun patches with a photon, and so their means are too low
        removed = removed - smooth(removed, _SKEW_TAPS)
    after = before - removed
    taken = stabiliser.inverse(before) - stabiliser.inverse(after)
    # Noise that is left must not count as the level, but an edge must.
    level = after - np.clip(after - smooth(after, _BIAS_TAPS), -3, 3)
    return np.asarray(taken - smooth(taken - stabiliser.steepness(level) * removed, _BIAS_TAPS))


@dataclass(frozen=True)
class BlockDenoiser:
    """All that a run knows before it starts. Channels in no set are passed through."""

    size: tuple[int, int]
    sets: tuple[ChannelSet, ...]
    dtype: np.dtype[Any]

    def reads(self, target: Box) -> Box:
        box = target
        for part in self.sets:
            wanted = needed(part.scales, target.grown(part.bias_reach))
            box = box.joined(wanted.grown(len(_FILL_TAPS) // 2))
        return box.cut_to(Box.whole(self.size))

    def __call__(
        self, data: Array, target: Box, runner: Runner, advance: Callable[[float], None]
    ) -> Array:
        """The result (C, h, w) in `target`, from the `data` (C, H, W) in `self.reads(target)`."""
        box = self.reads(target)
        original = data[target.inside(box)]
        result = cast(np.ma.getdata(original), self.dtype)
        count = sum(len(part.channels) for part in self.sets)
        for part in self.sets:

            def advance_part(share: float, weight: float = len(part.channels) / count) -> None:
                advance(share * weight)

            self._denoise(part, data, target, result, runner, advance_part)
        if not self.sets:
            advance(1)
        if isinstance(data, np.ma.MaskedArray):
            return np.ma.MaskedArray(result, np.ma.getmaskarray(original).copy())
        return result

    def _denoise(
        self,
        part: ChannelSet,
        data: Array,
        target: Box,
        result: Array,
        runner: Runner,
        advance: Callable[[float], None],
    ) -> None:
        box = self.reads(target)
        planes = [np.ma.getdata(data[c]) for c in part.channels]
        holes = invalid(data[min(part.channels) : max(part.channels) + 1]) is not None
        gaps = [invalid(data[c]) if holes else None for c in part.channels]
        missing = None
        for k, gap in enumerate(gaps):
            if gap is not None:
                runner.checkpoint()
                typical = float(part.stabilisers[k].inverse(part.offsets[k]))
                planes[k] = _filled(planes[k], gap, typical)
                missing = gap / len(gaps) + (0 if missing is None else missing)
        wide = target.grown(part.bias_reach).cut_to(Box.whole(self.size))
        region = Region(_whitened(part, planes, runner), missing, box, self.size)
        removed = removed_at_all(part.scales, region, wide, runner, advance)

        def finish(rows: slice) -> None:
            strip = target._replace(top=target.top + rows.start, bottom=target.top + rows.stop)
            around = strip.grown(part.bias_reach).cut_to(wide)
            changes = mixed(part.unmixing, removed[around.inside(wide)], np.float64)
            for k, change in enumerate(changes):
                stabiliser, c, gap = part.stabilisers[k], part.channels[k], gaps[k]
                if stabiliser.slope:
                    change = _unstabilised(stabiliser, planes[k][around.inside(box)[1:]], change)
                else:
                    change *= stabiliser.base
                place = strip.inside(box)[1:]
                store(
                    result[c, rows],
                    np.ma.getdata(data[c])[place],
                    change[strip.inside(around)[1:]],
                    True if gap is None else ~gap[place],
                )

        runner.strips(finish, target.shape, least_rows=16 * part.bias_reach)
