"""One image: the crystal's model is the picture that each scan line is fitted to."""

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from napari_crystal_sst._progress import Progress
from napari_crystal_sst.core.scan import _levels
from napari_crystal_sst.core.scan._lines import better_shifts, compare_lines
from napari_crystal_sst.core.scan._profiles import flyback_part, is_plain, significant
from napari_crystal_sst.core.scan._raster import Raster, straightened
from napari_crystal_sst.scan._view import View

_ROUNDS = 3
#: A round that moves the lines by less than this share of a period, rms, is the last, unless it has sought the lattice.
_SETTLED = 0.015
#: Where rows jump in brightness by this share of the image's contrast, even their slow changes are not the specimen's.
_RAW = 0.3


class Fit(NamedTuple):
    raster: Raster
    levels: np.ndarray
    spared: tuple[int, ...]  # the axes whose slow part was left alone, for an interface
    view: View


def fit_image(image: np.ndarray, pixel_size: Any, reference: np.ndarray | None, progress: Progress) -> Fit:
    raster, rows, cols = Raster.even(image.shape), np.arange(image.shape[0]), np.arange(image.shape[1])
    fast, slow, view = np.zeros_like(raster.rows), np.zeros_like(raster.rows), None
    levels, has_jitter, removed = first_levels(image), False, np.zeros(0)
    interfaces: set[int] = set()
    scanned: set[int] = set()  # the axes with slow shifts
    for count in range(_ROUNDS):
        progress(count / _ROUNDS, "Fitting the scan lines")
        even, before = _levels.levelled(image, levels), raster
        # The lattice is searched for again once the brightness is level, which may have hidden some of its planes.
        known = None if count == 1 and levels.any() else view
        view = View(straightened(even, raster, image.shape) if count else even, pixel_size, known)
        if count == 0 and reference is None:
            interfaces = set(filter(view.errors.has_interface, (0, 1)))
        has_jitter = has_jitter or bool(view.errors.jitter.any())

        lines = compare_lines(even, view.model, raster)
        fast = better_shifts(lines, fast)
        if 0 in interfaces or reference is not None:
            fast = _jitter_alone(fast, view, raster) if has_jitter else np.zeros_like(fast)
        raster = raster._replace(rows=slow + fast)
        if levels.any():
            fitted = _levels.fit_levels(lines.residual + (image - even))[0] * levels.any(1, keepdims=True)
            levels = _levels.without_planes(_unless_slow(fitted, even), view.level_planes(raster))

        # Without jitter there is no sign of a scan, and slow shifts must speak for themselves.
        down, across = (view.slopes(axis, reference) for axis in (0, 1))
        scanned |= {axis for axis, slopes in enumerate((down, across)) if has_jitter or is_plain(*slopes)}
        if 0 in scanned - interfaces:
            slow = slow + view.shifts(significant(*down), 0, rows + raster.rows[0])
        removed = removed if len(removed) == len(across[0]) else np.zeros_like(across[0])  # it has other nodes
        slopes = _column_slopes(view, *across, 1 in interfaces, removed) if 1 in scanned else np.zeros_like(removed)
        removed = removed + slopes
        raster = Raster(slow + fast, raster.columns + view.shifts(slopes, 1, cols + raster.columns[1]))
        moved = np.sqrt((raster.rows - before.rows).var(1).sum() + (raster.columns - before.columns).var(1).sum())
        if moved < _SETTLED * view.period and known is not None:
            break
    assert view is not None
    spared = tuple(sorted(scanned & interfaces))
    return Fit(raster._replace(rows=raster.rows - raster.rows.mean(1, keepdims=True)), levels, spared, view)


def _column_slopes(
    view: View, slopes: np.ndarray, variance: np.ndarray, has_interface: bool, removed: np.ndarray
) -> np.ndarray:
    if has_interface:
        return flyback_part(slopes, variance)
    misses_the_start = not np.isfinite(variance[:, :3]).any()  # as a reference may
    flyback = flyback_part(*view.slopes(1)) if misses_the_start else 0
    return flyback + significant(slopes - flyback, variance, removed)


def first_levels(image: np.ndarray) -> np.ndarray:
    """Zero unless the rows' brightness jumps."""
    levels, jumps = _levels.fit_levels(image)
    levels = _levels.without_peaks(levels) * jumps[:, None]
    return _unless_slow(levels, _levels.levelled(image, levels))


def _unless_slow(levels: np.ndarray, even: np.ndarray) -> np.ndarray:
    """Rows that hardly flicker keep their slow changes, which may be an interface."""
    if not levels.any():
        return levels
    is_raw = np.sqrt(_levels.broadband(levels[0])) > _RAW * np.nanstd(np.diff(even[::4], axis=0))
    return levels if is_raw else _levels.flicker_alone(levels)


def _jitter_alone(shifts: np.ndarray, view: View, raster: Raster) -> np.ndarray:
    """Without what a layer could cause: slow shifts, and those that repeat with planes whose motif is another."""
    frequencies = np.arange(shifts.shape[1]) / (2 * shifts.shape[1])
    planes = np.diff(view.level_planes(raster)).mean(1) if view.errors.has_interface(0) else []
    apart = abs(frequencies[:, None] - np.r_[0, planes]).min(1)
    return fft.idct(fft.dct(shifts) * -np.expm1(-((8 * view.period * apart) ** 2)))
