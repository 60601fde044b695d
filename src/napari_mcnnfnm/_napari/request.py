"""What the widget's controls ask for, and the same as a script."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from .._base.axes import ChannelAxis
from .._noise.model import NoiseModel
from .._pipeline.options import Options
from .._pipeline.settings import Settings
from .selection import Selection


@dataclass(frozen=True)
class Request:
    layers: tuple[Any, ...]
    options: Options
    channel_axis: ChannelAxis = "auto"
    plane: tuple[int, ...] | None = None

    def selection(self) -> Selection:
        return Selection(self.layers, self.channel_axis, self.plane)

    @property
    def image_key(self) -> tuple[Any, ...]:
        """Equal for requests that denoise the same pixels."""
        return tuple(map(id, self.layers)), self.channel_axis, self.plane

    def as_python(self, target: Path | None = None) -> str:
        """Every text goes through `repr`, so that no name or path can become code."""
        options, names = self.options, ["denoise_layer"]
        arguments = {"preset": repr(options.preset), "strength": repr(options.strength)}
        if isinstance(options.preset, Settings):
            names.insert(0, "Settings")
            fields = "".join(
                f"        {name}={value!r},\n" for name, value in asdict(options.preset).items()
            )
            arguments["preset"] = f"Settings.paper(\n{fields}    )"
        plain = {
            "sigma": options.sigma,
            "dtype": options.dtype,
            "plane": self.plane,
            "target": target and str(target),
        }
        arguments |= {name: repr(value) for name, value in plain.items() if value is not None}
        if isinstance(options.sigma, NoiseModel):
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
