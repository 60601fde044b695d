"""Adds to a clip's scene what its background would wrongly remove from the frames."""

from typing import NamedTuple

import numpy as np

from ...._base.boxes import Array, Box, span
from ...._core.objects import peaks
from ...._core.pixels import smooth
from ...._tiling.filters import gaussian
from ..background import OWN_NOISE, changed, heights_of
from ..check.pursuit import Pursuit
from ..objects import IN_A_PLANE, Size
from .frames import Frames
from .scene import Scene
from .shapes import Shapes, add_shapes

_BIN = 3  # Frames are pooled in bins of this many, and in runs of as many bins.
_STEP, _AROUND_A_BURST = _BIN**2 / 2, 24
# These are in standard errors.
_CLEAR = 5.6  # A change must stand out by this many.
_CLEAR_IN_A_FRAME = 8.0  # With this many in a single frame, that frame's passes keep it.
_CLEAR_IN_ALL = 22.0  # With this many in all frames, the pursuit finds its shape well enough.
_ISOLATION = 4.5  # It must be this many times as high as what changes around it.
_LOST = 1.4  # It is given back if it would lose this many.
FALSE_ALARMS = 1e-9  # This is per sample and test. For the smallest blob, it is 6.1 errors.
_FEWEST_FRAMES = 3
# A pixel's variance is that of its neighbours, unless its own is higher by this many errors.
_NEIGHBOURS, _VARIANCE_ERRORS = gaussian(1.5), 1.0
# These were chosen on simulated neurons, some of them silent.
_OVER_A_LEAK = 6.6  # The noise that a frame gets back is this many times a leak.
_MOST_OWN_NOISE = 0.4  # A frame gets back at most this share of its noise.
# Where the check found a real variation of this many standard errors, that share is halved.
_REAL = 3.0
_LOOKED_AT = 64  # The background's variation is measured in this many frames.


class Change(NamedTuple):
    height: float
    pooling: float  # This key of `_pooled`, and this index, say when it happens.
    when: int
    y: int
    x: int
    size: Size

    def box(self, reach: int) -> Box:
        return Box(span(self.y - reach, 2 * reach + 1), span(self.x - reach, 2 * reach + 1))


def _pooled(bins: Array) -> dict[float, Array]:
    """Return bins, runs, and steps between runs. A mean of `key` frames has as much noise."""
    runs = smooth(bins, np.ones(_BIN) / _BIN, (-3,))[1:-1]
    return {_BIN: bins, _BIN**2: runs, _STEP: runs[_BIN:] - runs[:-_BIN]}


def _all_changes(frames: Frames, still: Array) -> list[Change]:
    count, mean = len(frames.values) // _BIN, np.nan_to_num(frames.mean[0])
    if count <= _BIN:
        return []
    batches = (slice(k * _BIN, (k + 1) * _BIN) for k in range(count))
    pooled = _pooled(np.array([frames.minus(batch, mean).mean(axis=0) for batch in batches]))

    def search(task: tuple[float, Size]) -> list[Change]:
        key, size = task
        heights = heights_of(
            pooled[key], still, frames.units.noise.averaged(key), frames.power, size.width
        )
        found = peaks(heights, _CLEAR, 1, 3.5 * size.width)
        found = found[found[:, 3] ** 2 > _ISOLATION**2 * (found[:, 4] ** 2 - 1)].tolist()
        return [Change(high, key, int(k), int(y), int(x), size) for k, y, x, high, _ in found]

    tasks = [(key, size) for key in pooled if len(pooled[key]) for size in IN_A_PLANE]
    return [change for part in frames.runner.each(search, tasks) for change in part]


def _is_faint(change: Change, frames: Frames, still: Array) -> bool:
    """Tell whether no single frame shows the change clearly, and all together barely do."""
    _, rows, columns = change.box(change.size.reach[0]).cut_to(Box.whole(still.shape)).slices
    known = True if frames.known is None else frames.known[:, rows, columns]
    difference = np.nan_to_num(
        (frames.values[:, rows, columns] - frames.mean[0][rows, columns]) * known
    )
    heights = heights_of(
        difference, still[rows, columns], frames.units.noise, frames.power, change.size.width
    )
    squares = heights[:, change.y - rows.start, change.x - columns.start] ** 2
    is_spread = squares.max() < min(change.height**2, _CLEAR_IN_A_FRAME**2)
    return bool(is_spread and np.sum(squares - 1) < _CLEAR_IN_ALL**2)


def lasting_changes(frames: Frames, still: Array) -> tuple[list[Change], Array]:
    """Return the changes that many frames show and no single one, and their mask."""
    (is_taken, is_faint), changes = np.zeros((2, *still.shape), bool), []
    for change in sorted(_all_changes(frames, still), key=lambda each: -abs(each.height)):
        if not is_taken[change.y, change.x]:
            near = change.box(round(2 * change.size.width)).cut_to(Box.whole(still.shape))
            is_taken[near.slices[1:]] = True
            if _is_faint(change, frames, still):
                is_faint[near.slices[1:]] = True
                changes.append(change)
    return changes, is_faint


def give_back(changes: list[Change], pursuit: Pursuit) -> None:
    """Give each frame its own part of what would be removed there, so nothing moves in time."""
    for change in changes:
        around = change.box(change.size.reach[0])
        box = around.cut_to(pursuit.plane)
        pictures = box.part_of(change.size.basis, around)[:, 0]
        traces = np.einsum("tyx,kyx->kt", pursuit.rest[:, *box.slices[1:]], pictures)
        bins = traces[0, : len(traces.T) // _BIN * _BIN].reshape(-1, _BIN, 1, 1).mean(axis=1)
        lost = _pooled(bins)[change.pooling][change.when].item() * change.pooling**0.5
        if change.pooling != _STEP:  # Noise too makes a few bursts, and so only their frames count.
            traces *= np.abs(np.arange(len(traces.T)) - _BIN * (change.when + 1)) <= _AROUND_A_BURST
        if lost * np.sign(change.height * pictures[0].sum()) > _LOST:
            for trace, picture in zip(traces, pictures, strict=True):
                pursuit.subtract(trace, picture, box)


def _whiten(scene: Scene, frames: Frames, is_lasting: Array) -> tuple[Array, Array]:
    """Overwrite the frames with what the background would remove, scaled to a noise of 1.

    Return each pixel's measured noise, relative to the model's, and the share of the frames in
    which it differs from its background. One such frame does not count, as it may be noise.
    """
    plane, noise = Box.whole(scene.still.shape), frames.units.noise
    untrended, trend = scene.without_trend(), scene.shapes[: scene.trends]

    def convert(batch: slice) -> Array:
        background = untrended.background(batch, plane)
        rest = frames.minus(batch, background) / (scene.pixel_sigmas * scene.frame_sigmas[batch])
        add_shapes(trend, batch, plane, background)
        # What one frame shows by itself is left to that frame's passes.
        changes = changed(rest, background, noise, frames.power) * ~is_lasting
        shares = (1 - changes) * (1 - scene.unshared)
        rest *= shares
        frames.values[batch] = rest = rest / np.sqrt(noise.variance(background))
        return np.array(
            [rest.sum(axis=0), *(np.einsum("tyx,tyx->yx", a, a) for a in (rest, shares, changes))]
        )

    total, squares, counts, changes = frames.runner.sum(convert, frames.batches)
    mean, squares = total / frames.count, squares / np.clip(counts, frames.count / 4, frames.count)
    # Many frames would show any error of the noise model, so each pixel's variance is measured.
    own = squares / (1 + _VARIANCE_ERRORS * np.sqrt(2 / frames.count))
    measured = np.sqrt(np.maximum(np.maximum(own, smooth(squares, _NEIGHBOURS)), 1))

    def centre(batch: slice) -> None:
        frames.values[batch] = frames.minus(batch, mean) / measured

    frames.runner.each(centre, frames.batches)
    return measured * scene.pixel_sigmas, np.maximum(changes - 1, 0) / frames.count


def _variation(shapes: list[Shapes], frames: Frames, deviations: Array) -> Array:
    """Return how much the shapes vary over time at a cell's size, relative to the raw noise."""
    if not shapes:
        return np.zeros_like(deviations)
    some = np.linspace(0, len(frames.values) - 1, _LOOKED_AT).astype(int)
    sums = np.zeros((len(some), *deviations.shape), np.float32)
    sampled = [shape._replace(traces=shape.traces[some]) for shape in shapes]
    add_shapes(sampled, slice(None), Box.whole(deviations.shape), sums)
    variation = smooth(sums / deviations, OWN_NOISE).std(axis=0)
    return smooth(variation, OWN_NOISE) / np.float32(frames.power.through(OWN_NOISE) ** 0.5)


def _own_noise(variation: Array, found: Array, busy: Array, count: int) -> Array:
    """Return how much raw noise to put back at each pixel, so that silent cells do not correlate.

    A shape's picture has errors, through which its trace leaks into the cells around it. So does an
    event that goes through the passes, in the `busy` share of the frames. A silent cell with no
    noise left would follow such a leak perfectly. A leak is about as large as the noise of a mean
    of all frames, and never larger than the result's whole variation.
    """
    error = count**-0.5
    leak = np.minimum(np.sqrt(variation**2 + smooth(busy, OWN_NOISE) / 4), error)
    shares = np.minimum(_OVER_A_LEAK * leak, _MOST_OWN_NOISE)
    return np.asarray(shares * (1 - np.minimum(found / (_REAL * error), 1) / 2))


def checked(scene: Scene, frames: Frames, *, has_neighbours: bool) -> Scene:
    """Return the scene with the shapes that it has missed. This overwrites the frames' values.

    `has_neighbours` says whether other clips come before or after this one.
    """
    if frames.count < _FEWEST_FRAMES or scene.unshared.min() == 1:
        return scene._replace(own_noise=np.zeros_like(scene.still))
    lasting, is_lasting = lasting_changes(frames, scene.still)
    # With the measured noise, a pixel that is noisier than the model says shows no false events.
    pixel_sigmas, busy = _whiten(scene, frames, is_lasting)
    scene = scene._replace(pixel_sigmas=pixel_sigmas)
    deviations = scene.pixel_sigmas * np.sqrt(frames.units.noise.variance(scene.still))
    pursuit, missed = Pursuit(frames.values, frames.power, FALSE_ALARMS, frames.runner), []
    if has_neighbours:  # Without its slope, a clip would end in a step to the next one.
        pursuit.take_drift(frames.counted)
    pursuit.run()
    give_back(lasting, pursuit)
    for box, trace, picture in pursuit.shapes:
        traces = (trace * scene.frame_sigmas.ravel())[frames.originals, None]
        missed.append(Shapes.of(box, traces, picture[None] * deviations[box.slices[1:]]))
    variation = _variation(scene.shapes[scene.trends :] + missed, frames, deviations)
    found = _variation(missed[has_neighbours:], frames, deviations)
    own_noise = _own_noise(variation, found, busy, frames.count)
    return scene._replace(shapes=scene.shapes + missed, own_noise=own_noise * (1 - scene.unshared))
