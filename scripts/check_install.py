"""Installs into a new venv outside the checkout, and uses the command and the plugin there.

It does so with the newest dependencies, and then with the lowest that are declared. With `newest`,
it fetches the newest Python from conda-forge for which all dependencies have wheels, and runs the
quick tests and all those of files there.

Usage: check_install.py {wheel,sdist,git} [PYTHON | newest]
"""

import asyncio
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Building one of these would need a compiler, which users do not have.
COMPILED = (
    "astropy,h5py,hdf5plugin,imagecodecs,llvmlite,numba,numcodecs,numpy,pandas,scikit-image,scipy"
)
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
    declared = (
        project["dependencies"] + extras["vendors"] + extras["formats"][1:] + extras["distributed"]
    )
    return [each.replace(">=", "==") for each in declared]


def newest_pythons(folder: Path) -> Iterator[Path]:
    """Install one minor release of Python after the other, from the newest down to this one."""
    import rattler

    async def install(spec: str) -> tuple[int, Path]:
        machine = rattler.VirtualPackage.detect()
        records = await rattler.solve(["conda-forge"], [spec], virtual_packages=machine)
        (version,) = (str(each.version) for each in records if each.name.normalized == "python")
        await rattler.install(records, folder / version, show_progress=False)
        program = "python.exe" if sys.platform == "win32" else "bin/python"
        return int(version.split(".")[1]), folder / version / program

    minor = 100
    while minor > sys.version_info.minor:
        minor, python = asyncio.run(install(f"python <3.{minor}.0a0"))
        yield python


def new_venv(python: str | Path, folder: Path) -> tuple[Path, list[str | Path]]:
    """Return its Python, and the command that installs into it."""
    subprocess.run([python, "-m", "venv", "--clear", folder], check=True)
    inside = folder / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    return inside, [inside, "-m", "pip", "install", "-q", "--no-compile"]


def check_the_newest(package: str, folder: Path) -> None:
    for python in newest_pythons(folder / "pythons"):
        inside, pip = new_venv(python, folder / "venv")
        wanted = [f"napari-mcnnfnm[test] @ {package}", "--only-binary", COMPILED]
        if subprocess.run([*pip, *wanted], check=False).returncode == 0:
            break
        print(f"Python {python.parts[-3]} still lacks a dependency's wheel. Trying an older one.")
    subprocess.run([inside, "-c", USE], check=True, cwd=folder)
    pytest = [inside, "-m", "pytest", "-q", "-n", "2", "--dist", "loadgroup"]
    for tests in (["--quick"], ["tests/_formats", "tests/_jobs", "tests/test_stored.py"]):
        subprocess.run([*pytest, *tests], check=True, cwd=ROOT)


def main(kind: str, python: str = sys.executable) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        if kind == "git":
            # Older versions of pip refuse a URL that has no host.
            package = ROOT.as_uri().replace("file://", "git+file://localhost", 1)
        else:
            build = [sys.executable, "-m", "build", f"--{kind}", "--outdir", folder / "dist", ROOT]
            subprocess.run(build, check=True, stdout=subprocess.DEVNULL)
            (package,) = (each.as_uri() for each in (folder / "dist").iterdir())
        if python == "newest":
            check_the_newest(package, folder)
            return
        inside, pip = new_venv(python, folder / "venv")
        for packages in ([f"napari-mcnnfnm[formats] @ {package}"], lowest_versions()):
            subprocess.run([*pip, *packages], check=True)
            subprocess.run([inside, "-c", USE], check=True, cwd=folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
