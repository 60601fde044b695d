"""Shows the removed noise as layers. In units of the local sigma, it should be an even grain."""

import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.boxes import Array
from ..._pipeline.pipeline import NoiseScale
from ..._tiling.planes import computed
from ..._tiling.runner import Runner
from .selection import LayerData, Selection

# A result's first layer leads to the scale of its noise, for as long as that layer exists.
NOISE_SCALES: "weakref.WeakKeyDictionary[Any, NoiseScale]" = weakref.WeakKeyDictionary()
_LIMIT = 3.0  # The contrast limits are this many sigmas.


def removed_layers(
    selection: Selection,
    before: Array,
    after: Array,
    sigmas: Array,
    suffix: str,
    corner: Sequence[int] | None = None,
) -> list[LayerData]:
    """Return the layers of removed noise. Several add up in their own tints, so none is hidden."""
    with np.errstate(all="ignore"):
        change = np.subtract(np.ma.getdata(before), np.ma.getdata(after), dtype=np.float64)
        in_sigmas = np.nan_to_num((change / sigmas).astype(np.float32), posinf=0, neginf=0)
    layers, count = [], len(selection.states)
    tinted = len({colormap.name for colormap in selection.colormaps} - {"gray"}) == count > 1
    for k, removed in enumerate(selection.per_layer(in_sigmas)):
        if (layout := selection.layer_layout).alpha:
            removed = removed.take(range(layout.channels), layout.channel_axis)
        look: dict[str, Any] = {"contrast_limits": (-_LIMIT, _LIMIT), "gamma": 1}
        if tinted:
            look |= {"opacity": 1, "blending": "additive" if k else "translucent"}
        else:  # Each keeps an equal share of the mix.
            look |= {"opacity": 1 / (k + 1), "blending": "translucent_no_depth", "colormap": "gray"}
        layers.append((removed, selection.state(k, suffix, corner) | look))
    return layers


def of_whole_results(
    selection: Selection, results: Sequence[Array], scale: NoiseScale, cancel: threading.Event
) -> list[LayerData]:
    before = computed(selection.image.data[(slice(None),) * len(scale.layout.shape)])
    after = np.stack(results) if selection.joined else results[0]
    with Runner(None, None, cancel) as runner:
        sigmas = scale.sigmas(before, after, runner)
    return removed_layers(selection, before, after, sigmas, "removed noise")
