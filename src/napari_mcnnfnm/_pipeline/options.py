"""A run's options, which are checked before anything is read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._base.advice import Argument, refusal
from .._base.axes import Layout
from .._base.checks import real_numbers, whole_number
from .._base.types import Array
from .._base.values import result_dtype
from .._noise.maps import SigmaMap, is_map
from .._noise.model import NoiseModel, Numbers
from .._noise.parts import Noise
from .._tiling.runner import Progress
from .choices import Choices
from .presets import PAPER_SETTINGS, PRESETS, RECIPES, Recipes
from .settings import Settings

_WEAKEST = 1e-15  # A lower strength could change no digit that the noise leaves intact.


@dataclass(frozen=True, kw_only=True)
class Options(Choices):
    """The arguments of `denoise` that do not depend on the image's axes."""

    sigma: Numbers | NoiseModel | SigmaMap | None = None
    preset: str | Settings = "balanced"
    strength: float | tuple[float, ...] = 1.0
    tile_size: int | None = None
    dtype: Any = None
    workers: int | None = None
    progress: Progress | None = None

    @classmethod
    def of(cls, arguments: dict[str, Any], *others: str) -> "Options":
        """Check keyword arguments. `others` names the caller's own, for the error message."""
        known = list(cls.__dataclass_fields__)
        if unknown := sorted(set(arguments) - set(known)):
            raise TypeError(
                f"{unknown[0]!r} is no option. Choose from {', '.join([*known, *others])}."
            )
        return cls(**arguments)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.paper_settings is None and str(self.preset) not in RECIPES:
            raise ValueError(
                f"preset={self.preset!r} is unknown. "
                f"Give {', '.join(map(repr, PRESETS))} or a Settings."
            )
        if is_map(self.sigma):
            object.__setattr__(self, "sigma", SigmaMap(self.sigma))
        self._check_choices()
        self.given_noise()
        strengths = real_numbers("strength", self.strength, 0, 1e6)
        object.__setattr__(self, "strength", strengths if np.ndim(self.strength) else strengths[0])
        for name in ("tile_size", "workers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        result_dtype(self.dtype, np.dtype(float))
        if self.progress is not None and not callable(self.progress):
            raise TypeError(
                f"progress={self.progress!r} cannot be called. Give a function of (done, total)."
            )

    def _check_choices(self) -> None:
        is_paper = self.paper_settings is not None
        if is_paper and isinstance(self.sigma, NoiseModel | SigmaMap):
            raise ValueError(
                "The paper's presets assume white noise, and take no NoiseModel or map as sigma. "
                "Give numbers, such as model.sigma, or use 'fast', 'balanced' or 'best'."
            )
        for name, value in self.changed_choices().items():
            argument = Argument(name, value)
            if self.sigma is not None and name in ("noise", "per_plane") and value:
                problem = " is about measuring the noise, but sigma is given."
                raise refusal(argument, problem, " Leave out one of the two.")
            if is_paper and name != "per_plane" and value not in ("white", "auto"):
                fix = ". Leave it out, or use 'fast', 'balanced' or 'best'."
                raise refusal("The paper's presets cannot honour ", argument, fix)

    @property
    def paper_settings(self) -> Settings | None:
        """The parameters of the paper's algorithm, or None for `fast`, `balanced` and `best`."""
        if isinstance(self.preset, Settings):
            return self.preset
        return PAPER_SETTINGS.get(str(self.preset))

    @property
    def recipes(self) -> Recipes:
        """The passes of `fast`, `balanced` or `best`."""
        return RECIPES[str(self.preset)]

    @property
    def removes_noise(self) -> bool:
        return bool(np.max(self.strength) >= _WEAKEST)

    @property
    def strength_in_words(self) -> str:
        return ", ".join(f"{each:g}" for each in np.ravel(self.strength))

    def strengths(self, layout: Layout) -> Array:
        """Return each channel's strength. Those of a mosaic's colours are alike."""
        count = layout.channels // layout.cell**2
        if isinstance(self.strength, tuple) and len(self.strength) != count:
            alpha = " besides alpha" * bool(layout.alpha)
            problem = f" is for {len(self.strength)} channel(s), but the image has {count}{alpha}."
            fix = " Give one strength, or one per channel, or check channel_axis."
            raise refusal(Argument("strength", self.strength), problem, fix)
        strengths = np.broadcast_to(self.strength, layout.channels)
        return np.where(strengths >= _WEAKEST, strengths, 0.0)

    def given_noise(self) -> Noise | None:
        """Return the noise that the user gave as `sigma`, or None if that is a map or missing."""
        if self.sigma is None or isinstance(self.sigma, SigmaMap):
            return None
        return (self.sigma if isinstance(self.sigma, NoiseModel) else NoiseModel(self.sigma))._noise

    @property
    def input_files(self) -> tuple[Path, ...]:
        """The files from which the noise was read. No result may replace them."""
        source = self.sigma if isinstance(self.sigma, SigmaMap) else self.given_noise()
        return source.files if source else ()

    def check_inputs(self) -> None:
        """Raise if a map that is read during the run has been rewritten since it was opened."""
        if isinstance(self.sigma, SigmaMap):
            self.sigma.check_unchanged()

    def maps_record(self) -> dict[str, Any] | None:
        """Name the given maps by their checksums. The first call reads all of a lazy map."""
        noise = self.given_noise()
        maps = self.sigma if isinstance(self.sigma, SigmaMap) else noise and noise.maps
        return maps.record if maps else None
