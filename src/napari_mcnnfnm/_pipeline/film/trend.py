"""How the whole picture brightens and dims from frame to frame: bleaching, and a lamp's flicker."""

import numpy as np

from ..._base.boxes import Box
from ..._base.types import Array
from ..._tiling.filters import gaussian
from .frames import Frames
from .risks import PATCH, per_patch
from .shapes import Shapes, add_shapes

_ROUNDS = 8
_WORTH = 3.0  # a term's variance over that of its error. From 2 on, it removes more than it adds.


def _fitted(changes: Array, weights: Array, picture: Array) -> tuple[Array, Array]:
    """Huber's fit of offset + gain * `picture` (n,) to each row of `changes`, and its variances.

    It follows most of the picture, so that one cell's spike does not brighten all the others.
    """
    used = weights
    for _ in range(_ROUNDS):
        total = used.sum(axis=1) + 1e-20
        centre = np.sum(used * picture, axis=1) / total
        centred = picture - centre[:, None]
        spread = np.sum(used * centred**2, axis=1) + 1  # no gain changes by much more than 1
        gain = np.sum(used * centred * changes, axis=1) / spread
        offset = np.sum(used * changes, axis=1) / total - gain * centre
        rest = np.abs(changes - offset[:, None] - gain[:, None] * picture) * np.sqrt(weights)
        used = weights / np.maximum(rest, 1)
    return np.array([offset, gain]), np.array([1 / total, 1 / spread])


def take_trend(frames: Frames, still: Array) -> list[Shapes]:
    """Take it out of the `frames`, of which `still` is the denoised mean, if they have one."""
    levels, mean, shown = per_patch(still), np.nan_to_num(frames.mean[0]), frames.counted
    noise = frames.units.noise.averaged(1 / frames.power.through(gaussian(0.3 * PATCH)))
    weights = 1 / noise.variance(levels).ravel()
    centre = np.average(levels.ravel(), weights=weights)

    def fit(run: slice) -> tuple[Array, Array]:
        changes = per_patch(frames.less(run, mean)).reshape(-1, levels.size)
        known = np.ones(changes.shape) if frames.known is None else per_patch(frames.known[run])
        known = known.reshape(changes.shape)
        own = known * weights / frames.loudness[run, 0] ** 2
        return _fitted(changes / np.maximum(known, 1e-9), own, levels.ravel() - centre)

    if frames.count < 2:
        return []
    terms, errors = np.concatenate(frames.runner.map(fit, frames.runs), axis=2)
    terms = (terms - terms[:, shown].mean(axis=1, keepdims=True)) * shown
    kept = terms[:, shown].var(axis=1, ddof=1) > _WORTH * np.median(errors[:, shown], axis=1)
    if not kept.any():
        return []
    pictures = np.array([np.ones(still.size), still.ravel() - centre], np.float32)[kept]
    trend = [Shapes.of(Box.whole(still.shape), terms[kept].T, pictures)]

    def take(run: slice) -> None:
        taken = np.zeros(frames.values[run].shape, np.float32)
        add_shapes(trend, run, trend[0].box, taken)
        frames.values[run] = frames.less(run, taken)

    frames.runner.each(take, frames.runs)
    return trend
