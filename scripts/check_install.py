"""Installs into a new venv outside the checkout, and uses the command and the plugin there.

Usage: check_install.py {wheel,sdist,git} [PYTHON]
"""

import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
USE = """
import subprocess, sys
from pathlib import Path
import npe2, numpy as np
from napari.layers import Image
import napari_mcnnfnm

assert Path(sys.prefix) in Path(napari_mcnnfnm.__file__).parents
noisy = np.random.default_rng(0).normal(100, 10, (96, 96))
np.save("noisy.npy", noisy)
command = Path(sys.executable).with_name("mcnnfnm")
subprocess.run([command, "noisy.npy", "clean.npy", "--quiet"], check=True)
plugins = npe2.PluginManager.instance()
plugins.discover()
layer = plugins.commands.execute("napari-mcnnfnm.denoise_layer", args=(Image(noisy),))
assert layer.data.std() < 2 and np.array_equal(layer.data, np.load("clean.npy"))
print("The command and the plugin work on Python", sys.version.split()[0])
"""


def main(kind: str, python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        if kind == "git":
            package = f"git+{ROOT.as_uri()}"
        else:
            build = [sys.executable, "-m", "build", f"--{kind}", "--outdir", folder / "dist", ROOT]
            subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
            (package,) = map(str, (folder / "dist").iterdir())
        subprocess.run([python, "-m", "venv", folder / "venv"], check=True)
        inside = folder / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
        subprocess.run([inside, "-m", "pip", "install", "-q", "--no-compile", package], check=True)
        subprocess.run([inside, "-c", USE], check=True, cwd=folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
