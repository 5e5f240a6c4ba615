"""Scanning probe microscopes' files. Every image has its top row first and runs from left to right."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft, ndimage

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import check_claim, cut_short, pixel_size

_CURVES = "It holds force curves or spectra, not a scan: give an image."
_HEIGHT = re.compile(r"^z\b|height|topo|zsensor", re.IGNORECASE)
#: Noise alone raises no peak this far above its ring of the spectrum.
_NO_PEAK = 30
#: Another channel comes before the height only if its lattice is so many times clearer.
_HEIGHT_FAVOUR, _FORWARD_FAVOUR = 4, 2


def read_sxm(path: Path) -> list[Micrograph]:
    """Nanonis. The libraries for it fail on a channel that was recorded in one direction only."""
    text, _, rest = path.read_bytes().partition(b":SCANIT_END:")
    if not rest:
        raise cut_short("its header does not end")
    parts = re.split(r"(?m)^:(.+):\r?$", text.decode("latin-1"))
    header = {key: value.strip() for key, value in zip(parts[1::2], parts[2::2], strict=True)}
    cols, rows = map(int, header["SCAN_PIXELS"].split())
    width, height = map(float, header["SCAN_RANGE"].split())
    titles, *lines = (line.strip().split("\t") for line in header["DATA_INFO"].splitlines())
    channels = [dict(zip(titles, line, strict=False)) for line in lines]
    scans = [
        (channel["Name"], way)
        for channel in channels
        for way in ("forward", "backward")
        if channel["Direction"] in ("both", way)
    ]
    start = rest.find(b"\x1a\x04") + 2
    if len(rest) - start < check_claim(path, (len(scans), rows, cols), "f4", compressed=False):
        raise cut_short("its pixels run past its end")
    order = "<" if "LSBFIRST" in header.get("SCANIT_TYPE", "") else ">"
    data = np.frombuffer(rest, f"{order}f4", len(scans) * rows * cols, start).reshape(-1, rows, cols)
    data = data[:, ::-1] if header.get("SCAN_DIR") == "up" else data
    size = pixel_size(height / rows, "m", width / cols, "m")
    return _most_useful_first(
        [
            Micrograph((plane[:, ::-1] if way == "backward" else plane).astype(np.float32), f"{name} {way}", size)
            for (name, way), plane in zip(scans, data, strict=True)
        ]
    )


def read_gwy(path: Path) -> list[Micrograph]:
    import gwyfile

    with path.open("rb") as file:
        if file.read(4) == b"GWYO":
            raise InputError("It is in the format of Gwyddion 1: open it in a current Gwyddion and save it again.")
        file.seek(0)
        container = gwyfile.load(file)
    found = []
    for number in sorted(int(match[1]) for key in container if (match := re.fullmatch(r"/(\d+)/data", key))):
        field = container[f"/{number}/data"]
        (rows, cols), unit = field.data.shape, field.get("si_unit_xy", {}).get("unitstr")
        size = pixel_size(field.get("yreal", 0) / rows, unit, field.get("xreal", 0) / cols, unit)
        found.append(Micrograph(np.array(field.data), container.get(f"/{number}/data/title", ""), size))
    return _most_useful_first(found)


def read_gsf(path: Path) -> list[Micrograph]:
    from gsffile import read_gsf

    data, header = read_gsf(path)
    (rows, cols), unit = data.shape, header.get("XYUnits")
    size = pixel_size(header.get("YReal", 0) / rows, unit, header.get("XReal", 0) / cols, unit)
    return [Micrograph(np.array(data), "", size)]


def read_ibw(path: Path) -> list[Micrograph]:
    """Asylum's Igor waves are (x, y, channel), with y upwards."""
    from igor2 import binarywave

    with path.open("rb") as file:
        wave = binarywave.load(file)["wave"]
    data, header, labels = wave["wData"], wave["wave_header"], wave.get("labels") or [[], [], []]
    if data.ndim not in (2, 3) or any(labels[1]) or min(data.shape[:2]) <= 4:
        raise InputError(_CURVES)
    x_unit, y_unit = (b"".join(unit).decode("latin-1") for unit in header["dimUnits"][:2])
    size = pixel_size(header["sfA"][1], y_unit, header["sfA"][0], x_unit)
    planes = np.array(np.atleast_3d(data).T[:, ::-1], data.dtype.newbyteorder("="))
    # A label may end in what is left of a longer one.
    names = [re.sub(r"(Retrace|Trace).*", r"\1", label.decode("latin-1")) for label in labels[2][1:]]
    if len(planes) > 1 and not any(names):
        return [Micrograph(planes, "", size)]
    names += [""] * len(planes)
    return _most_useful_first([Micrograph(plane, name, size) for plane, name in zip(planes, names, strict=False)])


def read_nanoscope(path: Path) -> list[Micrograph]:
    """Bruker: sections of text, then integers with the bottom row first."""
    raw = path.read_bytes()
    if not raw.startswith(b"\\*"):
        raise InputError("It is not a Bruker Nanoscope file, as others of this ending are: export it as .gsf or TIFF.")
    text, ended, _ = raw.partition(b"\\*File list end")
    if not ended:
        raise cut_short("its header does not end")
    sections = [
        (part.splitlines()[0], dict(re.findall(r"(?m)^\\(?:@\d:|@)?(.+?): +(.*?)\s*$", part.lower())), part)
        for part in text.decode("latin-1").split("\\*")[1:]
    ]
    if "force" in sections[0][0].lower():
        raise InputError(_CURVES)
    common = {key: value for _, entries, _ in reversed(sections) for key, value in entries.items()}
    images = [(entries, part) for title, entries, part in sections if title.lower().endswith("image list")]
    return _most_useful_first([_nanoscope_image(raw, common | entries, part) for entries, part in images])


def _nanoscope_image(raw: bytes, entries: dict[str, str], text: str) -> Micrograph:
    rows, cols, offset, length, depth = (
        int(entries[key].split()[0])
        for key in ("number of lines", "samps/line", "data offset", "data length", "bytes/pixel")
    )
    width = 4 if length >= 4 * rows * cols else 2  # later versions store 32 bits whatever they declare
    if offset + width * rows * cols > len(raw):
        raise cut_short("its pixels run past its end")
    counts = np.frombuffer(raw, f"<i{width}", rows * cols, offset).reshape(rows, cols)[::-1]
    *sides, unit = entries["scan size"].replace("~m", "µm").split()
    across, down = float(sides[0]), float(sides[-1])
    if across == down:  # the longer side, twice
        wide, high = map(float, entries.get("aspect ratio", "1:1").split(":"))
        down *= high / wide
    title = re.search(r'Image Data:.*"(.*)"', text, re.IGNORECASE)
    name = f"{title[1] if title else ''} {entries.get('line direction', '')}".strip()
    data = (counts * (_full_scale(entries) or 256.0**depth) / 256.0**depth).astype(np.float32)
    return Micrograph(data, name, pixel_size(down / rows, unit, across / cols, unit))


def _full_scale(entries: dict[str, str]) -> float | None:
    """What the whole range of the integers stands for, in the channel's unit: nm for a height."""
    scale = re.search(r"\[(.*)\] \(.*\) +(\S+)", entries.get("z scale", ""))
    sensitivity = scale and re.match(r"v +(\S+)", entries.get(scale[1], "v 1"))
    return float(scale[2]) * float(sensitivity[1]) if scale and sensitivity else None


def _most_useful_first(channels: list[Micrograph]) -> list[Micrograph]:
    def use(channel: Micrograph) -> float:
        is_forward = not re.search("backward|retrace", channel.name, re.IGNORECASE)
        favour = _HEIGHT_FAVOUR ** bool(_HEIGHT.search(channel.name)) * _FORWARD_FAVOUR**is_forward
        return favour * _clearest_peak(channel.data)

    return sorted(channels, key=use, reverse=True)


def _clearest_peak(image: Any) -> float:
    """How far the spectrum's best peak stands above its ring, or 0 for a blank image."""
    rows = image[np.isfinite(image).all(1)][:512, :512].astype(float)
    if len(rows) < 8 or not np.ptp(rows):
        return 0
    rows = (rows - rows.mean(1, keepdims=True)) / np.ptp(rows)
    power = abs(fft.rfft2(rows * np.outer(*map(np.hanning, rows.shape)))) ** 2
    down, across = np.meshgrid(fft.fftfreq(len(rows)), fft.rfftfreq(rows.shape[1]), indexing="ij")
    ring = (np.hypot(down, across) * min(rows.shape) / 2).astype(int)
    usual = np.asarray(ndimage.median(power, ring, np.arange(ring.max() + 1)))
    # The scan's own streaks lie on the axes, and its slopes near the centre.
    counts = (ring > 2) & (abs(down) * len(rows) > 2) & (across * rows.shape[1] > 2)
    return float((power / (usual[ring] + 1e-30))[counts].max(initial=_NO_PEAK))
