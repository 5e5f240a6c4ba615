"""Orientations in colour and on the sphere: inverse pole figure colours, their key, and pole figures."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from napari_crystal_sst.core.volume._structures import Crystal

#: The corners of the sector that symmetry leaves distinct: red, green and blue.
_CUBIC = {"001": (0, 0, 1), "101": (1, 0, 1), "111": (1, 1, 1)}
_HEXAGONAL = {"0001": (0, 0, 1), r"2$\bar{1}\bar{1}$0": (1, 0, 0), r"10$\bar{1}$0": (3**0.5, 1, 0)}
_KEY_PIXELS = 300


def corners(is_hexagonal: bool) -> dict[str, np.ndarray]:
    return {name: np.divide(to, np.linalg.norm(to)) for name, to in (_HEXAGONAL if is_hexagonal else _CUBIC).items()}


def _shares(directions: np.ndarray, is_hexagonal: bool) -> np.ndarray:
    """Of the three corners. All are positive within the sector."""
    return directions @ np.linalg.inv(list(corners(is_hexagonal).values()))


def _colours(shares: np.ndarray) -> np.ndarray:
    rgb = np.sqrt(np.maximum(shares, 0) / (shares.max(-1, keepdims=True) + 1e-30))
    return np.concatenate([rgb, np.ones_like(rgb[..., :1])], -1)


def ipf_colours(turns: np.ndarray, axis: str, is_hexagonal: bool) -> np.ndarray:
    """RGBA for quaternions, by the crystal's direction that lies along x, y or z."""
    own, vector = np.eye(3, dtype=np.float32)["xyz".index(axis)], turns[..., 1:]
    twice = 2 * np.cross(own, vector)
    along = abs(own + turns[..., :1] * twice + np.cross(twice, vector))
    if is_hexagonal:
        turn = abs((np.arctan2(along[..., 1], along[..., 0]) + np.pi / 6) % (np.pi / 3) - np.pi / 6)
        flat = np.hypot(along[..., 0], along[..., 1])
        along = np.stack([flat * np.cos(turn), flat * np.sin(turn), along[..., 2]], -1)
    else:
        along = np.sort(along)[..., [1, 0, 2]]
    return _colours(_shares(along, is_hexagonal)).astype(np.float32)


def _projected(directions: np.ndarray) -> np.ndarray:
    """Stereographically, each by its upper end."""
    upper = directions * np.where(directions[..., 2:] < 0, -1, 1)
    return upper[..., :2] / (1 + upper[..., 2:])


def draw_key(axes: Any, is_hexagonal: bool) -> None:
    places = {name: _projected(to) for name, to in corners(is_hexagonal).items()}
    right, top = np.max(list(places.values()), 0) * 1.02
    x, y = np.meshgrid(np.linspace(0, right, _KEY_PIXELS), np.linspace(0, top, _KEY_PIXELS))
    shares = _shares(np.stack([2 * x, 2 * y, 1 - x**2 - y**2], -1), is_hexagonal)
    colours = _colours(shares)
    colours[..., 3] = (shares >= -1e-9).all(-1)
    axes.imshow(colours, origin="lower", extent=(0, right, 0, top))
    for name, place in places.items():
        above = place[1] > 0
        offset: dict[str, Any] = {"xytext": (0, 2 if above else -2), "textcoords": "offset points"}
        axes.annotate(name, place, ha="center", va="bottom" if above else "top", fontsize="small", **offset)
    axes.set_axis_off()


def draw_poles(
    axes: Any, crystal: Crystal, normal: np.ndarray, turns: np.ndarray, shares: np.ndarray, colours: np.ndarray
) -> None:
    """Those of one family of planes, seen down z: dots for each grain, with areas by its share of the crystal."""
    family = crystal.family(normal)
    poles = _projected(family @ Rotation.from_quat(turns, scalar_first=True).inv().as_matrix()).reshape(-1, 2)
    ring = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    axes.plot(ring.real, ring.imag, color="0.2", linewidth=0.5)
    axes.plot([-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1], color="0.8", linewidth=0.4, zorder=0)
    sizes, paint = np.repeat(2 + 22 * shares / shares.max(), len(family)), np.repeat(colours, len(family), 0)
    axes.scatter(*poles.T, sizes, paint, edgecolors="0.2", linewidths=0.25, clip_on=False, zorder=3)
    axes.text(1.06, 0, "x", va="center")
    axes.text(0, 1.06, "y", ha="center")
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal")
    axes.set_axis_off()
