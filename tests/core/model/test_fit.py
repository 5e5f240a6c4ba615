import re

import numpy as np
import pytest
from scipy import ndimage
from skimage import measure
from truth import HEXAGONAL, SQUARE, gap, kind

import napari_crystal_sst as sst
from napari_crystal_sst.core.lattice._bravais import dot, reciprocal_basis
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


@pytest.mark.parametrize(
    "form", [lambda x: x, lambda x: 1e4 - 300 * x + 0.5 * POINTS.real], ids=["plain", "dark and shaded"]
)
def test_the_model_is_the_clean_image_in_its_own_units(form):
    clean = make.crystal(POINTS + np.sin(POINTS.imag / 50), HEXAGONAL, 20)
    image = form(make.noisy(clean, 0))
    found = sst.analyze(image)
    np.testing.assert_allclose(found.model + found.residual, image, atol=1e-5 * abs(image).max())
    assert np.std(found.model - form(clean)) < 0.17 * np.std(image - form(clean))
    assert float(re.search(r"explains ([\d.]+)%", found.summary())[1]) > 99


def test_a_changed_motif_is_left_unexplained():
    lattice = sst.Lattice(16, 16, 90)
    left, right = (make.crystal(POINTS, lattice, 20, ((0, 0, 1), (0.5, 0.5, other)), 0.1) for other in (0, 1.2))
    found = sst.analyze(make.noisy(left + (right - left) * POINTS.real / 400, 20))
    assert (
        88 < float(re.search(r"explains ([\d.]+)%", found.summary())[1]) < 97
    )  # the second column varies by 8 % of the power
    assert found.defects.empty


def test_the_unit_cell_shows_the_motif_between_its_axes():
    lattice = sst.Lattice(14, 20, 90)
    found = sst.analyze(100 + make.noisy(make.crystal(POINTS, lattice, 20, ((0, 0, 1), (0.5, 0.5, 0.5)), 0.12), 5))
    cell = found.unit_cell
    a, b = complex(*cell.a), complex(*cell.b)
    assert (abs(a), abs(b)) == pytest.approx((14, 20), rel=0.002)
    places = np.array([0, a, a + b, (a + b) / 2, a / 2]) * cell.zoom
    values = ndimage.map_coordinates(np.asarray(cell), [cell.origin[0] - places.imag, cell.origin[1] + places.real])
    assert values == pytest.approx([101, 101, 101, 100.5, 100], abs=0.06)


@pytest.mark.parametrize("refine", [True, False], ids=["refined", "paper"])
@pytest.mark.parametrize("lattice", [SQUARE, HEXAGONAL], ids=kind)
@pytest.mark.parametrize("strain", [0.07, 0.12, -0.1])
@pytest.mark.parametrize("interface", [130, 200])
def test_a_strained_film_stays_one_crystal(lattice, strain, interface, refine):
    depth_in_film = np.maximum(-interface - POINTS.imag, 0)
    image = make.noisy(make.crystal(POINTS + 1j * depth_in_film * strain / (1 + strain), lattice, 3), 12)
    found = sst.analyze(image, reference=POINTS.imag > -90, refine=refine)
    film = np.s_[interface + 50 : -20, 20:-20]
    assert found.grains.min() == found.grains.max() == 1
    assert (found.strain_xx[film].mean(), found.strain_yy[film].mean()) == pytest.approx(
        (0, strain), abs=0.0005 if refine else 0.004
    )
    assert found.defects.empty
    assert not any("stretched" in warning for warning in found.warnings)


@pytest.mark.parametrize("refine", [True, False], ids=["refined", "paper"])
def test_angle_does_not_flip_where_a_family_fades(refine):
    u, v = np.array(reciprocal_basis(sst.Lattice(13, 13, 109.5))) * np.exp(0.4j)
    fading = 1 - 1.2 * np.exp(-(abs(POINTS - 200 + 160j) ** 2) / (2 * 60**2))
    image = sum(a * np.cos(2 * np.pi * dot(k, POINTS)) for a, k in ((0.8 * fading, u), (1, v), (1, u + v)))
    found = sst.analyze(make.noisy(image, 5), refine=refine)
    assert gap(found.angle, np.degrees(0.4), 180).max() < 1.5
    assert found.defects.empty


@pytest.mark.parametrize(("refine", "limit"), [(True, 0.001), (False, 0.005)], ids=["refined", "paper"])
def test_strain_is_measured_up_to_the_edge(refine, limit):
    points = make.positions((360, 360))
    found = sst.analyze(
        make.noisy(make.crystal(points - 5e-5 * (points.real - 180) ** 2, sst.Lattice(30, 30, 90), 12), 10),
        refine=refine,
    )
    error = found.strain_xx - 1e-4 * (points.real - 180)
    assert np.sqrt(np.mean((error - np.median(error))[:, np.r_[15:60, -60:-15]] ** 2)) < limit
    assert found.strain_error[180, 5] > 1.2 * found.strain_error[180, 180]


def test_grains_five_cells_across_are_found():
    image, grain, _ = make.polycrystal((330, 330), HEXAGONAL, across=6, seed=1)
    found = sst.analyze(make.noisy(image, 15))
    purest = [np.bincount(found.grains[grain == index]).max() for index in range(36)]
    assert sum(purest) / grain.size > 0.9
    assert np.isfinite(found.angle).mean() > 0.97
    assert found.grains.max() >= 23  # of 36, since one neighbour in six is within 5°


def test_a_slanted_boundary_is_drawn_between_the_nodes():
    lattice, across = sst.Lattice(20, 20, 120), (POINTS - 200 + 160j) * np.exp(-0.5j)
    found = sst.analyze(make.noisy(make.crystal(POINTS, lattice, np.where(across.imag > 0, 10, 40)), 20))
    upper = gap(found.angle, 10, 60) < 15
    assert ((gap(found.angle, 10, 60) > 1) & (gap(found.angle, 40, 60) > 1)).sum() == 0
    # A staircase is 1.36 times as long as this line.
    outline = measure.find_contours(ndimage.gaussian_filter(upper.astype(float), 1), 0.5)[0]
    assert np.hypot(*np.diff(outline, axis=0).T).sum() < 1.13 * np.hypot(*(outline[-1] - outline[0]))
