"""WSxM's images: a header of text, then one channel, from its last pixel to its first."""

import re
from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text, check_claim, cut_short, number, pixel_size
from napari_crystal_sst.formats.probes._channels import CURVES

_TYPES = {"short": "<i2", "integer": "<i2", "simple": "<f4", "float": "<f4", "double": "<f8"}


def read_wsxm(path: Path) -> list[Micrograph]:
    raw = path.read_bytes()
    if not raw.startswith(b"WSxM file"):
        raise InputError("It is not a WSxM file, as others of this ending are: export it as .gsf or TIFF.")
    if b"image file" not in raw[:100].lower():
        raise InputError(CURVES if b"curve" in raw[:100].lower() else "It is no single WSxM image: save a frame of it.")
    # Some writers give a wrong size for the header.
    end = re.search(rb"\[Header end\]\r?\n?", raw)
    if end is None:
        raise cut_short("its header does not end")
    lines = re.findall(r"(?m)^\s*([^:\n]+): *(.*?)\s*$", as_text(raw[: end.start()]))
    header = {key.lower(): value for key, value in reversed(lines)}
    rows, cols, kind = int(header["number of rows"]), int(header["number of columns"]), header.get("image data type")
    if (dtype := _TYPES.get((kind or "short").lower())) is None:
        raise InputError(f"Its type of pixel, {kind}, is not read: export it as .gsf or TIFF.")
    if end.end() + check_claim(path, (rows, cols), dtype, compressed=False) > len(raw):
        raise cut_short("its pixels run past its end")
    data = np.frombuffer(raw, dtype, rows * cols, end.end())[::-1].reshape(rows, cols).astype(float)
    width, x_unit = _quantity(header.get("x amplitude", ""))
    height, y_unit = _quantity(header.get("y amplitude", header.get("x amplitude", "")))
    if dtype == "<i2" and np.ptp(data) and (span := _quantity(header.get("z amplitude", ""))[0]):
        data *= span / np.ptp(data)
    size = pixel_size(height / rows, y_unit, width / cols, x_unit)
    return [Micrograph(data, header.get("acquisition channel", ""), size)]


def _quantity(text: str) -> tuple[float, str]:
    match = re.fullmatch(r"([-+\d.,]+(?:[eE][-+]?\d+)?) *(.*)", text)
    return (number(match[1]), match[2]) if match else (0, "")
