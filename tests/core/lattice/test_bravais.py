import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_crystal_sst as sst


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        ((9, 9, 60), ("hexagonal", 9, 9, 120)),
        ((5, 50**0.5, 45), ("square", 5, 5, 90)),
        ((12, 8, 90), ("rectangular", 8, 12, 90)),
        ((9, 9, 70), ("centered_rectangular", 9, 9, 110)),
        ((8, 11, 78), ("oblique", 8, 11, 102)),
    ],
)
def test_a_cell_is_reduced_and_named(cell, expected):
    lattice = sst.Lattice(*cell)
    assert (lattice.kind, lattice.a, lattice.b, lattice.gamma) == pytest.approx(expected)


@given(st.floats(4, 40), st.floats(1, 2), st.floats(60, 120), st.integers(-3, 3))
def test_every_basis_of_a_lattice_gives_the_same_cell(a, ratio, gamma, shear):
    other = a * ratio * np.exp(1j * np.radians(gamma)) + shear * a
    one, two = sst.Lattice(a, a * ratio, gamma, "oblique"), sst.Lattice(a, abs(other), np.angle(other, True), "oblique")
    assert (one.a, one.b, one.area) == pytest.approx((two.a, two.b, two.area))
