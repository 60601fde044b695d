"""Says in plain words what an image is taken for, and how a result was made. It needs no Qt."""

import json
from typing import Any

import numpy as np

from ..._base.advice import no_warnings
from ..._noise.model import NoiseModel
from ..._pipeline.choices import CHOICES, SWITCHES
from ..._pipeline.options import Options
from ..._pipeline.plan import make_plan
from ..._tiling.planes import PLACES, SPACE, TIME
from ..layers.selection import Selection
from ..messages import TAKEN_AS

_PLANES = {TIME: "time points", SPACE: "z-slices", PLACES: "positions"}


def _counted(count: int, what: str) -> str:
    return f"{count} {what}{'s' * (count != 1)}"


def what_it_is(selection: Selection) -> str:
    image, layout = selection.image, selection.image.layout
    colours = "colour" if selection.states[0]["rgb"] else _counted(layout.channels, "channel")
    planes = [
        f"{layout.shape[axis]} "
        + _PLANES.get(image.role(axis), f"planes along axis {image.name(axis)}")
        for axis in layout.stack_axes
        if layout.shape[axis] > 1
    ]
    return ", ".join([f"{layout.size[1]} x {layout.size[0]} pixels", colours, *planes]) + "."


def what_its_planes_are(selection: Selection, options: Options) -> str:
    """Say in a few words what the planes are treated as. This reads a sample."""
    with no_warnings():
        plan = make_plan(selection.image, selection.options(options))
    return treatment_in(plan.record())


def treatment_in(record: Any) -> str:
    if (along := record.get("along")) is None:
        return "separate planes"
    return (
        "volumes in time" if isinstance(along, list) else TAKEN_AS[bool(record.get("keep_timing"))]
    )


def how_it_was_made(record: Any) -> str:
    """Say a result's settings. Its record comes from a file, and so may hold anything."""
    try:
        strengths = ", ".join(f"{each:g}" for each in np.ravel(record["strength"]))
        parts = [f"preset {record['preset']}", f"strength {strengths}"]
        names = ("per_plane", *SWITCHES)
        parts += [CHOICES[name].metadata["label"].lower() for name in names if record.get(name)]
        if record.get("along") is not None:
            parts.append(f"treated as {treatment_in(record)}")
        if (noise := record.get("noise", "auto")) != "auto":
            parts.append(f"noise kind {noise}")
        model = NoiseModel.from_json(json.dumps(record["noise_model"]))
        sigmas = ", ".join(f"{sigma:.3g}" for sigma in model.sigma[:4])
        how = "measured" if record["noise_estimated"] else "given"
        parts.append(f"{how} noise of {sigmas}{' with maps' * ('noise_maps' in record)}")
        return f"Denoised by version {record['version']} with: {', '.join(parts)}."
    except (AttributeError, KeyError, TypeError, ValueError):
        return "This is a denoised image, whose record is damaged."
