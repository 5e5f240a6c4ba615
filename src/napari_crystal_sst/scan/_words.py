"""What a correction removed, how large it was, and what it could not tell."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.analysis.results._words import length
from napari_crystal_sst.scan._series import Placed, scan_error
from napari_crystal_sst.scan._single import Fit

_LINES = ("rows", "columns")


def _px(value: float, nm: float | None) -> str:
    return length(float(f"{round(value, 3):.2g}"), nm, 2)


def _rms(shifts: np.ndarray) -> float:
    return float(np.sqrt(shifts.var(1).sum()))


def _strain(shifts: np.ndarray, period: float) -> float:
    """The rms slope over about a cell."""
    return float(np.sqrt((ndimage.gaussian_filter1d(shifts, period / 2, order=1, mode="nearest") ** 2).sum(0).mean()))


def of_image(fit: Fit, has_reference: bool, nm: float | None) -> list[str]:
    rows, columns, period = fit.raster.rows, fit.raster.columns, fit.view.period
    jitter = rows - ndimage.gaussian_filter1d(rows, period / 2, mode="nearest")
    said = [
        f"Scan corrected: removed row jitter of {_px(_rms(jitter), nm)} rms; slow shifts of the rows by "
        f"{_px(_rms(rows - jitter), nm)} rms, or {_strain(rows, period):.2%} of strain; and shifts of the columns by "
        f"up to {_px(np.hypot(*columns).max(), nm)}, or {_strain(columns, period):.2%} of strain.",
        "The slow shifts were learnt from the reference alone."
        if has_reference
        else "Real strain or a fault that is constant along the rows or the columns goes with the slow shifts: "
        "to keep it, give a reference or a turned pair.",
    ]
    if fit.levels.any():
        offset, tilt = fit.levels.std(1)
        said.append(f"The rows' brightness is levelled, by offsets of {offset:.3g} and tilts of {tilt:.3g} rms.")
    return said


def image_warnings(fit: Fit, reference: np.ndarray | None) -> list[str]:
    warnings = [
        f"The brightness or the motif changes across the {_LINES[axis]}, as at an interface, so their slow shifts "
        "are left in, and may be strain or drift. A reference or a turned pair can tell which."
        for axis in fit.spared
    ]
    if reference is not None and (missed := 1 - reference.any(1).mean()) > 0.1:
        warnings.append(f"The reference misses {missed:.0%} of the rows, whose slow shifts are left in.")
    return warnings


def of_series(placed: dict[int, Placed], nm: float | None, averaged: bool) -> str:
    what = f"the mean of {len(placed)} frames" if averaged else f"{len(placed)} frames, registered"
    rasters = [own.raster for own in placed.values()]
    drift, within = (
        max(np.hypot(*raster.rows.mean(1)) for raster in rasters),
        float(np.mean([_rms(r.rows) for r in rasters])),
    )
    return (
        f"Scan corrected: {what}, which drifted by up to {_px(drift, nm)}, with their rows "
        f"shifted by {_px(within, nm)} rms and a flyback of {_px(np.hypot(*rasters[0].columns).max(), nm)}."
    )


def series_warnings(placed: dict[int, Placed], left_out: tuple[int, ...], has_reference: bool) -> list[str]:
    warnings = []
    if left_out:
        warnings.append(f"Left out, for not fitting the others: frame {', '.join(map(str, left_out))}.")
    if not has_reference and scan_error(placed):
        warnings.append(
            f"The frames' slow shifts cancel only on average, which leaves {scan_error(placed):.2%} rms of false "
            "strain across the rows. The error bars include it; a reference or a turned frame removes it."
        )
    if not all(own.is_anchored for own in placed.values()):
        warnings.append(
            "Little but the lattice marks the place, so the drift is taken to be under half a cell from frame to frame"
            + (", and the turn cannot be checked." if any(own.raster.turn for own in placed.values()) else ".")
        )
    return warnings
