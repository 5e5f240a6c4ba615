import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from truth import gap

import napari_crystal_sst as sst
from napari_crystal_sst.core.lattice._bravais import reduce
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make

SHAPE = 480, 480
GLIDE = [(0.05, 0.1, 1), (0.55, -0.1, 1), (0.3, 0.38, 0.45), (0.8, -0.38, 0.45)]
CELLS = {
    "wurtzite": (sst.Lattice(16, 29, 90), [(0, 1 / 3, 1), (0.5, 2 / 3, 1), (0.375, 1 / 3, 0.4), (0.875, 2 / 3, 0.4)]),
    "hcp": (sst.Lattice(15, 16.9, 90), [(0, 0, 1), (1 / 3, 0.5, 1)]),
    "glide": (sst.Lattice(22, 35, 90), GLIDE),
    "tripled perovskite": (
        sst.Lattice(14, 42, 90),
        [(0, 0, 1), (0, 1 / 3, 1), (0, 2 / 3, 0.7), *((0.5, (n + 0.5) / 3, 0.5) for n in range(3))],
    ),
    "similar columns": (sst.Lattice(16, 16, 90), [(0, 0, 1), (0.5, 0.5, 0.85)]),
}


def long_edge_first(motif):
    return np.array(motif)[:, [1, 0, 2]]


def built(lattice, motif, angle=17, shape=SHAPE):
    return _columns.columns(shape, _columns.sites(shape, lattice, angle, long_edge_first(motif)), 1.8)


def assert_cell(found, lattice):
    assert found.kind == lattice.kind
    assert (found.a, found.b) == pytest.approx((lattice.a, lattice.b), rel=0.004)


@pytest.mark.parametrize("snr", [99, 5])
@pytest.mark.parametrize("name", CELLS)
def test_the_cell_is_the_one_that_the_crystal_repeats_on(name, snr):
    lattice, motif = CELLS[name]
    clean = built(lattice, motif)
    found = sst.analyze(make.noisy(clean, snr))
    assert_cell(found.lattice, lattice)
    assert np.quantile(gap(found.angle, 17, lattice.angle_period), 0.99) < 0.1
    assert found.defects.empty
    assert found.faults.empty
    assert np.std(found.model - clean) < 0.15 * clean.std()


def test_a_fainter_superstructure_is_mentioned_and_not_taken():
    found = sst.analyze(make.noisy(built(sst.Lattice(16, 16, 90), [(0, 0, 1), (0.5, 0.5, 0.94)]), 20))
    assert_cell(found.lattice, sst.Lattice(16 / 2**0.5, 16 / 2**0.5, 90))
    assert "too faint to define the cell shows too: square, a = 16" in found.summary()


@given(st.integers(0, 10**6))
def test_any_motif_of_up_to_twelve_columns(seed):
    random = np.random.default_rng(seed)
    places = random.permutation(np.mgrid[:4, :5].reshape(2, -1).T)[: random.integers(3, 13)] / [4, 5]
    motif = np.c_[places + random.normal(0, 0.03, places.shape), random.uniform(0.3, 1, len(places))]
    found = sst.analyze(make.noisy(built(sst.Lattice(30, 41, 90), motif, random.uniform(0, 180)), 10))
    assert_cell(found.lattice, sst.Lattice(30, 41, 90))
    assert found.defects.empty


def test_each_grain_has_the_large_cell_its_own_way():
    """The strong waves are square, so only the faint ones tell these two grains apart."""
    lattice, motif = CELLS["tripled perovskite"]
    left = make.positions(SHAPE).real < 240
    found = sst.analyze(make.noisy(np.where(left, built(lattice, motif, 10), built(lattice, motif, 80)), 15))
    assert_cell(found.lattice, lattice)
    assert gap(found.angle[240, [100, 380]], np.array([10, 80]), 180).max() < 0.1


def test_a_twin_is_no_superstructure():
    points, lattice = make.positions(SHAPE), sst.Lattice(10, 10, 109.47)
    a, _ = reduce(tuple(make.edges(lattice)))
    stripes = points.real + 1j * abs((points.imag % (16 * lattice.area / 10)) - 8 * lattice.area / 10)
    assert_cell(sst.analyze(make.noisy(make.crystal(stripes * a / abs(a), lattice), 15)).lattice, lattice)


def test_a_large_cell_costs_no_resolution():
    lattice, motif = CELLS["tripled perovskite"]
    found = _columns.sites(SHAPE, lattice, 0, long_edge_first(motif))
    found[0] += 0.03 * np.maximum(found[0].real - 240, 0)
    strain = sst.analyze(make.noisy(_columns.columns(SHAPE, found, 1.8), 15)).strain_xx.mean(0)
    rise = (strain - strain[100]) / 0.03
    assert np.sum((rise > 0.1) & (rise < 0.9)) < 42 * 0.7
