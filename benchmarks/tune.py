"""Tunes a preset's numbers, one at a time: tune.py DATA PRESET KIND NUMBER [NUMBER ...].

KIND is `grey`, `colour` or `cubes`. A NUMBER is a path into that recipe, such as `copies.low.end`
or `passes.0.edge`. The best values are printed, and belong in `_pipeline/presets.py`. Time is not
in the score, so compare it yourself after changing a step, a radius or a size.

Only every other native plane, one native volume and a third of Kodak are used. The rest is left
for `make bench`.
"""

import sys
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from datasets import (
    KODAK_TUNING,
    finest_error,
    gain,
    kodak,
    native,
    photographed,
    specimens,
    stack,
    true_share,
)
from measuring import spot_frame
from scipy import ndimage

from napari_mcnnfnm import denoise
from napari_mcnnfnm._pipeline.presets import RECIPES

FACTORS = 1.6, 1.6, 1.25, 1.25, 1.08  # Each round tries to multiply and divide by one of these.
LEAST_GAIN = 0.0005  # A change must raise the score by this many dB.
INVENTED = 1.0  # A result loses this many dB if all its fine detail is invented,
BLURRED = 0.3  # this many if the truth has twice the fine detail that it shows,
FINEST = 3.0  # and this many for each sigma of a pattern that the optics cannot have made.
CROP = np.s_[128:384, 128:384]


class Case(NamedTuple):
    group: str
    noisy: np.ndarray
    clean: np.ndarray
    options: dict


def _dimmed(group: str, pictures: list, levels: tuple, **options: object) -> list[Case]:
    return [
        Case(f"{group} {photons}", *photographed(clean, photons, 100 + k), options)
        for photons in levels
        for k, clean in enumerate(pictures)
    ]


def _photographs(data: Path, *, grey: bool) -> list[Case]:
    return [
        Case(f"Kodak {sigma}", noisy[CROP], clean[CROP], {"sigma": sigma})
        for sigma in (20, 50)
        for noisy, clean in (kodak(data, number, sigma, grey=grey) for number in KODAK_TUNING)
    ]


@cache
def cases(data: Path, kind: str) -> list[Case]:
    if kind == "cubes":
        options = {"along": 0, "keep_timing": False}
        bright = Case("stack", *stack(data, "hela", 50), options | {"sigma": 50})
        return [*_dimmed("volume", native(data, "volumes")[1:2], (1, 4, 20), **options), bright]
    binned = [clean for _, clean in specimens(data) if (clean.ndim == 2) == (kind == "grey")]
    common = _photographs(data, grey=kind == "grey") + _dimmed("binned", binned[::3][:6], (2, 20))
    if kind == "colour":
        return common
    planes = native(data, "planes")[::2]
    soft = [ndimage.gaussian_filter(clean, 2) for clean in planes[::2]]
    spots = [(spot_frame(width, 3, 1)[0] - 1) / 20 for width in (1, 1.3)]
    others = _dimmed("soft", soft, (30,)) + _dimmed("spots", spots, (20,))
    return common + _dimmed("native", planes, (1, 5, 40)) + others


def value_at(owner: object, path: str) -> object:
    for name in path.split("."):
        owner = owner[int(name)] if name.isdigit() else getattr(owner, name)
    return owner


def changed(owner: object, path: str, value: object) -> object:
    name, _, rest = path.partition(".")
    part = changed(value_at(owner, name), rest, value) if rest else value
    if name.isdigit():
        return (*owner[: int(name)], part, *owner[int(name) + 1 :])
    return (
        owner._replace(**{name: part})
        if isinstance(owner, tuple)
        else replace(owner, **{name: part})
    )


def _figures(data: Path, preset: str, kind: str, recipe: object, k: int) -> tuple[float, ...]:
    """A case's score, its gain, and the figure for what was invented."""
    RECIPES[preset] = replace(RECIPES[preset], **{kind: recipe})
    group, noisy, clean, options = cases(data, kind)[k]
    with warnings.catch_warnings(action="ignore"):
        result = denoise(noisy, preset=preset, workers=1, **options)
    gained = gain(result, noisy, clean)
    if group.startswith("soft"):
        finest = finest_error(result, noisy, clean)
        return gained - FINEST * finest, gained, finest
    planes = (np.moveaxis(each, -1, 0) if kind == "colour" else each for each in (result, clean))
    share = true_share(*planes)
    return gained - max(INVENTED * (1 - share), BLURRED * min(share - 1, 1)), gained, share


def score(pool: ProcessPoolExecutor, data: Path, preset: str, kind: str, recipe: object) -> tuple:
    """The mean score, and a line with each group's figures."""
    groups, measure = defaultdict(list), partial(_figures, data, preset, kind, recipe)
    found = list(pool.map(measure, range(len(cases(data, kind)))))
    for case, figures in zip(cases(data, kind), found, strict=True):
        groups[case.group].append(figures[1:])
    cells = ("{}: {:.2f}/{:.2f}".format(name, *np.mean(rows, 0)) for name, rows in groups.items())
    return np.mean(found, axis=0)[0], "  ".join(cells)


def tune(data: Path, preset: str, kind: str, paths: list[str]) -> None:
    recipe = getattr(RECIPES[preset], kind)
    with ProcessPoolExecutor() as pool:
        best, line = score(pool, data, preset, kind, recipe)
        print(f"{best:.3f}  {line}", flush=True)
        for factor in FACTORS:
            for path in paths:
                for step in (factor, 1 / factor):
                    trial = changed(recipe, path, float(f"{value_at(recipe, path) * step:.2g}"))
                    found = score(pool, data, preset, kind, trial)
                    if found[0] > best + LEAST_GAIN:
                        recipe, (best, line) = trial, found
                        break
            values = "  ".join(f"{path}={value_at(recipe, path)}" for path in paths)
            print(f"{best:.3f}  {line}\n    {values}", flush=True)


if __name__ == "__main__":
    folder, preset_name, kind_name, *numbers = sys.argv[1:]
    tune(Path(folder), preset_name, kind_name, numbers)
