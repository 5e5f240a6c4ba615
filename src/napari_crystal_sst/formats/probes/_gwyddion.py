"""Gwyddion's own formats."""

import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text, check_claim, cut_short, number, pixel_size

#: The bytes of each type of value; a capital letter is an array of them.
_SIZES = {"b": 1, "c": 1, "i": 4, "q": 8, "d": 8}
#: What is needed of an image, with its type.
_FIELD = {"xres": b"i", "yres": b"i", "xreal": b"d", "yreal": b"d", "data": b"D"}


def read_gwy(path: Path) -> list[Micrograph]:
    """gwyfile reads the images alone, since it fails on much that other writers put beside them."""
    from gwyfile.objects import GwyObject

    raw = path.read_bytes()
    if raw.startswith(b"GWYO"):
        raise InputError("It is in the format of Gwyddion 1: open it in a current Gwyddion and save it again.")
    if not raw.startswith(b"GWYP"):
        raise InputError("It is not a Gwyddion file, whatever its ending: export it again.")
    parts, found = dict(_components(raw, 4)), []
    for index in sorted(int(match[1]) for key in parts if (match := re.fullmatch(r"/(\d+)/data", key))):
        field = dict(_components(parts[f"/{index}/data"], 0))
        wanted = b"".join(
            b"%s\0%s%s" % (key.encode(), kind, field[key]) for key, kind in _FIELD.items() if key in field
        )
        image = GwyObject.frombuffer(b"GwyDataField\0" + struct.pack("<I", len(wanted)) + wanted)
        units = dict(_components(field["si_unit_xy"], 0)) if "si_unit_xy" in field else {}
        (rows, cols), unit = image.data.shape, as_text(units.get("unitstr", b"")[:-1])
        size = pixel_size(image.get("yreal", 0) / rows, unit, image.get("xreal", 0) / cols, unit)
        found.append(Micrograph(np.array(image.data), as_text(parts.get(f"/{index}/data/title", b"")[:-1]), size))
    return found


def _components(raw: bytes, start: int) -> Iterator[tuple[str, bytes]]:
    """The name and the bytes of each part of the object that starts there."""
    at, end = raw.index(0, start) + 5, _end(raw, "o", start)
    if end > len(raw):
        raise cut_short("its pixels run past its end")
    while at < end:
        stop = raw.index(0, at)
        name, at = as_text(raw[at:stop]), _end(raw, chr(raw[stop + 1]), stop + 2)
        yield name, raw[stop + 2 : at]


def _end(raw: bytes, kind: str, start: int) -> int:
    if kind in _SIZES:
        return start + _SIZES[kind]
    if kind == "s":
        return raw.index(0, start) + 1
    if kind == "o":
        named = raw.index(0, start) + 1
        return named + 4 + struct.unpack_from("<I", raw, named)[0]
    (count,), at = struct.unpack_from("<I", raw, start), start + 4
    if kind.lower() in _SIZES:
        return at + count * _SIZES[kind.lower()]
    if kind not in "SO":
        raise cut_short(f"it has a value of the unknown type {kind!r}")
    for _ in range(count):
        at = _end(raw, kind.lower(), at)
    return at


def read_gsf(path: Path) -> list[Micrograph]:
    """gsffile fails on a value with an equals sign, on a header that is not UTF-8, and on bytes after the data."""
    raw = path.read_bytes()
    if not raw.startswith(b"Gwyddion Simple Field"):
        raise InputError("It is not a Gwyddion Simple Field, whatever its ending: export it again.")
    text = raw.partition(b"\0")[0]
    header = {key.lower(): value for key, value in re.findall(r"(?m)^\s*(\w+)[ \t]*=[ \t]*(.*?)\s*$", as_text(text))}
    rows, cols, unit = int(header["yres"]), int(header["xres"]), header.get("xyunits")
    start = len(text) + 4 - len(text) % 4
    if start + check_claim(path, (rows, cols), "f4", compressed=False) > len(raw):
        raise cut_short("its pixels run past its end")
    size = pixel_size(number(header.get("yreal", "0")) / rows, unit, number(header.get("xreal", "0")) / cols, unit)
    data = np.frombuffer(raw, "<f4", rows * cols, start).reshape(rows, cols).astype(np.float32)
    return [Micrograph(data, header.get("title", ""), size)]
