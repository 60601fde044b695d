"""Installs into a new venv outside the checkout, and uses the command and the plugin there.

It does so with the newest dependencies, and then with the lowest that are declared.

Usage: check_install.py {wheel,sdist,git} [PYTHON]
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
USE = """
import subprocess, sys
from pathlib import Path
import mrcfile, npe2, numpy as np, tifffile
from napari.layers import Image
import napari_mcnnfnm

assert Path(sys.prefix) in Path(napari_mcnnfnm.__file__).parents
noisy = np.random.default_rng(0).normal(100, 10, (96, 96))
np.save("noisy.npy", noisy)
mrcfile.write("noisy.mrc", noisy.astype("f4"), overwrite=True)
command = Path(sys.executable).with_name("mcnnfnm")
for source, target, *more in (
    ("noisy.npy", "a.zarr"),
    ("a.zarr", "a.ome.tif", "--sigma", "0"),
    ("a.ome.tif", "clean.npy", "--sigma", "0"),
    ("noisy.mrc", "a.png", "--dtype", "uint8"),
    ("a.png", "a.tif", "--sigma", "0"),
):
    subprocess.run([command, source, target, *more, "--quiet", "--overwrite"], check=True)
assert tifffile.imread("a.tif").std() < 2
plugins = npe2.PluginManager.instance()
plugins.discover()
layer = plugins.commands.execute("napari-mcnnfnm.denoise_layer", args=(Image(noisy),))
assert layer.data.std() < 2 and np.array_equal(layer.data, np.load("clean.npy"))
print("The command and the plugin work on Python", sys.version.split()[0])
"""


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    declared = project["dependencies"] + extras["vendors"] + extras["distributed"]
    return [each.replace(">=", "==") for each in declared]


def main(kind: str, python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        if kind == "git":
            package = f"git+{ROOT.as_uri()}"
        else:
            build = [sys.executable, "-m", "build", f"--{kind}", "--outdir", folder / "dist", ROOT]
            subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
            (package,) = (each.as_uri() for each in (folder / "dist").iterdir())
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        inside = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        pip = [inside, "-m", "pip", "install", "-q", "--no-compile"]
        for packages in ([f"napari-mcnnfnm[vendors] @ {package}"], lowest_versions()):
            subprocess.run([*pip, *packages], check=True)
            subprocess.run([inside, "-c", USE], check=True, cwd=folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
