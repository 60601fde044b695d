"""An opened image with its description, as every reader gives it and every writer takes it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from .._base.advice import Argument, refusal
from .._base.axes import ChannelAxis, Layout, numbered
from .._tiling.last_axis import guessed_layout
from .._tiling.planes import SPACE, Planes
from .description import Axis, Calibration, Channel
from .units import step_size, unit_name
from .views import Part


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
