"""What the controls ask for, as a script and in plain words. It needs no Qt."""

import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.advice import Offer, no_warnings
from ..._base.axes import ChannelAxis
from ..._noise.maps import SigmaMap
from ..._noise.model import NoiseModel
from ..._pipeline.options import CHOICES, SWITCHES, Options
from ..._pipeline.plan import make_plan
from ..._pipeline.settings import Settings
from ..._tiling.planes import PLACES, SPACE, TIME
from ..layers.selection import Selection
from ..messages import TAKEN_AS, label_of

_PLANES = {TIME: "time points", SPACE: "z-slices", PLACES: "positions"}


@dataclass(frozen=True)
class Request:
    layers: tuple[Any, ...]
    options: Options
    channel_axis: ChannelAxis = "auto"
    plane: tuple[int, ...] | None = None
    has_planes: bool = False
    sigma_code: str = ""  # A script names the file or the layer that the noise came from.

    def selection(self) -> Selection:
        return Selection(self.layers, self.channel_axis, self.plane)

    @property
    def image_key(self) -> tuple[Any, ...]:
        """A value that is equal for requests that denoise the same pixels."""
        return tuple(map(id, self.layers)), self.channel_axis, self.plane

    @property
    def suffix(self) -> str:
        """The text that is added to the results' names."""
        return f"denoised ({', '.join(self.changes)})" if self.changes else "denoised"

    @property
    def changes(self) -> list[str]:
        """All that differs from the widget's defaults, in words."""
        options, preset, words = self.options, self.options.preset, []
        if isinstance(preset, Settings):
            usual = asdict(Settings.paper())
            words += ["paper", *(f"{k} {v}" for k, v in asdict(preset).items() if v != usual[k])]
        elif preset != "balanced":
            words.append(preset)
        if options.strength != 1:
            words.append(f"strength {options.strength_in_words}")
        if isinstance(options.sigma, SigmaMap):
            words.append("map of sigma")
        elif options.sigma is not None:
            stated = options.sigma
            sigma = (stated if isinstance(stated, NoiseModel) else NoiseModel(stated)).sigma
            words.append(f"sigma {' '.join(f'{number:.4g}' for number in sigma[:4])}")
        for name, value in options.changed_choices().items():
            words += [label_of(Offer(name, value)).lower()] * (value != "auto")
        if options.along is None and self.plane is None and self.has_planes:
            words.append("planes apart")
        if self.plane:
            words.append(f"plane {' '.join(map(str, self.plane))}")
        if self.channel_axis != "auto":
            words.append(f"channel axis {self.channel_axis}".lower())
        words += [str(options.dtype)] * (options.dtype is not None)
        return words

    def as_python(self, target: Path | None = None) -> str:
        """Return a script.

        All text goes through `repr`, so that no name or path can become code.
        """
        options, names = self.options, ["denoise_layer"]
        arguments = {"preset": repr(options.preset), "strength": repr(options.strength)}
        if isinstance(options.preset, Settings):
            names.insert(0, "Settings")
            fields = "".join(
                f"        {name}={value!r},\n" for name, value in asdict(options.preset).items()
            )
            arguments["preset"] = f"Settings.paper(\n{fields}    )"
        plain = options.changed_choices() | {
            "sigma": options.sigma,
            "dtype": options.dtype,
            "plane": self.plane,
            "target": target and str(target),
        }
        arguments |= {name: repr(value) for name, value in plain.items() if value is not None}
        if self.sigma_code:
            arguments["sigma"] = self.sigma_code
        elif isinstance(options.sigma, NoiseModel):
            names.insert(0, "NoiseModel")
            arguments["sigma"] = f"NoiseModel.from_json({options.sigma.to_json()!r})"
        if self.channel_axis != "auto":
            arguments["channel_axis"] = repr(self.channel_axis)
        layers = ", ".join(f"viewer.layers[{str(layer.name)!r}]" for layer in self.layers)
        lines = "".join(f"    {name}={text},\n" for name, text in arguments.items())
        return (
            f"import napari\nfrom napari_mcnnfnm import {', '.join(names)}\n\n"
            'viewer = globals().get("viewer") or napari.current_viewer()\n'
            f"results = denoise_layer(\n    [{layers}],\n{lines})\n"
            "for layer in results:\n    viewer.add_layer(layer)\n"
        )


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
