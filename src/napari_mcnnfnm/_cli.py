"""The `mcnnfnm` command."""

import argparse
import logging
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ._base.advice import Advice, Offer, message_of, warnings_to
from ._base.version import __version__
from ._formats.damage import LibraryError
from ._pipeline.options import CHOICES, NOISE_KINDS, SWITCHES

_BAD_INPUT = (
    ValueError,
    TypeError,
    FileNotFoundError,
    FileExistsError,
    IsADirectoryError,
    NotADirectoryError,
)


def _numbers(text: str) -> float | list[float]:
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no number, such as 0.8 or 1,0.5,0") from None
    return numbers if len(numbers) > 1 else numbers[0]


def _numbers_or_path(text: str) -> float | list[float] | Path:
    try:
        return _numbers(text)
    except argparse.ArgumentTypeError:
        if not Path(text).expanduser().exists():
            raise argparse.ArgumentTypeError(
                f"{text!r} is neither numbers, such as 25 or 30,10,50, nor an existing file"
            ) from None
        return Path(text).expanduser()


def _axis(text: str) -> int | str | None:
    if re.fullmatch("-?[0-9]+", text):
        return int(text)
    return {"none": None, "auto": "auto"}.get(text.lower(), text)


def _along(text: str) -> Any:
    return tuple(_axis(part.strip()) for part in text.split(",")) if "," in text else _axis(text)


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


_VALUES: dict[str, Any] = {
    "noise": {"choices": NOISE_KINDS, "metavar": "KIND"},
    "along": {"type": _along, "metavar": "AXIS[,AXIS]"},
    "per_plane": {"action": argparse.BooleanOptionalAction},
    "keep_timing": {"action": argparse.BooleanOptionalAction},
}
_CAMERA = {
    "gain": "counts per electron",
    "offset": "the counts with no light",
    "read_noise": "in electrons",
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mcnnfnm",
        description="Remove noise from an image of any size, or from a folder of images.",
        epilog="Exits with 0 on success, 2 for bad usage or input, and 1 for other failures.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="TIFF, Zarr, a microscope's own file, MRC, HDF5, NIfTI, FITS, PNG, JPEG, .npy, "
        "or a folder of them",
    )
    add(
        "target",
        metavar="TARGET",
        help="ends in .zarr, .ome.tif, .tif, .mrc, .nii, .nii.gz, .fits, .png or .npy; "
        "or a folder, for several",
    )
    add(
        "--sigma",
        type=_numbers_or_path,
        help="the noise: one number, one per channel (30,10,50), a saved model, "
        "or an image of each pixel's sigma; measured by default",
    )
    add("--preset", metavar="P", help="fast, balanced (the default), best, paper or paper-real")
    add(
        "--strength",
        metavar="S",
        type=_numbers,
        help="multiplies the noise level: one number, or one per channel (1,0.5,0); 1 by default",
    )
    add(
        "--channel-axis",
        metavar="AXIS",
        type=_axis,
        help="the number or name of the channels' axis, or none; from the file by default",
    )
    for name, choice in CHOICES.items():
        how: dict[str, Any] = {"action": "store_true"} if name in SWITCHES else _VALUES[name]
        add(_flag(name), help=choice.metadata["help"], **how)
    add(
        "--dtype",
        metavar="TYPE",
        help="of the result; by default the source's, or float32 for values of a few counts",
    )
    add(
        "--shared-noise",
        action="store_true",
        help="measure one noise model across all the source's images, and use it for each",
    )
    add(
        "--report",
        metavar="FILE",
        help="write an HTML page that tests what is kept; for several images, a CSV beside it too",
    )
    add("--recursive", action="store_true", help="treat subfolders too, into the same tree")
    add("--suffix", metavar="SUFFIX", help="the format of the results in a folder, such as .zarr")
    add("--workers", metavar="N", type=int, help="threads; all cores by default")
    add("--scheduler", metavar="ADDRESS", help="run on this dask cluster")
    add(
        "--overwrite",
        action="store_true",
        help="replace an existing target once the new one is whole",
    )
    add("--quiet", action="store_true", help="print only warnings and errors")
    add("--version", action="version", version=f"napari-mcnnfnm {__version__}")
    camera = parser.add_argument_group(
        "a camera's calibration, in place of --sigma",
        "Each of the first three is one number, one per channel, or an image with each pixel's.",
    )
    for name, text in _CAMERA.items():
        camera.add_argument(_flag(name), metavar="VALUE", type=_numbers_or_path, help=text)
    camera.add_argument(
        "--dark-frames",
        metavar="FILE",
        type=lambda text: Path(text).expanduser(),
        help="a stack taken with no light, from which offset and read noise are measured",
    )
    return parser


class _Bar:
    """A progress callback that shows one bar for each image."""

    _bar: Any = None

    def __call__(self, done: int, total: int) -> None:
        if done == 0:
            self.close()
        if self._bar is None:
            self._bar = tqdm(
                total=total,
                bar_format="{percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left",
                mininterval=0.2 if sys.stderr.isatty() else 10,
                smoothing=0.05,
            )
        self._bar.update(done - self._bar.n)
        if done == total:
            self.close()

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _say(text: str, stream: Any) -> None:
    encoding = stream.encoding or "utf-8"  # A file's name must not fail a run in an ASCII terminal.
    tqdm.write(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)
    stream.flush()


def _complain(error: BaseException, name: str = "") -> int:
    """Print one message, and return the exit status."""
    text: str = message_of(error)
    if isinstance(error, KeyboardInterrupt):
        text = "Interrupted. The target was not written, but finished results in a folder stay."
    elif isinstance(error, MemoryError):
        text = "Out of memory. Try fewer --workers."
    elif isinstance(error, OSError) and error.strerror:
        text = f"{error.filename}: {error.strerror}." if error.filename else error.strerror
    text = Advice(text).spelled(_as_flag)
    text = text if name in text else f"{name}: {text}"
    _say(" ".join(["mcnnfnm: error:", text, *getattr(error, "__notes__", ())]), sys.stderr)
    return 2 if isinstance(error, _BAD_INPUT) and not isinstance(error, LibraryError) else 1


def _as_flag(offer: Offer) -> str:
    """Write an option as the flag that sets it."""
    value = "none" if offer.value is None else offer.value
    value = ",".join(map(str, value)) if isinstance(value, tuple) else value
    if value is False:
        return _flag(f"no_{offer.name}")
    return _flag(offer.name) + ("" if value is True or value is ... else f" {value}")


def _tell(advice: Advice) -> None:
    _say(f"mcnnfnm: warning: {advice.spelled(_as_flag)}", sys.stderr)


def _calibrate(options: dict[str, Any], source: Path) -> None:
    """Replace the camera's flags with the model that they describe."""
    from ._jobs.experiment import sources_in
    from ._jobs.noise_files import camera_model

    if camera := {name: options.pop(name) for name in (*_CAMERA, "dark_frames") if name in options}:
        if "sigma" in options:
            raise ValueError("Both --sigma and a camera's calibration are given. Leave one out.")
        sources = sources_in(source, options.get("channel_axis", "auto"))
        sizes = {each.layout.size for each in sources} if source.is_file() else set()
        options["sigma"] = camera_model(
            **{"gain": None} | camera, size=sizes.pop() if len(sizes) == 1 else None
        )


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(_parser().parse_args(arguments))
    source, target = options.pop("source"), options.pop("target")
    quiet, bar = options.pop("quiet", False), _Bar()
    if not quiet:
        options["progress"] = bar
    # What matters in these libraries' logs is raised as an error anyway.
    for name in ("imagecodecs", "tifffile", "liffile", "asyncio"):
        logging.getLogger(name).addHandler(logging.NullHandler())
    statuses = []
    try:
        from ._jobs.files import Listeners, run

        with warnings_to(_tell):
            _calibrate(options, Path(source).expanduser())
            tell = None if quiet else lambda line: _say(Advice(line).spelled(_as_flag), sys.stdout)
            listeners = Listeners(tell, spell=lambda advice: advice.spelled(_as_flag))
            for name, error in run(source, target, listeners, **options):
                bar.close()
                statuses.append(_complain(error, name))
    except (Exception, KeyboardInterrupt) as error:
        bar.close()
        return _complain(error)
    return min(statuses, default=0)
