"""ISO 28600: a header in which each line has its fixed place, and then a line for each pixel."""

from pathlib import Path

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import as_text, check_claim, cut_short, number, pixel_size
from napari_crystal_sst.formats.probes._channels import CURVES

#: Lines of the header, from 0. Where there are two, x comes before y.
_MODE, _SCAN, _FAST_AXIS, _FAST_WAY, _SLOW_WAY, _COUNTS, _UNITS, _SIDES = 7, 16, 19, 20, 22, 23, 25, 27
_TITLE, _CHANNELS, _FIRST_TITLE = 68, 93, 94


def read_iso(path: Path) -> list[Micrograph]:
    lines = [line.strip() for line in as_text(path.read_bytes()).splitlines()]
    marks = [line.lower() for line in lines[:200]]
    if "end of header" not in marks:
        raise cut_short("its header does not end")
    if lines[_MODE].upper().startswith("SPEC"):
        raise InputError(CURVES)
    if not lines[_SCAN].upper().startswith("REGULAR"):
        raise InputError("Its points do not lie on a grid: put them on one in Gwyddion, and save that.")
    cols, rows = map(int, lines[_COUNTS : _COUNTS + 2])
    check_claim(path, (rows, cols), "u2", compressed=False)
    body = [line for line in lines[marks.index("end of header") + 1 :] if line]
    if not body or body.pop().lower() != "end of experiment" or len(body) != rows * cols:
        raise cut_short(f"it should hold {rows * cols} pixels")
    titles = [lines[_TITLE]]
    if lines[_MODE].upper() == "MAP_MC":
        titles = lines[_FIRST_TITLE::3][: int(lines[_CHANNELS])]
    cells = " ".join(body).replace(",", " " if len(titles) > 1 else ".").split()
    planes: np.ndarray = np.array(cells, float).reshape(rows * cols, len(titles)).T
    is_transposed = lines[_FAST_AXIS].upper() == "Y"
    planes = planes.reshape(-1, cols, rows).swapaxes(1, 2) if is_transposed else planes.reshape(-1, rows, cols)
    ways = lines[_FAST_WAY].lower(), lines[_SLOW_WAY].lower()
    planes = planes[:, :: -1 if "bottom to top" in ways else 1, :: -1 if "right to left" in ways else 1]
    (x_unit, y_unit), (width, height) = lines[_UNITS : _UNITS + 2], map(number, lines[_SIDES : _SIDES + 2])
    size = pixel_size(height / rows, y_unit, width / cols, x_unit)
    return [Micrograph(plane.copy(), title, size) for plane, title in zip(planes, titles, strict=True)]
