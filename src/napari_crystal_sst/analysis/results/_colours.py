"""Colours and colour scales, the same in napari and in the figure."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_crystal_sst.core._grid import wrap

DISLOCATION, VACANCY, BURGERS, FAULT = "#ffffff", "#00e5ff", "#ffea00", "#ff40c0"
#: A defect or a fault that is doubtful.
DOUBTFUL = "#ff9d2e"
#: What was added by hand; ordinary atoms; and those with fewer neighbours, or more.
EDITED, ORDINARY, FEWER, MORE = "#39ff14", "#9aa4b080", "#2f9bff", "#ff4a2f"
#: An atom outside the crystal; and a wall between domains.
NO_SITE, WALL = "#f2f2f2", "#ffffff"
#: What a table's chosen row stands for.
CHOSEN = "#fffb00"
#: The strain's axes, which must show on white and on black.
AXES = "#00b050"
#: The first two lines of a plot.
ACCENT, SECOND = "#2f9bd6", "#e8873a"
#: Burgers vectors are one atom long, and are drawn this many times longer.
BURGERS_SCALE = 3

#: Orientations that span fewer degrees than this are one crystal, slightly turned either way.
SMALL_TURN = 12
Limits = tuple[float, float]


@dataclass(frozen=True)
class Scale:
    colours: str
    #: The range that the colours span, given some of the map's values and the period of Angle.
    limits: Callable[[np.ndarray, float], Limits]
    #: A range for viewers that have not seen the values. None is the period of Angle.
    usual: Limits | None
    opacity: float = 0.65


def colours(name: str) -> np.ndarray:
    """A colormap as rows of RGBA."""
    from matplotlib import colormaps  # slow to import

    t = np.linspace(0, 1, 129)
    if name == "crystal-angle":
        # A wheel of hues at nearly one lightness: it is cyclic, and leaves light and dark to the atoms beneath.
        hue = 2 * np.pi * t[:, None] + np.radians([60, -90, 180])
        return np.c_[np.array([0.6, 0.56, 0.6]) + np.array([0.4, 0.26, 0.4]) * np.cos(hue), np.ones_like(t)]
    if name == "crystal-bd":
        return np.c_[np.ones_like(t), 0.15 + 0.8 * t**1.5, 0.1 + 0.3 * t**3, np.minimum(2.2 * t, 1)]
    return colormaps["RdBu_r" if name == "crystal-signed" else name](t)


def rgba(names: list[str]) -> np.ndarray:
    from matplotlib.colors import to_rgba_array  # slow to import

    return to_rgba_array(names)


def categories(count: int) -> np.ndarray:
    """Colours for sites or phases."""
    return rgba([SECOND, ACCENT, "#3fbf6b", "#d65fd0", "#e6d53a", "#e5534b", "#7f6fe8", "#4fd6d0"])[
        np.arange(count) % 8
    ]


def pastels(labels: np.ndarray) -> np.ndarray:
    """RGBA for labels from 1, of which neighbours differ much."""
    return (0.5 + 0.5 * colours("crystal-angle"))[(labels - 1) % 128 * 49 % 128]


def shaded(values: np.ndarray, colours: np.ndarray, limits: Limits) -> np.ndarray:
    """RGBA for each value."""
    shares = np.nan_to_num((values - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    return colours[np.rint(shares * (len(colours) - 1)).astype(int)]


def _orientation_limits(values: np.ndarray, period: float) -> Limits:
    """They may start below zero: see `about_zero`."""
    mean = np.angle(np.exp(2j * np.pi / period * values).mean()) * period / (2 * np.pi) % period
    low, high = mean + np.quantile(wrap(values - mean, period), [0.005, 0.995])
    if high - low > period / 2:
        return 0.0, float(period)
    if high - low < SMALL_TURN / 2:  # a diverging scale has the mean in its middle
        low, high = mean + np.array([-1, 1]) * max(mean - low, high - mean)
    # Stop short of the whole wheel, or the two extremes would share a colour.
    room = max(0.18 * (high - low), 0.1)
    if low >= 0 and high < period and high - low > SMALL_TURN:
        return max(float(low - room), 0.0), min(float(high + room), float(period))
    low, high = low - room, high + room
    shift = period if high >= period else 0
    return float(low - shift), float(high - shift)


def about_zero(angles: Any, period: float, limits: Limits) -> Any:
    """Angles that straddle zero are shown as 58° − 60° = −2°, so that one colorbar can run through them."""
    if limits[0] >= 0:
        return angles
    return angles - np.float32(period) * (angles >= (limits[0] + limits[1] + np.float32(period)) / 2)


def _indicator_limits(values: np.ndarray, _: float) -> Limits:
    """Good crystal is clear, and the strongest feature is plain even where it is a mere kink."""
    in_crystal = np.r_[values[values < 1], 0.25]
    return min(float(np.median(in_crystal)) + 0.03, 0.35), max(float(np.quantile(in_crystal, 0.999)), 0.55)


def _energy_limits(values: np.ndarray, _: float) -> Limits:
    return 0.0, 1.5


def _positive_limits(values: np.ndarray, _: float) -> Limits:
    return 0.0, max(float(np.quantile(values, 0.98)), 1e-6)


def _signed_limits(values: np.ndarray, _: float) -> Limits:
    # Boundaries and cores would otherwise set the scale. Below 0.1 % there is nothing to see but ripple.
    bulk, thin_layer, nearly_all = np.quantile(abs(values), [0.8, 0.96, 0.99]).tolist()
    top = max(min(nearly_all, 2.5 * bulk), thin_layer, 1e-3)
    # A round number, or napari's colorbar may have no tick but zero.
    decade = 10 ** math.floor(math.log10(top))
    top = 1.001 * decade * min((1, 2, 3, 5, 10), key=lambda step: abs(math.log(step * decade / top)))
    return -top, top


def _whole_signed_limits(values: np.ndarray, _: float) -> Limits:
    top = float(np.quantile(abs(values), 0.998)) or 1.0
    return -top, top


def _bulk_limits(values: np.ndarray, _: float) -> Limits:
    low, high = np.quantile(values, [0.02, 0.98]).tolist()
    return low - 5e-4 * abs(low), high + 5e-4 * abs(high) + 1e-9


def _grey_limits(values: np.ndarray, _: float) -> Limits:
    low, high = np.quantile(values, [0.001, 0.999]).tolist()
    return low, high if high > low else low + 1


ORIENTATION = Scale("crystal-angle", _orientation_limits, None, opacity=0.45)
INDICATOR = Scale("crystal-bd", _indicator_limits, (0, 1), opacity=0.6)
SIGNED = Scale("crystal-signed", _signed_limits, (-0.05, 0.05))
TURN = Scale("crystal-signed", _signed_limits, (-3, 3))
WHOLE_RANGE = Scale("crystal-signed", _whole_signed_limits, (-10, 10))
COMPONENT = Scale("crystal-signed", _whole_signed_limits, (-1, 1), opacity=0.6)
LENGTH = Scale("viridis", _bulk_limits, None)
EXTENT = Scale("viridis", _positive_limits, (0, 256))
GREY = Scale("gray", _grey_limits, (0, 255), opacity=1)
SIGNED_GREY = Scale("crystal-signed", _whole_signed_limits, (-128, 128), opacity=1)
ERROR_IN_DEGREES = Scale("viridis", _positive_limits, (0, 1))
ERROR_AS_FRACTION = Scale("viridis", _positive_limits, (0, 0.02))
ENERGY = Scale("viridis", _energy_limits, (0, 1.5))
LABELS = Scale("crystal-angle", _positive_limits, None, opacity=0.4)
