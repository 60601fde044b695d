"""In plain words: what an image is taken for, and what a run has removed from it. No Qt."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from .._base.advice import warnings_to
from .._base.boxes import Box
from .._base.types import Array
from .._noise.model import NoiseModel
from .._pipeline.options import Options
from .._pipeline.plan import make_plan
from .._tiling.planes import Planes
from .removed import in_deviations
from .selection import Selection

_SIDE, _MOST_CHANNELS = 512, 4  # of the part that is looked at, in the middle plane
_EDGES = 0.9  # the quantile of the result's slopes from which they count as edges
_SHAPES = 1.3  # removed there against elsewhere; plain noise gives under 1, as edges keep more


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'s' * (count != 1)}"


def what_it_is(selection: Selection) -> str:
    image, layout = selection.image, selection.image.layout
    colours = "colour" if selection.states[0]["rgb"] else _counted(layout.channels, "channel")
    planes = [
        f"{layout.shape[axis]} along axis {image.name(axis)}"
        for axis in layout.stack_axes
        if layout.shape[axis] > 1
    ]
    stack = f", with planes: {' and '.join(planes)}" * bool(planes)
    return f"{layout.size[1]} x {layout.size[0]} pixels, {colours}{stack}."


def what_its_planes_are(selection: Selection, options: Options) -> str:
    """Reads a sample."""
    with warnings_to(lambda text: None):
        plan = make_plan(selection.image, selection.options(options))
    return " ".join(each.in_words(plan.image, alone=False) for each in plan.alongs)


def _shows_shapes(removed: Array, after: Array) -> bool:
    slopes = ndimage.gaussian_gradient_magnitude(np.nan_to_num(after, posinf=0, neginf=0), 1)
    changed = removed != 0
    if changed.sum() < 1000:
        return False
    edges, squares = slopes > np.quantile(slopes[changed], _EDGES), np.square(removed, dtype=float)
    if not (edges & changed).any():
        return False
    return bool(squares[edges & changed].mean() > _SHAPES * squares[~edges & changed].mean())


def what_was_removed(selection: Selection, results: Sequence[Any], noise: NoiseModel) -> str:
    layout = selection.image.layout
    top, left = (max(length - _SIDE, 0) // 2 for length in layout.size)
    box = Box(top, top + _SIDE, left, left + _SIDE).cut_to(layout.box)
    plane, own = tuple(length // 2 for length in layout.stack), selection.layer_layout
    befores = selection.image.read(plane, box)[: layout.channels, 0]
    afters = np.concatenate([Planes(each, own).read(plane, box)[:, 0] for each in results])
    amounts, has_shapes = [], False
    for c in range(0, len(befores), -(-len(befores) // _MOST_CHANNELS)):
        before, after = (np.ma.getdata(each[c]).astype(float) for each in (befores, afters))
        with np.errstate(all="ignore"):
            removed = np.nan_to_num(before - after, posinf=0, neginf=0)
            amounts.append(f"{np.sqrt(np.mean(removed**2)):.3g}")
            has_shapes |= _shows_shapes(in_deviations(before, after, noise, c), after)
    verdict = "It shows no shapes of the picture."
    if has_shapes:
        verdict = "It shows the picture's shapes, so detail may be lost: lower Strength."
    return f"Removed noise of about {', '.join(amounts)} in the image's units. {verdict}"
