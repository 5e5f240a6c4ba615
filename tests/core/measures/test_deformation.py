import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from truth import HEXAGONAL, INNER, LATTICES, SQUARE, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 400))


LEFT = np.broadcast_to(np.arange(400) < 150, POINTS.shape)


def deformed(lattice, matrix, angle=10):
    """The right half of the crystal is carried by x → matrix x, with y up."""
    x, y = np.tensordot(np.linalg.inv(matrix), [POINTS.real, POINTS.imag], 1)
    return make.crystal(np.where(POINTS.real < 200, POINTS, x + 1j * y), lattice, angle)


def turn(degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([[c, -s], [s, c]])


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
def test_a_perfect_lattice_has_no_strain(lattice):
    found = sst.analyze(make.crystal(POINTS, lattice, 17))
    for name in ("vol", "strain_xx", "strain_yy", "strain_xy"):
        assert abs(getattr(found, name)[INNER]).max() < 2e-4
    assert found.defects.empty
    assert not found.warnings


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        ([[1.02, 0], [0, 1]], (0.02, 0, 0, 1 / 1.02 - 1)),
        ([[1, 0], [0, 0.98]], (0, -0.02, 0, 1 / 0.98 - 1)),
        ([[1, 0.02], [0, 1]], (0, 0, 0.01, 0)),
        (turn(3), (0, 0, 0, 0)),
    ],
    ids=["stretch", "squeeze", "shear", "rotation"],
)
def test_signs_and_factors_of_strain(lattice, matrix, expected):
    found = sst.analyze(deformed(lattice, matrix), reference=LEFT, lattice=lattice)
    measured = [
        getattr(found, name)[100:220, 280:340].mean() for name in ("strain_xx", "strain_yy", "strain_xy", "vol")
    ]
    assert measured == pytest.approx(expected, abs=3e-4)


@given(st.lists(st.floats(-0.02, 0.02), min_size=3, max_size=3), st.floats(-4, 4))
def test_the_gradient_inverts_any_small_deformation(strain, degrees):
    xx, yy, xy = strain
    matrix = np.array([[1 + xx, xy], [xy, 1 + yy]]) @ turn(degrees)
    found = sst.analyze(deformed(HEXAGONAL, matrix), reference=LEFT)
    np.testing.assert_allclose(np.linalg.inv(found.deformation_gradient[160, 310]), matrix @ turn(10), atol=3e-4)
    assert found.angle[160, 310] == pytest.approx(10 + degrees, abs=0.03)
    assert found.strain_xy[160, 310] == pytest.approx(linalg.polar(matrix, "left")[1][0, 1], abs=2e-4)


def test_turned_axes_follow_an_interface():
    stretch = turn(30) @ np.diag([1.02, 1]) @ turn(-30)
    found = sst.analyze(deformed(SQUARE, stretch), reference=LEFT, axes_angle=30)
    measured = [values[160, 310] for values in (found.strain_xx, found.strain_yy, found.strain_xy)]
    assert measured == pytest.approx([0.02, 0, 0], abs=3e-4)
