"""Bruker's Nanoscope files: sections of text, then integers with the bottom row first."""

import re
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text, cut_short, number, pixel_size
from napari_crystal_sst.formats.probes._channels import CURVES


def read_nanoscope(path: Path) -> list[Micrograph]:
    raw = path.read_bytes()
    if raw[1:2] != b"*":
        raise InputError("It is not a Bruker Nanoscope file, as others of this ending are: export it as .gsf or TIFF.")
    end = re.search(rb"(?i)\\\*file list end|\x1a", raw)
    if end is None:
        raise cut_short("its header does not end")
    sections = [
        (part.splitlines()[0].strip().lower(), _entries(part), part)
        for part in as_text(raw[2 : end.start()]).split("\\*")
    ]
    if "force" in sections[0][0]:
        raise InputError(CURVES)
    common = {key: value for _, entries, _ in reversed(sections) for key, value in entries.items()}
    return [_image(raw, common | entries, part) for title, entries, part in sections if title.endswith("image list")]


def _entries(section: str) -> dict[str, str]:
    return dict(re.findall(r"(?m)^\\(?:@\d:|@)?(.+?): +(.*?)\s*$", section.lower()))


def _image(raw: bytes, entries: dict[str, str], text: str) -> Micrograph:
    def whole(*keys: str) -> int:
        return int(next(entries[key] for key in keys if key in entries).split()[0])

    rows, cols, offset = whole("number of lines", "lines"), whole("samps/line"), whole("data offset")
    depth, length = int(entries.get("bytes/pixel", "2")), whole("data length")
    width = 4 if length >= 4 * rows * cols else 2  # later versions store 32 bits whatever they declare
    size = _pixel_size(entries, rows, cols)
    rows = min(rows, length // (width * cols))  # a scan that was stopped early
    if offset + width * rows * cols > len(raw):
        raise cut_short("its pixels run past its end")
    counts = np.frombuffer(raw, f"<i{width}", rows * cols, offset).reshape(rows, cols)[::-1]
    title = re.search(r'Image Data: *(?:.*"(.*)"|(\S+))', text, re.IGNORECASE)
    name = f"{title[1] or title[2] or '' if title else ''} {entries.get('line direction', '')}".strip()
    return Micrograph((counts * (_full_scale(entries) or 256.0**depth) / 256.0**depth).astype(np.float32), name, size)


def _pixel_size(entries: dict[str, str], rows: int, cols: int) -> tuple[float, float] | None:
    scan = re.fullmatch(r"([\d.,e+-]+) *([\d.,e+-]*) *(\D+)", entries.get("scan size", "").replace("~m", "µm"))
    if scan is None:
        return None
    across, down = number(scan[1]), number(scan[2] or scan[1])
    if across == down:  # the longer side, twice
        wide, high, *_ = *map(number, entries.get("aspect ratio", "1").split(":")), 1
        down *= high / wide if wide else 1
    return pixel_size(down / rows, scan[3], across / cols, scan[3])


def _full_scale(entries: dict[str, str]) -> float | None:
    """What the whole range of the integers stands for, in the channel's unit: nm for a height."""
    scale = re.search(r"\[(.*)\] \(.*\) +(\S+)", entries.get("z scale", ""))
    sensitivity = scale and re.match(r"v +(\S+)", entries.get(scale[1], "v 1"))
    return number(scale[2]) * number(sensitivity[1]) if scale and sensitivity else None
