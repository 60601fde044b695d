"""`make pictures`: the figures of the README and the guides, from the guides' own code."""

import contextlib
import re
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import practice_data
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import ndimage
from skimage import color, filters, measure

from napari_mcnnfnm import denoise

DOCS = Path(__file__).resolve().parent.parent / "docs"
FOLDER = Path(sys.argv[1]).resolve() if sys.argv[1:] else DOCS / "images"


def variables_of(guide: str) -> dict[str, Any]:
    """Run a guide's Python code, and return its variables."""
    variables: dict[str, Any] = {}
    text = (DOCS / "guides" / f"{guide}.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, variables)
    return variables


def show(axes: Axes, title: str, image: np.ndarray, limits: tuple[float, float]) -> None:
    axes.imshow(image, cmap="gray", vmin=limits[0], vmax=limits[1], interpolation="nearest")
    axes.set_title(title)
    axes.set_axis_off()


def row_of(images: dict[str, np.ndarray], limits: tuple[float, float]) -> Figure:
    figure = Figure((9, 9 / len(images) + 0.3), layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, len(images)), images.items(), strict=True):
        show(axes, title, image, limits)
    return figure


def before_and_after() -> Figure:
    photons = 6 * practice_data.tissue()[200:360, 200:360]
    raw = (practice_data.recorded(photons) - practice_data.OFFSET) / practice_data.GAIN
    blurs = (ndimage.gaussian_filter(raw, (w, w, 0)) for w in np.geomspace(0.5, 4, 25))
    blurred = min(blurs, key=lambda blur: np.mean((blur - photons) ** 2))
    images = {"raw": raw, "best Gaussian blur": blurred, "MC-NNFNM": denoise(raw)}
    in_colour = {title: np.clip(image[..., [1, 0, 1]] / 6, 0, 1) for title, image in images.items()}
    return row_of(in_colour, (0, 1))


def segment() -> Figure:
    guide = variables_of("segment-a-z-stack")
    raw, clean = guide["raw"][12], guide["clean"][12]
    specks = measure.label(raw > filters.threshold_otsu(guide["raw"]))
    images = {"raw": raw, "its objects": color.label2rgb(specks)}
    images |= {"denoised": clean, "its objects ": color.label2rgb(guide["labels"][12])}
    return row_of(images, (98, 112))


def spots() -> Figure:
    guide = variables_of("count-spots")
    raw = guide["raw"]
    images = {"raw": raw, "default": denoise(raw, dtype="float32"), "keep_spots": guide["clean"]}
    figure = row_of(images, (120, 185))
    figure.axes[2].plot(*guide["spots"].T[::-1], "o", ms=16, mfc="none", mec="orange")
    for axes in figure.axes:
        axes.set(xlim=(0, 128), ylim=(128, 0))
    return figure


def traces() -> Figure:
    guide, figure = variables_of("extract-traces"), Figure((9, 4.4), layout="constrained")
    raw, clean, cell = guide["raw"], guide["clean"], guide["cells"][0]
    axes = figure.subplot_mosaic("ac;bd", width_ratios=(1, 3))
    for key, title, frames in (("a", "raw", raw), ("b", "denoised", clean)):
        show(axes[key], title, frames[100], (98, 120))
    axes["b"].contour(cell, [0.5], colors="orange", linewidths=1)
    pixel = np.s_[:, *np.rint(ndimage.center_of_mass(cell)).astype(int)]
    for key, title, before, after in (
        ("c", "one pixel", raw[pixel], clean[pixel]),
        ("d", "the mean of its cell", guide["raw_traces"][0], guide["traces"][0]),
    ):
        axes[key].plot(before, c="0.7", lw=2, label="raw")
        axes[key].plot(after, c="C1", lw=1, label="denoised")
        axes[key].set(title=title, ylabel="counts", xlim=(0, len(raw)))
    axes["d"].set_xlabel("frame")
    axes["d"].legend(ncols=2)
    return figure


def camera() -> Figure:
    guide = variables_of("calibrate-a-camera")
    raw, clean = guide["raw"], guide["clean"]
    images = {"raw": raw, "no calibration": denoise(raw, dtype="float32"), "calibrated": clean}
    return row_of(images, (98, 114))


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        practice_data.main()
        before_and_after().savefig(FOLDER / "before-and-after.jpg", dpi=110)
        for draw in (segment, spots, traces, camera):
            draw().savefig(FOLDER / f"{draw.__name__}.png", dpi=90)


if __name__ == "__main__":
    main()
