"""Nanonis' .sxm. The libraries for it fail on a channel that was recorded in one direction only."""

import re
from pathlib import Path

import numpy as np

from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text, check_claim, cut_short, number, pixel_size


def read_sxm(path: Path) -> list[Micrograph]:
    text, _, rest = path.read_bytes().partition(b":SCANIT_END:")
    if not rest:
        raise cut_short("its header does not end")
    parts = re.split(r"(?m)^:(.+):\s*$", as_text(text))
    header = {key.upper(): value.strip() for key, value in zip(parts[1::2], parts[2::2], strict=True)}
    cols, rows = (round(number(count)) for count in header["SCAN_PIXELS"].split())
    width, height = map(number, header.get("SCAN_RANGE", "0 0").split())
    titles, *lines = (_cells(line) for line in header["DATA_INFO"].splitlines() if line.strip())
    channels = [dict(zip(map(str.lower, titles), line, strict=False)) for line in lines]
    scans = [(channel["name"], way) for channel in channels for way in _ways(channel.get("direction", "both"))]

    kind, start = header.get("SCANIT_TYPE", "").upper(), rest.find(b"\x1a\x04") + 2
    dtype = np.dtype(
        ("<" if "LSBFIRST" in kind else ">") + ("f8" if "DOUBLE" in kind else "i4" if "INT" in kind else "f4")
    )
    plane = check_claim(path, (rows, cols), dtype, compressed=False)
    # A slice of a grid of spectra was never scanned, and has one plane for each channel, whatever it says.
    is_slice = not re.match(r"\d", header.get("ACQ_TIME", "0")) or "nan" in header.get("SCAN_TIME", "").lower()
    if is_slice and len(rest) - start == plane * len(channels):
        scans = [(channel["name"], "forward") for channel in channels]
    if len(rest) - start < plane * len(scans):
        raise cut_short("its pixels run past its end")
    data = np.frombuffer(rest, dtype, len(scans) * rows * cols, start).reshape(-1, rows, cols)
    data = data[:, ::-1] if header.get("SCAN_DIR", "").lower() == "up" else data
    size = pixel_size(height / rows, "m", width / cols, "m")
    return [
        Micrograph((values[:, ::-1] if way == "backward" else values).astype(np.float32), f"{name} {way}", size)
        for (name, way), values in zip(scans, data, strict=True)
    ]


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip().split("\t" if "\t" in line.strip() else None)]


def _ways(direction: str) -> tuple[str, ...]:
    return {"bo": ("forward", "backward"), "ba": ("backward",), "bw": ("backward",)}.get(
        direction.lower()[:2], ("forward",)
    )
