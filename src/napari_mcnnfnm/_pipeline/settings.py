"""The paper's parameters."""

from dataclasses import dataclass
from typing import Any, Literal

from .._base.values import real_number, whole_number

WHOLE_RANGES = {
    "patch_size": (2, 32),
    "patch_step": (1, 32),
    "search_radius": (1, 100),
    "group_size": (2, 256),
    "group_size_drop": (0, 256),
    "passes": (1, 100),
    "rematch_every": (1, 100),
    "admm_steps": (1, 1000),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The parameters of the paper's algorithm, to pass as ``preset``.

    Start from `Settings.paper`, which has the defaults, or from `Settings.paper_real`. A value
    outside its range raises an error that names the range.

    Attributes
    ----------
    patch_size : int
        The side of a patch, in pixels.
    patch_step : int
        The distance between key patches.
    search_radius : int
        How far from its key patch a group's members may lie.
    group_size, group_size_drop : int
        M, the patches in a group, and how many fewer each new matching takes.
    passes : int
        How often the image is filtered.
    rematch_every : int
        The passes that share one matching.
    feedback : float
        The share of the removed noise that is put back before each pass.
    lam, alpha : float
        The weight of the regulariser, and of the Frobenius norm within it.
    rho, mu, mu_drop : float
        ADMM's first penalty, its factor per step, and how much that factor falls with each new
        matching, though never below 1.
    admm_steps : int
        The most ADMM steps per group and pass.
    tolerance : float or None
        Stops a group's ADMM once ``|X - Z|`` and the changes in X and Z are all within this, in
        units of the largest sigma. None always takes every step.
    noise_update : {"remaining", "removed"}
        With "remaining", each pass filters the last one's result, for the noise still in it. With
        "removed", each pass filters the same groups of noisy patches, for as much noise as the
        last one took from them; feedback and new matchings then play no part.

    Examples
    --------
    >>> Settings.paper(passes=3).passes
    3
    """

    patch_size: int = 6
    patch_step: int = 5
    search_radius: int = 20
    group_size: int = 60
    group_size_drop: int = 10
    passes: int = 5
    rematch_every: int = 2
    feedback: float = 0.1
    lam: float = 0.86
    alpha: float = 1.9
    rho: float = 0.86
    mu: float = 1.002
    mu_drop: float = 0.001
    admm_steps: int = 10
    tolerance: float | None = None
    noise_update: Literal["remaining", "removed"] = "remaining"

    @classmethod
    def paper(cls, **changes: Any) -> "Settings":
        """The settings of ``preset="paper"``, for simulated noise, with any changes."""
        return cls(**changes)

    @classmethod
    def paper_real(cls, **changes: Any) -> "Settings":
        """The settings of ``preset="paper-real"``, for camera noise, with any changes.

        They have lam 4.86, rho 4.55, alpha 1.05, mu 1.001, two passes and the update "removed".
        """
        real = {"lam": 4.86, "rho": 4.55, "alpha": 1.05, "mu": 1.001, "passes": 2}
        return cls(**{**real, "noise_update": "removed", **changes})

    def __post_init__(self) -> None:
        plain: dict[str, float] = {
            name: whole_number(name, getattr(self, name), *limits)
            for name, limits in WHOLE_RANGES.items()
        }
        plain["feedback"] = real_number("feedback", self.feedback, 0, 1)
        plain["lam"] = real_number("lam", self.lam, 0, 1e6, above=True)
        plain["alpha"] = real_number("alpha", self.alpha, 0, 1e6)
        plain["rho"] = real_number("rho", self.rho, 1e-6, 1e6)
        plain["mu"] = real_number("mu", self.mu, 1, 100)
        plain["mu_drop"] = real_number("mu_drop", self.mu_drop)
        if self.tolerance is not None:
            plain["tolerance"] = real_number("tolerance", self.tolerance)
        for name, value in plain.items():  # NumPy's numbers would not go into JSON.
            object.__setattr__(self, name, value)
        self._check_together()

    def _check_together(self) -> None:
        if self.noise_update not in ("remaining", "removed"):
            raise ValueError(
                f"noise_update={self.noise_update!r} is unknown. Give 'remaining' or 'removed'."
            )
        if self.patch_step > self.patch_size:
            raise ValueError(
                f"patch_step={self.patch_step} would leave gaps at patch_size={self.patch_size}. "
                f"Give a patch_step of at most {self.patch_size}."
            )
        if self.group_size > (room := (self.search_radius + 1) ** 2):
            raise ValueError(
                f"search_radius={self.search_radius} finds only {room} patches in a corner. "
                f"Lower group_size={self.group_size}, or raise search_radius."
            )
        drops = (self.passes - 1) // self.rematch_every if self.noise_update == "remaining" else 0
        if self.group_size - drops * self.group_size_drop < 2:
            raise ValueError(
                f"group_size={self.group_size} falls below 2 within passes={self.passes}. "
                f"Lower group_size_drop={self.group_size_drop} or passes."
            )
        if self.mu > (1e30 / self.rho) ** (1 / self.admm_steps):
            raise ValueError(
                f"mu={self.mu} lets rho overflow within admm_steps={self.admm_steps}. Lower either."
            )
