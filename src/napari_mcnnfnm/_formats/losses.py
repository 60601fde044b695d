"""The parts of a source's description, so that a target can say which it cannot hold."""

from collections.abc import Callable
from enum import Enum

from .._base.advice import with_and
from .description import Axis, Channel
from .exif import CAPTION
from .source import Source


def _in_axes(test: Callable[[Axis], object]) -> Callable[[Source], bool]:
    return lambda source: any(map(test, source.axes))


def _in_channels(test: Callable[[Channel], object]) -> Callable[[Source], bool]:
    return lambda source: any(map(test, source.channels))


class Part(Enum):
    """Each has its words, and the test of whether a source has it."""

    STEPS = "its pixel size", _in_axes(lambda axis: axis.step and axis.kind in "YX")
    OTHER_STEPS = "its steps in z or time", _in_axes(lambda a: a.step and a.kind not in "YX")
    ODD_UNITS = "its units", lambda _: False
    FLIP = "the direction of an axis that runs backwards", _in_axes(lambda a: (a.step or 0) < 0)
    ORIGIN = "its origin", _in_axes(lambda a: a.origin and (a.step or not a.unit) and a.kind != "T")
    POSITION = "its stage position", _in_axes(lambda a: a.origin and a.unit and not a.step)
    START = "its start in time", lambda source: source.axis("T").origin
    AXIS_NAMES = "its axes' own names", _in_axes(lambda axis: axis.name)
    NAMES = "its channels' names", _in_channels(lambda channel: channel.name)
    COLOURS = "its channels' colours", _in_channels(lambda c: c.colour not in ("", "FFFFFF"))
    TABLES = "its display table", _in_channels(lambda channel: channel.table)
    WINDOWS = "its display windows", _in_channels(lambda channel: channel.window)
    WAVELENGTHS = "its wavelengths", _in_channels(lambda c: c.emission or c.excitation)
    CALIBRATION = "", lambda source: source.calibration
    INVERSION = "that 0 shows as white", lambda source: source.colour == "inverted"
    PREMULTIPLIED = (
        "that its colours are multiplied by alpha",
        lambda s: "assocalpha" in s.extra_samples,
    )
    PROFILE = "its colour profile", lambda source: source.profile
    EXIF = "its EXIF tags, such as camera, date and copyright", lambda source: source.exif
    CAPTION = "its caption", lambda source: CAPTION in source.exif
    GEO = "its GeoTIFF tags", lambda source: source.geo_tags
    EXTENDED = "its extended MRC header", lambda source: len(source.mrc_header) > 1024
    PLANE_LABELS = "its planes' labels", lambda source: source.plane_labels
    PLANE_DETAILS = "its planes' times and places", lambda s: s.plane_details or s.tile_places
    ROWS_GO_UP = "that its first row is the bottom one", lambda _: False
    HYPERSTACK = "its axes in a way that ImageJ reads, which opens a flat stack", lambda _: False


def parts_of(source: Source) -> list[Part]:
    return [part for part in Part if part.value[1](source)]


def in_words(source: Source, lost: list[Part], target: str) -> str:
    """Return one warning that lists all that is lost, or an empty string."""
    words = [part.value[0] or str(source.calibration) for part in lost]
    if not (words := [*words, *source.left_behind]):
        return ""
    better = " Write .ome.tif for Fiji." * (Part.HYPERSTACK in lost)
    if Part.ROWS_GO_UP in lost:
        better += (
            " The rows keep their order, while RELION, IMOD and SerialEM flip y between MRC and "
            "TIFF. Write .mrc for those."
        )
    return f"{target} cannot hold all that {source.name} says: not {with_and(words)}.{better}"
