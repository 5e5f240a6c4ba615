"""How each map is shown, the same in napari and in the figure."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst._lazy import read
from napari_crystal_sst.analysis._result import Analysis
from napari_crystal_sst.core._grid import wrap

DISLOCATION, VACANCY, BURGERS = "#ffffff", "#00e5ff", "#ffea00"
#: Burgers vectors are one atom long, and are drawn this many times longer.
BURGERS_SCALE = 3


@dataclass(frozen=True)
class Style:
    title: str
    unit: str
    colours: str


STYLES = {
    "angle": Style("Angle", "°", "crystal-angle"),
    "bd": Style("BD", "", "crystal-bd"),
    "vol": Style("Vol", "fraction", "crystal-signed"),
    "strain_xx": Style("εxx", "fraction", "crystal-signed"),
    "strain_yy": Style("εyy", "fraction", "crystal-signed"),
    "strain_xy": Style("εxy", "fraction", "crystal-signed"),
    "angle_error": Style("Angle error", "°", "viridis"),
    "strain_error": Style("Strain error", "fraction", "viridis"),
}


def colours(name: str) -> np.ndarray:
    """A colormap as rows of RGBA."""
    from matplotlib import colormaps

    t = np.linspace(0, 1, 129)
    if name == "crystal-angle":
        # A wheel of hues at nearly one lightness: it is cyclic, and leaves light and dark to the atoms beneath.
        hue = 2 * np.pi * t[:, None] + np.radians([60, -90, 180])
        return np.c_[np.array([0.6, 0.56, 0.6]) + np.array([0.4, 0.26, 0.4]) * np.cos(hue), np.ones_like(t)]
    if name == "crystal-bd":
        return np.c_[np.ones_like(t), 0.15 + 0.8 * t**1.5, 0.1 + 0.3 * t**3, np.minimum(2.2 * t, 1)]
    return colormaps["RdBu_r" if name == "crystal-signed" else name](t)


def _sample(found: Analysis, name: str) -> np.ndarray:
    """Some values from the crystal: from a coarse level, and from the first, middle and last frames that have any."""
    values = found._pyramid(name)[-1]
    if values.ndim == 3:
        frames = found.frame_table.query("grains > 0")["frame"].to_numpy()
        values = values[np.unique(frames[[0, len(frames) // 2, -1]])] if len(frames) else values[:1]
    every = max(1, min(values.shape[-2:]) // 200)
    values = read(values[..., ::every, ::every])
    return values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)


def limits(found: Analysis, name: str) -> tuple[float, float]:
    """The range that a map's colours span. For Angle it may start below zero: see `shown`."""
    values = _sample(found, name)
    if name == "bd":  # good crystal is clear, and the strongest feature is plain even where it is a mere kink
        values = np.r_[values[values < 1], 0.25]
        return min(float(np.median(values)) + 0.03, 0.35), max(float(np.quantile(values, 0.999)), 0.55)
    if name == "angle":
        period = found.lattice.angle_period
        mean = np.angle(np.exp(2j * np.pi / period * values).mean()) * period / (2 * np.pi) % period
        # Stop short of the whole wheel, or the two extremes would share a colour.
        low, high = mean + np.quantile(wrap(values - mean, period), [0.005, 0.995])
        room = max(0.18 * (high - low), 0.1)
        if high - low > period / 2:
            return 0.0, float(period)
        if low >= 0 and high < period:
            return max(float(low - room), 0.0), min(float(high + room), float(period))
        shift = period * (high >= period)
        return float(low - room - shift), float(high + room - shift)
    if name.endswith("error"):
        return 0.0, max(float(np.quantile(values, 0.98)), 1e-6)
    # Boundaries and cores would otherwise set the scale. Below 0.1 % there is nothing to see but ripple.
    top = max(min(float(np.quantile(abs(values), 0.99)), 2.5 * float(np.quantile(abs(values), 0.8))), 1e-3)
    # A round number, or napari's colorbar may have no tick but zero.
    decade = 10 ** math.floor(math.log10(top))
    top = 1.001 * decade * min((1, 2, 3, 5, 10), key=lambda step: abs(math.log(step * decade / top)))
    return -top, top


def shown(values: Any, found: Analysis, name: str, span: tuple[float, float]) -> Any:
    """Angles that straddle zero are shown as 58° − 60° = −2°, so that one colorbar can run through them."""
    if name != "angle" or span[0] >= 0:
        return values
    period = np.float32(found.lattice.angle_period)
    return values - period * (values >= (span[0] + span[1] + period) / 2)
