"""Reads plain Zarr arrays, and the images and plates of OME-Zarr 0.1 to 0.6."""

import base64
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from ..._base.advice import warn
from ..._pipeline.record import RECORD_KEY
from ..arrays import Opened
from ..damage import DamagedFileError, RefusedError, reading
from ..source import Axis, Calibration, Channel, Contents, Entry, Source, named_axes, plain_axes
from ..units import number, step_size, unit_name

VERSIONS = tuple(f"0.{minor}" for minor in range(1, 7))
METADATA_FILES = ("zarr.json", ".zarray", ".zgroup", ".zattrs")
_KIND = "Zarr"
_NO_IMAGES = ("OME", "labels", "tables")


def _steps_of(transforms: Any) -> Iterator[dict[str, Any]]:
    for transform in transforms or ():
        if transform.get("type") == "sequence":
            yield from _steps_of(transform["transformations"])
        elif transform.get("type") != "identity":
            yield transform


def _entries(multiscale: dict[str, Any]) -> list[dict[str, Any]]:
    if systems := multiscale.get("coordinateSystems"):
        output = multiscale["datasets"][0]["coordinateTransformations"][0].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        return list(
            next((system for system in systems if system["name"] == name), systems[0])["axes"]
        )
    return [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in multiscale.get("axes", "tczyx")
    ]


def _placed(axis: Axis, index: int, unit: str | None, transforms: list[dict[str, Any]]) -> Axis:
    step, origin = 1.0, 0.0
    for transform in transforms:
        factor = transform["scale"][index] if "scale" in transform else 1
        shift = transform["translation"][index] if "translation" in transform else 0
        step, origin = step * factor, origin * factor + shift
    return replace(
        axis, step=step_size(step) if unit or step != 1 else None, unit=unit, origin=origin
    )


def with_axes(source: Source, multiscale: dict[str, Any]) -> Source:
    entries = _entries(multiscale)
    if len(entries) != len(source.shape):
        return source.losing("its axes, which do not fit its array")
    names, types, units = (
        [entry.get(key) for entry in entries] for key in ("name", "type", "unit")
    )
    transforms = list(_steps_of(multiscale["datasets"][0].get("coordinateTransformations")))
    shared = list(_steps_of(multiscale.get("coordinateTransformations")))
    # From 0.6 on, these lead to other coordinate systems.
    others = shared if "coordinateSystems" in multiscale else []
    transforms += [] if others else shared
    if others or not all({"scale", "translation"} & set(each) for each in transforms):
        source = source.losing("its further coordinate transformations")
    axes = enumerate(named_axes(names, types))
    return replace(
        source, axes=tuple(_placed(each, k, unit_name(units[k]), transforms) for k, each in axes)
    )


def _pair(window: Any, *keys: str) -> tuple[float, ...]:
    values = [number(window.get(key)) for key in keys] if isinstance(window, dict) else [None]
    return () if None in values else tuple(value or 0.0 for value in values)


def with_display(source: Source, omero: Any) -> Source:
    with suppress(AttributeError, KeyError, TypeError):
        channels = omero["channels"]
        source = source.with_channels(
            Channel(
                name=str(channel.get("label") or ""),
                colour=Channel.colour_from(str(channel.get("color")).removeprefix("#")),
                window=_pair(channel.get("window"), "start", "end"),
                limits=_pair(channel.get("window"), "min", "max"),
                shown=channel.get("active") is not False,
            )
            for channel in channels
        )
        if len(channels) == 1 and channels[0].get("inverted") is True:
            source = replace(source, colour="inverted")
    return source


def with_own_notes(source: Source, record: Any) -> Source:
    """Add what we keep beside the record because OME-Zarr has no place for it."""
    with suppress(AttributeError, KeyError, TypeError, ValueError):
        samples = record.get("samples", {})
        source = replace(
            source, profile=base64.b64decode((samples or record).get("profile", "")) or None
        )
        if dots := record.get("print_size"):
            source = replace(source, print_size=(float(dots[0]), float(dots[1])))
        if samples:  # This is a colour image that we stored as channels.
            axes = tuple(replace(axis, kind=axis.kind.replace("C", "S")) for axis in source.axes)
            colour, alpha = samples["colour"], int(samples["alpha"])
            source = replace(
                source, axes=axes, colour=colour, alpha=alpha, alpha_is_sure=True, channels=()
            )
    return source


def _zip_around(path: Path) -> Path | None:
    """Return the zip file into which `path` leads, if there is one."""
    zips = (outer for outer in (path, *path.parents) if outer.suffix.lower() == ".zip")
    return next(filter(Path.is_file, zips), None)


def _inside(archive: Path, path: Path) -> str:
    return "".join(f"{part}/" for part in path.relative_to(archive).parts)


def _as_folder(path: Path) -> Path | zipfile.Path:
    return zipfile.Path(archive, _inside(archive, path)) if (archive := _zip_around(path)) else path


def _folders_in(path: Path) -> list[str]:
    return sorted(entry.name for entry in _as_folder(path).iterdir() if entry.is_dir())


def is_zarr(path: Path) -> bool:
    # Unlike Path.is_file, this does not raise for a folder that may not be read.
    return any(os.path.isfile(path / name) for name in METADATA_FILES[:3])  # noqa: PTH113


def _is_node(path: Path) -> bool:
    with suppress(PermissionError):
        return any((_as_folder(path) / name).exists() for name in METADATA_FILES[:3])
    return False


def _ome(node: Any) -> dict[str, Any]:
    """Return the OME metadata. Version 0.5 keeps under "ome" what 0.4 keeps at the top."""
    return dict(node.attrs.get("ome", node.attrs))


def _node(path: Path) -> Any:
    if archive := _zip_around(path):
        return zarr.open(zarr.storage.ZipStore(archive), path=_inside(archive, path), mode="r")
    return zarr.open(path, mode="r")


def plate_of(path: Path) -> dict[str, Any] | None:
    try:
        return dict(_ome(_node(path))["plate"]) if is_zarr(path) else None
    except Exception:  # Whatever cannot be read is not known to be a plate.
        return None


def inner_path(text: object) -> str:
    """Check a path from metadata, which must not lead out of its folder."""
    if not all(re.fullmatch(r"[\w-][\w. -]*", part) for part in str(text).split("/")):
        raise ValueError(f"{text!r} is no path inside it")
    return str(text)


def well_of(path: Path) -> dict[str, Any]:
    return dict(_ome(_node(path))["well"])


def own_parts(path: Path) -> list[str] | None:
    """Return the folders that an image, a well or a plate lists, or None for any other Zarr."""
    try:
        node = _node(path)
        if isinstance(node, zarr.Array):
            return []
        ome = _ome(node)
        if "multiscales" in ome:
            return [level["path"] for one in ome["multiscales"] for level in one["datasets"]]
        return [
            part["path"]
            for part in (ome["plate"]["wells"] if "plate" in ome else ome["well"]["images"])
        ]
    except Exception:
        return None


def _array(path: Path, root: Path) -> Source:
    with reading(root, _KIND):
        array, archive = _node(path), _zip_around(path)
    names: Any = getattr(array.metadata, "dimension_names", None) or array.attrs.get(
        "_ARRAY_DIMENSIONS"
    )
    named = isinstance(names, list | tuple) and len(names) == array.ndim
    if named and all(re.fullmatch(r"dim_?\d+|None", str(name)) for name in names):
        named = False
    offset = number(array.attrs.get("add_offset")) or 0
    factor = number(array.attrs.get("scale_factor")) or 1
    unit = str(array.attrs.get("units", ""))
    return Source(
        data=Opened(partial(_node, path), root, _KIND, array),
        axes=named_axes(names) if named else plain_axes(array.ndim),
        name=(archive or root).name,
        files=(archive,) if archive else tuple(dict.fromkeys([root, path.resolve()])),
        watched=(archive or path,),
        calibration=None if (offset, factor) == (0, 1) else Calibration(0, (offset, factor), unit),
    )


def _besides(path: Path, listed: list[str]) -> list[str]:
    """Name the folders that the metadata do not list, such as labels and tables."""
    known = {part.split("/")[0] for part in listed} | {"OME"}
    return [f"its {name}" for name in _folders_in(path) if name not in known and name[0] != "."]


def _image(path: Path, root: Path) -> Source:
    with reading(root, _KIND):
        node = _node(path)
        if isinstance(node, zarr.Array):
            return _array(path, root)
        ome = _ome(node)
        multiscale, *others = ome["multiscales"]  # The first is the default.
        version = str(ome.get("version") or multiscale.get("version") or VERSIONS[0])
        if not re.match(rf"({'|'.join(VERSIONS)})(?!\d)", version):
            raise RefusedError(
                f"{root} is OME-Zarr {version}, and this release reads up to {VERSIONS[-1]}. "
                "Upgrade napari-mcnnfnm."
            )
        full = multiscale["datasets"][0]["path"]
        source = with_axes(_array(path / full, root), multiscale)
        left = _besides(path, [e["path"] for one in ome["multiscales"] for e in one["datasets"]])
        left += ["its other multiscales"] * any(
            each["datasets"][0]["path"] != full for each in others
        )
    record = node.attrs.get(RECORD_KEY)
    source = with_own_notes(with_display(source, ome.get("omero")), record)
    watched = (*source.watched, *(path / name for name in METADATA_FILES if (path / name).exists()))
    smaller = (partial(_node, path / str(each.get("path"))) for each in multiscale["datasets"][1:])
    copies = tuple(partial(Opened, opener, root, _KIND) for opener in smaller)
    record = record if isinstance(record, dict) else None
    return replace(source.losing(*left), watched=watched, record=record, copies=copies)


def _fails(error: Exception) -> Source:
    raise error


def _fields(root: Path, plate: dict[str, Any]) -> Iterator[Entry]:
    for well in plate["wells"]:
        name = str(well["path"])
        try:
            with reading(root, _KIND):
                images = well_of(root / inner_path(name))["images"]
                fields = [f"{name}/{inner_path(image['path'])}" for image in images]
        except (DamagedFileError, FileNotFoundError) as error:
            yield Entry(name, partial(_fails, error))
        else:
            yield from (Entry(field, partial(_image, root / field, root)) for field in fields)


def _images(root: Path, name: str) -> Iterator[Entry]:
    node = _node(root / name)
    is_array = isinstance(node, zarr.Array)
    if (node.ndim > 1 or not name) if is_array else "multiscales" in _ome(node):
        yield Entry(name, partial(_image, root / name, root))
    elif not is_array:
        inside = (child for child in _folders_in(root / name) if _is_node(root / name / child))
        for child in sorted(inside, key=lambda text: (len(text), text)):
            if child not in _NO_IMAGES:
                yield from _images(root, f"{name}/{child}".lstrip("/"))


def read(root: Path) -> Contents:
    with reading(root, _KIND):
        if _zip_around(root) and not _is_node(root):  # It was zipped with its folder.
            root /= next((child for child in _folders_in(root) if _is_node(root / child)), "")
        if not _is_node(root):
            raise ValueError("it holds no Zarr metadata")
        plate = _ome(_node(root)).get("plate")
        entries = list(_images(root, "") if plate is None else _fields(root, plate))
        if plate is not None and (left := _besides(root, [e["path"] for e in plate["wells"]])):
            warn(f"No result holds all that {root.name} does: not {' and '.join(left)}.")
    return Contents(entries, len(entries))
