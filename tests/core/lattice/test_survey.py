import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import HEXAGONAL, INNER, LATTICES, SQUARE, depth, gap, kind

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 320))


@pytest.mark.parametrize("lattice", LATTICES, ids=kind)
def test_each_lattice_is_found_in_a_noisy_polycrystal(lattice):
    image, grain, angles = make.polycrystal((480, 448), lattice)
    found = sst.analyze(make.noisy(image, 5))
    assert found.lattice.kind == lattice.kind
    assert (found.lattice.a, found.lattice.b) == pytest.approx((lattice.a, lattice.b), rel=0.003)
    assert gap(found.angle, angles[grain], lattice.angle_period)[depth(grain) > 45].max() < 0.3
    assert found.grains.max() == 4


@given(st.floats(4.2, 48), st.floats(0, 60))
def test_angle_is_the_normal_of_the_planes_at_any_spacing(spacing, angle):
    """The waves are written out here, so that the generator's conventions are not taken on trust."""
    y, x = np.mgrid[: -int(24 * spacing) : -1, : int(27 * spacing)]
    normals = np.radians(angle + np.array([0, 60, 120]))
    image = sum(np.cos(2 * np.pi * (x * np.cos(n) + y * np.sin(n)) / (spacing * 0.75**0.5)) for n in normals)
    found = sst.analyze(image)
    assert found.lattice.spacing == pytest.approx(spacing, rel=1e-3)
    assert np.median(gap(found.angle, angle, 60)) < 0.01
    assert 0 <= found.angle.min() <= found.angle.max() < 60


@pytest.mark.parametrize(
    ("lattice", "motif"),
    [
        (sst.Lattice(14, 14, 120), ((1 / 3, 1 / 3, 1), (2 / 3, 2 / 3, 1))),
        (sst.Lattice(16, 16, 90), ((0, 0, 1), (0.5, 0.5, 0.6))),
        (sst.Lattice(16, 16, 109.5), ((0, 0, 1), (0.25, 0, 1))),
    ],
    ids=["honeycomb", "perovskite", "dumbbells"],
)
def test_a_motif_leaves_the_cell_as_it_is(lattice, motif):
    found = sst.analyze(make.noisy(make.crystal(make.positions((480, 480)), lattice, 20, motif, 0.12), 5))
    assert (found.lattice.kind, found.lattice.a) == (lattice.kind, pytest.approx(lattice.a, rel=0.003))
    assert found.defects.empty


def test_a_perovskite_keeps_its_cell_where_its_columns_look_alike():
    points, lattice = make.positions((400, 700)), sst.Lattice(14, 14, 90)
    alike, unlike = (make.crystal(points, lattice, 5, ((0, 0, 1), (0.5, 0.5, b)), 0.12) for b in (1, 0.5))
    found = sst.analyze(make.noisy(np.where(points.real < 500, alike, unlike), 10))
    assert found.lattice.a == pytest.approx(14, rel=0.003)
    assert gap(found.angle, 5, 90).max() < 0.5
    assert found.defects.empty
    assert found.faults.empty


def test_scan_distortion_changes_neither_the_kind_nor_the_strain():
    found = sst.analyze(make.crystal(POINTS + 0.02 * POINTS.conj(), HEXAGONAL, 10))
    assert found.lattice.kind == "hexagonal"
    assert abs(found.strain_xx[INNER]).max() < 2e-4
    assert any("stretched by 4%" in warning for warning in found.warnings)


def test_mirror_twins_of_an_oblique_lattice_are_two_grains():
    points = make.positions((400, 400))
    mirrored = np.where(points.real < 200, points, points.conj())
    found = sst.analyze(make.noisy(make.crystal(mirrored, LATTICES[4]), 20))
    assert sorted(found.grain_table["mirrored"]) == [False, True]
    assert abs(found.grain_table["strain_xy"]).max() < 1e-3


@pytest.fixture(scope="module")
def two_phases():
    points = make.positions((320, 480))
    return make.noisy(
        np.where(points.real < 300, make.crystal(points, HEXAGONAL, 5), make.crystal(points, SQUARE, 20)), 15
    )


@pytest.mark.parametrize(
    "choice",
    [{"lattice": "square"}, {"lattice": (9, 9, 90)}, {"lattice_region": np.tile(np.arange(480) > 310, (320, 1))}],
    ids=["kind", "cell", "region"],
)
def test_choosing_one_of_two_lattices_leaves_the_other_out(two_phases, choice):
    found = sst.analyze(two_phases, **choice)
    assert found.lattice.kind == "square"
    assert np.isnan(found.angle[:, :270]).all()
    assert gap(found.angle[:, 330:], 20, 90).max() < 0.5


def test_the_commoner_lattice_is_taken_and_the_other_is_mentioned(two_phases):
    found = sst.analyze(two_phases)
    assert found.lattice.kind == "hexagonal"
    assert not found.grains[:, 330:].any()
    assert any("square" in warning for warning in found.warnings)


def test_a_band_picks_a_ring():
    image = make.crystal(POINTS, sst.Lattice(14, 14, 90), 0, ((0, 0, 1), (0.5, 0.5, 0.6)), 0.12)
    assert sst.analyze(image, band=(0.09, 0.11)).lattice.a == pytest.approx(14 / 2**0.5, rel=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_noise_and_glass_have_no_lattice(seed):
    for image in (np.random.default_rng(seed).normal(size=(300, 300)), make.amorphous((300, 300), 9, seed)):
        with pytest.raises(sst.NoLatticeError, match="No lattice"):
            sst.analyze(image)
        with pytest.raises(sst.NoLatticeError):
            sst.analyze(image, lattice=HEXAGONAL)


@pytest.mark.parametrize("snr", [0, 60])
def test_one_family_of_fringes_is_named(snr):
    fringes = np.cos(2 * np.pi * (POINTS * np.exp(-1j * np.radians(30))).real / 7.5)
    with pytest.raises(sst.NoLatticeError, match=r"one family of fringes.*7\.[45].* (30\.0|29\.9|30\.1)°"):
        sst.analyze(make.noisy(fringes, snr))
