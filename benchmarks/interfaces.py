"""What each way of calling costs beside the function, on pictures that nothing was tuned to."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import recordings
import tifffile
from datasets import kodak
from report import best_of, publish, seconds, table
from skimage import data as samples
from widget import rest, until

from napari_mcnnfnm import assess, denoise, denoise_file
from napari_mcnnfnm._cli import main

_SCRIPT = (
    "import numpy as np; from napari_mcnnfnm import denoise;"
    "denoise(np.random.default_rng(0).normal(size=(48, 48, 3)))"
)


def _counts(light: np.ndarray) -> np.ndarray:
    return np.random.default_rng(0).poisson(light).astype("u2")


def _images() -> Iterator[tuple[str, np.ndarray, str]]:
    tissue, cell = samples.immunohistochemistry() / 4, samples.cell()[:512, :512] / 4
    turning = np.sin(np.linspace(0, 3, 32))[:, None, None]
    yield "Grey, 256 x 256", _counts(cell[128:384, 128:384]), "YX"
    yield "Colour, 3072 x 3072", _counts(np.tile(tissue, (6, 6, 1))), "YXS"
    yield "Z-stack, 32 x 512 x 512", _counts(cell * turning + tissue[..., 0] * (1 - turning)), "ZYX"
    yield "Time-lapse, 300 x 128 x 128", _counts(recordings.neurons(300, 128, seed=7).light), "TYX"
    yield "32 bands of 256 x 256", recordings.spectra(32, 5, 256).noisy.astype("f4"), "CYX"


def _in_the_viewer(viewer: Any, panel: Any, path: Path) -> Iterator[float]:
    """Yield the seconds until the preview shows, and until the result does."""
    from napari_mcnnfnm._napari.work.run import Task

    for button in (panel.preview, panel.denoise):
        viewer.layers.clear()
        viewer.open(path, plugin="napari")
        until(lambda: not Task.running)
        rest(0.3)
        yield seconds(lambda b=button: (b.native.click(), until(lambda: len(viewer.layers) > 1)))
        panel.preview.native.setChecked(False)
        until(lambda: not Task.running)


def measure(data: Path) -> None:
    import napari

    viewer, rows = napari.Viewer(), []
    panel = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise")[1]._panel
    for title, image, axes in _images():
        along = {"ZYX": "z", "TYX": "t"}.get(axes)
        options = {"along": 0, "keep_timing": along == "t"} if along else {}
        run = partial(denoise, channel_axis={"YXS": -1, "CYX": 0}.get(axes), **options)
        with tempfile.TemporaryDirectory() as name:
            folder, numbers = Path(name), count()
            (folder / "in").mkdir()
            how = {
                "metadata": {"axes": axes, "PhysicalSizeZ": 1},
                "photometric": "rgb" if "S" in axes else "minisblack",
            }
            tifffile.imwrite(path := folder / "in" / "a.ome.tif", image, **how)
            flags = ["--quiet", *["--along", along] * bool(along)]
            own, *others = best_of(
                2,
                partial(run, image),
                lambda run=run, image=image: run(da.from_array(image, 512, name=False)).compute(),
                partial(main, [str(path), str(folder / "a.tif"), "--overwrite", *flags]),
                lambda f=folder, n=numbers, a=along: denoise_file(
                    f / "in", f / str(next(n)), along=a
                ),
            )
            others += _in_the_viewer(viewer, panel, path)
            viewer.layers.clear()
        rows.append((title, own, *np.divide(others, own)))
    viewer.close()
    header = "Two workers", "function, seconds", "lazy", "command", "folder", "preview", "widget"
    publish("interfaces", table(header, rows))


def _many_files(folder: Path, light: np.ndarray) -> float:
    (folder / "in").mkdir()
    for k in range(1000):
        part = light[k % 400 :, k % 650 :][:96, :96]
        tifffile.imwrite(
            folder / "in" / f"{k}.tif", np.random.default_rng(k).poisson(part).astype("u2")
        )
    run = partial(denoise_file, folder / "in", workers=1)
    both = partial(run, folder / "a", shared_noise=True, report=folder / "report.html")
    return seconds(both) / seconds(partial(run, folder / "b"))


def _start(folder: Path) -> float:
    # An installed package has its bytecode, so this run writes it once.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder)}
    codes = _SCRIPT, "import numba, scipy.ndimage"
    calls = (
        partial(subprocess.check_call, [sys.executable, "-c", e], env=environment) for e in codes
    )
    return np.divide(*best_of(6, *calls))


def overheads(data: Path) -> None:
    noisy, clean = kodak(data, 5, 25.0)
    run, large = partial(denoise, workers=1), np.tile(noisy, (6, 4, 1)).astype("f4")

    def lazily() -> None:
        denoise(da.from_array(large, 512, name=False)).compute(scheduler="synchronous")

    tested = best_of(5, partial(assess, noisy, workers=1), partial(run, noisy))
    with tempfile.TemporaryDirectory() as name:
        rows = [
            ("`assess` of a photograph, against `denoise`", np.divide(*tested)),
            (
                "Lazy in chunks of 512, against 3072 x 3072 in memory",
                np.divide(*best_of(3, lazily, partial(run, large))),
            ),
            (
                "1,000 small files with a shared model and a report, against neither",
                _many_files(Path(name), 20 + clean[..., 0] / 4),
            ),
            (
                "A script on 48 x 48 pixels, against importing Numba and `scipy.ndimage`",
                _start(Path(name)),
            ),
        ]
    publish("overheads", table(("One thread", "times as long"), rows))
