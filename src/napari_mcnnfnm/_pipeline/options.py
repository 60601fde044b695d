"""A run's options, checked before anything is read."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.checks import real_number, whole_number
from .._base.values import result_dtype
from .._noise.model import NoiseModel, Numbers
from .._noise.parts import Noise
from .._tiling.runner import Progress
from .choices import Choices
from .presets import PRESETS, ClosedForm
from .settings import Settings


@dataclass(frozen=True, kw_only=True)
class Options(Choices):
    """The arguments of `denoise` that do not depend on the image's axes."""

    sigma: Numbers | NoiseModel | None = None
    preset: str | Settings = "balanced"
    strength: float = 1.0
    tile_size: int | None = None
    dtype: Any = None
    workers: int | None = None
    progress: Progress | None = None

    @classmethod
    def of(cls, given: dict[str, Any], *others: str) -> "Options":
        known = list(cls.__dataclass_fields__)
        if unknown := sorted(set(given) - set(known)):
            raise TypeError(
                f"{unknown[0]!r} is no option. Choose from {', '.join([*known, *others])}."
            )
        return cls(**given)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.preset, Settings) and str(self.preset) not in PRESETS:
            raise ValueError(
                f"preset={self.preset!r} is unknown. "
                f"Give {', '.join(map(repr, PRESETS))} or a Settings."
            )
        if isinstance(self.sigma, NoiseModel) and isinstance(self.method, Settings):
            raise ValueError(
                "The paper's presets assume white noise, and take no NoiseModel as sigma. "
                "Give numbers, such as model.sigma, or use 'fast', 'balanced' or 'best'."
            )
        self._check_choices()
        self.given_noise()
        object.__setattr__(self, "strength", real_number("strength", self.strength, 0, 1e6))
        for name in ("tile_size", "workers"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        result_dtype(self.dtype, np.dtype(float))
        if self.progress is not None and not callable(self.progress):
            raise TypeError(
                f"progress={self.progress!r} cannot be called. Give a function of (done, total)."
            )

    def _check_choices(self) -> None:
        for name, value in self.changed_choices().items():
            if self.sigma is not None and name in ("noise", "per_plane"):
                raise ValueError(
                    f"{name}={value!r} is about measuring the noise, but sigma is given. "
                    "Leave out one of the two."
                )
            honoured = name == "per_plane" or value in ("white", "auto")
            if isinstance(self.method, Settings) and not honoured:
                raise ValueError(
                    f"The paper's presets cannot honour {name}={value!r}. "
                    "Leave it out, or use 'fast', 'balanced' or 'best'."
                )

    @property
    def method(self) -> ClosedForm | Settings:
        return self.preset if isinstance(self.preset, Settings) else PRESETS[self.preset]

    @property
    def destripes(self) -> bool:
        return self.remove_stripes and self.strength > 0

    def given_noise(self) -> Noise | None:
        if self.sigma is None:
            return None
        return (self.sigma if isinstance(self.sigma, NoiseModel) else NoiseModel(self.sigma))._noise
