"""The checks of the options. Each takes a name and a value, and gives the value in its one form, or an InputError."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._edits import OF_GRAINS, Action, Edit
from napari_crystal_sst.core.lattice._bravais import FRINGES, KINDS, Lattice

MOST_WINDOW = 20


@dataclass(frozen=True)
class Number:
    low: float
    high: float
    unit: str = ""
    step: float = 1  # of its control
    kind: type = float

    def __call__(self, name: str, value: Any) -> Any:
        return self.kind(number(name, value, self.low, self.high, f" {self.unit}".rstrip()))


@dataclass(frozen=True)
class OneOf:
    words: dict[Any, str]  # each choice, and what a menu calls it

    def __call__(self, name: str, value: Any) -> Any:
        for choice in self.words:
            if isinstance(value, str | Real) and value == choice:
                return choice
        raise InputError(f"{name} is {value!r}: give one of {', '.join(map(repr, self.words))}.")


def number(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} is {value!r}: give a number from {low:g} to {high:g}{unit}.")
    return float(value)


def _several(value: Any, count: int) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and np.array(value, object).shape == (count,)


def lattice(name: str, value: Any) -> str | Lattice:
    if isinstance(value, dict) and {"a", "b", "gamma"} <= value.keys() <= {"a", "b", "gamma", "kind"}:
        value = Lattice(**value)
    elif _several(value, 3):
        value = Lattice(*(number("The cell", part, 0, math.inf) for part in value))  # type: ignore[arg-type]
    if isinstance(value, Lattice):
        number("The cell's plane spacing", round(value.plane_spacing, 3), 2.1, 4096, " pixels")
    elif not isinstance(value, str) or value not in ("auto", *KINDS, FRINGES):
        raise InputError(
            f"{name} is {value!r}: give 'auto', one of {', '.join(KINDS)}, 'fringes', or a cell (a, b, gamma)."
        )
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}: give True or False.")
    return bool(value)


def window(name: str, value: Any) -> float | tuple[float, ...]:
    if not _several(value, 3):
        return number(name, value, 0.05, MOST_WINDOW, " lattice periods, or (s, t, d)")
    s = number("The window's s", value[0], 0.5, 1)
    return s, number("The window's t", value[1], s, 1), number("The window's d", value[2], 0.01, 1)


def resolution(name: str, value: Any) -> float | str:
    """A number of pixels, or the text "… nm"."""
    typed = re.fullmatch(r"\s*(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*(nm|px)\s*", value) if isinstance(value, str) else None
    length = float(typed[1].replace(",", ".")) if typed else value
    length = number(name, length, 1e-6, 1e9, " pixels, or a length such as '1.5 nm'")
    return f"{length:.12g} nm" if typed and typed[2] == "nm" else length


def band(name: str, value: Any) -> tuple[float, float]:
    if not (_several(value, 2) and all(isinstance(r, Real) for r in value) and 0 < value[0] < value[1] <= 0.71):
        raise InputError(f"{name} is {value!r}: give (r1, r2) in cycles per pixel, with 0 < r1 < r2 <= 0.71.")
    return float(value[0]), float(value[1])


def sites(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = value[["u", "v"]].to_numpy() if hasattr(value, "columns") and {"u", "v"} <= set(value.columns) else value
    if _several(rows, 2) and all(isinstance(part, Real) for part in rows):  # a single site
        rows = [rows]
    if not isinstance(rows, tuple | list | np.ndarray) or not len(rows) or not all(_several(row, 2) for row in rows):
        raise InputError(f"{name} is {value!r}: give one or more (u, v), as fractions of the cell's edges.")
    return tuple(tuple(number("A site's fraction", part, -1, 2) for part in row) for row in rows)


def edits(name: str, value: Any) -> tuple[Edit, ...]:
    try:
        edits = tuple(Edit(Action(action), *[float(x) for x in place if x is not None]) for action, *place in value)
        if all(math.isfinite(sum(edit[1 : 5 if edit.action in OF_GRAINS else 3])) for edit in edits):  # type: ignore[arg-type]
            return edits
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"{name} is {value!r}: give a list of (action, row, col), with a second row and col for grains. "
        f"The actions are {', '.join(Action)}."
    )


def pixel_size(name: str, value: Any) -> tuple[float, float]:
    y, x = (number(name, size, 1e-9, 1e12, " nm, or (y, x)") for size in (value if _several(value, 2) else [value] * 2))
    if not 1 / 8 <= y / x <= 8:
        raise InputError(f"{name} is {value!r}: pixels over 8 times as long as wide cannot be analysed.")
    return y, x


def voxel(name: str, value: Any) -> tuple[float, ...]:
    given = value if _several(value, 3) else [value] * 3
    sides = tuple(number(name, side, 1e-9, 1e12, ", or three of them for (plane, row, col)") for side in given)
    if max(sides) > 16 * min(sides):
        raise InputError(f"{name} is {value!r}: voxels over 16 times as long as wide cannot be analysed.")
    return sides


def region_of_a_volume(name: str, value: Any) -> Any:
    return region(name, value, 3)


def region(name: str, value: Any, ndim: int = 2) -> Any:
    value = value if hasattr(value, "dask") else np.asarray(value)
    value = value.squeeze() if value.ndim > ndim else value
    if value.ndim != ndim or value.dtype.kind not in "buif":
        raise InputError(f"{name} must be a {ndim}D array of the image's shape, true on the pixels that it includes.")
    return value if value.dtype == bool else value > 0
