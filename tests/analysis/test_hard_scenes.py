"""Scenes in which one decision or another is easily made wrong."""

import numpy as np
import pytest
from scipy import ndimage
from truth import HEXAGONAL, SQUARE

import napari_crystal_sst as sst
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

POINTS = make.positions((320, 320))


@pytest.mark.parametrize("gap", [1.5, 2.5, 4, -2])
def test_an_open_fault_is_not_in_the_reference(gap):
    lattice = sst.Lattice(12, 12, 90)
    found = sst.analyze(make.noisy(make.crystal(POINTS + 1j * gap * (POINTS.imag < -162), lattice), 15))
    assert found.lattice.a == pytest.approx(12, rel=5e-4)
    assert abs(np.median(found.strain_yy[20:120])) < 5e-4


def test_terraces_keep_their_lattice():
    steps = 12 * ndimage.gaussian_filter(np.floor((POINTS.real - 0.35 * POINTS.imag) / 120), 1)
    found = sst.analyze(make.noisy(make.crystal(POINTS, sst.Lattice(12, 12, 120), 10), 15) + steps)
    assert (found.lattice.kind, found.lattice.a) == ("hexagonal", pytest.approx(12, abs=0.05))
    assert np.mean(found.grains > 0) > 0.7


def test_a_thin_white_border_leaves_the_crystal_beside_it():
    image = make.noisy(make.crystal(POINTS, HEXAGONAL, 10), 10)
    image[:2] = 3 * image.max()
    assert np.isfinite(sst.analyze(image).angle[6:]).mean() > 0.99


@pytest.mark.parametrize("padded", [np.s_[231:], np.s_[:, :17]], ids=["aborted", "registered"])
def test_zeros_that_pad_a_frame_are_no_data(padded):
    zeros = make.noisy(make.crystal(POINTS, HEXAGONAL, 10), 10) + 5
    missing = zeros.copy()
    zeros[padded], missing[padded] = 0, np.nan
    found = sst.analyze(zeros)
    assert np.isnan(found.angle[padded]).all()
    np.testing.assert_allclose(found.angle, sst.analyze(missing).angle, atol=0.01)
    assert found.defects.empty


@pytest.mark.parametrize("seed", range(4))
def test_dirt_is_no_defect(seed):
    image = make.crystal(POINTS, HEXAGONAL, 13 * seed) + 2 * _columns.dirt(POINTS.shape, 9, 0.2, seed)
    found = sst.analyze(make.noisy(image, 12, seed))
    assert np.mean(found.grains > 0) > 0.7
    assert found.defects.empty
    assert found.faults.empty


@pytest.mark.parametrize("periods", [4, 4.5])
@pytest.mark.parametrize("cell", [(40, 40, 120), (30, 30, 90), (30, 38, 90)])
def test_a_field_of_four_periods(cell, periods):
    lattice = sst.Lattice(*cell)
    side = round(periods * lattice.plane_spacing)
    found = sst.analyze(make.noisy(make.crystal(make.positions((side, side)), lattice, 17), 10))
    assert (found.lattice.kind, found.lattice.a) == (lattice.kind, pytest.approx(lattice.a, rel=0.02))


@pytest.mark.parametrize("seed", range(4))
def test_a_ripple_across_noisy_scan_lines_is_no_lattice(seed):
    random = np.random.default_rng(seed)
    scan = np.cos(2 * np.pi * POINTS.real / random.uniform(6, 12)) + random.normal(size=(len(POINTS), 1))
    with pytest.raises(sst.NoLatticeError):
        sst.analyze(scan + random.normal(size=POINTS.shape))


def test_the_scans_largest_error_is_named_first_and_the_correction_removes_what_is_named():
    errors = _columns.scan_errors(POINTS.shape, jitter=0.2, drift=0, flyback=3)
    image = make.noisy(make.crystal(POINTS + errors, SQUARE, 10), 15)
    [warning] = (warning for warning in sst.analyze(image).warnings if "scan" in warning)
    assert warning.index("flyback") < warning.index("scan line")
    assert not any("scan's" in warning for warning in sst.analyze(sst.correct_scan(image)).warnings)
