"""The tables' columns: their units, their copies in nm, and their way to plain arrays and back."""

import numpy as np
import pandas as pd

from napari_crystal_sst.analysis.inputs._geometry import Geometry, Space

_PIXELS = ["row", "col", "row_end", "col_end", "burgers_x", "burgers_y", "burgers_length"]
_PIXELS += ["length", "equivalent_diameter", "mean_diameter", "a", "b", "shift_x", "shift_y", "shift_length"]
_PIXELS += ["position_error", "width", "spacing", "spacing_a", "spacing_b"]
_PIXELS += ["distance", "row_start", "col_start", "shift_error", "drift_row", "drift_col", "path_length"]
_PIXELS += ["plane", "burgers_z", "shift_z", "resolution", "x", "y", "z"]
_RATES = ("speed", "glide", "climb")
_POWERS = {"px": ("nm", 1), "px/frame": ("nm", 1), "px^2": ("nm2", 2), "1/px^2": ("nm2", -2), "px^3": ("nm3", 3)}
#: The columns that hold a grain's label.
GRAIN_COLUMNS = ("label", "grain", "grain_a", "grain_b")
#: And a domain's.
DOMAIN_COLUMNS = ("domain", "domain_a", "domain_b")
#: The unit of each column that has one.
UNITS = (
    dict.fromkeys(_PIXELS, "px")
    | {f"{name}_nm": "nm" for name in _PIXELS}
    | {
        name + ending: unit
        for name in _RATES
        for ending, unit in (("", "px/frame"), ("_nm", "nm/frame"), ("_nm_s", "nm/s"))
    }
    | {"lifetime": "frames", "lifetime_s": "s"}
    | {"area": "px^2", "area_nm2": "nm^2", "volume": "px^3", "volume_nm3": "nm^3", "time": "s", "window": "periods"}
    | {"dislocation_density": "1/px^2", "dislocation_density_nm2": "1/nm^2"}
    | dict.fromkeys(("angle", "angle_spread", "angle_error", "misorientation", "gamma", "ellipse_angle"), "deg")
    | dict.fromkeys(("turn", "direction", "shift_angle", "character"), "deg")
    | dict.fromkeys(("shift_pm", "shift_error_pm"), "pm")
    | dict.fromkeys(
        (
            "strain_xx",
            "strain_yy",
            "strain_xy",
            "strain_zz",
            "strain_xz",
            "strain_yz",
            "strain_error",
            "vol",
            "strength",
            "confidence",
            "crystal_share",
            "share",
            "misfit",
        ),
        "fraction",
    )
)


def unit_of(column: str, length: str) -> str:
    """Where lengths are in another unit than pixels."""
    return UNITS[column].replace("px", length)


def to_arrays(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """The columns, with text as fixed-width strings, which are stored without pickling."""
    columns = {name: table[name].to_numpy() for name in table}
    return {name: values.astype(str) if values.dtype == object else values for name, values in columns.items()}


def from_arrays(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    text = {
        name: pd.Series(values.tolist(), dtype=str) for name, values in columns.items() if values.dtype.kind in "UT"
    }
    return pd.DataFrame(columns | text)


def calibrated(columns: dict[str, np.ndarray], known: Geometry | Space) -> pd.DataFrame:
    """A table, with a column in nm for each length, area and volume where the pixel size is known."""
    sizes = known.sizes if isinstance(known, Space) else known.pixel_size
    if sizes and known.nm:
        scales = {"plane": sizes[0]} | dict.fromkeys(("row", "row_end", "drift_row"), sizes[-2])
        scales |= dict.fromkeys(("col", "col_end", "drift_col"), sizes[-1])
        for name in list(columns):
            if unit := _POWERS.get(UNITS.get(name, "")):
                columns[f"{name}_{unit[0]}"] = columns[name] * scales.get(name, known.nm) ** unit[1]
    return from_arrays(columns)


def with_picometres(table: pd.DataFrame) -> pd.DataFrame:
    """Polar shifts are quoted in pm."""
    known = {"shift_pm": "shift_length_nm", "shift_error_pm": "shift_error_nm"}
    return table.assign(**{name: 1000 * table[in_nm] for name, in_nm in known.items() if in_nm in table})


def of_frame(table: pd.DataFrame, index: int, frame_time: float | None) -> pd.DataFrame:
    """With the leading columns of a movie's tables."""
    when = {"frame": index} | ({"time": index * frame_time} if frame_time else {})
    return table.assign(**when)[[*when, *table]]
