"""The passes of each preset.

They were tuned on Kodak's images 1, 4, 7, ..., 22 in colour and in grey, on every third of the grey
specimens, on the stacks brain_mri, calcium, comets, hela and sections_em, and on FMD's repeats.
The smaller copies were tuned with `benchmarks/tune.py`, which names its data, and those for
coloured noise on CC15, PolyU and FMD's wide-field frames.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from .._core.closed_form import NnfnPass, WienerPass
from .._tiling.halving import Ramp
from .recipes import Copies, OnePass, Passes, Recipe, Stack
from .settings import Settings


@dataclass(frozen=True, kw_only=True)
class Recipes:
    """One preset's recipe for each kind of image."""

    colour: Recipe
    grey: Recipe  # One component is a third of the work, so it can afford more per pixel.
    cubes: Recipe  # This is for four or more planes with white noise that change slowly.
    moving: Recipe  # This is for any other planes that have something in common.
    still: Recipe  # This is for repeats of one scene.
    shapes: Recipe  # This is for the many small pictures of what recurs in a time-lapse.
    wave_overlap: int = 32  # With less, a faint wave near the edge of a window keeps less.

    def chosen(self, components: int, stack: Stack | None, *, white: bool, dim: bool) -> Recipe:
        """Choose the passes for single planes or a `stack`, with `white` or other noise."""
        if stack is None:
            return self.colour if components > 1 else self.grey
        # In `dim` planes, noise hides what depth would gain, but not how slowly they change.
        is_slow = stack.is_slow or (dim and stack.octaves_rougher <= 1)
        has_cubes = is_slow and white and not stack.shared and stack.planes >= 4
        recipe = self.still if stack.is_still else self.cubes if has_cubes else self.moving
        return replace(recipe, stack=stack)


# A radius of 4 k - 1 fills the vectors of the search. Passes on different grids hide each other's
# weak spots. Larger groups buy more per second than smaller steps do.
# It matches on 12x12 pixels, which noise misleads less.
_wide = partial(NnfnPass, stride=3, margin=2)
_again = partial(NnfnPass, phase=1, feedback=0.5, guide_feedback=0.85, edge=0.52, mean_level=0.7)
_wiener = partial(WienerPass, phase=2, level=0.8, guide_feedback=0.55)
_pairs = partial(
    NnfnPass, depth=2, depth_step=2, depth_radius=4, depth_spacing=2, overlap_cost=20, beta=2.5
)
_cubes = partial(
    _wiener,
    cubes=True,
    depth=4,
    depth_step=3,
    depth_radius=3,
    stride=1,
    guide_feedback=0.33,
    mean_level=0.5,
    overlap_cost=12,
    beta=2.7,
)
_slabs = partial(
    _wiener,
    depth=3,
    depth_step=2,
    depth_radius=2,
    depth_guides=2,
    guide_feedback=0.4,
    mean_level=0.6,
)
_moving = partial(_wide, depth_radius=2, beta=2, overlap_cost=22, alpha=6)
_moving_wiener = partial(_slabs, depth=2, depth_step=1, beta=2.6, overlap_cost=14, inertia=0.3)
_repeats = partial(NnfnPass, depth=8, depth_step=4, mean_level=3, alpha=6)
# A higher `change_level` suits a still scene, but lets its texture show through what moves over it.
_repeats_wiener = partial(_wiener, depth=8, depth_step=4, change_level=2)
_last = partial(_wiener, size=32, inertia=0.35, level=0.68, quiet=0.3)


_COPIES = Copies(
    passes=(
        _wide(step=6, radius=11, size=24, edge=0.94, alpha=2.5, overlap_cost=16),
        _wiener(step=6, radius=15, size=16),
    ),
    low=Ramp(0.0015, 0.02),
    high=Ramp(0.015, 0.08),
    worth_running=0.0015,
    share=0.45,
)
# Texture can pass for such noise, so the finer scales count from less detail on.
_COLOURED_COPIES = Copies(
    passes=(
        NnfnPass(step=7, radius=7, size=16, stride=1, overlap_cost=200, edge=0.9, mean_level=1),
        _wiener(
            step=6, radius=7, size=16, stride=1, overlap_cost=60, guide_feedback=1.5, level=0.32
        ),
    ),
    low=Ramp(0.0005, 0.01),
    high=Ramp(0.005, 0.03),
    worth_running=0.0005,
    share=0.5,
    least=2,
)


_FAST_COPIES = replace(
    _COPIES,
    passes=(
        _wide(step=7, radius=7, size=16, edge=1.05, overlap_cost=25),
        _wiener(step=7, radius=11, size=16),
    ),
    worth_running=0.008,
)


def _more_thorough(copies: Copies) -> Copies:
    passes = (replace(each, step=each.step - 2, radius=each.radius + 4) for each in copies.passes)
    return replace(copies, passes=tuple(passes))


def _fast_planes(*passes: OnePass) -> Recipe:
    return Recipe(passes, _FAST_COPIES, _COLOURED_COPIES)


def _best_planes(*passes: OnePass) -> Recipe:
    """These passes invent less, so the full size counts from less detail on."""
    white = replace(_COPIES, low=Ramp(0.0015, 0.012), high=Ramp(0.011, 0.06), least=1)
    return Recipe(passes, _more_thorough(white), _more_thorough(_COLOURED_COPIES))


def _of_stacks(*passes: OnePass, coarse: Passes = ()) -> Recipe:
    """Unless `coarse` passes are given, the copies get the same ones with a shorter search."""
    coarse = coarse or tuple(
        replace(each, radius=min(each.radius, 7), depth_radius=min(each.depth_radius, 2))
        for each in passes
    )
    return Recipe(
        passes,
        replace(_COPIES, passes=coarse, high=Ramp(0.03, 0.15), worth_running=0.015),
        _COLOURED_COPIES,
    )


def _of_moving_planes(step: int, radius: int, size: int) -> Recipe:
    grid: dict[str, Any] = {"step": step, "radius": radius, "size": size}
    return _of_stacks(_moving(**grid), _moving_wiener(**grid))


def _of_repeats(step: int, radius: int, sizes: tuple[int, int], depth_step: int = 4) -> Recipe:
    first = _repeats(step=step, radius=radius, size=sizes[0], depth_step=depth_step)
    return _of_stacks(first, _repeats_wiener(step=step, radius=radius, size=sizes[1]))


_straddling = partial(
    _wiener, step=8, phase=4, inertia=0.15
)  # Its patches straddle the first pass's.
_FINE_SHAPES = Recipe(
    (
        _wide(step=6, radius=23, size=32, beta=2, alpha=6, edge=0.97, quiet_value=0.95),
        _wiener(step=6, radius=23, size=32, level=0.7, inertia=0.22, mean_level=1.2),
    ),
    replace(_COPIES, least=1),
    _COLOURED_COPIES,
)
_FAST_PAIRS = _pairs(step=7, radius=7, size=16, edge=1.08, mean_level=3, alpha=2)
_PAIRS = _pairs(step=6, radius=11, size=32, stride=3, margin=2, alpha=6)
_CUBES = _cubes(step=3, radius=7, size=32, depth_guides=4)

_SHAPES = _fast_planes(
    _wide(step=6, radius=11, size=16, mean_level=3), _wiener(step=6, radius=15, size=16)
)
_FAST = Recipes(
    wave_overlap=8,
    shapes=_SHAPES,
    colour=_fast_planes(
        NnfnPass(
            step=8, radius=11, size=16, beta=1, edge=0.96, mean_level=3, alpha=2.6, quiet_energy=1.5
        ),
        _straddling(radius=15, size=16, guide_feedback=1.1, overlap_cost=12),
    ),
    grey=_fast_planes(
        NnfnPass(step=8, radius=15, size=16, beta=1.2, mean_level=2.5),
        _straddling(radius=15, size=16),
    ),
    cubes=_of_stacks(
        _FAST_PAIRS, _cubes(step=4, radius=3, size=16, depth_guides=2, overlap_cost=6)
    ),
    moving=_of_moving_planes(7, 7, 16),
    still=_of_repeats(7, 11, (16, 16), depth_step=6),
)
_BALANCED = Recipes(
    shapes=_SHAPES,
    colour=Recipe(
        (
            _wide(
                step=8,
                radius=15,
                size=24,
                guides=2,
                edge=0.96,
                mean_level=3,
                overlap_cost=40,
                beta=1.1,
                quiet_energy=1.5,
            ),
            _straddling(radius=23, size=32, guide_feedback=0.97, mean_level=0.7, overlap_cost=4.2),
        ),
        replace(_COPIES, worth_running=0.005),
        _COLOURED_COPIES,
    ),
    grey=Recipe(
        (
            _wide(step=8, radius=23, size=24, beta=1.4, alpha=4.3, edge=0.97, quiet_value=0.95),
            _straddling(
                radius=23, size=32, level=0.7, mean_level=1.2, guide_feedback=0.46, beta=1.4
            ),
        ),
        _COPIES,
        _COLOURED_COPIES,
    ),
    cubes=_of_stacks(_PAIRS, _CUBES),
    moving=_of_moving_planes(6, 11, 32),
    still=_of_repeats(6, 23, (24, 32)),
)
_BEST = Recipes(
    shapes=_FINE_SHAPES,
    colour=_best_planes(
        _wide(step=5, radius=23, size=32, beta=2, guides=2, alpha=9.6, mean_level=2.5),
        _again(step=4, radius=31, size=32, guides=2, inertia=0.1, guide_feedback=1.1),
        _wiener(step=3, radius=39, size=32, guides=2, guide_feedback=0.35, level=0.68, inertia=0.3),
    ),
    grey=_best_planes(
        _wide(step=4, radius=23, size=48, beta=2, edge=0.9, alpha=6),
        _again(step=4, radius=39, size=48, inertia=0.1, guide_feedback=1, margin=1, mean_level=0.3),
        _again(
            step=4,
            radius=23,
            size=48,
            phase=3,
            feedback=0.24,
            edge=0.24,
            inertia=0.1,
            guide_feedback=0.5,
            overlap_cost=2,
        ),
        _last(step=3, radius=31, guide_feedback=0.21, level=0.58),
    ),
    cubes=_of_stacks(
        _pairs(step=5, radius=11, size=32, stride=3, margin=2, alpha=6, edge=0.935, mean_level=0.6),
        _again(
            cubes=True,
            depth=4,
            depth_step=3,
            depth_radius=4,
            stride=1,
            step=3,
            radius=7,
            size=32,
            depth_guides=4,
            beta=2.7,
            overlap_cost=4.5,
            inertia=0.05,
            guide_feedback=0.65,
        ),
        _cubes(step=2, radius=7, size=32, depth_guides=4, depth_step=2, inertia=0.4, level=0.7),
        _slabs(step=4, radius=11, size=32, depth_radius=3, overlap_cost=6.6, inertia=0.7),
        coarse=(replace(_PAIRS, step=4), replace(_CUBES, step=2)),
    ),
    moving=_of_stacks(
        _moving(step=4, radius=11, size=48, depth_radius=4),
        _moving_wiener(step=3, radius=15, size=32, depth_radius=4),
    ),
    still=_of_stacks(
        _repeats(step=4, radius=23, size=32, depth_step=3),
        _repeats_wiener(step=3, radius=23, size=32, depth_step=3),
    ),
)
RECIPES = {"fast": _FAST, "balanced": _BALANCED, "best": _BEST}
PAPER_SETTINGS = {"paper": Settings.paper(), "paper-real": Settings.paper_real()}
PRESETS = (*RECIPES, *PAPER_SETTINGS)
