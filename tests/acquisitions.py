"""Writers of microscopes' files, just complete enough for their readers."""

import json
import struct
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np
import tifffile


def _paged(path, head, planes, texts, tag):
    """A TIFF whose first page follows `head`. Returns the offsets of pages, pixels and texts."""
    data, places = bytearray(b"II*\0" + struct.pack("<I", 8 + len(head)) + head), []
    for k, (plane, text) in enumerate(zip(planes, texts, strict=True)):
        page, text = len(data), text.encode().ljust(len(text) // 2 * 2 + 2, b"\0")
        tags = {256: plane.shape[1], 257: len(plane), 258: 16, 259: 1, 262: 1, 273: page + 114}
        tags |= {278: len(plane), 279: plane.nbytes}
        end = page + 114 + plane.nbytes
        rows = [(code, 4, 1, value) for code, value in tags.items()] + [(tag, 2, len(text), end)]
        data += struct.pack("<H", 9) + b"".join(struct.pack("<HHII", *row) for row in sorted(rows))
        data += struct.pack("<I", (end + len(text)) * (k + 1 < len(planes)))
        data += plane.tobytes() + text
        places.append((page, page + 114, end))
    path.write_bytes(data)
    return places


def _even(summary):
    text = json.dumps(summary).encode()
    return text.ljust(len(text) + len(text) % 2)


def micromanager(path, planes, seconds=0.75, **planned):
    """`planes` maps (c, z, t, position) to pixels."""
    summary = _even({"MicroManagerVersion": "2", "Frames": 1, "SlicesFirst": False} | planned)
    said = [
        {"ElapsedTime-ms": 1000 * seconds * t, "XPositionUm": 100 + 50 * p, "PixelSizeUm": 0.5}
        for *_, t, p in planes
    ]
    head = struct.pack("<8I", 54773648, 0, 0, 0, 0, 0, 2355492, len(summary)) + summary
    places = _paged(path, head, list(planes.values()), list(map(json.dumps, said)), 51123)
    data = bytearray(path.read_bytes())
    data[12:16] = struct.pack("<I", len(data))
    rows = [struct.pack("<5I", *key, at[0]) for key, at in zip(planes, places, strict=True)]
    path.write_bytes(data + struct.pack("<2I", 3453623, len(rows)) + b"".join(rows))
    return path


def ndtiff(folder, planes):
    """`planes` are pairs of axes and pixels."""
    folder.mkdir()
    path, summary, index = folder / "a_NDTiffStack.tif", _even({"PixelSize_um": 0.5}), b""
    head = struct.pack("<5I", 483729, 3, 2, 2355492, len(summary)) + summary
    places = _paged(path, head, [each for _, each in planes], ['{"a": 1}'] * len(planes), 51123)
    for (axes, plane), (_, pixels, text) in zip(planes, places, strict=True):
        for each in (json.dumps(axes), path.name):
            index += struct.pack("<I", len(each)) + each.encode()
        index += struct.pack("<8I", pixels, *plane.shape[::-1], 1, 0, text, 8, 0)
    (folder / "NDTiff.index").write_bytes(index)
    return path


def scanimage(path, planes, first_frame=None, **settings):
    text = "\n".join(f"SI.{key.replace('_', '.')} = {value}" for key, value in settings.items())
    with tifffile.TiffWriter(path, bigtiff=True) as tiff:
        file = tiff.filehandle
        file.write(struct.pack("<4I", 117637889, 4, len(text) + 1, 0) + text.encode() + b"\0")
        for plane in planes:
            said = first_frame and f"frameNumbers = {first_frame}\nacquisitionNumbers = 1"
            tiff.write(plane, software="SI.", description=said, metadata=None, contiguous=False)
    return path


def lif(path, images):
    """Each image has a name, bytes, its channels and dimensions as attributes, and more XML."""

    def listed(tag, items):
        texts = (" ".join(f"{k}={quoteattr(str(v))}" for k, v in each.items()) for each in items)
        return "".join(f"<{tag}Description {text}/>" for text in texts)

    def text(words):
        return struct.pack("<BI", 0x2A, len(words)) + words.encode("utf-16-le")

    xml, blocks = "", b""
    for k, (name, data, channels, dimensions, more) in enumerate(images):
        usual = {"DataType": 0, "ChannelTag": 0, "Resolution": 8, "Min": 0, "Max": 255}
        usual |= {
            "Unit": "",
            "LUTName": "",
            "NameOfMeasuredQuantity": "",
            "IsLUTInverted": 0,
            "BitInc": 0,
        }
        channels = listed("Channel", [usual | each for each in channels])
        keys = "DimID", "NumberOfElements", "BytesInc", "Length", "Unit"
        rows = [{"Origin": 0} | dict(zip(keys, each, strict=True)) for each in dimensions]
        xml += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{channels}</Channels>'
            f"<Dimensions>{listed('Dimension', rows)}</Dimensions></ImageDescription>{more}</Image>"
            f'</Data><Memory Size="{len(data)}" MemoryBlockID="M{k}"/><Children/></Element>'
        )
        head = struct.pack("<BQ", 0x2A, len(data)) + text(f"M{k}")
        blocks += struct.pack("<II", 0x70, len(head)) + head + data
    root = "LMSDataContainerHeader"
    head = text(
        f'<{root} Version="2"><Element Name="a"><Children>{xml}</Children></Element></{root}>'
    )
    path.write_bytes(struct.pack("<II", 0x70, len(head)) + head + blocks)
    return path


def czi(path, blocks, stamps=()):
    """`blocks` are pairs of pixels (..., h, w) and {axis: (start, size)}, from x outwards."""

    def segment(name, body):
        body = body.ljust(-(-len(body) // 32) * 32, b"\0")
        return struct.pack("<16sqq", name, len(body), len(body)) + body

    data, entries = bytes(544), b""
    for pixels, axes in blocks:
        entry = struct.pack("<2siqii6xi", b"DV", 1, len(data), 0, 0, len(axes))
        for name, (start, size) in axes.items():
            stored = {"X": pixels.shape[-1], "Y": pixels.shape[-2]}.get(name, size)
            entry += struct.pack("<4siifi", name.encode(), start, size, 0, stored)
        head = (struct.pack("<iiq", 0, 0, pixels.nbytes) + entry).ljust(256, b"\0")
        data, entries = data + segment(b"ZISRAWSUBBLOCK", head + pixels.tobytes()), entries + entry
    directory = len(data)
    data += segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(blocks)) + entries)
    entry = struct.pack("<2s10xq20x8s80s", b"A1", len(data), b"CZTIMS", b"TimeStamps")
    times = struct.pack(f"<ii{len(stamps)}d", 0, len(stamps), *stamps)
    data += segment(b"ZISRAWATTACH", struct.pack("<i12x", len(times)) + entry + bytes(112) + times)
    head = struct.pack("<ii44xqqiq", 1, 0, directory, 0, 0, len(data)).ljust(512, b"\0")
    data += segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry)
    path.write_bytes(segment(b"ZISRAWFILE", head) + data[544:])
    return path


def imaris(path, image):
    """Of (t, c, z, y, x), with pixels of 0.5 and slices of 2 micrometres."""

    def say(group, **texts):
        for key, text in texts.items():
            group.attrs[key] = np.frombuffer(str(text).encode(), "S1")

    with h5py.File(path, "w") as file:
        for t, c in np.ndindex(image.shape[:2]):
            group = file.create_group(f"DataSet/ResolutionLevel 0/TimePoint {t}/Channel {c}")
            group["Data"] = np.pad(image[t, c], (0, 5))
            say(group, **{f"ImageSize{k}": n for k, n in zip("ZYX", image.shape[2:], strict=True)})
            say(file.require_group(f"DataSetInfo/Channel {c}"), Name=f"dye {c}", Color="0 1 0")
            clock = {f"TimePoint{t + 1}": f"2024-01-01 10:00:0{3 * t}.000"}
            say(file.require_group("DataSetInfo/TimeInfo"), **clock)
        ends = np.multiply(image.shape[:1:-1], (0.5, 0.5, 2))
        say(file.create_group("DataSetInfo/Image"), **{f"ExtMax{k}": ends[k] for k in range(3)})
    return path


def dm3(path, image, calibrated=None, tags=None, brightness=None):
    """Of uint16, with steps of 0.25 nm along the first `calibrated` axes."""

    def group(items):
        named = items.items() if isinstance(items, dict) else (("", each) for each in items)
        return struct.pack(">BBI", 0, 1, len(items)) + b"".join(tag(*each) for each in named)

    def tag(name, value):
        if isinstance(value, dict | list):
            return struct.pack(">BH", 20, len(name)) + name.encode() + group(value)
        code = {"u2": 4, "u4": 5, "f4": 6}[value.dtype.str[1:]]
        info = (20, code, value.size) if value.ndim else (code,)
        head = struct.pack(f">4s{len(info) + 1}I", b"%%%%", len(info), *info)
        return struct.pack(">BH", 21, len(name)) + name.encode() + head + value.tobytes()

    axis = {"Origin": np.float32(0), "Scale": np.float32(0.25), "Units": np.uint16([110, 109])}
    said = {"Calibrations": {"Dimension": [axis] * (calibrated or image.ndim)}, "Data": image}
    said["Calibrations"] |= {"Brightness": brightness} if brightness else {}
    said |= {"DataType": np.uint32(10), "Dimensions": list(np.uint32(image.shape[::-1]))}
    entry = {"ImageData": said | {"PixelDepth": np.uint32(2)}}
    body = group({"ImageList": [entry | ({"ImageTags": tags} if tags else {})]})
    path.write_bytes(struct.pack(">3I", 3, len(body) + 4, 1) + body + bytes(8))
    return path


def oif(path, image):
    """Of (c, z, y, x), with pixels of 0.5 and slices of 2 micrometres."""
    folder = path.with_name(f"{path.name}.files")
    folder.mkdir()
    for c, z in np.ndindex(image.shape[:2]):
        tifffile.imwrite(folder / f"s_C{c + 1:03}Z{z + 1:03}.tif", image[c, z])
    lines = ["[Reference Image Parameter]", "WidthConvertValue=0.5", 'WidthUnit="um"']
    lines += ["HeightConvertValue=0.5", 'HeightUnit="um"', "[Axis 3 Parameters Common]"]
    lines += ['AxisCode="Z"', f"MaxSize={len(image[0])}", 'PixUnit="nm"', "StartPosition=0"]
    lines += [
        f"EndPosition={2000 * (len(image[0]) - 1)}",
        "[ProfileSaveInfo]",
        "Version=1",
        'Name="a"',
    ]
    path.write_bytes("\r\n".join(lines).encode("utf-16"))
    return path
