import json

import ase.io
import numpy as np
import pandas as pd
import pytest
import tifffile
from scipy import ndimage
from scipy.spatial import KDTree

import napari_crystal_sst as sst
from napari_crystal_sst.cli._main import main
from napari_crystal_sst.synthetic import _columns
from napari_crystal_sst.synthetic import _crystals as make
from napari_crystal_sst.synthetic._motifs import expected_counts, grains_of_columns

SHAPE, SIGMA, PEROVSKITE = (352, 384), 2.2, ((0, 0, 1), (0.5, 0.5, 0.5))


def record(true, peak=80, floor=10):
    return np.random.default_rng(0).poisson(expected_counts(SHAPE, true, SIGMA, peak, floor))


def matched(atoms, places):
    """The row that is nearest to each place, and how far off it is, as x + iy."""
    found = (atoms["col"] - 1j * atoms["row"]).to_numpy()
    index = KDTree(np.c_[found.real, found.imag]).query(np.c_[places.real, places.imag])[1]
    return atoms.iloc[index], found[index] - places


def inside(true, margin=8):
    x, y = true.places.real, -true.places.imag
    return true.where((x > margin) & (y > margin) & (x < SHAPE[1] - margin) & (y < SHAPE[0] - margin))


def perovskite(*angles):
    return grains_of_columns(SHAPE, sst.Lattice(17, 17, 90), PEROVSKITE, angles or [12], 4 * SIGMA)


@pytest.fixture(scope="module")
def bicrystal():
    true = perovskite(12, 41)
    return record(true), true


def test_every_column_of_two_grains_is_placed_as_well_as_its_counts_allow(bicrystal):
    image, true = bicrystal
    atoms, inner = sst.analyze(image).atoms, inside(true)
    rows, errors = matched(atoms, inner.places)
    assert abs(errors).max() < 0.6
    assert len(inside(true, 0.5).places) <= len(atoms) <= len(inside(true, -1.5).places)
    assert np.mean(rows["site"] == inner.sites) > 0.995
    assert set(rows["grain"]) == {1, 2}
    # The Cramér-Rao bound of a lone column on this floor.
    offsets = np.arange(-9, 10)
    bell = 80 * np.exp(-0.5 * (offsets**2 + offsets[:, None] ** 2) / SIGMA**2)
    bound = np.sum((bell * offsets / SIGMA**2) ** 2 / (bell + 10)) ** -0.5
    assert np.sqrt(np.mean(abs(errors[inner.sites == 0]) ** 2) / 2) == pytest.approx(bound, rel=0.1)
    assert 0.62 < np.mean(abs(errors.real) < rows["position_error"]) < 0.74


def test_error_bars_widen_where_the_noise_is_coarse():
    true, speckle = perovskite(), _columns.smooth_field(SHAPE, 1.0) * (np.arange(SHAPE[1]) > 192)
    inner = inside(true)
    rows, errors = matched(sst.analyze(record(true) + 6 * speckle).atoms, inner.places)
    clean, rough = inner.places.real < 130, inner.places.real > 250
    assert rows["position_error"][rough].median() > 2 * rows["position_error"][clean].median()
    for part in (clean, rough):
        assert 0.55 < np.mean((abs(errors.imag) < rows["position_error"])[part]) < 0.8


def test_dopants_a_vacancy_and_an_interstitial():
    true = perovskite()
    heavy, light, vacant, host = (
        np.argmin(abs(true.places - place) + 99 * true.sites) for place in (90 - 90j, 280 - 80j, 100 - 250j, 270 - 260j)
    )
    true.heights[[heavy, light, vacant]] = 1.5, 0.6, 0
    extra = true.places[host] + make.edges(sst.Lattice(17, 17, 90), 12)[0] / 2
    true = true._replace(places=np.r_[true.places, extra], heights=np.r_[true.heights, 0.6])
    found = sst.analyze(record(true))
    assert "Atoms" not in found.summary()
    rows, errors = matched(found.atoms, true.places[[heavy, light, vacant, -1]])
    assert (abs(errors) < 0.5).tolist() == [True, True, False, True]
    assert rows["predicted"].tolist() == [True, True, True, False]
    assert set(found.atoms.query("odd and predicted").index) == set(rows.index[:2])
    assert "1 weaker" in found.summary()


def test_a_particle_has_its_surface_columns():
    motif = (0, 0, 1), (0.35, 0.1, 0.7), (0.2, 0.4, 0.5)  # a cluster, so that the cell is wider than the columns' gaps
    true = grains_of_columns(SHAPE, sst.Lattice(28, 28, 120), motif, [12], 3 * SIGMA)
    true = true.where(abs(true.places - (192 - 176j)) < 150)
    atoms = sst.analyze(record(true)).atoms
    assert len(atoms) == len(true.places)
    assert abs(matched(atoms, true.places)[1]).max() < 1


def test_an_interface_of_brightness_has_no_odd_columns():
    true = perovskite()
    atoms = sst.analyze(record(true._replace(heights=true.heights * np.where(true.places.real > 190, 1.6, 1)))).atoms
    assert not atoms["odd"].any()


def test_polar_shifts_and_ellipticity():
    true = perovskite()
    shift = (true.sites == 1) * np.where(true.places.real > 192, 0.8j, -0.5)
    image = ndimage.gaussian_filter1d(
        expected_counts(SHAPE, true._replace(places=true.places + shift), SIGMA, 400, 40), 1.5, 0
    )
    atoms = sst.analyze(np.random.default_rng(0).poisson(image), pixel_size=0.02).atoms
    fainter = atoms.query("site == 1")
    assert fainter.query("col > 210")[["shift_x", "shift_y"]].mean().tolist() == pytest.approx([0, 0.8], abs=0.04)
    assert fainter.query("col < 170")[["shift_x", "shift_y"]].mean().tolist() == pytest.approx([-0.5, 0], abs=0.04)
    assert fainter.query("row < 4")["shift_x"].isna().all()
    np.testing.assert_allclose(atoms["shift_y_nm"], 0.02 * atoms["shift_y"])
    assert atoms["ellipticity"].median() == pytest.approx(np.hypot(SIGMA, 1.5) / SIGMA, abs=0.03)
    assert atoms["ellipse_angle"].median() == pytest.approx(90, abs=6)
    assert (atoms.query("30 < row < 320 and 30 < col < 350")["neighbours"] == 4).all()


def test_each_core_is_a_five_and_a_seven():
    found = sst.analyze(sst.sample("small_angle"))
    inner = found.atoms.query("15 < row < 497 and 15 < col < 497")
    cores = found.defects[["row", "col"]]
    for neighbours in (5, 7):
        flawed = inner[inner["neighbours"] == neighbours]
        assert KDTree(flawed[["row", "col"]]).query(cores)[0].max() < 14
        assert len(flawed) <= len(cores) + 1
        assert flawed["bond_order"].median() < 0.7 < inner["bond_order"].quantile(0.05)


@pytest.mark.parametrize("cause", ["noise", "fringes"])
def test_unresolved_columns_are_not_listed(cause):
    points = make.positions(SHAPE)
    fringes = np.cos(0.6 * points.real) + 0.12 * np.cos(0.6 * points.imag)
    found = sst.analyze(
        make.noisy(*((fringes, 20) if cause == "fringes" else (make.crystal(points, sst.Lattice(8, 8, 120)), -12)))
    )
    assert found.atoms.empty
    assert {"row", "site", "odd"} <= set(found.atoms)
    assert "not resolved" in found.warnings[-1]
    assert cause in found.warnings[-1]


def test_tiles_give_each_atom_once_and_a_movie_keeps_its_sites(bicrystal):
    image = bicrystal[0]
    whole, tiled = sst.analyze(image).atoms, sst.analyze(image, tile_size=128).atoms
    rows, errors = matched(tiled, (whole["col"] - 1j * whole["row"]).to_numpy())
    assert len(tiled) == pytest.approx(len(whole), abs=2)
    assert np.quantile(abs(errors), 0.98) < 0.05
    assert np.mean(rows["site"].to_numpy() == whole["site"]) > 0.995
    movie = sst.analyze(np.stack([0 * image, image, image[::-1]]), frame_time=2).atoms
    assert movie.groupby("time").size().to_dict() == pytest.approx({2: len(whole), 4: len(whole)}, abs=4)
    assert movie.groupby(["frame", "site"])["intensity"].median().tolist() == pytest.approx([80, 40] * 2, abs=2)


def test_atoms_are_saved_and_exported_once_asked_for(bicrystal, tmp_path):
    found = sst.analyze(bicrystal[0], pixel_size=0.02)
    found.save(tmp_path / "without")
    assert not (tmp_path / "without/tables/atoms").exists()
    pd.testing.assert_frame_equal(sst.load(tmp_path / "without").atoms, found.atoms)
    found.save(tmp_path / "with")
    assert sst.load(tmp_path / "with").summary() == found.summary()
    assert "Atoms: " in found.summary()

    tifffile.imwrite(tmp_path / "a.tif", bicrystal[0].astype(np.uint16))
    assert main(["analyze", str(tmp_path / "a.tif"), "-o", str(tmp_path), "--atoms", "--pixel-size", "0.02", "-q"]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "a/atoms.csv")["col_nm [nm]"], found.atoms["col_nm"], atol=1e-4)
    assert json.loads((tmp_path / "a/parameters.json").read_text())["results"]["atoms"] == len(found.atoms)
    read = ase.io.read(tmp_path / "a/atoms.xyz")
    np.testing.assert_allclose(read.positions[:, 1], 0.2 * (SHAPE[0] - 0.5 - found.atoms["row"]), atol=1e-3)
    np.testing.assert_array_equal(read.arrays["site"], found.atoms["site"])
    assert read.cell.lengths()[:2] == pytest.approx([76.8, 70.4])
