"""Images as tables, with a row for each pixel: its x, its y, and a value for each channel."""

import re

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst._micrograph import Micrograph
from napari_crystal_sst.formats._headers import pixel_size

#: A grid has this many places along each side, and this share of them in the table.
_LEAST_SIDE, _FILLED = 5, 0.5
#: A place may be off the grid by this share of a step, as its printed digits allow.
_ROUNDING = 0.3


def from_columns(table: np.ndarray, names: list[str]) -> list[Micrograph] | None:
    """None if no two columns make a grid. `names` are those of the columns, or empty."""
    axes = {
        match[1].lower(): i for i, name in enumerate(names) if (match := re.match(r"\W*([xy])(?![a-z])", name, re.I))
    }
    axes = axes or {axis: names.index(name) for axis, name in (("x", "col"), ("y", "row")) if name in names}
    x, y = (axes["x"], axes["y"]) if len(axes) == 2 else (0, 1)
    table = table[np.isfinite(table[:, [x, y]]).all(1)]
    down, across = _places(table[:, y]), _places(table[:, x])
    if down is None or across is None:
        return None
    (rows, height), (cols, width) = down, across
    shape = rows.max() + 1, cols.max() + 1
    if len(table) < _FILLED * shape[0] * shape[1]:
        return None
    if len(np.unique(rows * shape[1] + cols)) < len(table):
        raise InputError("It gives some (x, y) twice, as a list of atoms or of several frames does: give one image.")
    # The first row is the top one. Rows in no order have y downwards, as images do.
    is_upward = rows[0] == shape[0] - 1 and rows[-1] == 0
    units = [_unit(names[axis]) if names else "" for axis in (y, x)]
    size = pixel_size(height, units[0], width, units[1])
    assumed = [f"It is read as x, y and values, with y {'up' if is_upward else 'down'}wards."]
    assumed += [] if size else ["It gives no unit for x and y, and so no pixel size."]
    found = []
    for index in sorted(set(range(table.shape[1])) - {x, y}):
        if np.array_equal(np.diff(table[:, index]), np.ones(len(table) - 1)):  # it counts the rows
            continue
        data = np.full(shape, np.nan)
        data[shape[0] - 1 - rows if is_upward else rows, cols] = table[:, index]
        found.append(Micrograph(data, names[index] if names else "", size, assumptions=tuple(assumed)))
    return found


def _places(values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each value's index on an even axis, and that axis' step."""
    distinct = np.unique(values)
    if not _LEAST_SIDE <= len(distinct) <= len(values) / _LEAST_SIDE:
        return None
    gaps = np.diff(distinct)
    step = np.ptp(distinct) / np.rint(gaps / np.median(gaps)).sum()
    places = (values - distinct[0]) / step
    return (np.rint(places).astype(int), float(step)) if abs(places - np.rint(places)).max() < _ROUNDING else None


def _unit(name: str) -> str:
    """Of "x [nm]", "X (m)", "x/µm" or "x_nm"."""
    return "".join(re.findall(r"[^\W\d_]+", name)[1:][-1:])
