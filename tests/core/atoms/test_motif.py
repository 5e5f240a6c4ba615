import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_crystal_sst as sst
from napari_crystal_sst.core.atoms._starts import spaced
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE = 288, 288
HONEYCOMB = (0, 0, 1), (1 / 3, 1 / 3, 1)


def sites_of(lattice, motif, sigma, sign=1, **options):
    image = _columns.columns(SHAPE, _columns.sites(SHAPE, lattice, 17, motif), sigma)
    return sst.analyze(make.noisy(sign * image, 20), **options)


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
@pytest.mark.parametrize(
    ("lattice", "motif", "sigma"),
    [
        (sst.Lattice(12, 12, 120), [(0, 0, 1)], 2.6),
        (sst.Lattice(18, 18, 120), HONEYCOMB, 2.8),
        (sst.Lattice(20, 20, 90), [(0, 0, 1), (0.5, 0.5, 0.12)], 2.2),
        (sst.Lattice(18, 26, 90), [(0, 0, 1), (0.2, 0, 1)], 2.5),
    ],
    ids=["simple", "honeycomb", "faint site", "dumbbell with no dip"],
)
def test_the_sites_are_found(lattice, motif, sigma, sign):
    found = sites_of(lattice, motif, sigma, sign)
    assert found.sites["intensity"].tolist() == pytest.approx([height for *_, height in motif], abs=0.04)
    assert found.sites["width"].tolist() == pytest.approx([sigma] * len(motif), rel=0.05)
    assert ("dark" in found.summary()) == (sign < 0)


def test_a_flat_disc_is_one_column():
    image = make.crystal(make.positions(SHAPE), sst.Lattice(14, 14, 120), 10, atom=0.2).clip(max=0.45)
    assert len(sst.analyze(make.noisy(image, 20)).sites) == 1


def test_the_user_may_drop_a_site_add_one_and_take_the_holes():
    found = sites_of(sst.Lattice(20, 20, 90), [(0, 0, 1), (0.5, 0.5, 0.5), (0.5, 0, 0.025)], 2.2)
    assert found.sites[["u", "v"]].to_numpy() == pytest.approx(np.array([[0, 0], [0.5, 0.5]]), abs=0.02)
    fainter = found.replace(sites=found.sites[1:])
    np.testing.assert_allclose(fainter.atoms[["row", "col"]], found.atoms.query("site == 1")[["row", "col"]])
    more = found.replace(sites=[(0, 0), (0.5, 0), (0, 0.5)])
    assert sorted(more.sites["atoms"]) == pytest.approx([0, 207, 207], abs=15)
    assert "dark columns" in sites_of(sst.Lattice(18, 18, 120), HONEYCOMB, 3.2, columns="dark", atoms=True).summary()
    with pytest.raises(sst.InputError, match="fractions of the cell's edges"):
        found.replace(sites=[1, 2, 3])


@given(st.integers(0, 1000), st.floats(0.5, 9))
def test_spaced_points_are_the_first_that_have_room(seed, least):
    rows, cols = np.random.default_rng(seed).uniform(-20, 20, (2, 150))
    kept, points = spaced(rows, cols, least), rows + 1j * cols
    for index, point in enumerate(points):
        assert kept[index] == (abs(points[:index][kept[:index]] - point) >= least).all()
