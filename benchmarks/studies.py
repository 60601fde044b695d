"""The paper's three studies, from our code: convergence, shrinkage, and PSNR against alpha."""

from pathlib import Path

import numba
import numpy as np
from datasets import UNEQUAL, kodak, psnr
from matplotlib.figure import Figure
from report import DOCS

from napari_mcnnfnm import Settings, denoise
from napari_mcnnfnm._core.patches import SLACK
from napari_mcnnfnm._core.shrinkage import nnfn_gains
from napari_mcnnfnm._core.simd import LANES, like, load
from napari_mcnnfnm._core.tile import Tile
from napari_mcnnfnm._pipeline.stages.paper import paper_passes

CROP = np.s_[200:296, 300:396]


def _convergence(axes, noisy: np.ndarray) -> None:
    sigma = np.divide(UNEQUAL, max(UNEQUAL))
    planes = np.pad(np.moveaxis(noisy, -1, 0) / max(UNEQUAL), ((0, 0), (0, 0), (0, SLACK)))
    planes = np.ascontiguousarray(planes[:, None], np.float32)
    keys = np.array([(0, y, x) for y in range(0, 91, 15) for x in range(0, 91, 15)])
    tile = Tile(planes, None, noisy.shape[1], None, keys, None, lambda: None, np.int64)
    for mu, style in ((1.002, "-"), (1.1, "--")):
        (one,) = paper_passes(Settings.paper(passes=1, admm_steps=80, mu=mu, tolerance=0), sigma)
        levels = np.tile(sigma, (len(keys), 1))
        _, residuals = one.solve(
            tile, planes, one.groups(tile, planes), levels, one.problems[0], 0.0
        )
        for k, name in enumerate(("|X - Z|", "change in X", "change in Z")):
            axes.semilogy(
                range(1, 81),
                residuals[..., k].mean(axis=0),
                f"C{k}{style}",
                label=f"{name}, mu {mu}",
            )
    axes.set(title="ADMM's residuals", xlabel="step", ylabel="mean over 49 groups, in sigmas")


@numba.njit
def _gains(values, tau, alpha):
    lanes = load(values, (0, 0))
    nnfn_gains(values, len(values), like(lanes, tau), alpha, like(lanes, 0), np.inf)


def _shrinkage(axes) -> None:
    values = np.linspace(1, 100, 12)
    for alpha in (0.0, 1.0, 2.0, 4.0):
        gains = np.repeat(values[:, None], LANES, axis=1)
        _gains(gains, 28.0, alpha)
        axes.plot(values, values * gains[:, 0], ".-", label=f"alpha {alpha:g}")
    axes.plot(values, values, "k:", label="unchanged")
    axes.set(title="Shrinkage at tau 28, uncapped", xlabel="singular value", ylabel="after")


def _alpha(axes, pairs: dict[int, list[np.ndarray]]) -> None:
    alphas = np.linspace(0.85, 2.1, 6)
    for number, (noisy, clean) in pairs.items():
        scores = np.array(
            [
                psnr(denoise(noisy, UNEQUAL, preset=Settings.paper(alpha=each)), clean)
                for each in alphas
            ]
        )
        axes.plot(
            alphas, scores - scores[0], ".-", label=f"kodim{number:02}, from {scores[0]:.1f} dB"
        )
    axes.set(title="PSNR against alpha, 96 x 96 crops", xlabel="alpha", ylabel="gain in dB")


def draw(data: Path) -> None:
    pairs = {
        number: [image[CROP] for image in kodak(data, number, UNEQUAL, shared_field=True)]
        for number in (1, 5, 23)
    }
    figure = Figure((11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3)
    _convergence(panels[0], pairs[1][0])
    _shrinkage(panels[1])
    _alpha(panels[2], pairs)
    for axes in panels:
        axes.legend(fontsize=7)
        axes.grid(alpha=0.3)
    figure.savefig(DOCS / "images" / "studies.png", dpi=100)
