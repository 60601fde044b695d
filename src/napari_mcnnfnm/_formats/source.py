"""An opened image and what its file says, as every reader gives it and every writer takes it."""

import json
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.advice import Argument, refusal
from .._base.axes import ChannelAxis, Layout, numbered
from .._base.boxes import Array, Record
from .._base.values import MALFORMED
from .._tiling.last_axis import guessed_layout
from .._tiling.planes import PLACES, SPACE, TIME, Planes, role_by_name
from . import units
from .units import step_size, unit_name
from .views import Part

_KINDS = {"time": "T", "channel": "C", "channels": "C", "band": "C", "rgb": "S"}
_SPECTRAL = ("wavelength", "wavelengths", "lambda", "bands", "spectral", "λ")
_LARGEST_STEP = 24  # Neighbours in a display table differ by at most this, out of 255.
# These are in the order in which channels get them if their file names none.
TINTS = {"green": "00FF00", "magenta": "FF00FF", "cyan": "00FFFF", "yellow": "FFFF00"}
TINTS |= {"red": "FF0000", "blue": "0000FF", "gray": "FFFFFF"}


def tint_of(c: int) -> str:
    return list(TINTS)[c % (len(TINTS) - 1)]


@dataclass(frozen=True)
class Axis:
    """One axis.

    `kind` is T, Z, C, Y or X, or S for the samples of one colour, or Q for any other.
    """

    kind: str
    step: float | None = None  # It is negative if the axis runs backwards.
    unit: str | None = None  # The unit of the step and the origin, spelled as in OME-Zarr.
    origin: float = 0.0  # With no step, this is the stage's position.
    name: str = ""  # The file's own name for it, if the kind does not say that.
    type: str = ""  # The file's own type for it, as in OME-Zarr.
    step_is_assumed: bool = field(default=False, compare=False)  # Whether it is only a default.

    @property
    def role(self) -> str:
        """What the axis stands for.

        Many programs call any planes z, so depth needs a step in space.
        """
        if self.name.lower() in _SPECTRAL:
            return ""
        if self.kind == "T" or self.unit in units.TIME:
            return TIME
        if self.step and self.unit in units.SPACE and not self.step_is_assumed:
            return SPACE
        return PLACES if role_by_name(self.name) == PLACES else ""

    @property
    def label(self) -> str:
        return self.name or self.kind.lower().replace("q", "")


@dataclass(frozen=True)
class Channel:
    name: str = ""
    colour: str = ""  # RRGGBB
    table: bytes = b""  # (3, 256): The display colours, if they are no plain ramp to `colour`.
    window: tuple[float, ...] = ()  # The values that show as black and as white.
    limits: tuple[float, ...] = ()  # The window may be moved between these.
    shown: bool = True
    emission: float | None = None  # Both wavelengths are in nanometres.
    excitation: float | None = None

    @staticmethod
    def colour_from(text: object) -> str:
        """Return `text` if it is a colour as RRGGBB, or else an empty string."""
        return str(text).upper() if re.fullmatch("[0-9a-fA-F]{6}", str(text)) else ""

    @property
    def display_table(self) -> Array:
        if self.table:
            return np.frombuffer(self.table, np.uint8).reshape(3, 256)
        top = list(bytes.fromhex(self.colour or "FFFFFF"))
        return np.asarray(np.rint(np.outer(top, np.arange(256) / 255)), np.uint8)

    def with_table(self, table: Array) -> "Channel":
        """Return this channel with a display table, which is (3, 256) in uint8."""
        ramp = replace(self, colour=bytes(table[:, -1]).hex().upper())
        if np.abs(ramp.display_table - table.astype(int)).max() <= 1:
            return ramp
        return replace(self, table=np.ascontiguousarray(table).tobytes())


@dataclass(frozen=True)
class Calibration:
    """One of ImageJ's functions from stored to measured values. Function 0 is a straight line."""

    function: int
    coefficients: tuple[float, ...]
    unit: str = ""

    @property
    def is_linear(self) -> bool:
        return self.function == 0 and len(self.coefficients) == 2

    def __str__(self) -> str:
        if not self.is_linear:
            return "the calibration of its values"
        offset, factor = self.coefficients
        return f"the calibration of its values (true = {factor:g} x stored {offset:+g})"


def plain_axes(count: int) -> tuple[Axis, ...]:
    return lettered_axes(("Q" * count + "YX")[-count:] if count else "")


def record_in(text: Any, key: str | None = None) -> Record | None:
    """Return the JSON object in `text`, or the one under its `key`. Anything else gives None."""
    with suppress(*MALFORMED):
        return dict(json.loads(text) if key is None else json.loads(text)[key])
    return None


def lettered_axes(letters: Iterable[str]) -> tuple[Axis, ...]:
    """Return the axes of these kinds. Unknown letters and repeats become Q."""
    kinds: list[str] = []
    for letter in letters:
        kinds.append(letter if letter in set("TZCYXS") - set(kinds) else "Q")
    return tuple(map(Axis, kinds))


def named_axes(names: Iterable[object], types: Iterable[object] = ()) -> tuple[Axis, ...]:
    """Return axes by their names or OME-Zarr types. Wavelengths are channels if nothing else is."""
    texts = [str(name or "") for name in names]
    type_names = [str(stated or "") for stated in types] or [""] * len(texts)
    letters = [
        _KINDS.get(kind) or _KINDS.get(name.lower(), name.upper())
        for name, kind in zip(texts, type_names, strict=True)
    ]
    spectral = [k for k, name in enumerate(texts) if {name.lower(), type_names[k]} & set(_SPECTRAL)]
    if spectral and not {"C", "S"} & set(letters):
        letters[spectral[0]] = "C"
    axes = []
    for axis, name, kind in zip(lettered_axes(letters), texts, type_names, strict=True):
        usual = axis.kind != "Q" and (name.upper() == axis.kind or name.lower() in _KINDS)
        axes.append(axis if usual else replace(axis, name=name, type=kind))
    spare = [k for k, axis in enumerate(axes) if axis.kind not in "CST"][-2:]
    if [axes[k].kind for k in spare] == ["Q", "Q"] and not {"Y", "X"} & set(letters):
        for k, kind in zip(spare, "YX", strict=True):
            axes[k] = replace(axes[k], kind=kind)
    return tuple(axes)


def is_smooth(palette: Array) -> bool:
    """Tell a display table, which shades intensities, from a palette (n, 3) of other colours."""
    steps = np.diff(palette.astype(int), axis=0)
    return len(palette) > 16 and bool(np.abs(steps).max() <= _LARGEST_STEP and steps.any())


class OwnHeader(NamedTuple):
    """A header that only a target of the source's own format can keep."""

    format: str
    content: Any
    loss: str  # This phrase names what other targets lose, if that is anything.


@dataclass(frozen=True, kw_only=True)
class Source:
    data: Any  # It returns an array for a tuple of slices, and can be pickled.
    axes: tuple[Axis, ...]
    name: str
    files: tuple[Path, ...] = ()  # All files and folders that hold it.
    watched: tuple[Path, ...] = ()  # Those with its pixels and their metadata, if they are fewer.
    colour: str | None = None  # It is "rgb", "cmyk", "inverted" or None.
    alpha: int = 0  # This many of the last channels are passed through.
    alpha_is_sure: bool = False
    extra_samples: tuple[str, ...] = ()  # What those channels are, in tifffile's terms.
    channels: tuple[Channel, ...] = ()
    calibration: Calibration | None = None
    print_size: tuple[float, float] | None = None  # The dots per inch along y and x.
    profile: bytes | None = None  # The ICC colour profile.
    exif: dict[int, Any] = field(default_factory=dict)  # A photograph's camera, date and author.
    roles: tuple[str, ...] = ()  # The axes' roles, if a user has said more than the axes do.
    record: dict[str, Any] | None = None  # How it was made, if it is one of our results.
    # These open the smaller levels that its file stores.
    copies: tuple[Callable[[], Any], ...] = ()
    # Only the source's own format can hold the following.
    png_chunks: dict[bytes, bytes] = field(default_factory=dict)  # Other colour information.
    geo_tags: tuple[tuple[Any, ...], ...] = ()
    plane_labels: tuple[str, ...] = ()  # ImageJ's label for each plane.
    plane_details: tuple[dict[str, str], ...] = ()  # OME's time and place for each plane.
    tile_places: tuple[tuple[float, float], ...] = ()  # Each tile's x and y, in micrometres.
    mrc_header: bytes = b""  # It includes the extended header.
    header: OwnHeader | None = None
    rows_go_up: bool = False  # MRC's programs show the first row at the bottom.
    left_behind: tuple[str, ...] = ()  # Phrases that name what no target can get.

    @classmethod
    def of(
        cls, path: Path, data: Any, axes: Iterable[Axis], *others: Path, **rest: Any
    ) -> "Source":
        """Describe an image in `path` and any `others`. Samples are RGB, unless `rest` says not."""
        axes, files = tuple(axes), tuple(dict.fromkeys([path, *others]))
        rest.setdefault("colour", "rgb" if any(axis.kind == "S" for axis in axes) else None)
        return cls(data=data, axes=axes, name=path.name, files=files, **rest)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(int, self.data.shape))

    @property
    def kinds(self) -> str:
        return "".join(axis.kind for axis in self.axes)

    def axis(self, kind: str) -> Axis:
        return next((axis for axis in self.axes if axis.kind == kind), Axis(kind))

    def length(self, kind: str) -> int:
        return self.shape[self.kinds.index(kind)] if kind in self.kinds else 1

    def with_axis(self, kind: str, /, **changes: Any) -> "Source":
        axes = (replace(axis, **changes) if axis.kind == kind else axis for axis in self.axes)
        return replace(self, axes=tuple(axes))

    def with_step(self, kind: str, step: object, unit: object) -> "Source":
        """Set one axis's step, unless it is a value that files use for an unknown step."""
        size = step_size(step)
        return self.with_axis(kind, step=size, unit=unit_name(unit)) if size else self

    def with_steps(self, kinds: str, steps: Iterable[object], unit: object) -> "Source":
        pairs = zip(kinds, steps, strict=False)
        return reduce(lambda source, pair: source.with_step(*pair, unit), pairs, self)

    def losing(self, *phrases: str) -> "Source":
        """Note what the file holds and no target can get."""
        return replace(self, left_behind=(*self.left_behind, *filter(None, phrases)))

    def without_plane_notes(self) -> "Source":
        return replace(self, plane_labels=(), plane_details=(), tile_places=())

    def with_channels(self, channels: Iterable[Channel]) -> "Source":
        """Describe the channels, if there is one item for each and at least one says anything."""
        described = tuple(channels)
        fits = len(described) == self.length("C") and any(
            channel != Channel() for channel in described
        )
        return replace(self, channels=described) if fits else self

    @property
    def pages(self) -> Layout:
        """The layout with y and x as the picture.

        If there are colour samples, C counts as planes.
        """
        channel_axes = [self.kinds.index(kind) for kind in "SC" if kind in self.kinds]
        picture = [axis for axis, kind in enumerate(self.kinds) if kind in "YX"]
        return Layout(
            self.shape, next(iter(channel_axes), None), self.alpha, picture=_pair(picture)
        )

    @property
    def layout(self) -> Layout:
        """The layout for denoising. If y or x has one pixel, another axis takes its place."""
        ranked = (k for kind in "YXZTQ" for k, axis in enumerate(self.axes) if axis.kind == kind)
        long = [axis for axis in ranked if self.shape[axis] > 1]
        is_a_line = (self.length("Y") > 1) != (self.length("X") > 1)
        picture = _pair(sorted(long[:2])) if is_a_line else None
        return replace(self.pages, picture=picture) if picture else self.pages

    @property
    def stated_roles(self) -> tuple[str, ...]:
        """What the axes stand for. Beside an axis of time, z is depth even without a step."""
        return tuple(
            axis.role or SPACE * (axis.label == "z" and "T" in self.kinds) for axis in self.axes
        )

    @property
    def image(self) -> Planes:
        names = tuple(channel.name for channel in self.channels) if "S" not in self.kinds else ()
        labels, roles = tuple(axis.label for axis in self.axes), self.roles or self.stated_roles
        return Planes(
            self.data, self.layout, labels, names, roles, alpha_is_sure=self.alpha_is_sure
        )

    def with_channel_axis(self, channel_axis: ChannelAxis) -> "Source":
        """Apply the user's `channel_axis`. "auto" guesses only if the file is silent."""
        channel_axis = numbered(channel_axis, [axis.label for axis in self.axes])
        automatic = isinstance(channel_axis, str) and channel_axis == "auto"
        stated = any(axis.name or axis.kind not in "QYX" for axis in self.axes)
        stated |= self.kinds.replace("Q", "") == "XY"
        if automatic and stated:
            return self._with_a_picture()
        layout = guessed_layout(self.data, channel_axis)
        if layout.channel_axis == self.pages.channel_axis and (stated or self.kinds[-2:] == "YX"):
            return replace(self, alpha=0)._with_a_picture()
        if self.kinds[-1] in "SC":
            problem = f"{self.name} has its channels on the last axis, which "
            fix = " would take for x. Leave it out."
            raise refusal(problem, Argument("channel_axis", channel_axis), fix)
        rgb = automatic and layout.channel_axis is not None and layout.all_channels in (3, 4)
        kinds = {layout.channel_axis: "S" if rgb else "C"}
        picture = {k: kind for k, kind in enumerate(self.kinds) if kind in "YX"}
        if not stated or len(picture) < 2 or layout.channel_axis in picture:
            picture = dict(zip(layout.other_axes[-2:], "YX", strict=True))
        axes = []
        for index, axis in enumerate(self.axes):
            kind = (kinds | picture).get(index, axis.kind if axis.kind in "TZ" else "Q")
            axes.append(replace(axis, kind=kind) if kind == axis.kind or axis.name else Axis(kind))
        return replace(
            self.without_plane_notes().losing(
                "its channels' names and colours" * bool(self.channels)
            ),
            axes=tuple(axes),
            colour="rgb" if rgb else self.colour if self.colour == "inverted" else None,
            alpha=layout.alpha,
            extra_samples=(),
            channels=(),
            profile=self.profile if rgb else None,
        )

    def _with_a_picture(self) -> "Source":
        if len(self.shape) > 1 and {"X", "Y"} <= set(self.kinds):
            return self
        missing = [kind for kind in "YX" if kind not in self.kinds]
        if len(missing) > 1 or not set(self.kinds) & set("ZT"):
            raise ValueError(
                f"{self.name} has the axes {', '.join(axis.label or '?' for axis in self.axes)}, "
                "and no two of them make a picture. Name two of them y and x."
            )
        # This is a scan of one line, so it gets a y axis of one pixel.
        place = self.kinds.index("X" if "X" in self.kinds else "Y")
        axes, kept = list(self.axes), list[Any](map(range, self.shape))
        axes[place : place + 1] = Axis("Y"), replace(axes[place], kind="X")
        kept.insert(place, None)
        return replace(self, data=Part(self.data, tuple(kept)), axes=tuple(axes))


def _pair(axes: list[int]) -> tuple[int, int] | None:
    return (axes[0], axes[1]) if len(axes) == 2 else None


class Entry(NamedTuple):
    """One of a file's images. Each is opened on its own, so that a bad one spares the rest."""

    name: str
    open: Callable[[], Source]
    parts: int = 1  # How many of the file's stored parts it reads.


class Contents(NamedTuple):
    entries: list[Entry]
    held: int  # How many parts the file stores, counted independently of the entries.
    called: str = "images"


def only(read: Callable[[Path], Source]) -> Callable[[Path], Contents]:
    """Return a reader for a format that holds one image."""
    return lambda path: Contents([Entry("", lambda: read(path))], 1)
