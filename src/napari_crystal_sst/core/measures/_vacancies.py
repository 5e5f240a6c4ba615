"""Vacancies: dips in the waves' amplitude, confirmed in the image against the neighbouring cells."""

import numpy as np
from scipy import ndimage

from napari_crystal_sst.core._grid import local_mean, on_circles
from napari_crystal_sst.core.lattice._bravais import dual, reciprocal_basis
from napari_crystal_sst.core.transform._amplitudes import Amplitudes, turn_across

#: An atom is missing if this much of its contrast is; much more than all of it is a different atom.
_MISSING = 0.7, 1.6
#: By this many times the scatter among its neighbours, so that chance hardly does it in an image of many sites.
_SIGNIFICANCE = 6
#: σ of the blur that takes pixel noise away and leaves the atoms, in lattice spacings.
_SMOOTHING = 0.12
_NEIGHBOURS = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1), (1, -1), (-1, 1)])
_SQUARE = (np.arange(-7, 8)[:, None] * 1j + np.arange(-7, 8)) / 7
#: Where a cell and its surroundings are sampled, in lattice spacings.
_DISC = 1.1 * _SQUARE[abs(_SQUARE) <= 1]


def find_vacancies(
    image: np.ndarray, amplitudes: Amplitudes, p: np.ndarray, q: np.ndarray, inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Sites as (row, col) in pixels, and the share of each atom's contrast that is missing."""
    plan = amplitudes.plan
    spacing = plan.lattice.spacing
    sites: list[complex] = []
    missing = []
    for row, col in _dips(amplitudes, inside):
        basis = np.array(reciprocal_basis(plan.lattice))
        basis = basis.conj() if amplitudes.mirrored[row, col] else basis
        u, v = p[row, col] * basis + q[row, col] * basis.conj()
        found = _confirm(
            image, row * plan.step, col * plan.step, _NEIGHBOURS @ np.array(dual((u, v))), spacing, plan.survey.noise
        )
        if found and all(abs(found[0] - site) > 0.5 * spacing for site in sites[-50:]):
            sites.append(found[0])
            missing.append(found[1])
    return np.c_[np.imag(sites), np.real(sites)], np.array(missing)


def _dips(amplitudes: Amplitudes, inside: np.ndarray) -> np.ndarray:
    """(row, col) of the nodes at which all waves weaken as a missing atom would weaken them."""
    plan = amplitudes.plan
    power = plan.survey.power[amplitudes.followed].astype(np.float32)
    amplitude = (abs(amplitudes.values) * np.sqrt(power / power.sum())[:, None, None]).sum(0)
    inside = inside & (amplitudes.coverage > 0.7)
    usual = local_mean(amplitude, inside, 2.5 * amplitudes.sigma / plan.step) + np.float32(1e-30)
    dip = (1 - amplitude / usual) * inside
    # One cell's share of the window. A honeycomb's vacancy takes half of that, and may lie between nodes.
    share = plan.lattice.area / (2 * np.pi * amplitudes.sigma**2)
    clear = (dip > 0.25 * share) & (dip * usual > 3 * np.sqrt(amplitudes.noise / 2))
    dips = np.argwhere(clear & (dip == ndimage.maximum_filter(dip, 3)))
    # Boundaries dip too, but along a line, and the lattice turns across them.
    radius = 2.5 * amplitudes.sigma / plan.step
    around = np.sort(on_circles(dip, dips, radius))[:, -5]
    alone = (around < 0.6 * dip[*dips.T]) & (turn_across(amplitudes, dips, radius) < np.radians(3.5))
    return dips[alone & on_circles(inside, dips, radius / 2).all(1)]


def _confirm(
    image: np.ndarray, row: int, col: int, shifts: np.ndarray, spacing: float, noise: float
) -> tuple[complex, float] | None:
    """The site near a pixel, as col + i row, at which the image lacks the peak or the pit that its neighbours have."""
    margin = int(abs(shifts).max() + 2 * spacing)
    top, left = max(row - margin, 0), max(col - margin, 0)
    every = max(1, int(spacing / 12))
    crop = image[top : row + margin + 1, left : col + margin + 1]
    crop = ndimage.gaussian_filter(crop, _SMOOTHING * spacing, truncate=3)[::every, ::every]
    offsets = (_DISC * spacing)[None] + np.r_[0, shifts.conj()][:, None]
    coordinates = (row - top + offsets.imag) / every, (col - left + offsets.real) / every
    samples = ndimage.map_coordinates(crop, coordinates, order=1, cval=np.nan)
    here, others = samples[0], samples[1:][~np.isnan(samples[1:]).any(1)]
    if len(others) < 5 or np.isnan(here).any():
        return None
    expected = np.median(others, axis=0)
    contrast = expected - expected.mean()
    lost = (expected - here) * np.sign(contrast)
    site = np.argmax(lost * (abs(_DISC) < 0.85) * (abs(contrast) > 0.4 * _extreme(contrast)))
    full = abs(expected[site] - (expected.min() if contrast[site] > 0 else expected.max()))
    # Shot noise is greater on the atoms than between them.
    alike = contrast / contrast[site] > 0.5
    deviations = abs(others - expected)
    least = np.sqrt(noise / (4 * np.pi)) / (_SMOOTHING * spacing)
    scatter = max(1.7 * np.median(deviations), 1.1 * np.quantile(deviations[:, alike], 0.7), least)
    if not (_MISSING[0] * full < lost[site] < _MISSING[1] * full and lost[site] > _SIGNIFICANCE * scatter):
        return None
    near = np.maximum((expected - here) * np.sign(contrast[site]) - lost[site] / 2, 0) * (
        abs(_DISC - _DISC[site]) < 0.5
    )
    return col + 1j * row + spacing * (near @ _DISC) / near.sum(), float(lost[site] / full)


def _extreme(contrast: np.ndarray) -> np.ndarray:
    """The height of the highest peak for points above the mean, the depth of the lowest pit for those below."""
    return np.where(contrast > 0, contrast.max(), -contrast.min())
