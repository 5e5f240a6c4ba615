"""The options of an analysis, with their defaults and their checks."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from napari_crystal_sst._errors import InputError
from napari_crystal_sst.analysis.inputs._edits import OF_ATOMS, OF_GRAINS, Action, Edit
from napari_crystal_sst.core.lattice._bravais import FRINGES, KINDS, Lattice

#: The options that are boolean images.
REGIONS = ("mask", "lattice_region", "reference")
#: Those that a file may bring.
CALIBRATION = ("pixel_size", "frame_time")
MOST_WINDOW = 20
PLACES = ("anywhere", "inside", "boundaries")


@dataclass(frozen=True, eq=False)
class Options:
    """`analyze` says what each means."""

    lattice: str | Lattice = "auto"
    lattice_region: Any = None
    algorithm: int = 2
    window: float | tuple[float, float, float] | None = None
    refine: bool | None = None
    band: tuple[float, float] | None = None
    epsilon: float = 1e-4
    pixel_size: tuple[float, float] | None = None
    frame_time: float | None = None
    mask: Any = None
    reference: Any = None
    axes_angle: float = 0.0
    misorientation: float = 5.0
    min_grain_size: float = 15.0
    tile_size: int | None = None
    atoms: bool = False
    columns: str = "auto"
    sites: tuple[tuple[float, float], ...] | None = None
    defect_place: str = "anywhere"
    min_strength: float = 0.0
    min_confidence: float = 0.0
    edits: tuple[Edit, ...] = ()

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            value = getattr(self, name)
            if value is not None or DEFAULTS[name] is not None:
                object.__setattr__(self, name, check(name, value))

    @property
    def is_refined(self) -> bool:
        """A window that the user gave is the resolution that they want, unless they also ask to refine."""
        return self.window is None if self.refine is None else self.refine

    @property
    def wants_atoms(self) -> bool:
        return self.atoms or any(edit.action in OF_ATOMS for edit in self.edits)

    @property
    def regions(self) -> dict[str, Any]:
        """Those that are given."""
        return {name: getattr(self, name) for name in REGIONS if getattr(self, name) is not None}

    def as_dict(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def as_json(self) -> dict[str, Any]:
        """The options that are not images."""
        plain = {name: value for name, value in self.as_dict().items() if name not in REGIONS}
        return plain | {"lattice": asdict(self.lattice) if isinstance(self.lattice, Lattice) else self.lattice}

    def differences(self, other: "Options") -> set[str]:
        def same(name: str, a: Any, b: Any) -> bool:
            if name not in REGIONS:
                return a == b
            return a is b or (isinstance(a, np.ndarray) and isinstance(b, np.ndarray) and np.array_equal(a, b))

        return {name for name, value in self.as_dict().items() if not same(name, value, getattr(other, name))}


DEFAULTS: dict[str, Any] = {field.name: field.default for field in fields(Options)}


def _number(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} is {value!r}: give a number from {low:g} to {high:g}{unit}.")
    return float(value)


def _several(value: Any, count: int) -> bool:
    return isinstance(value, tuple | list | np.ndarray) and np.shape(value) == (count,)


def _lattice(name: str, value: Any) -> str | Lattice:
    if isinstance(value, dict) and {"a", "b", "gamma"} <= value.keys() <= {"a", "b", "gamma", "kind"}:
        value = Lattice(**value)
    elif _several(value, 3):
        value = Lattice(*(_number("The cell", part, 0, math.inf) for part in value))  # type: ignore[arg-type]
    if isinstance(value, Lattice):
        _number("The cell's plane spacing", round(value.plane_spacing, 3), 2.1, 4096, " pixels")
    elif not isinstance(value, str) or value not in ("auto", *KINDS, FRINGES):
        raise InputError(
            f"{name} is {value!r}: give 'auto', one of {', '.join(KINDS)}, 'fringes', or a cell (a, b, gamma)."
        )
    return value


def _algorithm(name: str, value: Any) -> int:
    if not isinstance(value, Real) or value not in (1, 2):
        raise InputError(f"{name} is {value!r}: give 1 (stacked) or 2 (per wave).")
    return int(float(value))


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}: give True or False.")
    return bool(value)


def _window(name: str, value: Any) -> float | tuple[float, ...]:
    if not _several(value, 3):
        return _number(name, value, 0.05, MOST_WINDOW, " lattice periods, or (s, t, d)")
    s = _number("The window's s", value[0], 0.5, 1)
    return s, _number("The window's t", value[1], s, 1), _number("The window's d", value[2], 0.01, 1)


def _band(name: str, value: Any) -> tuple[float, float]:
    if not (_several(value, 2) and all(isinstance(r, Real) for r in value) and 0 < value[0] < value[1] <= 0.71):
        raise InputError(f"{name} is {value!r}: give (r1, r2) in cycles per pixel, with 0 < r1 < r2 <= 0.71.")
    return float(value[0]), float(value[1])


def _one_of(*choices: str) -> Callable[[str, Any], str]:
    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise InputError(f"{name} is {value!r}: give one of {', '.join(map(repr, choices))}.")
        return value

    return check


def _sites(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = value[["u", "v"]].to_numpy() if hasattr(value, "columns") and {"u", "v"} <= set(value.columns) else value
    if not isinstance(rows, tuple | list | np.ndarray) or not len(rows) or not all(_several(row, 2) for row in rows):
        raise InputError(f"{name} is {value!r}: give one or more (u, v), as fractions of the cell's edges.")
    return tuple(tuple(_number("A site's fraction", part, -1, 2) for part in row) for row in rows)


def _edits(name: str, value: Any) -> tuple[Edit, ...]:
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


def _pixel_size(name: str, value: Any) -> tuple[float, float]:
    y, x = (
        _number(name, size, 1e-9, 1e12, " nm, or (y, x)") for size in (value if _several(value, 2) else [value] * 2)
    )
    if not 1 / 8 <= y / x <= 8:
        raise InputError(f"{name} is {value!r}: pixels over 8 times as long as wide cannot be analysed.")
    return y, x


def _region(name: str, value: Any) -> Any:
    value = value if hasattr(value, "dask") else np.asarray(value)
    if value.ndim != 2 or value.dtype.kind not in "buif":
        raise InputError(f"{name} must be a 2D array of the image's shape, true on the pixels that it includes.")
    return value if value.dtype == bool else value > 0


_CHECKS = {
    "lattice": _lattice,
    "algorithm": _algorithm,
    "window": _window,
    "refine": _flag,
    "band": _band,
    "epsilon": lambda name, value: _number(name, value, 0, 0.5),
    "pixel_size": _pixel_size,
    "frame_time": lambda name, value: _number(name, value, 1e-18, 1e9, " seconds"),
    "axes_angle": lambda name, value: _number(name, value, -360, 360, " degrees"),
    "misorientation": lambda name, value: _number(name, value, 0.1, 90, " degrees"),
    "min_grain_size": lambda name, value: _number(name, value, 0, 1e9, " unit cells"),
    "tile_size": lambda name, value: int(_number(name, value, 128, 8192, " pixels")),
    "atoms": _flag,
    "columns": _one_of("auto", "bright", "dark"),
    "sites": _sites,
    "defect_place": _one_of(*PLACES),
    "min_strength": lambda name, value: _number(name, value, 0, 1),
    "min_confidence": lambda name, value: _number(name, value, 0, 1),
    "edits": _edits,
} | dict.fromkeys(REGIONS, _region)
